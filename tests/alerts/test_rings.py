"""What is one alert, what is two, and what it says."""

from itertools import pairwise

import pytest

from tests.alerts.scenes import batch_of, loop, members, named, parties, points, rings, scatter, town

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
    "structuring": ("fan-in", [(payer, "hub", 3 * i, 9400.0 + 50 * i) for i, payer in enumerate(MULES)]),
    "slow scatter and on": ("layering", slow_scatter("to-{}".format, 1000.0)),
    "slow scatter to two sinks": ("layering", slow_scatter(lambda i: f"sink{i % 2}", None)),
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
        "8,000 USD went round 5 accounts in 31 hours and 96% came back; none of these pairs had dealt before."
    )
    assert [account.role for account in alert.accounts] == ["origin"] + ["intermediary"] * 4
    assert [transaction.src for transaction in alert.transactions] == named("r", 5)
    assert (alert.motifs, alert.conductance) == ({"loop:5": 1}, 0.0)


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


def test_mosc_adds_the_account_that_fed_a_loop():
    stream = [*town(), ("funder", "r0", 797, 5260.0), *loop(named("r", 5), start=800)]
    (alert,) = rings(stream)
    assert {account.id: account.role for account in alert.accounts}["funder"] == "feeder"
    assert "funder" not in members(rings(stream, methods=("motloc", "hosploc", "psmc"))[0])


def test_hosploc_finds_a_loop_slower_than_tau_around_a_flagged_account():
    stream = town() + loop(named("r", 5), start=700, gap=36)
    assert rings(stream) == rings(stream, watchlist=("r4",), methods=("motloc", "psmc", "mosc-gl")) == []
    (alert,) = rings(stream, watchlist=("r4",))
    assert members(alert) == set(named("r", 5))
    assert "hosploc" in alert.methods
    assert alert.seeds == ["r4"]


def test_a_slow_loop_is_found_when_its_flagged_account_paid_early():
    stream = town() + loop(named("r", 5), start=700, gap=36)
    (alert,) = rings(stream, watchlist=("r2",))
    assert members(alert) == set(named("r", 5))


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
