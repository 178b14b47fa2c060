"""Reconciles a stream: says which edges each new batch of records adds, and which it takes back.

It keeps the reports, not conclusions. What a batch changes is the difference between the payments that the
reports under its ids gave before it and those that they give with it, by the same rules as for a whole file.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Ints, Records
from motifwatch.core.edges import EdgeBatch, unmatched
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.reports import FAILED, PENDING, UPDATE, Reports
from motifwatch.stream.reconciling import life_cycle, pairing
from motifwatch.stream.reconciling.memory import ReportMemory

_ARRAYS = "reconciler/"


class Remembered(NamedTuple):
    """A part of a reconciler's memory, or all of it."""

    stages: Sequence[Reports] = ()
    sides: Sequence[Reports] = ()

    @staticmethod
    def of_payments(edges: EdgeBatch) -> "Remembered":
        """For payments that were taken without a reconciler, so that later records can still find them."""
        return Remembered([_with(Reports.unstated(edges.where(edges.id.lengths() > 0), {}), stage=PENDING)])

    def plus(self, other: "Remembered") -> "Remembered":
        return Remembered([*self.stages, *other.stages], [*self.sides, *other.sides])

    def to_arrays(self) -> dict[str, Records]:
        """None at all where nothing is remembered."""
        parts = {name: Reports.concat(runs) for name, runs in self._asdict().items()}
        return {
            f"{_ARRAYS}{part}/{name}": array
            for part, reports in parts.items()
            if len(reports)
            for name, array in reports.to_arrays().items()
        }

    @staticmethod
    def from_arrays(arrays: Mapping[str, Records]) -> "Remembered":
        def part(prefix: str) -> list[Reports]:
            own = {
                name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)
            }
            return [Reports.from_arrays(own)]

        return Remembered(*(part(f"{_ARRAYS}{name}/") for name in Remembered._fields))


@dataclass(frozen=True)
class Reconciled:
    decoded: Decoded
    """The edges to add. `decoded.records` and `duplicates` together count the batch's records."""
    duplicates: int = 0
    """The records that told more of a payment which was known already."""
    withdrawn: EdgeBatch = dataclasses.field(default_factory=EdgeBatch.empty)
    """Edges that earlier batches added, and that failed or are replaced by one of the new ones."""
    withdrawals: int = 0
    """The payments that this batch says have failed, whether an earlier one announced them or itself."""
    remembered: Remembered = dataclasses.field(default_factory=Remembered)


class Reconciler:
    """For use from one thread."""

    def __init__(self) -> None:
        self._stages = ReportMemory(life_cycle.identities)
        self._sides = ReportMemory(pairing.meeting_points)

    def reconcile(self, decoded: Decoded, since_us: int) -> Reconciled:
        """Changes nothing until the result is handed to `remember`. Ignores its memory before `since_us`."""
        reports = decoded.reports
        if decoded.reported is None or not len(reports):
            return Reconciled(decoded)
        numbered = _with(Reports(reports.edges, reports.facts), row=np.arange(len(reports)))
        # The insert of a row this old has been forgotten, so its update would pass for a new payment.
        numbered = numbered.where(~numbered.flagged(UPDATE) | (numbered.edges.time >= since_us))
        has_id = life_cycle.identities(numbered) != 0
        staged, added, removed, withdrawals = self._follow(numbered.where(has_id), since_us)
        sided, added, removed = self._pair(
            Reports.concat([added, numbered.where(~has_id)]), removed, since_us
        )

        origins = np.where(added.facts["row"] < 0, len(reports) - 1, added.facts["row"])
        failures = int(np.count_nonzero(reports.facts["stage"] == FAILED))
        skipped = decoded.skipped - (len(reports) - int(decoded.reported.sum())) + failures
        return Reconciled(
            _merged(decoded, ~decoded.reported, added.edges, origins, skipped),
            max(len(reports) - failures - len(added), 0),
            removed.edges,
            withdrawals,
            Remembered([staged], [sided]),
        )

    def has_added(self, decoded: Decoded, since_us: int) -> Bools:
        """Which of these edges it has given out before and not taken back, whatever became of them then."""
        earlier = self._stages.find(np.unique(life_cycle.identities(decoded.reports)), since_us)
        return np.isin(decoded.edges.digests, life_cycle.follow(earlier).payments.edges.digests)

    def remember(self, remembered: Remembered) -> None:
        """Takes in what `reconcile` or `snapshot` gave."""
        for memory, runs in zip((self._stages, self._sides), remembered, strict=True):
            for reports in runs:
                memory.add(reports)

    def forget(self, before_us: int) -> None:
        self._stages.forget(before_us)
        self._sides.forget(before_us)

    def snapshot(self) -> Remembered:
        """Cheap, and safe to hand to another thread."""
        return Remembered(self._stages.runs(), self._sides.runs())

    def _follow(self, new: Reports, since_us: int) -> tuple[Reports, Reports, Reports, int]:
        """What to remember, the payments or sides that come and go, and how many have failed."""
        earlier, alone = _meet(self._stages, new, life_cycle.identities, life_cycle.are_plain, since_us)
        if alone.all():
            return new, new, Reports.empty(), 0
        together = life_cycle.dated(Reports.concat([earlier, new.where(~alone)]))
        before, after = life_cycle.follow(earlier), life_cycle.follow(together)
        added, removed = _changes(before.payments, after.payments)
        contested = together.take(np.arange(len(earlier), len(together)))
        new, added = (Reports.concat([new.where(alone), more]) for more in (contested, added))
        return new, added, removed, max(after.withdrawn - before.withdrawn, 0)

    def _pair(self, added: Reports, removed: Reports, since_us: int) -> tuple[Reports, Reports, Reports]:
        """What to remember, and the edges that come and go."""
        comes, goes = added.facts["side"] != 0, removed.facts["side"] != 0
        if not (comes.any() or goes.any()):
            return Reports.empty(), added, removed
        new = Reports.concat([_with(removed.where(goes), stage=FAILED), added.where(comes)])
        earlier, alone = _meet(self._sides, new, pairing.meeting_points, pairing.are_whole, since_us)
        before = pairing.pair(earlier).payments
        after = pairing.pair(Reports.concat([earlier, new.where(~alone)])).payments
        return new, *_changes(
            Reports.concat([before, removed.where(~goes)]),
            Reports.concat([after, _with(new.where(alone), side=0), added.where(~comes)]),
        )


def _meet(
    memory: ReportMemory,
    new: Reports,
    keys_of: Callable[[Reports], Ints],
    stand_alone: Callable[[Reports], Bools],
    since_us: int,
) -> tuple[Reports, Bools]:
    """The earlier reports that share a key with new ones, and which of the new ones concern no other."""
    keys, inverse, counts = np.unique(keys_of(new), return_inverse=True, return_counts=True)
    earlier = _with(memory.find(keys, since_us), row=-1)
    counts[np.searchsorted(keys, keys_of(earlier))] += 1
    return earlier, (counts[inverse] == 1) & stand_alone(new)


def _changes(before: Reports, after: Reports) -> tuple[Reports, Reports]:
    """Those that are only in `after`, and those that are only in `before`."""
    old, new = pairing.fingerprints(before), pairing.fingerprints(after)
    return after.where(unmatched(new, old)), before.where(unmatched(old, new))


def _with(reports: Reports, **facts: int | Ints) -> Reports:
    changed = reports.facts.copy()
    for name, values in facts.items():
        changed[name] = values
    return dataclasses.replace(reports, facts=changed)


def _merged(decoded: Decoded, unreported: Bools, added: EdgeBatch, origins: Ints, skipped: int) -> Decoded:
    """The edges that were no reports and those that the reports added, in the order of their records."""
    kept, reports = np.flatnonzero(unreported), decoded.reports
    rows = np.concatenate([decoded.rows[kept], reports.facts["row"][origins]])
    edges = EdgeBatch.concat([decoded.edges.where(unreported), added])
    order = np.lexsort((edges.time, rows))
    extras = {
        name: Texts.concat([texts.take(kept), reports.extras[name].take(origins)]).take(order)
        for name, texts in decoded.extras.items()
    }
    in_order = bool((np.diff(order) > 0).all())
    return Decoded(edges if in_order else edges.take(order), rows[order], decoded.rejected, skipped, extras)
