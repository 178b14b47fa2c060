"""Records that may each tell only a part of a payment: one stage of its life, or one of its two sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from motifwatch.core.arrays import Bools, Ints, Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts

# Stages. Where the columns of a record disagree, the highest holds.
UNSTATED, SETTLED, PENDING, FAILED, NO_MONEY = range(5)
# Sides.
DEBIT, CREDIT = -1, 1
# Flags. Checkpoints hold all of these numbers, so they must never change.
UPDATE = 1
"""A database's row as it stands after an update."""
SHARED_ID = 2
"""Equal transfers may have this id."""
LEG = 4
"""A ledger's row: a debit has only `src`, and a credit only `dst`."""
SAME_ID_ONLY = 8
"""The side counts only against a record with the same id."""
UNDATED = 16

FACTS = np.dtype(
    [
        ("identity", np.int64),  # a hash of the id, or 0
        ("status", np.int64),  # a hash of the words that gave the stage
        ("row", np.int64),
        ("stage", np.int8),
        ("side", np.int8),
        ("flags", np.uint8),
    ]
)


@dataclass(frozen=True)
class Reports:
    """In the order of their arrival. A report of a failure may lack its accounts."""

    edges: EdgeBatch
    facts: Records
    extras: dict[str, Texts] = field(default_factory=dict)

    @staticmethod
    def empty() -> "Reports":
        return _NO_REPORTS

    @staticmethod
    def unstated(edges: EdgeBatch, extras: dict[str, Texts]) -> "Reports":
        """Edges that came with an id and no status."""
        facts = np.zeros(len(edges), FACTS)
        facts["identity"] = edges.id.keys()
        return Reports(edges, facts, extras)

    @staticmethod
    def concat(parts: Sequence["Reports"]) -> "Reports":
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else Reports.empty()
        extras = {
            name: Texts.concat([part.extras.get(name, Texts.blank(len(part))) for part in filled])
            for name in dict.fromkeys(name for part in filled for name in part.extras)
        }
        edges = EdgeBatch.concat([part.edges for part in filled])
        return Reports(edges, np.concatenate([part.facts for part in filled]), extras)

    def __len__(self) -> int:
        return len(self.facts)

    def take(self, rows: Ints) -> "Reports":
        if not len(rows):
            return _NO_REPORTS
        extras = {name: texts.take(rows) for name, texts in self.extras.items()}
        return Reports(self.edges.take(rows), self.facts.take(rows), extras)

    def where(self, wanted: Bools) -> "Reports":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def flagged(self, flags: int) -> Bools:
        return (self.facts["flags"] & flags) != 0  # type: ignore[no-any-return]

    def are_edges(self) -> Bools:
        """Which of the reports are a payment by themselves, and so among the edges that were decoded."""
        return (self.facts["stage"] < FAILED) & ~self.flagged(UPDATE | LEG) & (self.edges.src.lengths() > 0)

    def to_arrays(self) -> dict[str, Records]:
        """Plain named arrays, for a checkpoint or the journal. They leave out the extras."""
        return self.edges.to_arrays() | {"facts": self.facts}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Records]) -> "Reports":
        if not arrays:
            return Reports.empty()
        return Reports(EdgeBatch.from_arrays(arrays), np.array(arrays["facts"], FACTS))


_NO_REPORTS = Reports(EdgeBatch.empty(), np.empty(0, FACTS))
