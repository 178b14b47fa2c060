import csv
import json
from html.parser import HTMLParser

import pytest

from motifwatch.errors import InputError
from motifwatch.offline.demo.bank import generate_bank
from tests.cli.in_process import command
from tests.cli.ring_count import count_found

SHAPES = {"cycle", "fan_in", "fan_out", "scatter_gather", "gather_scatter"}


@pytest.fixture(scope="module")
def rows():
    return list(csv.DictReader(generate_bank(1600, rings=8, days=25, seed=2).csv_lines()))


@pytest.fixture
def lone_ring():
    hops = enumerate(zip("ABCDE", "BCDEA", strict=True))
    return [
        {"src": src, "dst": dst, "time": 1_740_000_030 + 3600 * hop, "amount": 9800 - hop, "case": "c1"}
        for hop, (src, dst) in hops
    ]


def write(path, rows, *columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["src", "dst", "time", "amount", *columns], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def backtest(*arguments):
    return json.loads(command("backtest", *arguments, "--json").stdout)


def is_target(typology, accounts):
    return typology in SHAPES and len(accounts) >= 4


def test_the_figures_are_those_of_a_replay_that_has_no_labels_to_see(tmp_path, rows):
    report = backtest(write(tmp_path / "labelled.csv", rows, "pattern", "typology"), "--label", "pattern")
    unlabelled = write(tmp_path / "unlabelled.csv", rows)
    for figures, flags in ((report["monitor"], ()), (report["thresholds"][0], ("--min-score", 0))):
        expected = count_found(rows, command("replay", unlabelled, *flags).stdout, is_target)
        assert (report["targets"], figures["found"], figures["alerts"]) == expected
        assert figures["found"] > 0
    recalls = [figures["recall"] for figures in report["thresholds"]]
    assert recalls == sorted(recalls, reverse=True)
    assert report["curve"][-1]["recall"] == recalls[0]
    assert report["baseline"]["alerts"] > 3 * report["monitor"]["alerts"]


def test_planting_counts_the_alerts_of_the_file_as_it_is_and_ends_with_settings(tmp_path, rows):
    path, page = write(tmp_path / "own.csv", rows), tmp_path / "page.html"
    flags = ("--plant", 10, "--budget", 0.1, "--taus", "2d")
    report = backtest(path, *flags, "--html", page)
    planting, chosen = report["planting"], report["planting"]["chosen"]
    assert (report["rings"], report["targets"], report["edges"]) == (
        10,
        10,
        len(rows) + report["labelled_edges"],
    )
    assert {outcome["tau"] for outcome in planting["outcomes"]} == {"2d", "4d"}
    assert sum(kind["found"] for kind in planting["kinds"].values()) == chosen["found"] > 0
    within = [outcome["found"] for outcome in planting["outcomes"] if outcome["alerts_per_day"] <= 0.1]
    assert chosen["alerts_per_day"] <= 0.1
    assert chosen["found"] == max(within)

    lines = command("replay", path, "--tau", chosen["tau"], "--min-score", 0).stdout.splitlines()
    last = {alert["id"]: alert for alert in map(json.loads, lines)}.values()
    scores = sorted((alert["score"] for alert in last if "merged_into" not in alert), reverse=True)
    assert chosen["alerts"] == sum(score >= chosen["min_score"] for score in scores)
    assert [each["score"] for each in planting["just_under"]] == scores[chosen["alerts"] :][:5] != []
    for text in (command("backtest", path, *flags).stdout, page.read_text("utf-8")):
        assert f"min_score = {chosen['min_score']:g}" in text
        assert "Found, tau 2d" in text


def test_zero_and_one_are_gathered_into_rings_and_named_by_shape(tmp_path):
    rows = csv.DictReader(generate_bank(50_000, rings=4).csv_lines())
    few = [row | {"flag": int(row["pattern"] in ("1", "2", "3"))} for row in rows if row["pattern"]]
    report = backtest(write(tmp_path / "flags.csv", few, "flag"), "--label", "flag", "--min-accounts", 3)
    targets = {
        name: each["targets"] for name, each in report["monitor"]["typologies"].items() if each["targets"]
    }
    assert targets == {"loop": 1, "scatter-gather": 1, "fan-in": 1}
    assert "only yes or no" in report["notes"][0]


def test_delay_runs_from_the_completing_edge_to_the_next_scan(tmp_path, lone_ring):
    (tmp_path / "settings.toml").write_text('scan_every = "1m"')
    path = write(tmp_path / "ring.csv", lone_ring, "case")
    report = backtest(path, "--label", "case", "--config", tmp_path / "settings.toml")
    assert (report["monitor"]["recall"], report["monitor"]["precision"]) == (1, 1)
    assert report["monitor"]["delay"] == {"median_s": 30, "p90_s": 30, "early": 0}
    assert report["baseline"]["delay"]["median_s"] == 0


def test_a_file_without_rings_still_gives_the_alert_load(tmp_path, lone_ring):
    path = write(tmp_path / "clean.csv", lone_ring, "empty")
    report = backtest(path, "--label", "empty", "--html", tmp_path / "page.html")
    assert (report["monitor"]["alerts"], report["monitor"]["recall"]) == (1, None)
    assert "No row is labelled" in command("backtest", path, "--label", "empty").stdout


def test_the_page_needs_nothing_else_and_a_typology_stays_text_everywhere(tmp_path, lone_ring):
    name = "<script>[red]\x1b[2j"
    path = write(tmp_path / "<b>.csv", [row | {"sort": name} for row in lone_ring], "case", "sort")
    page = tmp_path / "page.html"
    tables = command("backtest", path, "--label", "case", "--typology", "sort", "--html", page).stdout
    assert r"<script>[red]\x1b[2j" in tables
    assert "Fixed rules" in tables

    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(page.read_text("utf-8"))
    assert not [
        tag for tag, attributes in tags if tag in ("script", "b") or {"src", "href"} & set(attributes)
    ]
    assert {attributes["class"] for tag, attributes in tags if tag == "polyline"} == {"monitor", "rules"}
    assert {r"<script>[red]\x1b[2j", "Backtest of <b>.csv"} <= set(texts)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "either --label COLUMN"),
        (("--label", "case", "--plant", "5"), "either"),
        (("--label", "case", "--budget", "5"), "go with --plant"),
        (("--plant", "5", "--budget", "nan"), "--budget"),
        (("--plant", "5", "--taus", "1d,soon"), "--taus"),
        (("--plant", "5"), "20 accounts or more"),
        (("--label", "fraud"), "no column .fraud.*case"),
        (("--label", "case", "--typology", "sort"), "no column .sort"),
        (("--label", "case", "--html", "ring.csv"), "already reads"),
        (("--label", "case", "--html", "-", "--json"), "both"),
        (("--label", "case", "--columns", "kind=case"), "would show the monitor the labels"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, monkeypatch, lone_ring, flags, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        command("backtest", write(tmp_path / "ring.csv", lone_ring, "case"), *flags)


def test_a_file_without_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="no transactions"):
        backtest(write(tmp_path / "empty.csv", [], "case"), "--label", "case")
