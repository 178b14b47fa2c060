"""The detection figures on public data, and the streams that are meant to break a monitor."""

import resource

import pytest

from benchmarks.detection import figures, load
from tests.outside import run_cli


@pytest.mark.usefixtures("data")
def test_amlsim_at_the_default_threshold():
    found = figures("amlsim")
    assert found.precision >= 0.5
    assert found.recall >= 0.6
    assert found.recall_at_n >= 0.7


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("name", "figure", "least"), [("amlgentex", "recall_at_n", 0.3), ("amlworld-patterns", "recall", 0.95)]
)
def test_every_candidate_is_ranked(name, figure, least):
    assert getattr(figures(name, min_score=0), figure) >= least


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["CollegeMsg", "email"])
def test_messages_raise_under_one_alert_to_a_thousand(name):
    assert figures(name).alerts <= len(load(name)[1]) / 1000


def test_a_million_honest_payments_raise_at_most_ten_alerts():
    assert figures("clean bank 1").alerts <= 10


def replay_under_2_gb(path):
    return run_cli(
        "replay", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
    )


def test_a_hub_with_a_million_counterparties_fits_in_2_gb(tmp_path):
    path = tmp_path / "hub.txt"
    path.write_text("".join(f"c{n} hub {1_767_225_600 + n // 20}\n" for n in range(1_000_000)))
    summary = replay_under_2_gb(path).stderr
    assert "Watched 1,000,000 edges" in summary
    assert "cut off" in summary


def test_a_clique_of_200_in_one_second_fits_in_2_gb(tmp_path):
    path = tmp_path / "clique.txt"
    path.write_text("".join(f"a{i} a{j} 1767225600\n" for i in range(200) for j in range(200) if i != j))
    assert "Watched 39,800 edges" in replay_under_2_gb(path).stderr
