"""Each kind of evidence moves a score the way that an analyst would expect."""

import math

import pytest
from scipy import stats

from motifwatch.alerts.config import EVIDENCE
from motifwatch.alerts.scoring.chance import burst_points, hedged, poisson_points
from tests.alerts.scenes import batch_of, loop, members, named, points, rings, town

RING = named("r", 5)


def alert_on(accounts, stream, **settings):
    return next(
        alert
        for alert in rings(stream, **{"min_score": 2, "methods": ("psmc",), **settings})
        if members(alert) == set(accounts)
    )


def score(ring, **settings):
    return alert_on(RING, town() + ring, **settings).score


@pytest.mark.parametrize(("count", "mean"), [(3, 0.1), (10, 2.0), (40, 11.0), (500, 300.0)])
def test_the_poisson_tail_is_a_close_and_safe_bound(count, mean):
    exact = -stats.poisson.logsf(count - 1, mean) / math.log(10)
    assert exact - 0.02 <= poisson_points(count, mean) <= exact


def test_a_burst_is_judged_against_the_usual_rate():
    assert burst_points(10, 0.2, 1.0) > burst_points(10, 2.0, 1.0) > burst_points(10, 10.0, 1.0) == 0
    assert burst_points(10, 0.2, 1.0) > burst_points(10, 0.2, 0.0)


def test_a_missing_trait_costs_little():
    assert [hedged(x) for x in (-math.inf, 0.0, 20.0)] == pytest.approx([-0.301, 0, 19.699], abs=0.001)


def test_order_speed_and_amounts_each_raise_a_loop():
    plain = loop(RING, start=800, gap=20)
    shuffled = [
        (src, dst, plain[i][2], amount)
        for (src, dst, _, amount), i in zip(plain, [0, 3, 1, 4, 2], strict=True)
    ]
    assert score(shuffled) < score(plain) < score(loop(RING, start=800, gap=1))
    assert score(loop(RING, start=800, gap=20, kept=0.5)) < score(plain) - 3


def test_pairs_that_have_dealt_before_lower_a_loop():
    earlier = [(src, dst, 100 + 120 * i, 15.0) for i, (src, dst, _, _) in enumerate(loop(RING))]
    assert score(earlier + loop(RING, start=800)) < score(loop(RING, start=800)) - 2


def test_history_is_forgotten_past_its_horizon():
    earlier = [(src, dst, 10 + 100 * i, 15.0) for i, (src, dst, _, _) in enumerate(loop(RING))]
    stream = town() + earlier + loop(RING, start=800)
    assert "all these pairs had dealt before" in alert_on(RING, stream).reason
    assert "none of these pairs" in alert_on(RING, stream, history="10d").reason


def test_amounts_compare_only_within_a_currency_or_through_rates():
    ring, rates = loop(RING, start=800), {"A": 1.0, "B": 0.01}
    currencies = ["A", "B", "A", "B", "A"]

    def amount_points(payments, **settings):
        return points(alert_on(RING, batch_of(payments, currency=currencies), **settings)).get("amounts", 0)

    converted = [
        (a, b, time, amount / rates[c]) for (a, b, time, amount), c in zip(ring, currencies, strict=True)
    ]
    assert amount_points(ring) == amount_points(converted) == 0
    assert amount_points(converted, rates=rates) > 4


def test_amounts_just_under_a_threshold_raise_a_fan():
    def fan(amount):
        return town() + [
            (payer, "hub", 800 + 9 * i, amount + 41 * i) for i, payer in enumerate(named("s", 6))
        ]

    accounts = ["hub", *named("s", 6)]
    under, over = alert_on(accounts, fan(9500.0)), alert_on(accounts, fan(10_000.0))
    assert points(under)["threshold"] > 3
    assert "just under a reporting threshold" in under.reason
    assert "threshold" not in points(over)
    assert "threshold" in points(alert_on(accounts, fan(2700.0), reporting_thresholds=(3000.0,)))


def test_a_payroll_that_has_run_before_is_no_candidate():
    payroll = [("firm", f"p{i}", 24 * day + 9, 2400.0 + i) for day in (3, 33) for i in range(60)]
    alerts = rings(town() + payroll, min_score=0)
    paydays = {t.time.date().isoformat() for alert in alerts for t in alert.transactions if t.src == "firm"}
    assert paydays == {"2026-03-04"}


def test_a_stream_full_of_like_stars_teaches_the_monitor_to_pass_them():
    stars = [(f"firm{f}", f"e{f}-{i}", 780 + 3 * f, 2400.0 * (1 + f)) for f in range(60) for i in range(25)]
    unlearned = tuple(kind for kind in EVIDENCE if kind != "precedent")
    assert len(rings(town() + stars)) <= 8
    assert len(rings(town() + stars, evidence=unlearned)) > 30


def test_accounts_from_an_earlier_ring_raise_the_next_but_a_ring_is_not_its_own_evidence():
    mules = named("m", 6)
    first, fan = loop(mules, start=500), [("boss", mule, 800 + 9 * i, 900.0) for i, mule in enumerate(mules)]
    stream = town() + first + fan
    assert points(alert_on(["boss", *mules], stream))["associates"] >= 1
    assert "associates" not in points(alert_on(["boss", *mules], town() + fan))
    assert "associates" not in points(alert_on(mules, town() + first + loop(mules, start=540)))


def test_the_watchlist_raises_and_the_allow_list_silences():
    ring = loop(RING, start=800)
    assert score(ring, watchlist=("r3",)) == pytest.approx(score(ring) + 2, abs=0.011)
    assert rings(town() + ring, allow=("r3",)) == []


@pytest.mark.parametrize("kind", ["order", "speed", "amounts", "size", "history"])
def test_evidence_that_is_turned_off_adds_nothing(kind):
    stream = town() + loop(RING, start=800, gap=1)
    assert points(alert_on(RING, stream))[kind] > 0
    assert kind not in points(alert_on(RING, stream, evidence=tuple(set(EVIDENCE) - {kind})))
