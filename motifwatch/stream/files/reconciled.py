"""Reconciles whole files in bounded memory, by sorting the reports that belong together side by side."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from motifwatch.core.arrays import Ints, Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.files.sorting import Keyed, Sorter
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.reports import FACTS, UNSTATED, UPDATE, Reports
from motifwatch.stream.reconciling import life_cycle, pairing

_CARRIED = np.dtype([("time", np.int64), ("facts", FACTS)])


class _Grouped:
    """Reports by a key. The key takes the time's place in a `Sorter`, and the time goes along as an extra."""

    def __init__(self, keys_of: Callable[[Reports], Ints], extras: Sequence[str]) -> None:
        self.sorter = Sorter()
        self._keys_of = keys_of
        self._extras = extras

    def add(self, reports: Reports) -> None:
        if not len(reports):
            return
        carried = np.empty(len(reports), _CARRIED)
        carried["time"], carried["facts"] = reports.edges.time, reports.facts
        column = Texts(carried.view(np.uint8), np.arange(len(reports) + 1) * _CARRIED.itemsize)
        # Shifted, so that no difference of two keys overflows.
        edges = dataclasses.replace(reports.edges, time=self._keys_of(reports) >> 2)
        extras = (column, *(reports.extras[name] for name in self._extras))
        self.sorter.add_keyed(Keyed(edges, np.zeros(len(reports), np.int64), extras))

    def groups(self) -> Iterator[Reports]:
        """Whole groups, many at a time, each in the order of its rows."""
        for piece in self.sorter.merged():
            column, *extras = piece.extras
            carried: Records = column.data[column.offsets[0] : column.offsets[-1]].view(_CARRIED)
            edges = dataclasses.replace(piece.edges, time=carried["time"].copy())
            reports = Reports(edges, carried["facts"].copy(), dict(zip(self._extras, extras, strict=True)))
            yield reports.take(np.lexsort((reports.facts["row"], piece.edges.time)))


class FileReconciler:
    """Takes the records of all the files, and after `finish` holds their edges in `edges`."""

    def __init__(self, extras: Sequence[str]) -> None:
        self.edges = Sorter()
        self.merged = self.void = self.withdrawn = self.lone_legs = 0
        """Records that repeat a payment; that are part of none; payments that did not stand; ledger rows."""
        self._extras = extras
        self._stages = _Grouped(life_cycle.identities, extras)
        self._sides = _Grouped(pairing.meeting_points, extras)
        self._told_of: list[Ints] = []
        self._arrived = 0
        self._has_unstated = False

    def add(self, decoded: Decoded) -> None:
        reports, quiet = decoded.reports, np.ones(len(decoded.edges), np.bool_)
        # An edge with an id and nothing else to say waits among the others, in case it is never told of.
        telling = (
            (reports.facts["stage"] != UNSTATED) | (reports.facts["side"] != 0) | reports.flagged(UPDATE)
        )
        self._has_unstated |= not telling.all()
        if decoded.reported is not None and telling.any():
            quiet[decoded.reported] = ~telling[reports.are_edges()]
            reports = reports.where(telling)
            reports.facts["row"] = self._arrived + np.arange(len(reports))
            self._arrived += len(reports)
            has_id = life_cycle.identities(reports) != 0
            self._stages.add(reports.where(has_id))
            self._sides.add(reports.where(~has_id))
            self._told_of.append(np.unique(life_cycle.identities(reports)[has_id]))
        rows = np.flatnonzero(quiet)
        extras = [texts if quiet.all() else texts.take(rows) for texts in decoded.extras.values()]
        self.edges.add(decoded.edges.where(quiet), extras)

    def mark(self) -> list[int]:
        return [sorter.mark() for sorter in self._sorters()]

    def forget_since(self, mark: list[int]) -> None:
        for sorter, pages in zip(self._sorters(), mark, strict=True):
            sorter.forget_since(pages)

    def finish(self) -> None:
        if self._has_unstated and self._told_of:
            self._take_out_those_told_of()
        for reports in self._stages.groups():
            payments = self._counted(reports, life_cycle.follow(reports))
            self._sides.add(payments.where(payments.facts["side"] != 0))
            self._keep(payments.where(payments.facts["side"] == 0))
        self._stages.sorter.close()
        for reports in self._sides.groups():
            resolved = pairing.pair(reports)
            self.lone_legs += resolved.void
            self._keep(self._counted(reports, resolved))
        self._sides.sorter.close()

    def close(self) -> None:
        for sorter in self._sorters():
            sorter.close()

    def _sorters(self) -> list[Sorter]:
        return [self.edges, self._stages.sorter, self._sides.sorter]

    def _counted(self, reports: Reports, resolved: life_cycle.Resolved) -> Reports:
        self.void += resolved.void
        self.withdrawn += resolved.withdrawn
        self.merged += len(reports) - resolved.void - len(resolved.payments)
        return resolved.payments

    def _keep(self, payments: Reports) -> None:
        if len(payments):
            self.edges.add(payments.edges, [payments.extras[name] for name in self._extras])

    def _take_out_those_told_of(self) -> None:
        told_of = np.unique(np.concatenate([[np.iinfo(np.int64).max], *self._told_of]))
        unstated, self.edges = self.edges, Sorter()
        try:
            for piece in unstated.merged():
                keys = piece.edges.id.keys()
                told = told_of[np.searchsorted(told_of, keys)] == keys
                self.edges.add_keyed(piece.take(np.flatnonzero(~told)))
                self._stages.add(self._as_reports(piece.take(np.flatnonzero(told))))
        finally:
            unstated.close()

    def _as_reports(self, piece: Keyed) -> Reports:
        edges: EdgeBatch = piece.edges
        return Reports.unstated(edges, dict(zip(self._extras, piece.extras, strict=True)))
