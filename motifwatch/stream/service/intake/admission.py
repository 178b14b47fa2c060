"""From a step's records to the edges that enter the buffer, with every other record accounted for."""

import dataclasses
import time
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import RegistryUnavailable
from motifwatch.stream.dead_letters import NO_PARTITION, Letter
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.reports import FAILED
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.order import Arrival, EventOrder
from motifwatch.stream.reconciling.reconciler import Reconciled, Remembered
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.intake.feed import Feed
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.service.steps import Step
from motifwatch.stream.sources import Fetched

if TYPE_CHECKING:
    from motifwatch.stream.ledger.lookups import LedgerReader

OpenLedger = Callable[[], "LedgerReader"]


class Admitted(NamedTuple):
    edges: DetailedEdges
    late: EdgeBatch
    late_letters: list[Letter]
    """One for each late edge."""
    withdrawn: EdgeBatch
    """Edges that earlier steps admitted."""
    remembered: Remembered


class Admission:
    """Give it a step's `records` and `letters`, let the order settle its doubts, and `take` the result."""

    def __init__(
        self,
        feed: Feed,
        settings: InputSettings,
        memory: ReaderMemory,
        control: Control,
        open_ledger: OpenLedger | None,
        order: EventOrder,
    ) -> None:
        self._feed = feed
        self._settings = settings
        self._buffer, self._reconciler = memory.buffer, memory.reconciler
        self._control = control
        self._open_ledger = open_ledger
        self._order = order
        self._refed: list[DetailedEdges] = []
        self._withdrawn: list[EdgeBatch] = []
        self._remembered = Remembered()
        self._replayed: LedgerReader | None = None

    def records(self, fetched: Fetched, step: Step) -> Arrival | None:
        """None if the partition gave nothing but records that are unreadable or dated far ahead."""
        reconciled = self._reconcile(
            self._decode(fetched), step, None if step.place.sorting else fetched.partition
        )
        decoded = reconciled.decoded
        step.counts["records"] += decoded.records + reconciled.duplicates
        step.counts["skipped"] += decoded.skipped
        step.counts["duplicates"] += reconciled.duplicates
        step.letters += [Letter.of(fetched, *rejection) for rejection in decoded.rejected]
        with self._control.timing("order"):
            rule = self._order.admit_unordered if step.place.sorting else self._order.judge
            arrival = rule(fetched, decoded.edges, decoded.rows, time.time_ns() // 1000, decoded.extras)
        return arrival if decoded.skipped or reconciled.duplicates or arrival != Arrival() else None

    def letters(self, fetched: Fetched, step: Step) -> list[str | None]:
        """Take the records of dead letters. Returns for each the reason why it is still unusable, or None.

        A record that is taken counts as read once more. One that is not has its letter already.
        """
        is_own = fetched.partition == NO_PARTITION
        decoded = self._own_decoder.decode(fetched.payloads) if is_own else self._decode(fetched)
        reasons: list[str | None] = [None] * len(fetched.payloads)
        for rejection in decoded.rejected:
            reasons[rejection.row] = rejection.reason
        # The reconciler would take an edge that was set aside after it had seen it for a redelivery.
        seen = self._reconciler.has_added(decoded, self._order.window_start_us)
        new = self._reconcile(decoded, step).decoded
        payments = DetailedEdges.concat(
            [DetailedEdges(decoded.edges, decoded.extras).where(seen), DetailedEdges(new.edges, new.extras)]
        )
        edges, rows = payments.edges, np.append(decoded.rows[seen], new.rows)
        usable = self._order.fits(edges.time, time.time_ns() // 1000)
        # Of a message with several payments, some may have been taken the first time.
        parts = np.concatenate([decoded.rows, [rejection.row for rejection in decoded.rejected]])
        known = np.bincount(parts.astype(np.int64), minlength=len(reasons))[rows] > 1
        if known.any():
            in_ledger = self._open_ledger().holds(edges) if self._open_ledger else False
            known &= in_ledger | self._buffer.holds(edges, with_ids_only=False)
        reached_us = self._order.state().reached_us
        for edge in np.flatnonzero(~usable & ~known).tolist():
            reasons[rows[edge]] = "late" if edges.time[edge] < reached_us else "future"
        self._refed.append(payments.where(usable & ~known))
        step.counts["records"] += len(self._refed[-1])
        return reasons

    def take(self, step: Step) -> Admitted:
        rulings = self._order.take_rulings()
        step.letters += rulings.future
        admitted, late = DetailedEdges.concat(rulings.admitted + self._refed), EdgeBatch.concat(rulings.late)
        withdrawn, remembered = EdgeBatch.concat(self._withdrawn), self._remembered
        self._refed, self._withdrawn, self._remembered = [], [], Remembered()
        admitted, left = admitted.without(withdrawn)
        left = self._order.withdraw_doubts(left)
        if len(left) < len(withdrawn):
            step.counts["skipped"] += len(withdrawn) - len(left)
        admitted_again = self._was_replayed(admitted.edges, step)
        late_again = self._was_replayed(late, step) | self._buffer.holds(late)
        if duplicates := int(admitted_again.sum() + late_again.sum()):
            step.counts["duplicates"] += duplicates
        letters = [rulings.late_letters[row] for row in np.flatnonzero(~late_again)]
        return Admitted(admitted.where(~admitted_again), late.where(~late_again), letters, left, remembered)

    def _decode(self, fetched: Fetched) -> Decoded:
        def attempt() -> Decoded:
            with self._control.timing("decode"):
                return self._feed.decode(fetched)

        return self._control.wait_out(attempt, RegistryUnavailable, str, "the schema registry answers again")

    def _reconcile(self, decoded: Decoded, step: Step, partition: str | None = None) -> Reconciled:
        with self._control.timing("decode"):
            since_us = self._order.window_start_us
            reconciled = self._reconciler.reconcile(decoded, since_us)
            if reconciled.duplicates and partition is not None:
                unusable = self._order.would_set_aside(partition, decoded.edges.time, time.time_ns() // 1000)
                if unusable.any():
                    reconciled = self._reconciler.reconcile(_unreported(decoded, unusable), since_us)
            self._reconciler.remember(reconciled.remembered)
            self._reconciler.forget(since_us)
        self._withdrawn.append(reconciled.withdrawn)
        self._remembered = self._remembered.plus(reconciled.remembered)
        if reconciled.withdrawals:
            step.counts["withdrawals"] += reconciled.withdrawals
        return reconciled

    @cached_property
    def _own_decoder(self) -> MessageDecoder:
        return MessageDecoder(self._settings)

    def _was_replayed(self, edges: EdgeBatch, step: Step) -> Bools:
        """Which edges the replay that began this state has taken already, with an id or without."""
        warm_start, replayed = step.place.warm_start, np.zeros(len(edges), np.bool_)
        if warm_start is None or self._open_ledger is None:
            self._replayed = None
        elif (overlap := edges.time <= warm_start.until_us).any():
            self._replayed = self._replayed or self._open_ledger()
            replayed[overlap] = self._replayed.holds(edges.where(overlap), warm_start.payments)
        return replayed


def _unreported(decoded: Decoded, unusable: Bools) -> Decoded:
    """Hides from the reconciler the edges that will be set aside, whose copies repeat nothing taken."""
    assert decoded.reported is not None
    reports, edges = decoded.reports, decoded.edges
    payments = (reports.facts["stage"] < FAILED) & (reports.facts["side"] == 0)
    passing = payments & np.isin(reports.edges.digests, edges.digests[unusable & decoded.reported])
    reported = decoded.reported & ~np.isin(edges.digests, reports.edges.digests[passing])
    if passing.sum() != (decoded.reported & ~reported).sum():
        return decoded
    return dataclasses.replace(decoded, reports=reports.where(~passing), reported=reported)
