"""Makes one edge of a payment's debit and its credit, whether from two statements or a ledger's rows."""

import dataclasses
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import groupby, product

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import combined, unmatched
from motifwatch.stream.formats.reports import DEBIT, FAILED, LEG, SAME_ID_ONLY, Reports
from motifwatch.stream.reconciling.life_cycle import Resolved
from motifwatch.times import DAY

BOOKING_REACH_US = 4 * DAY
"""The two sides may be booked this far apart, as over a long weekend."""


def meeting_points(sides: Reports) -> Ints:
    """Equal for any two sides that could be of one payment."""
    return np.where(sides.flagged(LEG | SAME_ID_ONLY), sides.facts["identity"], _contents(sides))


def are_whole(sides: Reports) -> Bools:
    """Which sides are an edge as they stand, if no other meets them."""
    return ~sides.flagged(LEG) & (sides.facts["stage"] < FAILED)


def fingerprints(sides: Reports) -> Ints:
    return combined(sides.edges.digests, sides.facts["side"])


def pair(sides: Reports) -> Resolved:
    """A side whose stage is FAILED takes back one that equals it."""
    taken_back = sides.facts["stage"] == FAILED
    if taken_back.any():
        marks = fingerprints(sides)
        sides = sides.where(~taken_back).where(unmatched(marks[~taken_back], marks[taken_back]))
    is_leg = sides.flagged(LEG)
    transfers, void = _transfers(sides.where(is_leg))
    payments = Reports.concat([_first_sides(sides.where(~is_leg)), transfers])
    facts = payments.facts.copy()
    facts["side"] = 0
    return Resolved(dataclasses.replace(payments, facts=facts), void)


def _contents(sides: Reports) -> Ints:
    edges = sides.edges
    amounts = np.nan_to_num(edges.amount, nan=-1).view(np.int64)
    return combined(edges.src.keys(), edges.dst.keys(), edges.currency.keys(), amounts)


def _first_sides(sides: Reports) -> Reports:
    """Without each side that follows an equal one from the other account's statement."""
    groups = combined(meeting_points(sides), _contents(sides))
    is_debit = sides.facts["side"] == DEBIT
    rows = np.flatnonzero(np.isin(groups, np.intersect1d(groups[is_debit], groups[~is_debit])))
    if not len(rows):
        return sides
    rows = rows[
        np.lexsort((sides.edges.digests[rows], ~is_debit[rows], sides.edges.time[rows], groups[rows]))
    ]
    kept = np.ones(len(sides), np.bool_)
    columns = (column.tolist() for column in (groups[rows], rows, sides.edges.time[rows], is_debit[rows]))
    for _, alike in groupby(zip(*columns, strict=True), key=lambda each: each[0]):
        waiting: deque[tuple[int, bool]] = deque()
        for _, row, time, debit in alike:
            while waiting and waiting[0][0] < time - BOOKING_REACH_US:
                waiting.popleft()
            if waiting and waiting[0][1] != debit:
                waiting.popleft()
                kept[row] = False
            else:
                waiting.append((time, debit))
    return sides.where(kept)


def _transfers(legs: Reports) -> tuple[Reports, int]:
    """An edge from each debit to each credit that it pays for, and the count of the legs in none."""
    if not len(legs):
        return legs, 0
    edges, journals = legs.edges, legs.facts["identity"].tolist()
    amounts, currencies = edges.amount.tolist(), edges.currency.keys().tolist()
    is_debit = (legs.facts["side"] == DEBIT).tolist()
    order = np.lexsort((edges.digests, edges.time, legs.facts["identity"])).tolist()
    found = []
    for _, journal in groupby(order, key=journals.__getitem__):
        rows = list(journal)
        debits, credits = ({r: amounts[r] for r in rows if is_debit[r] == side} for side in (True, False))
        found += list(_allocate(debits, credits, currencies))
    payers, payees = (np.array([each[side] for each in found], np.int64) for side in (0, 1))
    paid = legs.take(payers)
    paid.facts["row"] = np.maximum(paid.facts["row"], legs.facts["row"][payees])
    joined = dataclasses.replace(
        paid.edges,
        dst=edges.dst.take(payees),
        time=np.minimum(edges.time[payers], edges.time[payees]),
        amount=np.array([amount for _, _, amount in found], np.float64),
    )
    return dataclasses.replace(paid, edges=joined), len(legs) - len(np.union1d(payers, payees))


def _allocate(
    debits: dict[int, float], credits: dict[int, float], currencies: list[int]
) -> Iterator[tuple[int, int, float]]:
    """Equal sums first, then the largest first within each currency, and last across currencies."""
    if min(len(debits), len(credits)) == 1 and any(map(math.isnan, (debits | credits).values())):
        yield from ((debit, credit, math.nan) for debit, credit in product(debits, credits))
        return
    by_sum: dict[tuple[int, float], deque[int]] = defaultdict(deque)
    for credit, amount in credits.items():
        by_sum[currencies[credit], amount].append(credit)
    for debit, amount in list(debits.items()):
        if equal := by_sum.get((currencies[debit], amount)):
            del debits[debit], credits[equal[0]]
            yield debit, equal.popleft(), amount
    if not (debits and credits):
        return
    open_credits: dict[int, list[int]] = defaultdict(list)
    for credit in sorted(credits, key=credits.__getitem__):
        open_credits[currencies[credit]].append(credit)
    foreign, spent = [], {currencies[debit] for debit in debits}
    for debit in sorted(debits, key=debits.__getitem__, reverse=True):
        if currencies[debit] not in open_credits:
            foreign.append(debit)
        left, waiting = debits[debit], open_credits.get(currencies[debit], [])
        while left > 0 and waiting:
            credit = waiting[-1]
            share = min(left, credits[credit])
            yield debit, credit, share
            left, credits[credit] = _less(left, share), _less(credits[credit], share)
            if not credits[credit] > 0:
                waiting.pop()
    exchanged = [
        credit for currency, some in open_credits.items() if currency not in spent for credit in some[::-1]
    ]
    yield from ((debit, credit, debits[debit]) for debit, credit in zip(foreign, exchanged, strict=False))


def _less(amount: float, share: float) -> float:
    """Without the dust that a subtraction of floats leaves."""
    return round(amount - share, 13 - math.ceil(math.log10(amount))) if amount > 0 else 0.0
