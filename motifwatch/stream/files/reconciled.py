"""Reconciles whole files in bounded memory, by sorting the reports that belong together side by side."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from motifwatch.core.arrays import Bools, Ints, Records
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

    def drain(self) -> Iterator[Reports]:
        """Whole groups, many at a time, each in the order of its rows."""
        for piece in self.sorter.merged():
            column, *extras = piece.extras
            carried: Records = column.data[column.offsets[0] : column.offsets[-1]].view(_CARRIED)
            edges = dataclasses.replace(piece.edges, time=carried["time"].copy())
            reports = Reports(edges, carried["facts"].copy(), dict(zip(self._extras, extras, strict=True)))
            in_order = (np.diff(piece.edges.time) > 0) | (np.diff(reports.facts["row"]) > 0)
            yield (
                reports
                if in_order.all()
                else reports.take(np.lexsort((reports.facts["row"], piece.edges.time)))
            )
        self.sorter.close()


class FileReconciler:
    """Takes the records of all the files, and after `finish` holds their edges in `edges`."""

    def __init__(self, extras: Sequence[str]) -> None:
        self.edges = Sorter()
        self.merged = self.void = self.withdrawn = self.lone_legs = 0
        """Records that repeat a payment; that are part of none; payments that did not stand; ledger rows."""
        self._extras = extras
        self._arrivals = _Grouped(lambda reports: reports.facts["row"] << 2, extras)
        self._stages = _Grouped(life_cycle.identities, extras)
        self._sides = _Grouped(pairing.meeting_points, extras)
        self._ids: list[Ints] = []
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
            reports.facts["row"] = sum(map(len, self._ids)) + np.arange(len(reports))
            self._arrivals.add(reports)
            self._ids.append(life_cycle.identities(reports).copy())
        rows = np.flatnonzero(quiet)
        extras = [texts if quiet.all() else texts.take(rows) for texts in decoded.extras.values()]
        self.edges.add(decoded.edges.where(quiet), extras)

    def mark(self) -> list[int]:
        return [self.edges.mark(), self._arrivals.sorter.mark(), len(self._ids)]

    def forget_since(self, mark: list[int]) -> None:
        self.edges.forget_since(mark[0])
        self._arrivals.sorter.forget_since(mark[1])
        del self._ids[mark[2] :]

    def finish(self) -> None:
        contested = self._contested_ids()
        for reports in self._arrivals.drain():
            # Most ids come once, and sorting by id is costly.
            alone = ~_among(life_cycle.identities(reports), contested) & life_cycle.are_plain(reports)
            self._stages.add(reports.where(~alone))
            self._pass_on(reports.where(alone))
        for reports in self._stages.drain():
            self._pass_on(self._counted(reports, life_cycle.follow(reports)))
        for reports in self._sides.drain():
            resolved = pairing.pair(reports)
            self.lone_legs += resolved.void
            self._pass_on(self._counted(reports, resolved))

    def close(self) -> None:
        for sorter in (self.edges, self._arrivals.sorter, self._stages.sorter, self._sides.sorter):
            sorter.close()

    def _counted(self, reports: Reports, resolved: life_cycle.Resolved) -> Reports:
        self.void += resolved.void
        self.withdrawn += resolved.withdrawn
        self.merged += len(reports) - resolved.void - len(resolved.payments)
        return resolved.payments

    def _pass_on(self, reports: Reports) -> None:
        self._sides.add(reports.where(reports.facts["side"] != 0))
        if len(whole := reports.where(reports.facts["side"] == 0)):
            self.edges.add(whole.edges, [whole.extras[name] for name in self._extras])

    def _contested_ids(self) -> Ints:
        """Those of several records, in ascending order. Moves the edges that have one to the reports."""
        ids = np.sort(np.concatenate([np.empty(0, np.int64), *self._ids]))
        ids, self._ids = ids[ids != 0], []
        contested: list[Ints] = [ids[1:][ids[1:] == ids[:-1]]]
        if not (self._has_unstated and len(ids)):
            return contested[0]
        unstated, self.edges = self.edges, Sorter()
        try:
            for piece in unstated.merged():
                told_of = _among(piece.edges.id.keys(), ids)
                self.edges.add_keyed(piece.take(np.flatnonzero(~told_of)))
                told = piece.take(np.flatnonzero(told_of))
                self._stages.add(
                    Reports.unstated(told.edges, dict(zip(self._extras, told.extras, strict=True)))
                )
                contested.append(told.edges.id.keys())
        finally:
            unstated.close()
        return np.sort(np.concatenate(contested))


def _among(values: Ints, ascending: Ints) -> Bools:
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    found: Bools = ascending[np.minimum(np.searchsorted(ascending, values), len(ascending) - 1)] == values
    return found
