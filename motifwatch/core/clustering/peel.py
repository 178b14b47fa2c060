"""PSMC's peeling: take away, again and again, the vertex with the least motif resident."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.heap import Heap, pop, settle
from motifwatch.core.jit.kernels import lean_kernel


class Peeling(NamedTuple):
    """The motif resident of v is 2 − lost[v] / degrees[v]; the heap's key is that, less the 2."""

    heap: Heap
    degrees: Floats
    lost: Floats
    """The weight of v's entries that are no longer whole, plus that of those in which v alone is left."""

    @staticmethod
    def start(degrees: Floats) -> "Peeling":
        return Peeling(Heap.level(len(degrees)), degrees, np.zeros(len(degrees)))

    def order(self) -> Ints:
        """Once all are peeled: the vertices, last peeled first. Each set S of Algorithm 1 is a prefix."""
        return self.heap.vertices


def peel(entries: Entries) -> Peeling:
    """Peel every vertex. Ties go to the lowest vertex number."""
    peeling = Peeling.start(entries.degrees)
    _peel(peeling, entries, np.zeros(len(entries.weights), np.int64))
    return peeling


@lean_kernel
def lose(peeling: Peeling, vertex: int, weight: float) -> None:
    """Equation 8, divided by the motif degree of the vertex that is updated."""
    peeling.lost[vertex] += weight
    key = -peeling.lost[vertex] / peeling.degrees[vertex]
    settle(peeling.heap, vertex, peeling.heap.places[vertex], key)


@lean_kernel
def _peel(peeling: Peeling, entries: Entries, gone: Ints) -> None:
    offsets, members, weights, starts, incident, degrees = entries
    for left in range(len(degrees), 0, -1):
        vertex = pop(peeling.heap, left)
        for link in range(starts[vertex], starts[vertex + 1]):
            entry = incident[link]
            gone[entry] += 1
            losses = (gone[entry] == 1) + (gone[entry] == offsets[entry + 1] - offsets[entry] - 1)
            if losses:
                for slot in range(offsets[entry], offsets[entry + 1]):
                    if peeling.heap.places[members[slot]] < left - 1:
                        lose(peeling, members[slot], losses * weights[entry])
