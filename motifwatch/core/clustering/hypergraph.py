"""The monitor's entries and bundles as one weighted hypergraph of mixed order."""

from functools import cached_property

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.jit.kernels import kernel, lean_kernel

LIGHT = 0.25
"""A hyperedge is light beside one whose weight, times this, is still more than its own."""


class Hypergraph:
    """Hyperedge e is the distinct vertices `members[offsets[e]:offsets[e + 1]]`, with a weight above 0.

    With `anchors[e]` 0 it is a plain entry. With 1 or 2 it is a bundle: that many anchors, then its leaves.
    Ties go by the numbers of vertices and of hyperedges. The arrays are contiguous, and are not changed.
    """

    def __init__(
        self, vertex_count: int, offsets: Ints, members: Ints, weights: Floats, anchors: Ints
    ) -> None:
        self.vertex_count = vertex_count
        self.offsets = offsets
        self.members = members
        self.weights = weights
        self.anchors = anchors
        self.sizes = offsets[1:] - offsets[:-1]

    @cached_property
    def whole(self) -> Entries:
        """Each hyperedge as one entry."""
        return Entries.of(self.vertex_count, self.offsets, self.members, self.weights)

    @cached_property
    def entries(self) -> Entries:
        """What the methods run on: a bundle becomes one entry for each leaf, of its anchors and that leaf."""
        if not np.count_nonzero(self.anchors):
            return self.whole
        return Entries.of(self.vertex_count, *_spokes(self.offsets, self.members, self.weights, self.anchors))

    @cached_property
    def all_pieces(self) -> list[Ints]:
        return self.pieces(np.arange(len(self.weights)))

    @cached_property
    def piece_numbers(self) -> Ints:
        """The place in `all_pieces` of each hyperedge's piece."""
        numbers = np.empty(len(self.weights), np.int64)
        for number, piece in enumerate(self.all_pieces):
            numbers[piece] = number
        return numbers

    def pieces(self, hyperedges: Ints) -> list[Ints]:
        """The components of these hyperedges, where a light one is not tied to a heavy one that it touches.

        It is tied all the same if it lies mostly within the heavier piece: half of a bundle's leaves, or
        three quarters of an entry. Each piece lists its hyperedges from the heaviest down.
        """
        if len(hyperedges) < 2:
            return [hyperedges] if len(hyperedges) else []
        falling = hyperedges[(-self.weights[hyperedges]).argsort(kind="stable")]
        roots = _piece_roots(self.whole, self.anchors, falling)
        if not np.count_nonzero(roots):
            return [falling]
        grouped = roots.argsort(kind="stable")
        falling, roots = falling[grouped], roots[grouped]
        stops = [*((roots[1:] != roots[:-1]).nonzero()[0] + 1).tolist(), len(roots)]
        return [falling[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]

    def vertices_of(self, hyperedges: Ints) -> Ints:
        return _distinct(_gather(self.offsets, self.members, hyperedges)[1])

    def restricted(self, hyperedges: Ints) -> tuple["Hypergraph", Ints]:
        """These hyperedges alone, numbered as given, and the vertex that each of the result's stands for."""
        offsets, members = _gather(self.offsets, self.members, hyperedges)
        vertices = _distinct(members)
        weights, anchors = self.weights[hyperedges], self.anchors[hyperedges]
        return Hypergraph(len(vertices), offsets, vertices.searchsorted(members), weights, anchors), vertices


def _distinct(values: Ints) -> Ints:
    """`np.unique`, at a fraction of its cost on a few values."""
    ordered = values.copy()
    ordered.sort()
    return ordered[: _drop_repeats(ordered)]


@lean_kernel
def _drop_repeats(ordered: Ints) -> int:
    kept = 0
    for value in ordered:
        if kept == 0 or ordered[kept - 1] != value:
            ordered[kept] = value
            kept += 1
    return kept


@kernel
def _gather(offsets: Ints, members: Ints, hyperedges: Ints) -> tuple[Ints, Ints]:
    new_offsets = np.empty(len(hyperedges) + 1, np.int64)
    new_offsets[0] = 0
    for place, hyperedge in enumerate(hyperedges):
        new_offsets[place + 1] = new_offsets[place] + offsets[hyperedge + 1] - offsets[hyperedge]
    gathered = np.empty(new_offsets[-1], np.int64)
    for place, hyperedge in enumerate(hyperedges):
        for slot in range(offsets[hyperedge + 1] - offsets[hyperedge]):
            gathered[new_offsets[place] + slot] = members[offsets[hyperedge] + slot]
    return new_offsets, gathered


@kernel
def _spokes(offsets: Ints, members: Ints, weights: Floats, anchors: Ints) -> tuple[Ints, Ints, Floats]:
    new_offsets = np.empty(len(members) + 1, np.int64)
    new_members = np.empty(3 * len(members), np.int64)
    new_weights = np.empty(len(members), np.float64)
    count = filled = new_offsets[0] = 0
    for hyperedge in range(len(weights)):
        first, stop = offsets[hyperedge], offsets[hyperedge + 1]
        leaves = first + anchors[hyperedge] if 0 < anchors[hyperedge] < stop - first else stop - 1
        for leaf in range(leaves, stop):
            for slot in range(first, leaves):
                new_members[filled] = members[slot]
                filled += 1
            new_members[filled] = members[leaf]
            filled += 1
            new_weights[count] = weights[hyperedge]
            count += 1
            new_offsets[count] = filled
    return new_offsets[: count + 1], new_members[:filled], new_weights[:count]


@lean_kernel
def _root(parents: Ints, place: int) -> int:
    while parents[place] != place:
        parents[place] = parents[parents[place]]
        place = parents[place]
    return place


@kernel
def _piece_roots(whole: Entries, anchors: Ints, falling: Ints) -> Ints:
    """For each place in `falling`, the first place of its piece."""
    offsets, members, weights = whole.offsets, whole.members, whole.weights
    heaviest = np.empty(len(whole.degrees), np.int64)
    for place in range(len(falling) - 1, -1, -1):
        for slot in range(offsets[falling[place]], offsets[falling[place] + 1]):
            heaviest[members[slot]] = place
    parents = np.empty(len(falling), np.int64)
    votes = np.empty(len(falling), np.int64)
    # A guest weighs as much as the piece that took it in, so that it ties no other light hyperedge to it.
    standing = np.empty(len(falling), np.float64)
    for place, hyperedge in enumerate(falling):
        parents[place], votes[place], standing[place] = place, 0, weights[hyperedge]
        first, stop = offsets[hyperedge], offsets[hyperedge + 1]
        leaves = members[first + anchors[hyperedge] : stop]
        needed = max(2.0, len(leaves) * (0.5 if anchors[hyperedge] else 0.75))
        for vertex in leaves:
            if weights[hyperedge] < LIGHT * standing[heaviest[vertex]] and heaviest[vertex] != place:
                host = _root(parents, heaviest[vertex])
                votes[host] += 1
                if votes[host] >= needed:
                    parents[place], standing[place] = host, standing[heaviest[vertex]]
                    break
        for vertex in leaves:
            votes[_root(parents, heaviest[vertex])] = 0
        if parents[place] == place:
            for vertex in members[first:stop]:
                if weights[hyperedge] >= LIGHT * standing[heaviest[vertex]]:
                    one, other = _root(parents, place), _root(parents, heaviest[vertex])
                    parents[max(one, other)] = min(one, other)
    for place in range(len(falling)):
        parents[place] = _root(parents, place)
    return parents
