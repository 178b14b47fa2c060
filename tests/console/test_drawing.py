from datetime import timedelta
from itertools import combinations, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from motifwatch.alerts.spelling import full_amount, money, round_amount, shortened
from motifwatch.console.drawing.graph import MOST_ARROWS, MOST_NODES, build_graph, number_hops
from motifwatch.console.drawing.picture import PAGE_WIDTH, draw
from motifwatch.console.drawing.timeline import plot_timeline
from tests.console.rings import SHAPES, START, alert_of, layering, loop, names, tangle


def drawn(payments):
    graph = build_graph([], payments, number_hops(payments))
    return graph, draw(graph, {})


def check_faithful(payments):
    """Every account and payment is drawn once, and each arrow runs from its payer to its payee."""
    graph, picture = drawn(payments)
    accounts = {name for payment in payments for name in (payment.src, payment.dst)}
    assert sorted(name for node in graph.nodes for name in node) == sorted(accounts)
    assert sum(map(len, [*graph.arrows.values(), *graph.within.values()])) == len(payments)
    assert len(picture.nodes) <= MOST_NODES
    assert len(picture.arrows) <= MOST_ARROWS
    boxes = [node.box for node in picture.nodes]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    for arrow in picture.arrows:
        src, dst = arrow.ends
        assert all(p.src in graph.nodes[src] and p.dst in graph.nodes[dst] for p in graph.arrows[src, dst])
        assert boxes[src].grown(20).holds(arrow.line[0])
        assert boxes[dst].grown(20).holds(arrow.head[0])
        assert all(map(picture.bounds.holds, arrow.line))
    return picture


@pytest.mark.parametrize("shape", SHAPES)
def test_a_usual_shape_fits_the_page_with_every_amount_in_the_clear(shape):
    picture = check_faithful(alert_of(SHAPES[shape]).transactions)
    assert picture.bounds.width <= 1.15 * PAGE_WIDTH
    assert all("USD" in arrow.label.amount for arrow in picture.arrows)
    boxes = [node.box for node in picture.nodes]
    labels = [arrow.label.box for arrow in picture.arrows]
    assert not any(one.overlaps(other) for one, other in combinations(boxes + labels, 2))
    assert not any(box.holds(point) for box in boxes for arrow in picture.arrows for point in arrow.line)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(2, 60), st.integers(0, 40), st.integers(0, 1000))
def test_any_tangle_is_drawn_faithfully(size, extra, seed):
    check_faithful(alert_of(tangle(size, extra, seed)).transactions)


def test_a_loop_runs_clockwise_from_its_first_payer_with_its_hops_numbered():
    _, picture = drawn(alert_of(SHAPES["loop-5"]).transactions)
    first, second, *_, last = (node.box.centre for node in picture.nodes)
    assert last.real < first.real < second.real
    assert first.imag == min(node.box.centre.imag for node in picture.nodes)
    assert [(arrow.label.hops, arrow.label.amount) for arrow in picture.arrows[:2]] == [
        ("1", "9,800 USD"),
        ("2", "9,702 USD"),
    ]


def test_the_loop_that_carries_the_money_is_the_ring_though_a_detour_is_longer():
    ring = alert_of(loop(names("A", 11))).transactions
    detour = alert_of(list(pairwise(["A00000", "w", "x", "y", "z", "A00003"]))).transactions
    picture = check_faithful([replace(payment, amount=9.0) for payment in detour] + ring)
    innermost = sorted(
        picture.nodes, key=lambda node: abs(node.box.centre.real / 2 + node.box.centre.imag * 1j)
    )
    assert {node.account for node in innermost[:4]} == set("wxyz")


def test_a_wide_fan_names_each_of_its_200_accounts():
    _, picture = drawn(alert_of(SHAPES["fan-200"]).transactions)
    hub, group = picture.nodes
    assert (hub.name, group.name) == ("HUB", "199 accounts")
    assert [(chip.name, chip.hop) for chip in group.chips] == [(f"R{n:05}", n + 1) for n in range(199)]
    assert all(group.box.holds(chip.box.centre) for chip in group.chips)


def test_ten_thousand_accounts_keep_their_hubs_and_stages():
    payments = alert_of(layering(10_000)).transactions
    graph, picture = drawn(payments)
    assert {node.account for node in picture.nodes} == {
        None,
        "SINK0",
        "SINK1",
        *(f"COLLECT{n}" for n in range(4)),
    }
    assert not graph.within
    timeline = plot_timeline(graph)
    assert len(timeline.marks) <= 650
    assert sum(count for _, count in timeline.bars) == len(payments)


def test_equal_times_share_a_number_and_do_not_hide_each_other():
    payments = [replace(payment, time=START) for payment in alert_of(SHAPES["loop-5"]).transactions]
    graph, picture = drawn(payments)
    assert {arrow.label.hops for arrow in picture.arrows} == {"1"}
    assert len({mark.x for mark in plot_timeline(graph).marks}) == 5


@pytest.mark.parametrize("gap", [timedelta(microseconds=1), timedelta(minutes=7), timedelta(days=200_000)])
def test_the_timeline_has_a_few_ticks_at_any_scale(gap):
    payments = alert_of(SHAPES["loop-5"]).transactions
    graph, _ = drawn([replace(payment, time=START + n * gap) for n, payment in enumerate(payments)])
    timeline = plot_timeline(graph)
    assert 1 <= len({text for _, text in timeline.ticks}) == len(timeline.ticks) <= 9
    assert [mark.ends[0] for mark in sorted(timeline.marks, key=lambda mark: mark.x)] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("amount", [None, 0.0, -5.0, 1e-18, 1.7e308])
def test_odd_amounts_are_drawn(amount):
    for shape in ("loop-5", "scatter-200"):
        check_faithful([replace(payment, amount=amount) for payment in alert_of(SHAPES[shape]).transactions])


def test_currencies_are_never_added_together():
    first, second = alert_of(SHAPES["loop-2"]).transactions
    payments = [first, replace(second, amount=20.0, currency="EUR")]
    assert (money(payments), money(payments, 2)) == ("9,800 USD + …", "9,800 USD + 20.00 EUR")


def test_a_group_of_several_currencies_names_each():
    payments = alert_of(SHAPES["fan-200"]).transactions[:20]
    _, picture = drawn([replace(payments[0], currency="US Dollar"), *payments[1:]])
    assert [(chip.name, chip.amount) for chip in picture.nodes[1].chips[:2]] == [
        ("R00000", "9,800 US Dollar"),
        ("R00001", "9,702 USD"),
    ]


def test_amounts_and_names_are_spelt_for_their_room():
    amounts = [0.00012, 49.95, 9800.4, 182_400, 999_900, 2.0**70]
    assert list(map(round_amount, amounts)) == ["0.00012", "49.95", "9,800", "182k", "1M", "1.18e+21"]
    assert list(map(full_amount, [9800.0, 0.12345678, 1e-9])) == ["9,800.00", "0.12345678", "1e-09"]
    assert shortened("0x12ab0000000000009f3c", 11) == "0x12a…09f3c"
    assert shortened("山田商事株式会社", 9) == "山田…会社"
