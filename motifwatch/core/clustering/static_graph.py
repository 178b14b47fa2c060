"""The graph that a method is given: edges between numbered vertices, and its simple undirected form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.clustering.entries import Entries


class Adjacency(NamedTuple):
    """The neighbours of v are `neighbours[starts[v]:starts[v + 1]]`, in rising order."""

    starts: Ints
    neighbours: Ints


@dataclass(frozen=True, eq=False)
class StaticGraph:
    """Directed edges, which may repeat, with the columns and absent values of an `EdgeBatch`."""

    vertex_count: int
    src: Ints
    dst: Ints
    time: Ints
    duration: Ints
    sign: Ints

    def pair_keys(self, ends: Ints, other_ends: Ints) -> Ints:
        """One number for each unordered pair of vertices."""
        keys: Ints = np.minimum(ends, other_ends) * self.vertex_count + np.maximum(ends, other_ends)
        return keys

    @cached_property
    def pairs(self) -> Ints:
        """[pairs, 2]: the vertices that an edge joins, lower first, sorted. Self-loops are left out."""
        keys = np.sort(self.pair_keys(self.src, self.dst)[self.src != self.dst])
        return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(self.vertex_count, 1)))

    @cached_property
    def edges(self) -> Entries:
        return Entries.of_rows(self.vertex_count, self.pairs)

    @cached_property
    def adjacency(self) -> Adjacency:
        starts, incident = self.edges.starts, self.edges.incident
        owners = np.arange(self.vertex_count).repeat(np.diff(starts))
        return Adjacency(starts, (self.pairs[:, 0] + self.pairs[:, 1])[incident] - owners)
