"""The relay: money that comes into an account and soon goes on, with sums that agree.

    in   ─a─▶  ─b─▶  ─x─▶  ─c─▶
    out                             ─d─▶  ─e─▶          a + b + c ≈ d + e

Each side is a run of flows, of which one may be left out. The more runs are tried, the likelier it is that
two agree by chance, so a run counts its *rivals*: the choices that were at least as plain.

    the whole side                                                  1
    a block (between two flows of the other side), or a burst       2
    among a few flows: one of them, or a shorter run                the number of flows
    among a few flows: a run with one left out                      times the length of the run
"""

import math
from typing import NamedTuple

from motifwatch.core.arrays import NONE, Record
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flows import AccountFlows
from motifwatch.core.matching.limits import MOST_LEAVES
from motifwatch.core.matching.matches import RELAY, Matches, add_flow, add_like
from motifwatch.core.window.layout import IN, OUT

MOST_RELAYS = 16
"""At one account."""
_FEW = 5  # among more flows, any run but the whole, the block or a burst has too many rivals
_FEWEST_IN_BURST = 4
_MOST_TRIED = 32  # flows that a relay may begin to pay out with
_SMALL_CHANGE = 30  # flows this many times smaller than the largest, even taken together, are set aside


class Run(NamedTuple):
    """One side's flows from `start` up to `stop`, without `hole`. These are ranks in `AccountFlows.spare`."""

    start: int
    stop: int
    hole: int


@lean_kernel
def find_relays(own: AccountFlows, rules: Record, header: Record, found: Matches) -> None:
    """Take the relay that chance explains least, and look again among the flows that are left."""
    in_count, out_count = _payments_only(own, IN), _payments_only(own, OUT)
    if not in_count or not out_count:
        return
    if not _all_comparable(own, in_count, out_count) and _relay_without_amounts(
        own, in_count, out_count, header, found
    ):
        return
    for _ in range(MOST_RELAYS if _has_value(own, IN, in_count) else 0):
        large_in, large_out = (
            _set_aside_small_change(own, IN, in_count),
            _set_aside_small_change(own, OUT, out_count),
        )
        received, paid, rivals = _best_relay(own, rules, large_in, large_out)
        if rivals:
            _add_relay(own, received, paid, rivals, header, found)
        elif large_in < in_count or large_out < out_count:  # a smaller relay may hide behind the large flows
            received = Run(0, large_in if large_in < in_count else 0, NONE)
            paid = Run(0, large_out if large_out < out_count else 0, NONE)
        else:
            return
        in_count, out_count = _without(own, IN, in_count, received), _without(own, OUT, out_count, paid)
        if not in_count or not out_count:
            return


@lean_kernel
def _best_relay(own: AccountFlows, rules: Record, in_count: int, out_count: int) -> tuple[Run, Run, float]:
    """The runs in and out, and their rivals; 0 if no two runs agree well enough."""
    best_in = best_out = Run(0, 0, NONE)
    least_cost, best_rivals, arrived, first_payable = math.inf, 0.0, 0, 0
    for first_out in range(min(out_count, _MOST_TRIED)):
        opening, arrived_before, arrived = _flow(own, OUT, first_out), arrived, 0
        while arrived < in_count and _flow(own, IN, arrived).time <= opening.last:
            arrived += 1
        if not arrived:
            continue
        if arrived != arrived_before:
            first_payable = first_out
            _list_runs_in(own, rules, arrived, arrived_before)
        # A block is what came since the last payment out, or went before the next one in.
        block_stop = first_out + 1
        while block_stop < out_count and (
            arrived == in_count or _flow(own, OUT, block_stop).time < _flow(own, IN, arrived).time
        ):
            block_stop += 1
        _list_runs_out(own, rules, first_out, out_count, first_payable, block_stop)
        for paid in own.runs[OUT, : own.summary[0].runs[OUT]]:
            for received in own.runs[IN, : own.summary[0].runs[IN]]:
                if not abs(paid.total - received.total) <= rules.widest_relay_gap * received.total:
                    continue
                rivals = received.rivals * paid.rivals
                chance = rivals * math.sqrt(relay_gap(received.total, paid.total) ** 2 + rules.relay_fee**2)
                last_in = _flow(own, IN, received.stop - 1 - (received.hole == received.stop - 1))
                cost = chance * wait_factor(last_in, opening, rules.tau)
                is_lone = received.stop - received.start == 1 == paid.stop - paid.start
                is_relay = last_in.currency_key == opening.currency_key and not (
                    is_lone and last_in.src == opening.dst  # as with a refund
                )
                if is_relay and chance < rules.widest_relay_gap and cost < least_cost:
                    least_cost, best_rivals = cost, rivals
                    best_in = Run(received.start, received.stop, received.hole)
                    best_out = Run(paid.start, paid.stop, paid.hole)
    return best_in, best_out, best_rivals


@lean_kernel
def _burst_start(own: AccountFlows, arrived: int) -> int:
    """Where the last several receipts begin, if a pause longer than all of them came before. Else 0."""
    last = _flow(own, IN, arrived - 1).time
    for rank in range(arrived - _FEWEST_IN_BURST, 0, -1):
        time = _flow(own, IN, rank).time
        if time - _flow(own, IN, rank - 1).time > last - time:
            return rank
    return 0


@lean_kernel
def wait_factor(received: Record, paid: Record, tau: int) -> float:
    """The longer one flow may wait for its match, the more flows could be that match."""
    return float(max(1.0, 2 * (paid.time - received.time) / max(tau, 1)))


@lean_kernel
def relay_gap(received: float, paid: float) -> float:
    """How far two sums are from agreeing. A go-between keeps a cut, and seldom adds money of its own."""
    return float(2 * (paid / received - 1) if paid > received else 1 - paid / received)


@lean_kernel
def _list_runs_in(own: AccountFlows, rules: Record, arrived: int, block_start: int) -> None:
    """The runs that end with the last flow to arrive, and single flows."""
    own.summary[0].runs[IN], burst_start = 0, _burst_start(own, arrived)
    _list_run(own, rules, IN, Run(burst_start, arrived, NONE), 2 * (burst_start > 0))
    _list_run(own, rules, IN, Run(0, arrived, NONE), 1)
    _list_run(own, rules, IN, Run(block_start, arrived, NONE), 2 * (block_start > 0))
    for start in range(arrived if 1 < arrived <= _FEW else 0):
        length = arrived - start
        _list_run(own, rules, IN, Run(start, arrived, NONE), arrived * (start > 0))
        for hole in range(start + 1, arrived if length > 2 else 0):
            _list_run(own, rules, IN, Run(start, arrived, hole), length * (arrived if start else 1))
        _list_run(own, rules, IN, Run(start, start + 1, NONE), arrived)


@lean_kernel
def _list_runs_out(
    own: AccountFlows, rules: Record, first: int, out_count: int, first_payable: int, block_stop: int
) -> None:
    """The runs that begin with the flow `first`. Those from `first_payable` on could have begun them."""
    own.summary[0].runs[OUT], payable = 0, out_count - first_payable
    skipping = 1 if first == first_payable else payable
    _list_run(own, rules, OUT, Run(first, out_count, NONE), skipping)
    _list_run(own, rules, OUT, Run(first, block_stop, NONE), 2 * skipping * (block_stop < out_count))
    for last in range(first, out_count if 1 < out_count - first <= _FEW else 0):
        with_hole = skipping * (last - first) * (payable if last + 1 < out_count else 1)
        for hole in range(first + 1, last):
            _list_run(own, rules, OUT, Run(first, last + 1, hole), with_hole)
        _list_run(own, rules, OUT, Run(first, last + 1, NONE), payable * (skipping if last > first else 1))


@lean_kernel
def _list_run(own: AccountFlows, rules: Record, side: int, run: Run, rivals: int) -> None:
    """Unless it has no rivals, which means no such choice, or so many that not even equal sums would do."""
    if 0 < rivals * rules.relay_fee < rules.widest_relay_gap:
        listed = own.runs[side, own.summary[0].runs[side]]
        listed.start, listed.stop, listed.hole, listed.rivals = run.start, run.stop, run.hole, rivals
        listed.total = _total(own, side, run)
        own.summary[0].runs[side] += 1


@lean_kernel
def _total(own: AccountFlows, side: int, run: Run) -> float:
    """NaN if the flows cannot be added."""
    total, currency_key = 0.0, _flow(own, side, run.start).currency_key
    for rank in range(run.start, run.stop):
        flow = _flow(own, side, rank)
        if rank != run.hole:
            total += flow.value if flow.currency_key == currency_key else math.nan
    return total


@lean_kernel
def _has_value(own: AccountFlows, side: int, count: int) -> bool:
    while count and math.isnan(_flow(own, side, count - 1).value):
        count -= 1
    return count > 0


@lean_kernel
def _all_comparable(own: AccountFlows, in_count: int, out_count: int) -> bool:
    both = _total(own, IN, Run(0, in_count, NONE)) + _total(own, OUT, Run(0, out_count, NONE))
    return _flow(own, IN, 0).currency_key == _flow(own, OUT, 0).currency_key and not math.isnan(both)


@lean_kernel
def _relay_without_amounts(
    own: AccountFlows, in_count: int, out_count: int, header: Record, found: Matches
) -> bool:
    """With no sums to compare, only an account whose every receipt came before its every payment is a
    relay."""
    last_in, first_out = _flow(own, IN, in_count - 1), _flow(own, OUT, 0)
    if last_in.time > first_out.last or min(in_count, out_count) > 1 or last_in.src == first_out.dst:
        return False
    _add_relay(own, Run(0, in_count, NONE), Run(0, out_count, NONE), 1.0, header, found)
    return True


@lean_kernel
def _add_relay(
    own: AccountFlows, received: Run, paid: Run, rivals: float, header: Record, found: Matches
) -> None:
    if max(received.stop - received.start, paid.stop - paid.start) <= MOST_LEAVES:
        match = add_like(found, RELAY, header)
        match.rivals = rivals
        for side in (IN, OUT):
            run = received if side == IN else paid
            for rank in range(run.start, run.stop):
                if rank != run.hole:
                    add_flow(found, match, own.flows, own.spare[side, rank])


@lean_kernel
def _flow(own: AccountFlows, side: int, rank: int) -> Record:
    return own.flows[own.spare[side, rank]]


@lean_kernel
def _payments_only(own: AccountFlows, side: int) -> int:
    kept = 0
    for rank in range(own.summary[0].count[side]):
        if not own.flows[own.order[side, rank]].identity:
            own.spare[side, kept] = own.order[side, rank]
            kept += 1
    return kept


@lean_kernel
def _set_aside_small_change(own: AccountFlows, side: int, count: int) -> int:
    """Move the small flows behind the others, each kind in time order. Returns how many others there are."""
    largest = total = small = 0.0
    for rank in range(count):
        largest, total = max(largest, _flow(own, side, rank).value), total + _flow(own, side, rank).value
    for rank in range(count):
        small += _flow(own, side, rank).value * (_SMALL_CHANGE * _flow(own, side, rank).value < largest)
    is_set_aside = count <= _MOST_TRIED and 0 < _SMALL_CHANGE * small < total
    bound = largest / _SMALL_CHANGE if is_set_aside else 0.0
    for rank in range(1, count if count <= _MOST_TRIED else 0):
        place = own.spare[side, rank]
        while rank and _sort_key(_flow(own, side, rank - 1), bound) > _sort_key(own.flows[place], bound):
            own.spare[side, rank] = own.spare[side, rank - 1]
            rank -= 1
        own.spare[side, rank] = place
    while count and _flow(own, side, count - 1).value < bound:
        count -= 1
    return count


@lean_kernel
def _sort_key(flow: Record, bound: float) -> tuple[bool, int, int]:
    return flow.value < bound, flow.time, flow.digest


@lean_kernel
def _without(own: AccountFlows, side: int, count: int, run: Run) -> int:
    kept = 0
    for rank in range(count):
        if not run.start <= rank < run.stop or rank == run.hole:
            own.spare[side, kept] = own.spare[side, rank]
            kept += 1
    return kept
