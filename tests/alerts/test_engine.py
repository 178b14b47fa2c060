"""The life of an alert, control over the load, and state that survives any cut."""

import random
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import cycle, pairwise

import msgspec
import numpy as np
import pytest

from motifwatch.alerts.alert import Transaction
from motifwatch.alerts.config import Config
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.tracking import backlog
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching.parts import LocalParts
from motifwatch.errors import InputError
from motifwatch.times import DAY, HOUR, SECOND
from tests.alerts.scenes import (
    START_US,
    batch_of,
    chain,
    loop,
    members,
    named,
    points,
    revisions,
    rings,
    scatter,
    standing,
    town,
)


def busy_stream():
    planted = loop(named("p", 7), start=300) + scatter("p50", named("m", 9), lambda _: "p60", start=420)
    planted += [(payer, "p70", 500 + 7 * i, 9400.0 + i) for i, payer in enumerate(named("s", 20))]
    return [(a, b, time // 2 * 2, amount) for a, b, time, amount in town(days=35, people=120) + planted]


@pytest.mark.parametrize(
    "settings", [{}, {"min_score": 0}, {"watchlist": ("p3", "p90"), "daily_budget": 1, "min_score": 3}]
)
def test_cuts_watermarks_and_restarts_change_no_alert(settings):
    config, batch, rng = Config(**settings), batch_of(busy_stream()), random.Random(1)
    expected = revisions(batch, **settings)
    engine, alerts, row = Engine(config), [], 0
    while row < len(batch):
        size = rng.choice([1, 1, 2, 7, 60])
        alerts += engine.feed(batch.rows(row, row + size))
        row += size
        if row < len(batch) and rng.random() < 0.5:
            alerts += engine.advance(rng.randint(engine.clock_us, int(batch.time[row])))
        if rng.random() < 0.3:
            engine = Engine.restore(config, engine.snapshot())
    assert alerts + engine.flush() == expected
    assert len(standing(expected)) >= 3
    assert engine.flush() == []


@pytest.mark.parametrize("seed", range(40))
def test_a_ring_that_returns_after_quiet_days_gives_the_same_alerts_payment_by_payment(seed):
    rng, payments, start, engine, alerts = random.Random(seed), [], 0, Engine(Config()), []
    for _ in range(8):
        payments += loop(named("r", 5), start, rng.choice([0.5, 2, 6]), rng.choice([5230.0, 900.0, 20000.0]))
        start += rng.choice([5, 30, 50, 110])
    batch = batch_of(payments)
    for row in range(len(batch)):
        alerts += engine.advance(int(batch.time[row])) + engine.feed(batch.rows(row, row + 1))
    assert alerts + engine.flush() == revisions(batch) != []


def test_alerts_are_the_same_however_many_scans_the_tracker_lets_wait(monkeypatch):
    expected = revisions(busy_stream(), min_score=3)
    monkeypatch.setattr(backlog, "_MOST_HELD", 0)
    assert revisions(busy_stream(), min_score=3) == expected != []


def test_an_alert_only_ever_gains_and_closes_when_its_ring_leaves_the_window():
    by_id = {}
    for alert in revisions(busy_stream(), min_score=0):
        by_id.setdefault(alert.id, []).append(alert)
    assert max(map(len, by_id.values())) > 3
    for life in by_id.values():
        assert [alert.revision for alert in life] == list(range(1, len(life) + 1))
        for before, after in pairwise(life):
            assert before.status == "open"
            assert members(before) <= members(after)
            assert before.score <= after.score
            assert before.raised_at <= after.raised_at
        if life[-1].status == "closed" and not life[-1].merged_into:
            assert life[-1].raised_at - life[-1].last_seen == timedelta(days=8, seconds=1)
        assert not life[-1].merged_into or life[-1].merged_into in by_id


def test_an_alert_names_the_open_alerts_that_share_an_account_and_no_stranger():
    alerts, still_open, sharing = revisions(busy_stream(), min_score=0), {}, 0
    ever = {alert.id: members(alert) for alert in alerts}
    for alert in alerts:
        still_open.pop(alert.id, None)
        near = {id for id, accounts in still_open.items() if accounts & members(alert)} - {alert.merged_into}
        assert near <= set(alert.related)
        assert all(ever[id] & members(alert) for id in alert.related)
        sharing += len(near) > 1
        if alert.status == "open":
            still_open[alert.id] = members(alert)
    assert sharing > 10


def test_a_growing_alert_keeps_its_payments_in_time_order_when_an_earlier_one_comes_late():
    paid = [(payer, "hub", 800 + 2 * n, 4000.0 + n) for n, payer in enumerate(named("v", 24))]
    engine = Engine(Config())
    (before,) = standing(engine.feed(batch_of(town(days=33) + paid[:3] + paid[4:])) + engine.flush())
    (after,) = standing(engine.feed(batch_of([paid[3], ("p1", "shop1", 900, 9.0)])) + engine.flush())
    assert [payment.src for payment in before.transactions] == [each[0] for each in paid if each != paid[3]]
    assert [payment.src for payment in after.transactions] == named("v", 24)
    assert [account.id for account in after.accounts] == ["hub", *named("v", 24)]
    assert after.moved == {"": sum(amount for *_, amount in paid)}


@pytest.mark.parametrize("length", [1, 300, 16_000])
def test_an_alert_gives_each_payment_back_as_it_came(length):
    names = [f"{n}{'é𝄞'[n % 2] * length}" for n in range(6)]
    amounts, hours = [-5230.25, None, float("inf"), 5e-324, 1e300, 5100.0], range(-(10**6), 6 - 10**6)
    ids, kinds = [f"№{'x' * length}{n}" for n in range(6)], [None, "wire\0", "k" * length] * 2
    hops = list(zip(names, [*names[1:], names[0]], hours, amounts, strict=True))
    edges = batch_of(hops, id=ids, kind=[kind or "" for kind in kinds], currency=["€"] * 6)
    (alert,) = rings(edges, min_score=0)
    start = datetime.fromtimestamp(START_US // SECOND, UTC)
    assert alert.transactions == [
        Transaction(id, src, dst, start + timedelta(hours=hour), amount, "€", kind)
        for id, (src, dst, hour, amount), kind in zip(ids, hops, kinds, strict=True)
    ]


def test_a_loop_is_raised_at_the_second_after_the_hop_that_makes_it_suspicious():
    first = revisions(town() + loop(named("r", 5), start=800.005))[0]
    assert first.raised_at - first.last_seen == timedelta(seconds=1)


def test_rings_that_come_to_share_payments_merge():
    left, right = loop(["x", *named("a", 4)], start=800, gap=2), loop(["y", *named("b", 4)], start=800, gap=2)
    bridge = [("a1", "b0", 810, 5100.0), ("b1", "a0", 811, 5100.0)]
    alerts = revisions(town() + left + right + bridge)
    (survivor,), (merged,) = standing(alerts), [alert for alert in alerts if alert.merged_into]
    assert (merged.status, merged.merged_into) == ("closed", survivor.id)
    assert members(merged) < members(survivor)


def test_a_lower_threshold_adds_alerts_and_does_not_swell_a_strong_one():
    collection = [(payer, "hub", 800 + n, 900.0 + n) for n, payer in enumerate(named("v", 9))]
    collection += [("hub", "out", 812, 8130.0)]
    afterwards = [(payer, "hub", 900 + 40 * n, 20.0) for n, payer in enumerate(named("friend", 8))]
    stream = town(days=52) + collection + afterwards
    (strong,) = rings(stream)
    assert rings(stream, min_score=0)[0].transactions == strong.transactions


def test_a_circle_s_alert_leaves_out_its_members_other_dealings():
    group = [(f"g{a}", f"g{b}") for a in range(5) for b in range(5) if a != b]
    circle = [(*pair, 800 + n, 3000.0 * 1.4 ** (n % 4)) for n, pair in enumerate(group)]
    others = [(f"g{n}", f"outsider{n}", 805 + n, 90.0) for n in range(5)]
    (alert,) = rings(town() + circle + others)
    # The first revision rested on one member's star, and an alert loses no payment.
    assert set(named("g", 5)) <= members(alert) and len(members(alert)) <= 6


def test_the_daily_budget_holds_the_weakest_back():
    loops = [hop for n in range(6) for hop in loop(named(f"r{n}-", 4 + n), start=800 - 3 - n, gap=1)]
    later = loop(named("next", 5), start=830)
    alerts = rings(town() + loops + later, daily_budget=3)
    delivered = [alert for alert in alerts if not alert.held]
    assert sorted(len(alert.accounts) for alert in delivered) == [5, 7, 8, 9]
    assert [alert.held for alert in alerts if alert.held] == ["budget"] * 3


def test_a_snooze_holds_an_alert_until_it_expires():
    engine, batch = Engine(Config()), batch_of(town() + loop(named("r", 5), start=800))
    cut = int(batch.time.searchsorted(START_US + 790 * HOUR))
    engine.feed(batch.rows(0, cut))
    engine.direct(Directive("snooze", "r2", 3 * DAY))
    wakes = engine.clock_us + 3 * DAY
    alerts = engine.feed(batch.rows(cut, len(batch)))
    assert (alerts[0].held, alerts[-1].held) == ("snooze", None)
    assert round(next(alert for alert in alerts if not alert.held).raised_at.timestamp() * 1e6) == wakes
    assert engine.stats().held == 1


def test_a_flag_finds_a_ring_that_is_already_in_the_window():
    engine = Engine(Config())
    assert engine.feed(batch_of(town(days=34) + chain(named("r", 6), start=740, gap=12, amount=None))) == []
    assert engine.flush() == []
    (alert,) = standing(engine.direct(Directive("flag", "r2")) + engine.flush())
    assert (alert.seeds, points(alert)["watchlist"]) == (["r2"], 2)


def test_a_redelivery_counts_once_but_equal_edges_without_ids_do_not():
    ring = loop(named("r", 5))
    engine, batch = Engine(Config()), batch_of(ring * 2, id=named("t", 5) * 2)
    alerts = engine.feed(batch) + engine.flush() + engine.feed(batch.rows(2, 3)) + engine.flush()
    assert (engine.stats().edges, engine.stats().duplicates) == (5, 6)
    assert [transaction.id for transaction in standing(alerts)[0].transactions] == named("t", 5)
    assert engine.holds(batch_of(ring[:2], id=["t0", "other"])).tolist() == [True, False]

    (alert,) = rings(scatter("boss", named("m", 6), lambda _: "sink") * 2)
    assert len({transaction.id for transaction in alert.transactions}) == 24


def test_an_edge_that_comes_behind_the_clock_is_still_used():
    engine, ring = Engine(Config()), loop(named("r", 5))
    alerts = engine.feed(batch_of(ring[:2] + ring[3:])) + engine.flush()
    (alert,) = standing(alerts + engine.feed(batch_of(ring[2:3])) + engine.flush())
    assert [transaction.time.hour for transaction in alert.transactions] == [0, 6, 12, 18, 0]
    assert "came back" in alert.reason


def told(alerts):
    return [
        (alert.typology, alert.transactions, alert.moved)
        for alert in standing(alerts)
        if alert.status == "open"
    ]


@pytest.mark.parametrize("seed", range(4))
def test_edges_in_any_order_end_with_the_rings_of_the_sorted_stream(seed):
    rng, engine = random.Random(seed), Engine(Config())
    planted = loop(named("r", 6), start=850) + scatter("boss", named("m", 7), lambda _: "sink", start=860)
    earlier = [payment for payment in town(days=38) if payment[2] < 840]
    later = [payment for payment in town(days=38) if payment[2] >= 840] + planted
    alerts = engine.feed(batch_of(earlier))
    for payment in rng.sample(later, len(later)):
        alerts += engine.feed(batch_of([payment])) + engine.advance(engine.clock_us + HOUR // 60)
    expected = told(revisions(earlier + later))
    assert sorted(map(str, told(alerts + engine.flush()))) == sorted(map(str, expected))
    assert len(expected) == 2


def test_a_withdrawn_payment_revises_its_alert_and_then_closes_it():
    engine, hops = Engine(Config()), chain(named("c", 9), start=800)
    (raised,) = standing(engine.feed(batch_of(town(days=35) + hops)) + engine.flush())
    (revised,) = engine.withdraw(batch_of(hops[-1:])) + engine.flush()
    assert (revised.id, revised.status, revised.transactions) == (raised.id, "open", raised.transactions[:-1])
    assert revised.score < raised.score
    (closed,) = engine.withdraw(batch_of(hops[1::2])) + engine.flush()
    assert (closed.id, closed.closed_because, len(closed.transactions)) == (raised.id, "withdrawn", 4)
    assert engine.stats().withdrawn == 4
    assert len(standing(engine.feed(batch_of(hops[1::2])) + engine.flush())) == 1


def test_equal_payments_are_each_withdrawn_from_their_alert():
    engine, hops = Engine(Config()), chain(named("c", 9), start=800)
    (raised,) = standing(engine.feed(batch_of(town(days=35) + hops * 2)) + engine.flush())
    (closed,) = engine.withdraw(batch_of(hops[1::2] * 2)) + engine.flush()
    assert closed.transactions == [each for each in raised.transactions if int(each.src[1:]) % 2 == 0]


def test_a_snooze_that_ends_between_a_withdrawal_and_the_next_scan_closes_no_alert():
    engine, hops = Engine(Config()), chain(named("c", 12), start=800, gap=1)
    (raised,) = standing(engine.feed(batch_of(town(days=33) + hops)))  # and a revision of it waits
    engine.direct(Directive("snooze", "a stranger", 1))
    (revised,) = standing(engine.withdraw(batch_of(hops[:1])) + engine.advance(engine.clock_us + DAY))
    assert (revised.id, revised.status, len(revised.transactions)) == (raised.id, "open", len(hops) - 1)


def test_an_alert_that_merges_just_after_a_withdrawal_brings_no_stale_score():
    first, second = chain(named("a", 7), start=780, kept=1), chain(named("b", 12), start=810, kept=1)
    link = [("a6", "b0", 805, 7310.0)]
    engine = Engine(Config())
    before = engine.feed(batch_of(town(days=34) + first + second)) + engine.flush()
    assert len(standing(before)) == 2
    after = engine.withdraw(batch_of(second[-5:])) + engine.withdraw(batch_of(first[:3]))
    (merged,) = standing(before + after + engine.feed(batch_of(link)) + engine.flush())
    (recount,) = rings(town(days=34) + first[3:] + link + second[:-5])
    assert merged.transactions == recount.transactions
    assert merged.score == pytest.approx(recount.score, abs=0.2)


@pytest.mark.parametrize(
    "settings", [{}, {"min_score": 0, "watchlist": ("p3",)}, {"tau": "1d", "min_score": 2}]
)
def test_parts_give_the_alerts_of_one_even_if_their_number_changes_at_restarts(settings):
    payments = busy_stream()
    late, batch = payments[-40:-20], batch_of(payments[:-40] + payments[-20:])
    cuts = [int(batch.time.searchsorted(START_US + hours * HOUR)) for hours in (310, 470, 540, 700)]

    def alerts_of(*counts):
        hosts = (partial(LocalParts, count=count) for count in cycle(counts))
        engine, alerts = Engine(Config(**settings), next(hosts)), []
        for start, stop in pairwise([0, *cuts, len(batch)]):
            alerts += engine.feed(batch.rows(start, stop))
            if stop == cuts[1]:
                alerts += engine.feed(batch_of(late)) + engine.withdraw(batch.rows(stop - 100, stop))
                alerts += engine.withdraw(batch_of(late[:2]))
            engine = Engine.restore(engine.config, engine.snapshot(), next(hosts))
        stats = engine.stats()
        return alerts + engine.flush(), stats.edges, stats.window_edges, stats.withdrawn, stats.tensor

    expected = alerts_of(1)
    assert alerts_of(4) == expected
    assert alerts_of(4, 3, 1, 2) == expected
    assert len(standing(expected[0])) >= 2


def test_a_ring_that_goes_round_every_week_from_the_first_day_is_never_learned_as_normal():
    weeks = [loop(named("r", 5), start=168 * week, amount=5230.0 + week) for week in range(20)]
    alerts = rings(town(days=140, people=100) + [hop for week in weeks for hop in week])
    assert {t.amount for alert in alerts for t in alert.transactions} == {
        hop[3] for week in weeks for hop in week
    }
    last_week = [alert for alert in alerts if alert.transactions[-1].amount == weeks[-1][-1][3]]
    assert points(last_week[0])["flow"] > 3
    assert all(alert.moved[""] < 11_000 for alert in alerts)


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("start", [0, 30, 60])
@pytest.mark.parametrize(("window", "hours"), [("8d", 140), ("8d", 185), ("4d", 90)])
def test_a_ring_that_nearly_fills_the_window_is_never_learned_as_normal(window, hours, start, parts):
    rounds = [loop(named("r", 4), start + 480 * number, hours / 3, 52_300.0 + number) for number in range(3)]
    hops, engine = (
        [hop for each in rounds for hop in each],
        Engine(Config(window=window), partial(LocalParts, count=parts)),
    )
    alerts = standing(engine.feed(batch_of(town(days=60, people=100) + hops)) + engine.flush())
    assert {each.amount for alert in alerts for each in alert.transactions} >= {hop[3] for hop in hops}


@pytest.mark.parametrize("start", range(480, 672, 24))
def test_a_ring_that_comes_again_just_after_tau_waits_for_no_mark(start):
    first, again = (loop(named("r", 4), at, 1, amount) for at, amount in ((start, 52e3), (start + 97, 53e3)))
    alerts = revisions(batch_of(town(days=40, people=100) + first + again))
    told = next(alert for alert in alerts if again[0][3] in {each.amount for each in alert.transactions})
    assert told.raised_at - told.last_seen < timedelta(minutes=1)


def test_a_weekly_ring_under_the_least_amount_is_no_alert_and_so_is_learned_as_normal():
    weeks = [loop(named("r", 5), start=168 * week, amount=5230.0 + week) for week in range(20)]
    engine = Engine(Config(min_amount=50_000))
    assert engine.feed(batch_of([hop for week in weeks[:-1] for hop in week])) == []
    engine = Engine.restore(Config(), engine.snapshot())
    assert engine.feed(batch_of(weeks[-1])) + engine.flush() == []


def test_the_same_ring_after_a_pause_is_a_related_alert():
    first, second = (loop(named("r", 5), start=start) for start in (300, 800))
    earlier, later = sorted(rings(town() + first + second), key=lambda alert: alert.first_seen)
    assert (earlier.closed_because, later.related) == ("ended", [earlier.id])


def test_a_restart_may_change_the_threshold_but_not_tau():
    snapshot = Engine(Config()).snapshot()
    assert Engine.restore(Config(tau="96h", min_score=3, watchlist=("a",)), snapshot).config.min_score == 3
    with pytest.raises(InputError, match=r"other settings for .*tau.*--rebuild"):
        Engine.restore(Config(tau="1d"), snapshot)


@pytest.mark.parametrize("version", [3, 4])
def test_a_state_of_a_format_that_no_release_wrote_is_refused(version):
    saved = np.frombuffer(msgspec.msgpack.encode({"version": version}), np.uint8)
    with pytest.raises(InputError, match=f"format {version}, which no release wrote"):
        Engine.restore(Config(), {"saved": saved})


def test_memory_is_flat_over_fifty_windows_of_ever_new_accounts():
    engine, rng, sizes = Engine(Config(tau="12h", history="5d")), np.random.default_rng(0), []
    for day in range(50):
        src, dst = ([f"{day}-{n}" for n in rng.integers(0, 1500, 2000)] for _ in range(2))
        engine.feed(EdgeBatch.of(src, dst, day * DAY + rng.integers(0, DAY, 2000)).sorted())
        sizes.append(sum(array.nbytes for array in engine.snapshot().values()))
    assert max(sizes[30:]) <= 1.1 * max(sizes[10:30])
    assert engine.stats().window_accounts < 3000


def test_an_alert_whose_payments_are_unchanged_closes_by_the_rates_of_its_day():
    hops = chain(named("a", 7), amount=8000.0, kept=1.0)
    batch = batch_of([*hops[:-1], (*hops[-1][:3], 5000.0)], currency=["EUR"] * 5 + ["USD"])
    engine = Engine(Config(rates={"EUR": 1.0, "USD": 1.6}))
    (before,) = standing(engine.feed(batch) + engine.flush())
    engine.set_rates({"EUR": 1.0, "USD": 2.0})
    (after,) = engine.advance(START_US + 20 * DAY)
    assert (after.status, after.transactions) == ("closed", before.transactions)
    # 8,000 EUR now buy only 4,000 of the 5,000 USD.
    assert (before.moved, after.moved) == ({"EUR": 8000}, {"EUR": 8000, "USD": 1000})
