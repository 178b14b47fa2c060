"""Follows each payment through the reports under its id.

A payment keeps the time of its first report and takes the amount of its last. It stands unless the last
report is a failure. Reports count in the order of their times, and at equal times in that of their arrival.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import combined
from motifwatch.stream.formats.reports import (
    FAILED,
    LEG,
    PENDING,
    SETTLED,
    SHARED_ID,
    UNDATED,
    UNSTATED,
    UPDATE,
    Reports,
)
from motifwatch.times import DAY

REPEAT_REACH_US = DAY
"""An id that comes again with the same final status, this much later or more, has been used again."""


class Resolved(NamedTuple):
    payments: Reports
    void: int
    """The reports that are part of none of them."""
    withdrawn: int = 0
    """The payments that were announced and did not stand."""


def identities(reports: Reports) -> Ints:
    return reports.facts["identity"]


def are_plain(reports: Reports) -> Bools:
    """Which reports are a payment as they stand, if no other has their id."""
    return _has_accounts(reports) & (reports.facts["stage"] < FAILED)


def follow(reports: Reports) -> Resolved:
    """The payments that stand. Each has the row of its first report or, if that is -1, its highest."""
    if not len(reports):
        return Resolved(reports, 0)
    reports = dated(reports)
    facts, edges, plain = reports.facts, reports.edges, are_plain(reports)
    rows, groups = _groups(reports, plain)
    # At equal times an announcement comes first, since a file may list the newest row first.
    announces = np.isin(facts["stage"], (UNSTATED, PENDING)) & ~reports.flagged(UPDATE)
    order = np.lexsort((rows, ~announces[rows], edges.time[rows], groups))
    rows, groups = rows[order], groups[order]
    if not len(rows):
        return Resolved(Reports.empty(), len(reports))

    begins = np.append(True, groups[1:] != groups[:-1]) | _reuse_the_id(reports, rows, groups, plain)
    starts, payment, places = np.flatnonzero(begins), np.cumsum(begins) - 1, np.arange(len(rows))
    stands = facts["stage"][rows[np.append(starts[1:], len(rows)) - 1]] != FAILED
    first = rows[np.minimum.reduceat(np.where(plain[rows], places, len(rows)), starts)]
    same_side = facts["side"][rows] == facts["side"][first][payment]
    has_amount = plain[rows] & same_side & ~np.isnan(edges.amount[rows])
    latest = np.maximum.reduceat(np.where(has_amount, places, -1), starts)
    last = np.where(latest < 0, first, rows[latest])[stands]

    found = reports.take(first[stands])
    found.facts["side"] *= np.logical_and.reduceat(same_side | ~plain[rows], starts)[stands]
    highest_rows = np.maximum.reduceat(facts["row"][rows], starts)[stands]
    found.facts["row"] = np.where(found.facts["row"] < 0, highest_rows, found.facts["row"])
    amended = dataclasses.replace(found.edges, amount=edges.amount[last], currency=edges.currency.take(last))
    # A ledger's transaction fails with its debit.
    withdrawn = int(np.count_nonzero(~stands & (edges.src.lengths()[first] > 0)))
    void = len(reports) - len(np.unique(rows[stands[payment]]))
    return Resolved(dataclasses.replace(found, edges=amended), void, withdrawn)


def dated(reports: Reports) -> Reports:
    """A report without a time counts as no earlier than any other under its id."""
    undated = reports.flagged(UNDATED)
    if not undated.any():
        return reports
    _, inverse = np.unique(identities(reports), return_inverse=True)
    latest = np.zeros(len(reports), np.int64)
    np.maximum.at(latest, inverse, reports.edges.time)
    facts = reports.facts.copy()
    facts["flags"] &= ~np.uint8(UNDATED)
    edges = dataclasses.replace(reports.edges, time=np.where(undated, latest[inverse], reports.edges.time))
    return Reports(edges, facts, reports.extras)


def _has_accounts(reports: Reports) -> Bools:
    has_src, has_dst = reports.edges.src.lengths() > 0, reports.edges.dst.lengths() > 0
    return np.where(reports.flagged(LEG), has_src | has_dst, has_src & has_dst)


def _groups(reports: Reports, plain: Bools) -> tuple[Ints, Ints]:
    """Rows, and for each the id and accounts that it is about. One id may cover several pairs of accounts."""
    identity, src, dst = identities(reports), reports.edges.src.keys(), reports.edges.dst.keys()
    groups = combined(identity, src, dst)
    known, firsts = np.unique(groups[plain], return_index=True)
    # A reversal may name the accounts the other way round.
    groups = np.where(np.isin(groups, known), groups, combined(identity, dst, src))
    placed = np.isin(groups, known)
    # A report that names no pair of accounts is about all under its id, and only the last such counts.
    loose = np.flatnonzero(~placed & (~_has_accounts(reports) | (src == dst) | reports.flagged(LEG)))
    loose = loose[np.lexsort((loose, reports.edges.time[loose], identity[loose]))]
    owners = identity[plain][firsts]
    told = np.isin(owners, identity[loose])
    last_words = loose[np.searchsorted(identity[loose], owners[told], side="right") - 1]
    return np.append(np.flatnonzero(placed), last_words), np.append(groups[placed], known[told])


def _reuse_the_id(reports: Reports, rows: Ints, groups: Ints, plain: Bools) -> Bools:
    """Which of these rows repeat a final status, and are another payment and not a redelivery."""
    facts, edges = reports.facts[rows], reports.edges
    # Under an id that is not one payment's alone, a second announcement of another sum is another payment.
    announces = (facts["stage"] == PENDING) & (facts["flags"] & (SHARED_ID | LEG) == SHARED_ID)
    places = np.flatnonzero(
        plain[rows] & ((facts["stage"] <= SETTLED) | announces) & ~reports.flagged(UPDATE)[rows]
    )
    alike = combined(groups, facts["status"], facts["side"])[places]
    order = np.argsort(alike, kind="stable")
    repeats = np.flatnonzero(alike[order][1:] == alike[order][:-1])
    later, earlier = places[order[repeats + 1]], places[order[repeats]]
    one, other = rows[later], rows[earlier]
    reused = np.zeros(len(rows), np.bool_)
    if len(later):
        amounts = np.nan_to_num(edges.amount, nan=-1)
        reused[later] = (
            reports.flagged(SHARED_ID)[one]
            | (amounts[one] != amounts[other])
            | (edges.time[one] - edges.time[other] >= REPEAT_REACH_US)
            | ((facts["stage"][later] == UNSTATED) & (edges.digests[one] != edges.digests[other]))
        )
        follows = (later == earlier + 1) & (amounts[one] != amounts[other])
        reused[later] &= ~announces[later] | follows
    return reused
