"""Edges with the further columns that the user keeps beside them, such as a memo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from motifwatch.core.arrays import Bools, Ints, Records
from motifwatch.core.edges import EdgeBatch, unmatched
from motifwatch.core.texts import Texts

_DATA, _OFFSETS = "details.data/", "details.offsets/"


@dataclass(frozen=True, eq=False)
class DetailedEdges:
    """Only `edges` goes to the engine. `details` goes to the ledger, for people to read."""

    edges: EdgeBatch = field(default_factory=EdgeBatch.empty)
    details: Mapping[str, Texts] = field(default_factory=dict)

    @staticmethod
    def concat(parts: Sequence["DetailedEdges"]) -> "DetailedEdges":
        """A column that a part lacks is empty in its rows."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else NO_EDGES
        names = dict.fromkeys(name for part in filled for name in part.details)
        details = {
            name: Texts.concat([part.details.get(name) or Texts.blank(len(part)) for part in filled])
            for name in names
        }
        return DetailedEdges(EdgeBatch.concat([part.edges for part in filled]), details)

    def __len__(self) -> int:
        return len(self.edges)

    @property
    def time(self) -> Ints:
        return self.edges.time

    def text_bytes(self) -> int:
        columns = (self.edges.src, self.edges.dst, self.edges.id, *self.details.values())
        return sum(int(texts.offsets[-1] - texts.offsets[0]) for texts in columns)

    def rows(self, start: int, stop: int) -> "DetailedEdges":
        details = {name: texts.rows(start, stop) for name, texts in self.details.items()}
        return DetailedEdges(self.edges.rows(start, stop), details)

    def take(self, rows: Ints) -> "DetailedEdges":
        details = {name: texts.take(rows) for name, texts in self.details.items()}
        return DetailedEdges(self.edges.take(rows), details)

    def where(self, wanted: Bools) -> "DetailedEdges":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def without(self, edges: EdgeBatch) -> tuple["DetailedEdges", EdgeBatch]:
        """Each of `edges` strikes out one that equals it. Returns what is left of both."""
        if not (len(edges) and len(self)):
            return self, edges
        own, others = self.edges.digests, edges.digests
        return self.where(unmatched(own, others)), edges.where(unmatched(others, own))

    def sorted(self) -> "DetailedEdges":
        return self.take(self.edges.canonical_order()) if len(self) > 1 else self

    def to_arrays(self, prefix: str = "") -> dict[str, Records]:
        """No arrays at all where there are no edges."""
        arrays = self.edges.to_arrays()
        for name, texts in self.details.items():
            arrays[_DATA + name], arrays[_OFFSETS + name] = Texts.concat([texts])
        return {prefix + name: array for name, array in arrays.items() if len(self)}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Records], prefix: str = "") -> "DetailedEdges":
        if f"{prefix}time" not in arrays:
            return NO_EDGES
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        names = [name.removeprefix(_DATA) for name in own if name.startswith(_DATA)]
        details = {name: Texts(own[_DATA + name], own[_OFFSETS + name]) for name in names}
        return DetailedEdges(EdgeBatch.from_arrays(own), details)


NO_EDGES = DetailedEdges()
