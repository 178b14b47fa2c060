"""An account's payments as flows, and which of those are unusual.

A flow is what one account pays another within τ of the largest payment so far, in one currency. It is unusual
if it is several times what the pair had moved before. So a test payment makes no pair old, and a hop that is
paid in parts is one hop.
"""

import math
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.matches import FLOW
from motifwatch.core.matching.urgency import is_pair_usual
from motifwatch.core.window.history import History, past_account
from motifwatch.core.window.layout import IN, OUT, Window, ends_of
from motifwatch.core.window.sliding import counted_value, learned_value

SUMMARY = np.dtype(
    [
        ("count", "i8", 2),  # of unusual flows, by side
        ("payments", "i8", 2),
        ("usual_pairs", "i8"),
        ("near_threshold", "i8"),  # payments
        ("value", "f8"),
        ("stream_rate", "f8"),  # the new counterparties per τ to expect of an account with no record
        ("first_seen", "i8"),
        ("new_counterparties", "f8", 2),  # in the history
        ("runs", "i8", 2),  # that are listed
    ]
)
_RUN = np.dtype([*((name, "i8") for name in ("start", "stop", "hole")), ("rivals", "f8"), ("total", "f8")])
_MOST_RUNS = 32


class AccountFlows(NamedTuple):
    """One account's unusual flows."""

    flows: Records
    order: Records
    """[side, rank]: places in `flows`, by time."""
    spare: Records
    """[side, rank]: for a search's own choice among them."""
    runs: Records
    """[side, number]: for the choices that a relay may be made of."""
    summary: Records


def account_flows(room: int) -> AccountFlows:
    order, spare = np.zeros((2, room), np.int32), np.zeros((2, room), np.int32)
    runs = np.zeros((2, _MOST_RUNS), _RUN)
    return AccountFlows(np.zeros(room, FLOW), order, spare, runs, np.zeros(1, SUMMARY))


@lean_kernel
def add_pair_flows(window: Window, rules: Record, pair: Record, side: int, own: AccountFlows) -> int:
    """Add a pair's unusual flows to those on one side. Returns the place of the latest, or NONE."""
    summary, payments, slot, latest = own.summary[0], window.payments, int(pair.oldest), NONE
    summary.first_seen = min(summary.first_seen, payments[slot].time)
    is_new = pair.past_last < payments[slot].time - rules.history
    past = 0.0 if is_new else float(pair.past_total)
    recent = 0.0  # in other currencies, and too lately to be the past
    while slot != NONE:
        place = summary.count[OUT] + summary.count[IN]
        flow, opening = own.flows[place], payments[slot]
        flow.pair, flow.slot, flow.digest, flow.first = pair.key, slot, opening.digest, opening.time
        flow.currency_key, flow.identity, flow.is_new = opening.currency_key, opening.identity, is_new
        flow.time, flow.value, flow.payments, flow.near_threshold = opening.time, 0.0, 0, 0
        counted = largest = 0.0
        while slot != NONE and payments[slot].time <= flow.time + rules.tau:
            payment = payments[slot]
            if payment.currency_key != flow.currency_key or payment.identity != flow.identity:
                break
            if counted_value(payment) > largest:
                flow.time, largest = payment.time, counted_value(payment)
            flow.last, flow.payments, flow.value = payment.time, flow.payments + 1, flow.value + payment.value
            flow.near_threshold += _is_near_threshold(rules, payment.value)
            counted, recent = counted + counted_value(payment), recent + learned_value(payment)
            slot = payment.later
        summary.payments[side] += flow.payments
        summary.value, summary.near_threshold = (
            summary.value + counted,
            summary.near_threshold + flow.near_threshold,
        )
        if counted > 0 and counted >= rules.unusual_factor * past:
            flow.src, flow.dst = ends_of(pair, window.accounts[pair.end[side]].key, side)
            own.order[side, summary.count[side]], latest = place, place
            summary.count[side] += 1
        if slot != NONE and payments[slot].time > flow.time + rules.tau:
            past, recent = past + recent, 0.0
        is_new = False
    summary.usual_pairs += latest == NONE
    return latest


@lean_kernel
def add_side(window: Window, rules: Record, account: Record, side: int, own: AccountFlows) -> None:
    """Add all the account's unusual flows on one side."""
    summary, slot = own.summary[0], account.pairs[side]
    while slot != NONE:
        pair = window.pairs[slot]
        if is_pair_usual(pair, rules, window.state[0].clock):  # its payments need not come from memory
            summary.usual_pairs, summary.value = summary.usual_pairs + 1, summary.value + pair.total
            summary.payments[side] += pair.payments
        else:
            add_pair_flows(window, rules, pair, side, own)
        slot = pair.next[side]
    if summary.count[side] > 1:
        _sort_by_time(own, side)


@lean_kernel
def clear_flows(own: AccountFlows) -> None:
    summary = own.summary[0]
    summary.usual_pairs, summary.near_threshold, summary.value = 0, 0, 0.0
    for side in range(2):
        summary.count[side] = summary.payments[side] = 0


@lean_kernel
def begin_account(own: AccountFlows, history: History, rules: Record, key: int, now: int) -> None:
    """With its record from the history, and no flows yet."""
    clear_flows(own)
    summary, past = own.summary[0], past_account(history, key)
    is_known = past.key != 0 and past.last >= now - rules.history
    summary.first_seen = past.first if is_known else now
    fading = math.exp((past.last - now) / max(rules.history, 1)) if is_known else 0.0
    for side in range(2):
        summary.new_counterparties[side] = past.new_counterparties[side] * fading


@lean_kernel
def _sort_by_time(own: AccountFlows, side: int) -> None:
    """Shell's sort, since a lean kernel cannot allocate. Equal times go by content."""
    count, gap = own.summary[0].count[side], 1
    for rank in range(count // 2):  # an account lists its newest pair first
        other = count - 1 - rank
        own.order[side, rank], own.order[side, other] = own.order[side, other], own.order[side, rank]
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for rank in range(gap, count):
            place = own.order[side, rank]
            flow = own.flows[place]
            while rank >= gap:
                before = own.flows[own.order[side, rank - gap]]
                if (before.time, before.digest) <= (flow.time, flow.digest):
                    break
                own.order[side, rank] = own.order[side, rank - gap]
                rank -= gap
            own.order[side, rank] = place
        gap //= 3


@lean_kernel
def flow_at(own: AccountFlows, side: int, rank: int) -> Record:
    return own.flows[own.order[side, rank]]


@lean_kernel
def gained_before(own: AccountFlows, side: int, time: int) -> float:
    """How many new counterparties the account had gained on one side before a time."""
    gained = float(own.summary[0].new_counterparties[side])
    for rank in range(own.summary[0].count[side]):
        flow = flow_at(own, side, rank)
        if flow.time >= time:
            break
        gained += flow.is_new
    return gained


@lean_kernel
def watched_before(own: AccountFlows, rules: Record, time: int) -> float:
    """For how many τ the account had been known by then, each fading as its counterparties do."""
    horizon = max(rules.history, rules.window, 1)
    faded = math.exp(-max(0, time - own.summary[0].first_seen) / horizon)
    return float((1 - faded) * horizon / max(rules.tau, 1))


@lean_kernel
def is_service(own: AccountFlows, rules: Record, now: int) -> bool:
    """Has the account a long record of many counterparties, whether regular or ever new?"""
    summary, before = own.summary[0], now - rules.tau
    payers = max(summary.new_counterparties[IN] + summary.count[IN], summary.usual_pairs)
    payees = summary.new_counterparties[OUT] + summary.count[OUT]
    has_too_few = (payers + 1 < rules.service_counterparties) & (payees + 1 < rules.service_payees)
    if has_too_few or summary.first_seen > now - 2 * rules.tau:
        return False
    has_customers = max(gained_before(own, IN, before), summary.usual_pairs) >= rules.service_counterparties
    return bool(has_customers or gained_before(own, OUT, before) >= rules.service_payees)


@lean_kernel
def _is_near_threshold(rules: Record, value: float) -> bool:
    for number in range(rules.threshold_count):
        if (1 - rules.threshold_band) * rules.thresholds[number] <= value < rules.thresholds[number]:
            return True
    return False
