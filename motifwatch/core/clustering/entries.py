"""A sparse, weighted adjacency tensor: its entries, and the entries that each vertex lies in."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.jit.kernels import lean_kernel


class Entries(NamedTuple):
    """Entry e is the vertices `members[offsets[e]:offsets[e + 1]]`. A graph has two to an entry."""

    offsets: Ints
    members: Ints
    weights: Floats
    starts: Ints
    incident: Ints
    """Vertex v lies in the entries `incident[starts[v]:starts[v + 1]]`, in rising order."""
    degrees: Floats
    """The weight of each vertex's entries, which is its volume."""

    @staticmethod
    def of(vertex_count: int, offsets: Ints, members: Ints, weights: Floats) -> "Entries":
        starts = np.zeros(vertex_count + 1, np.int64)
        entries = Entries(offsets, members, weights, starts, np.empty_like(members), np.zeros(vertex_count))
        _index(entries)
        return entries

    @staticmethod
    def of_rows(vertex_count: int, rows: Ints, weights: Floats | None = None) -> "Entries":
        """Entries of one order, from an array of shape [entries, order]. Weights default to 1."""
        offsets = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
        members = np.ascontiguousarray(rows, np.int64).reshape(-1)
        return Entries.of(vertex_count, offsets, members, np.ones(len(rows)) if weights is None else weights)

    def rows(self) -> Ints:
        """The inverse of `of_rows`."""
        return self.members.reshape(-1, self.offsets[1] if len(self.weights) else 2)


class VertexCluster(NamedTuple):
    vertices: Ints
    """In rising order."""
    conductance: float


@lean_kernel
def _index(entries: Entries) -> None:
    offsets, members, weights, starts, incident, degrees = entries
    for vertex in members:
        starts[vertex] += 1
    for vertex in range(len(degrees)):
        starts[vertex + 1] += starts[vertex]
    for entry in range(len(weights) - 1, -1, -1):
        for slot in range(offsets[entry], offsets[entry + 1]):
            vertex = members[slot]
            starts[vertex] -= 1
            incident[starts[vertex]] = entry
            degrees[vertex] += weights[entry]
