"""The detection figures on public data, and the streams that are meant to break a monitor."""

import json
import resource

import pytest

from benchmarks.detection import figures, load, named_shares, planted_figures
from tests.outside import run_cli

STORIES = {
    "chain": (500_000, "chain"),
    "peel": (500_000, "chain"),
    "cashout-tested": (35_550, "fan-in"),
    "cashout-two-payments": (35_550, "fan-in"),
    "300-victims": (30_900, "fan-in"),
    "phisher-9867": (216, "fan-in"),
    "loop-split": (50_000, "loop"),
    "loop-tested": (50_000, "loop"),
    "scatter-aged": (109_000, "scatter-gather"),
    "wrong-amount": (93, "loop"),
    "layering-tree": (81_030, "layering"),
    "structuring-five": (48_100, "structuring"),
    "structuring-one-payer": (96_800, "structuring"),
}


def replayed(path, tmp_path):
    """The last revision of each alert that stands, and the bytes written."""
    out = tmp_path / "alerts.jsonl"
    run_cli("replay", path, "--out", out)
    latest = {alert["id"]: alert for alert in map(json.loads, out.read_text().splitlines())}
    return [alert for alert in latest.values() if "merged_into" not in alert], out.stat().st_size


@pytest.mark.parametrize("name", STORIES)
def test_a_file_of_one_story_raises_one_alert_with_what_moved(data, tmp_path, name):
    path = data / "rings" / f"{name}.csv"
    (alert,), _ = replayed(path, tmp_path)
    assert (alert["moved"][""], alert["typology"]) == (
        pytest.approx(STORIES[name][0], rel=0.02),
        STORIES[name][1],
    )
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    assert {account["id"] for account in alert["accounts"]} == {
        account for row in rows for account in row[:2]
    }


def test_an_alert_on_two_exchanges_stops_growing_in_their_first_week(data, tmp_path):
    alerts, _ = replayed(data / "rings" / "two-exchanges.csv", tmp_path)
    assert len(alerts) <= 1
    assert all(alert["last_seen"] < "2023-11-21" for alert in alerts)


@pytest.mark.parametrize(("name", "edges"), [("erc20-dgd", 66_448), ("erc20-cro", 22_751)])
def test_real_tokens_raise_few_alerts_and_none_without_end(data, tmp_path, name, edges):
    alerts, written = replayed(data / "real" / f"{name}.csv.gz", tmp_path)
    assert 0 < len(alerts) <= edges / 1000
    assert written < 200 * edges
    assert max(len(alert["accounts"]) for alert in alerts) <= 1000
    assert max(alert["revision"] for alert in alerts) <= 25


@pytest.mark.usefixtures("data")
def test_most_rings_planted_in_real_traffic_are_found():
    assert planted_figures("CRO", 0).recall >= 0.7


@pytest.mark.usefixtures("data")
def test_the_best_alerts_name_most_phishers_and_few_controls():
    ((_, _, phishers, controls),) = named_shares([300])
    assert phishers >= 0.5
    assert controls < phishers / 2


@pytest.mark.usefixtures("data")
def test_amlsim_at_the_default_threshold():
    found = figures("amlsim")
    assert found.precision >= 0.9
    assert found.recall >= 0.8


@pytest.mark.usefixtures("data")
def test_a_quarter_of_amlgentexs_rings_are_among_the_best_alerts():
    assert figures("amlgentex", min_score=0).recall_at_n >= 0.25


@pytest.mark.usefixtures("data")
def test_amlworlds_rings_come_out_whole():
    assert figures("amlworld-patterns", min_score=0).recall >= 0.95


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["CollegeMsg", "email"])
def test_messages_raise_under_one_alert_to_a_thousand(name):
    assert figures(name).alerts <= len(load(name)[1]) / 1000


def test_a_million_honest_payments_raise_at_most_ten_alerts():
    assert figures("clean bank 1").alerts <= 10


def replay_under(gigabytes, path, status=0):
    limit = (gigabytes * 10**9,) * 2
    return run_cli(
        "replay", path, status=status, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit)
    )


@pytest.fixture
def hub(tmp_path):
    path = tmp_path / "hub.txt"
    path.write_text("".join(f"c{n} hub {1_767_225_600 + n // 20}\n" for n in range(1_000_000)))
    return path


def test_a_hub_with_a_million_counterparties_fits_in_2_gb(hub):
    summary = replay_under(2, hub).stderr
    assert "Watched 1,000,000 edges" in summary
    assert "cut off" in summary


def test_running_out_of_memory_is_said_in_a_line(hub):
    said = replay_under(1, hub, status=1).stderr
    assert said.splitlines()[-1].startswith("error: out of memory") and "Traceback" not in said


def test_a_clique_of_200_in_one_second_fits_in_2_gb(tmp_path):
    path = tmp_path / "clique.txt"
    path.write_text("".join(f"a{i} a{j} 1767225600\n" for i in range(200) for j in range(200) if i != j))
    assert "Watched 39,800 edges" in replay_under(2, path).stderr
