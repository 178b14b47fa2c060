"""Each kind of evidence moves a score the way that an analyst would expect."""

import json
import math
from itertools import product

import pytest
from scipy import stats

from motifwatch.alerts.config import EVIDENCE
from motifwatch.alerts.scoring.chance import burst_points, hedged, poisson_points
from tests.alerts.scenes import batch_of, loop, members, named, points, rings, town
from tests.outside import run_cli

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
    assert burst_points(10, 0.2) > burst_points(10, 2.0) > burst_points(10, 10.0) == 0


def test_a_missing_trait_costs_little():
    assert [hedged(x) for x in (-math.inf, 0.0, 20.0)] == pytest.approx([-0.301, 0, 19.699], abs=0.001)


def test_order_and_amounts_each_raise_a_loop():
    plain = loop(RING, start=800, gap=20)
    shuffled = [
        (src, dst, plain[i][2], amount)
        for (src, dst, _, amount), i in zip(plain, [0, 3, 1, 4, 2], strict=True)
    ]
    assert score(shuffled) < score(plain)
    assert score(loop(RING, start=800, gap=20, kept=0.5)) < score(plain) - 3


def test_a_test_payment_hides_no_ring_and_dealings_of_the_same_size_do():
    def earlier(amount):
        return [(src, dst, 100 + 120 * i, amount) for i, (src, dst, _, _) in enumerate(loop(RING))]

    ring = loop(RING, start=800)
    assert score(ring) - 1.5 < score(earlier(15.0) + ring) < score(ring)
    assert rings(town() + earlier(4000.0) + ring) == []
    assert (
        "No payer had paid its payee in the 8 days"
        in alert_on(RING, town() + earlier(4000.0) + ring, history="8d").reason
    )


def test_a_larger_collection_never_scores_under_a_smaller_one():
    def collection(payers):
        received = [(f"v{n}", "hub", 800 + 24 * n / payers, 100.0 + n % 7) for n in range(payers)]
        return [*received, ("hub", "out", 825, sum(amount for *_, amount in received))]

    for background in ([], town()):
        scores = [
            rings(background + collection(payers))[0].score for payers in (10, 30, 100, 300, 1000, 3000)
        ]
        assert scores == sorted(scores)


def test_amounts_compare_only_within_a_currency_or_through_rates():
    ring, rates = loop(RING, start=800), {"A": 1.0, "B": 0.01}
    currencies = ["A", "B", "A", "B", "A"]

    def amount_points(payments, **settings):
        return points(alert_on(RING, batch_of(payments, currency=currencies), **settings)).get("amounts", 0)

    converted = [
        (a, b, time, amount / rates[c]) for (a, b, time, amount), c in zip(ring, currencies, strict=True)
    ]
    assert amount_points(ring) == amount_points(converted) == 0
    assert amount_points(converted, rates=rates) > 1


def test_amounts_just_under_a_threshold_raise_a_fan():
    def fan(amount):
        return town() + [
            (payer, "hub", 800 + 9 * i, amount + 41 * i) for i, payer in enumerate(named("s", 6))
        ]

    accounts = ["hub", *named("s", 6)]
    under, over = alert_on(accounts, fan(9500.0)), alert_on(accounts, fan(10_000.0))
    assert points(under)["threshold"] > 3
    assert "6 of the 6 payments lay within 10% under a reporting threshold" in under.reason
    assert "threshold" not in points(over)
    assert "threshold" in points(alert_on(accounts, fan(2700.0), reporting_thresholds=(3000.0,)))


def among_conduits(conduits=8, dealings=6):
    """`buyer` pays strangers, each of whom has lately been paid by, and has paid, several others."""
    payments = [("buyer", f"c{n}", 830 + n, 300.0 + 37 * n) for n in range(conduits)]
    for n, other in product(range(conduits), range(dealings)):
        payments += [(f"c{n}", f"to{n}-{other}", 700 + 20 * other, 17.0 + other)]
        payments += [(f"from{n}-{other}", f"c{n}", 710 + 20 * other, 190.0 + other)]
    return payments


def test_a_fan_out_is_raised_if_its_payees_are_conduits():
    def buyer_s(payments):
        return next(
            alert for alert in rings(town() + payments, min_score=0) if alert.accounts[0].id == "buyer"
        )

    plain, among = buyer_s(among_conduits(dealings=0)), buyer_s(among_conduits())
    assert "network" not in points(plain)
    assert points(among)["network"] > 2
    assert plain.score < 6 < among.score


def test_a_crowd_of_payers_scores_more_than_one_sweep_of_as_many():
    def paid_every(hours):
        return town() + [(payer, "hub", 800 + hours * n, 60.0 + n) for n, payer in enumerate(named("v", 20))]

    crowd, sweep = (rings(paid_every(hours), min_score=3)[0] for hours in (3, 0.001))
    assert len(crowd.accounts) == len(sweep.accounts) == 21
    assert crowd.score > sweep.score + 2


def test_a_cash_out_is_matched_with_the_burst_before_it_and_not_with_earlier_receipts():
    earlier = [(payer, "hub", 660 + 20 * n, 900.0) for n, payer in enumerate(named("e", 3))]
    burst = [(payer, "hub", 800 + n, 700.0 + n) for n, payer in enumerate(named("v", 7))]
    (alert,) = rings(town() + earlier + burst + [("hub", "out", 812, 4900.0)])
    assert alert.motifs["relay"] == 1
    assert "out" in {account.id for account in alert.accounts}


def test_a_payroll_that_has_run_before_is_no_candidate():
    payroll = [("firm", f"p{i}", 24 * day + 9, 2400.0 + i) for day in (3, 33) for i in range(60)]
    alerts = rings(town() + payroll, min_score=0)
    paydays = {t.time.date().isoformat() for alert in alerts for t in alert.transactions if t.src == "firm"}
    assert paydays == {"2026-03-04"}


def test_a_stream_full_of_like_stars_teaches_the_monitor_to_pass_them():
    stars = [(f"e{f}-{i}", f"club{f}", 200 + 2 * f + i / 9, 140.0) for f in range(300) for i in range(7)]
    by_time = sorted(rings(town() + stars, min_score=1), key=lambda alert: alert.first_seen)
    scores = [alert.score for alert in by_time if alert.accounts[0].id.startswith("club")]
    assert scores[-1] < 0.7 * scores[0]


def test_a_retired_kind_of_evidence_is_accepted_and_said_once_to_do_nothing(tmp_path):
    (tmp_path / "pay.csv").write_text("src,dst,time\na,b,2026-01-01\n")
    (tmp_path / "settings.toml").write_text('evidence = ["order", "precedent", "network", "associates"]')
    said = run_cli("replay", "pay.csv", "--config", "settings.toml", cwd=tmp_path).stderr
    assert said.count("no score counts associates or precedent any longer") == 1


def test_the_watchlist_raises_and_the_allow_list_silences():
    ring = loop(RING, start=800)
    assert score(ring, watchlist=("r3",)) == pytest.approx(score(ring) + 2, abs=0.011)
    assert rings(town() + ring, allow=("r3",)) == []


@pytest.mark.parametrize("kind", EVIDENCE)
def test_evidence_that_is_turned_off_adds_nothing(kind):
    gathered = [(payer, "r0", 799 + i / 10, 9500.0) for i, payer in enumerate(named("s", 6))]
    stream = [
        *town(),
        *gathered,
        *among_conduits(),
        *loop(RING, start=800, gap=1, amount=57_000.0),
        ("r2", "p7", 790, 20.0),
        ("p9", "r3", 790, 9.0),
    ]

    def kinds(evidence):
        return {
            each for alert in rings(stream, evidence=evidence, watchlist=("r1",)) for each in points(alert)
        }

    assert kind in kinds(EVIDENCE)
    assert kind not in kinds(tuple(set(EVIDENCE) - {kind}))


def test_the_score_that_the_docs_work_out_by_hand(tmp_path):
    hops = zip("abcde", "bcdef", range(9, 22, 3), range(7000, 6719, -70), strict=True)
    rows = [f"{src},{dst},2025-03-03 {hour:02}:00,{amount}" for src, dst, hour, amount in hops]
    (tmp_path / "chain.csv").write_text("\n".join(["src,dst,time,amount", *rows]))
    alert = json.loads(run_cli("replay", tmp_path / "chain.csv").stdout.splitlines()[-1])
    by_hand = -4 * math.log10(math.hypot(0.01, 0.02)) + 0.7 * math.log10(6900 / 1000)
    assert (alert["typology"], alert["moved"]) == ("chain", {"": 7000})
    assert alert["score"] == pytest.approx(by_hand, abs=0.02)
