import pytest

from motifwatch.offline.backtest.judge import Claim, Delay, Judge
from motifwatch.offline.backtest.labels import Ring
from motifwatch.times import SECOND

LOOP = Ring("loop", frozenset("abcd"), 100 * SECOND, 200 * SECOND)
FAN = Ring("fan-in", frozenset("efghij"), 100 * SECOND, 300 * SECOND)
MISSED = Ring("fan-in", frozenset("klmn"), 100 * SECOND, 200 * SECOND)
SMALL = Ring("loop", frozenset("pqr"), 100 * SECOND, 200 * SECOND)


def judged(*claims):
    judge = Judge([LOOP, FAN, MISSED, SMALL], {LOOP, FAN, MISSED})
    for each in claims:
        judge.add(each)
    return judge


def claim(name, accounts, score=5.0, first=100, last=200, raised=200, typology="loop"):
    return Claim(name, typology, score, set(accounts), first * SECOND, last * SECOND, raised * SECOND)


@pytest.mark.parametrize(
    ("candidate", "found"),
    [
        (claim("1", "abxy"), 1),
        (claim("1", "abxyz"), 0),
        (claim("1", "abcd", first=200, last=250), 1),
        (claim("1", "abcd", first=201, last=250), 0),
        (claim("1", "abcd", first=0, last=100), 1),
        (claim("1", "abcd", first=0, last=99), 0),
    ],
)
def test_a_match_needs_half_the_accounts_and_a_shared_moment(candidate, found):
    assert judged(candidate).figures(1).found == found


@pytest.fixture
def judge():
    return judged(
        claim("small ring", "pqr", 10),
        claim("loop", "abcd", 9, raised=260),
        claim("noise", "wxyz", 8),
        claim("loop again", "abc", 7, raised=270),
        claim("fan", "efg", 2, raised=250, typology="fan-in"),
        claim("fan", "efghij", 6, raised=320, typology="fan-in"),
    )


def test_a_second_alert_is_false_and_one_on_another_ring_is_set_aside(judge):
    figures = judge.figures(days=10)
    assert (figures.alerts, figures.true_alerts, figures.set_aside, figures.found) == (4, 2, 1, 2)
    assert (figures.recall, figures.precision, figures.recall_at_n) == (2 / 3, 2 / 4, 1 / 3)
    assert figures.alerts_per_day == 0.5
    loops, fans = figures.typologies["loop"], figures.typologies["fan-in"]
    assert (loops.recall, loops.precision, loops.other_rings_found) == (1, 1 / 3, 1)
    assert (fans.recall, fans.precision, fans.other_rings) == (1 / 2, 1, 0)


def test_a_threshold_is_inclusive_and_delays_the_alert_until_its_score_gets_there(judge):
    assert judge.figures(1, 0).delay == Delay(median_s=5, p90_s=49, early=1)
    assert judge.figures(1, 6).delay == Delay(median_s=40, p90_s=56, early=0)
    assert judge.figures(1, 6.1).found == 1


def test_the_curve_keeps_the_ends_of_each_run_of_false_alerts(judge):
    points = [(point.score, point.alerts, point.recall, point.precision) for point in judge.curve()]
    assert points == [(9, 1, 1 / 3, 1), (7, 3, 1 / 3, 1 / 3), (6, 4, 2 / 3, 1 / 2)]


def test_no_threshold_parts_equal_scores():
    (point,) = judged(claim("1", "abcd"), claim("2", "wxyz")).curve()
    assert point.precision == 0.5


def test_only_the_last_revision_counts():
    assert judged(claim("1", "abcd"), claim("1", "abcdqrstuvwxyz")).figures(1).found == 0


def test_a_share_of_nothing_is_none():
    assert judged().figures(1).precision is None
    without_rings = Judge([], set())
    without_rings.add(claim("1", "abcd"))
    assert (without_rings.figures(0).recall, without_rings.figures(0).precision) == (None, 0)
    assert without_rings.curve() == []
