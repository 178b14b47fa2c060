"""The motifs that are many flows at one account: fans, the gather-scatter, structuring and a shared
detail."""

import math

from motifwatch.core.arrays import Record
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flows import AccountFlows, flow_at, gained_before, watched_before
from motifwatch.core.matching.limits import MOST_LEAVES
from motifwatch.core.matching.matches import (
    FAN_OUT,
    GATHER_SCATTER,
    SHARED_DETAIL,
    SPLIT,
    STRUCTURING,
    Matches,
    add_flow,
    add_like,
)
from motifwatch.core.window.layout import IN, OUT

_FEWEST_STRUCTURED = 3


@lean_kernel
def find_fans(own: AccountFlows, rules: Record, side: int, header: Record, found: Matches) -> None:
    """The stretch within τ that most exceeds the account's habit, and a slower one if it does so by more."""
    count, fewest = own.summary[0].count[side], (rules.fan_in if side == IN else rules.fan_out) - 1
    if count < fewest:
        return
    if flow_at(own, side, count - 1).identity:
        if side == IN:
            _add_stretch(own, IN, 0, count, add_like(found, SHARED_DETAIL, header), found)
        return
    best_start, best_stop, best, start, stop = 0, 0, 0.0, 0, 0
    for reach in (rules.tau // 4, rules.tau, rules.window):
        before, (start, stop) = (start, stop), _fullest_stretch(own, side, reach)
        is_further = stop - start >= fewest and (start, stop) != before
        excess = _excess(own, rules, side, start, stop) if is_further else 0.0
        # Many counterparties for longer than τ, from the first sight of an account, are its trade.
        if reach > rules.tau and stop - start > rules.service_counterparties:
            excess *= watched_before(own, rules, flow_at(own, side, start).time) >= 1
        if reach > rules.tau and best:
            _add_fan(own, rules, side, best_start, best_stop, header, found)
            best_stop = 0
        if excess > best:
            best_start, best_stop, best = start, stop, excess
    if best_stop:
        _add_fan(own, rules, side, best_start, best_stop, header, found)


@lean_kernel
def find_gather_scatter(own: AccountFlows, rules: Record, header: Record, found: Matches) -> None:
    """Split the account's flows at the moment that leaves the most payers before it and payees after."""
    payers, payees = own.summary[0].count[IN], own.summary[0].count[OUT]
    best, best_arrived, best_paid, arrived = rules.gather_scatter - 2, 0, 0, 0
    for paid in range(payees - 1):
        while arrived < payers and flow_at(own, IN, arrived).time <= flow_at(own, OUT, paid).last:
            arrived += 1
        if arrived >= 2 and arrived + payees - paid > best:
            best, best_arrived, best_paid = arrived + payees - paid, arrived, paid
    if best_arrived and not flow_at(own, OUT, best_paid).identity:
        match = add_like(found, GATHER_SCATTER, header)
        match.detail = payers + payees + own.summary[0].usual_pairs
        _describe_habit(own, rules, flow_at(own, IN, 0).time, match)
        _add_stretch(own, IN, 0, best_arrived, match, found)
        _add_stretch(own, OUT, best_paid, payees, match, found)


@lean_kernel
def find_structuring(own: AccountFlows, side: int, header: Record, found: Matches) -> None:
    """The flows on one side that consist mostly of payments just under a reporting threshold."""
    summary, near = own.summary[0], 0
    if summary.near_threshold < _FEWEST_STRUCTURED:
        return
    for rank in range(summary.count[side]):
        flow = flow_at(own, side, rank)
        near += flow.near_threshold * (2 * flow.near_threshold > flow.payments)
    if near >= _FEWEST_STRUCTURED:
        match = add_like(found, STRUCTURING, header)
        match.detail = summary.payments[side]
        for rank in range(summary.count[side]):
            flow = flow_at(own, side, rank)
            if 2 * flow.near_threshold > flow.payments and match.flows < MOST_LEAVES:
                add_flow(found, match, own.flows, own.order[side, rank])


@lean_kernel
def find_split(own: AccountFlows, rules: Record, header: Record, found: Matches) -> None:
    """Two flows that an account pays out together from funds that it had, as at the head of a peel chain.

    It has no weight. If one of them is in a cluster, the other is where the rest of that money went.
    """
    if own.summary[0].count[OUT] == 2 and not own.summary[0].count[IN]:
        one, other = flow_at(own, OUT, 0), flow_at(own, OUT, 1)
        is_one_sum = one.currency_key == other.currency_key and (one.value > 0 or other.value > 0)
        if is_one_sum and other.time - one.time <= rules.tau // 16:
            _add_stretch(own, OUT, 0, 2, add_like(found, SPLIT, header), found)


@lean_kernel
def _fullest_stretch(own: AccountFlows, side: int, reach: int) -> tuple[int, int]:
    count, best_start, best_stop, start = int(own.summary[0].count[side]), 0, 0, 0
    if flow_at(own, side, count - 1).time - flow_at(own, side, 0).time <= reach:
        return 0, count
    for stop in range(1, count + 1):
        while flow_at(own, side, start).time < flow_at(own, side, stop - 1).time - reach:
            start += 1
        if stop - start >= best_stop - best_start:
            best_start, best_stop = start, stop
    return best_start, best_stop


@lean_kernel
def _excess(own: AccountFlows, rules: Record, side: int, start: int, stop: int) -> float:
    """The Poisson deviance of a stretch. It only chooses among stretches; weighing comes later."""
    first, last, count = flow_at(own, side, start).time, flow_at(own, side, stop - 1).time, stop - start
    rate = (gained_before(own, side, first) + own.summary[0].stream_rate) / (
        watched_before(own, rules, first) + 1
    )
    expected = rate * max((last - first) / max(rules.tau, 1), 0.25)
    return float(count * math.log(count / expected) - count + expected if count > 2 * expected else 0.0)


@lean_kernel
def _add_fan(
    own: AccountFlows, rules: Record, side: int, start: int, stop: int, header: Record, found: Matches
) -> None:
    match = add_like(found, FAN_OUT + side, header)
    _describe_habit(own, rules, flow_at(own, side, start).time, match)
    _add_stretch(own, side, start, stop, match, found)


@lean_kernel
def _describe_habit(own: AccountFlows, rules: Record, time: int, match: Record) -> None:
    """As it stood before the match began, so that a burst does not excuse itself."""
    match.new_payees, match.new_payers = gained_before(own, OUT, time), gained_before(own, IN, time)
    match.watched = watched_before(own, rules, time)


@lean_kernel
def _add_stretch(own: AccountFlows, side: int, start: int, stop: int, match: Record, found: Matches) -> None:
    for rank in range(max(start, stop - MOST_LEAVES), stop):
        add_flow(found, match, own.flows, own.order[side, rank])
