"""What is one alert, what is two, and what it says."""

import math
from itertools import pairwise

import pytest

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from tests.alerts.scenes import batch_of, chain, loop, members, named, parties, points, rings, scatter, town

MULES = named("m", 10)


def stages(width, chain, amount):
    """Senders, a chain of accounts from a collector to a distributor, and recipients."""
    payments = [(sender, chain[0], i, amount) for i, sender in enumerate(named("s", width))]
    payments += [
        (a, b, 12 + 3 * i, amount and 0.98 * width * amount) for i, (a, b) in enumerate(pairwise(chain))
    ]
    return payments + [
        (chain[-1], d, 30 + i, amount and 0.96 * amount) for i, d in enumerate(named("d", width))
    ]


def slow_scatter(onward, amount):
    first = [("boss", mule, 5 * i, amount) for i, mule in enumerate(MULES)]
    return first + [(mule, onward(i), time + 48, amount) for i, (_, mule, time, _) in enumerate(first)]


LONE_RINGS = {
    "gather and scatter": ("gather-scatter", stages(4, ["hub"], 2000.0)),
    "gather and scatter without amounts": ("gather-scatter", stages(6, ["hub"], None)),
    "three stages without amounts": ("layering", stages(5, ["in", "via", "out"], None)),
    "structuring": ("structuring", [(payer, "hub", 3 * i, 9400.0 + 50 * i) for i, payer in enumerate(MULES)]),
    "slow scatter and on": ("layering", slow_scatter("to-{}".format, 1000.0)),
    "slow scatter to two sinks": ("layering", slow_scatter(lambda i: f"sink{i % 2}", None)),
    "chain": ("chain", chain(named("c", 6))),
    "loop": ("loop", loop(named("r", 5))),
    "loop without amounts": ("loop", loop(named("r", 5), amount=None)),
    "loop on one date": ("loop", loop(named("r", 5), gap=0)),
    "three-hop loop": ("loop", loop(named("r", 3))),
    "twelve-hop loop": ("loop", loop(named("r", 12))),
    "scatter to one sink": ("scatter-gather", scatter("boss", MULES, lambda _: "sink")),
    "scatter to one sink without amounts": (
        "scatter-gather",
        scatter("boss", MULES, lambda _: "sink", amount=None),
    ),
    "scatter and on": ("layering", scatter("boss", MULES, "to-{}".format)),
    "scatter and on without amounts": ("layering", scatter("boss", MULES, "to-{}".format, amount=None)),
    "scatter and on, on one date": (
        "layering",
        [(a, b, 0, x) for a, b, _, x in scatter("boss", MULES, "to-{}".format)],
    ),
    "scatter and on within minutes": (
        "layering",
        [(a, b, time / 60, x) for a, b, time, x in scatter("boss", MULES, "to-{}".format)],
    ),
}


@pytest.mark.parametrize("name", LONE_RINGS)
def test_a_file_of_one_ring_raises_one_alert_with_all_of_it(name):
    typology, payments = LONE_RINGS[name]
    (alert,) = rings(payments)
    assert (alert.typology, members(alert)) == (typology, parties(payments))
    assert len(alert.transactions) == len(payments)
    assert sum(points(alert).values()) == pytest.approx(alert.score)
    assert alert.warming_up
    assert "history was still short" in alert.reason


@pytest.mark.parametrize("method", ["motloc", "hosploc", "psmc", "mosc-gl", "mosc-rw"])
def test_each_method_alone_finds_a_planted_ring(method):
    ring = loop(named("p", 6), start=800)
    (alert,) = rings(town() + ring, methods=(method,))
    assert members(alert) == parties(ring)
    assert alert.methods == [method]


def test_an_ordinary_town_raises_nothing():
    assert rings(town()) == []


def test_the_reason_tells_the_story_of_a_loop():
    payments = loop(named("r", 5), start=800, gap=7.75, amount=8000.0)
    stream = town() + payments
    (alert,) = rings(batch_of(stream, currency=["USD"] * len(stream)))
    assert alert.reason == (
        "8,000 USD went round 5 accounts in 31 hours and 96% came back. "
        "No payer had paid its payee in the 33 days before."
    )
    assert [account.role for account in alert.accounts] == ["origin"] + ["intermediary"] * 4
    assert [transaction.src for transaction in alert.transactions] == named("r", 5)
    assert (alert.motifs, alert.conductance) == ({"loop:5": 1, "relay": 4}, 0.0)
    assert alert.moved == {"USD": 8000}


@pytest.mark.parametrize("between", [0, 1, 3])
@pytest.mark.parametrize("priced", [True, False])
def test_money_through_several_stages_is_one_alert(between, priced):
    chain = ["collector", *named("via", between), "distributor"]
    payments = [(a, b, 800 + time, x) for a, b, time, x in stages(8, chain, 1500.0 if priced else None)]
    (alert,) = rings(town() + payments)
    roles = {account.id: account.role for account in alert.accounts}
    assert (alert.typology, set(roles)) == ("layering", parties(payments))
    assert [roles[name] for name in ("s0", "collector", "distributor", "d0")] == [
        "sender",
        "collector",
        "distributor",
        "recipient",
    ]


def test_two_rings_that_share_an_account_are_two_related_alerts():
    first, second = (
        loop(["x", *named("a", 4)], start=800),
        loop([*named("b", 4), "x"], start=802, amount=3100.0),
    )
    alerts = rings(town() + first + second)
    assert sorted(map(sorted, map(members, alerts))) == [sorted(parties(first)), sorted(parties(second))]
    assert [alert.related for alert in alerts] == [[alerts[1].id], [alerts[0].id]]


def test_a_detour_through_small_payments_is_left_out():
    ring = loop(named("r", 8), start=800)
    detour = [("r2", "friend", 812.5, 20.0), ("friend", "other", 813, 35.0), ("other", "r4", 814, 12.0)]
    (alert,) = rings(town() + ring + detour)
    assert members(alert) == parties(ring)


@pytest.mark.parametrize(
    "ring", [loop(MULES[:6], start=800), scatter("m0", MULES[1:], lambda _: "sink", start=800)]
)
def test_the_members_shopping_is_left_out(ring):
    shopping = [
        (mule, f"shop{i + 5 * n}", 801 + 7 * n + i, 20.0)
        for i, mule in enumerate(MULES[:6])
        for n in range(3)
    ]
    assert [members(alert) for alert in rings(town() + ring + shopping)] == [parties(ring)]


def test_a_gather_scatter_slower_than_tau_is_listed_whole():
    payments = [(a, b, 800 + 4 * time, amount) for a, b, time, amount in stages(12, ["hub"], 2000.0)]
    assert [members(alert) for alert in rings(town(days=45) + payments)] == [parties(payments)]


def test_a_lone_payroll_is_no_alert_unless_the_firm_is_flagged():
    payroll = [("firm", person, 9, 2400.0 + i) for i, person in enumerate(named("p", 40))]
    assert rings(payroll) == []
    assert [members(alert) for alert in rings(payroll, watchlist=("firm",))] == [parties(payroll)]


def test_a_firm_that_pays_wages_out_of_its_takings_is_a_service_and_ties_no_rings_together():
    takings = [(f"p{n}", "venue", 3.1 * n, 40.0 + n % 30) for n in range(300)]
    one, other = (
        chain([*named("a", 6), "venue"], start=800),
        chain(["venue", *named("b", 6)], start=818, amount=6950.0),
    )
    alerts = rings(town() + takings + one + other)
    assert sorted(sorted(members(alert) - {"venue"}) for alert in alerts) == [named("a", 6), named("b", 6)]
    assert all("venue" in members(alert) for alert in alerts)


def trade_of(traders, dealings=14):
    """For weeks, each takes from and pays some strangers in every window."""
    return [
        payment
        for number, trader in enumerate(traders)
        for deal in range(5 * dealings)
        for hour in [100 + number + deal * 192 / dealings]
        for payment in [
            (f"from-{trader}-{deal}", trader, hour, 150.0 + deal),
            (trader, f"to-{trader}-{deal}", hour + 5, 11.0 + deal % 7),
        ]
    ]


def round_traders(**changes):
    """Each keeps too much to be a relay."""
    return loop(MULES[:7], **{"start": 800, "gap": 9, "kept": 0.85, **changes})


def alerts_on_traders(ring, dealings=14):
    alerts = rings(town() + trade_of(MULES[:7], dealings) + ring, min_score=3)
    return [alert for alert in alerts if len(members(alert) & set(MULES)) > 2]


def test_a_brisk_loop_is_found_among_busy_traders():
    (alert,) = alerts_on_traders(round_traders())
    assert (alert.typology, members(alert)) == ("loop", set(MULES[:7]))
    assert points(alert)["order"] == pytest.approx(math.log10((math.factorial(6) + 1) / 2), abs=0.01)
    assert points(alert)["speed"] == pytest.approx(6 * math.log10(2), abs=0.01)
    assert "conductance" not in points(alert)


@pytest.mark.parametrize("late", range(6))
def test_a_brisk_loop_among_busy_traders_is_found_when_a_hop_comes_late(late):
    ring, engine = round_traders(), Engine(Config(min_score=3))
    hop = ring.pop(late)
    others = [payment for payment in town() + trade_of(MULES[:7], 20) + ring if payment[2] < 860]
    before = engine.feed(batch_of(others)) + engine.flush()
    after = engine.feed(batch_of([hop])) + engine.flush()
    assert [set(MULES[:7]) in map(members, alerts) for alerts in (before, after)] == [False, True]


@pytest.mark.parametrize("hop", range(6))
def test_a_brisk_loop_among_busy_traders_takes_in_a_hop_s_further_instalment(hop):
    ring = round_traders()
    payer, payee, _, amount = ring[hop]
    (alert,) = alerts_on_traders([*ring, (payer, payee, 858, amount / 10)], dealings=20)
    assert [each.amount for each in alert.transactions if each.src == payer] == [amount, amount / 10]


@pytest.mark.parametrize(
    ("changes", "dealings"),
    [({"gap": 17}, 14), ({"gap": -9}, 14), ({"kept": 0.7}, 14), ({"amount": None}, 14), ({}, 70)],
    ids=["slow", "backward", "unlike sums", "no sums", "through exchanges"],
)
def test_any_other_loop_among_busy_traders_is_their_trade(changes, dealings):
    assert alerts_on_traders(round_traders(**changes), dealings) == []


@pytest.mark.parametrize(("traders", "count"), [(MULES[:3], 2), (MULES[4:7], 1)])
def test_two_loops_are_one_ring_unless_the_hops_that_they_share_are_at_busy_traders(traders, count):
    one, other = round_traders(), loop([*MULES[:3], *named("x", 4)], start=800, gap=9, kept=0.85)
    alerts = rings(town() + trade_of(traders) + one + other[2:], min_score=4)
    found = [members(alert) for alert in alerts if members(alert) >= set(MULES[:3])]
    assert (len(found), set().union(*found)) == (count, parties(one + other))


def test_a_ring_that_moved_less_than_min_amount_raises_nothing():
    ring = loop(named("r", 5))
    assert [len(rings(ring, min_amount=least)) for least in (5230, 5231)] == [1, 0]
    in_euros = batch_of(ring, currency=["EUR"] * 5)
    assert len(rings(in_euros, min_amount=5231, rates={"eur": 1.1})) == 1
    assert len(rings(loop(named("r", 5), amount=None), min_amount=10**9)) == 1


def test_money_that_changes_currency_on_the_way_is_counted_once():
    ring = [
        (a, b, time, amount * (150 if n % 2 else 1))
        for n, (a, b, time, amount) in enumerate(loop(named("r", 5)))
    ]
    (alert,) = rings(batch_of(ring, currency=["USD", "JPY", "USD", "JPY", "USD"]))
    assert alert.moved == {"USD": 5230}
    assert alert.reason.startswith(
        "Payments went round 5 accounts in 1 day, starting as 5,230 USD and ending as 5,024 USD"
    )


def test_shared_details_are_named():
    details = {"phone": "555-0100", "email": "one@example.com"}
    links = [
        (account, detail, i, None) for detail in details.values() for i, account in enumerate(named("a", 5))
    ]
    (alert,) = rings(batch_of(links, kind=[kind for kind in details for _ in range(5)]))
    assert alert.typology == "shared-identity"
    assert {account.id for account in alert.accounts if account.role == "shared-detail"} == set(
        details.values()
    )
    assert "phone 555-0100 (5)" in alert.reason


def test_a_written_motif_is_watched():
    payments = [("a", "b", 0, None), ("b", "c", 1, None), ("a", "c", 2, None)]
    (alert,) = rings(payments, motifs=("a->b, b->c, a->c",), min_score=0)
    assert (alert.typology, alert.motifs) == ("pattern", {"a->b, b->c, a->c": 1})


@pytest.mark.parametrize(
    ("motif", "pairs"),
    [("triangle", "ab cb ac"), ("cycle:4", "ab cb cd ad"), ("clique:4", "ab cb ac da bd dc")],
)
def test_an_undirected_motif_is_watched_whichever_way_its_payments_run(motif, pairs):
    payments = [(*pair, hour, None) for hour, pair in enumerate(pairs.split())]
    (alert,) = rings(payments, motifs=(motif,), min_score=0)
    assert (alert.motifs, len(alert.transactions)) == ({motif: 1}, len(payments))
    assert rings(payments[:-1], motifs=(motif,), min_score=0) == []
