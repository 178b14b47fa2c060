"""The k-cliques of a graph, searched for again whenever they are needed, so that memory stays O(m + n)."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.clustering.heap import pop
from motifwatch.core.clustering.peel import Peeling, lose
from motifwatch.core.clustering.static_graph import Adjacency
from motifwatch.core.jit.kernels import lean_kernel


class CliqueSearch(NamedTuple):
    """A depth-first search for the cliques of one root. Row d is about the clique's vertex number d."""

    upward: Adjacency
    """Each edge once, towards its end of higher degree, so that no list is longer than √(2m)."""
    depths: Ints
    """By vertex: the deepest row in which it is a candidate."""
    candidates: Ints
    """[k, highest degree]."""
    rows: Ints
    """[k, 4], with the columns below."""
    peeled: Bools
    """By vertex. Cliques with a peeled vertex are found only if at most one is left besides the root."""

    @staticmethod
    def blank(adjacency: Adjacency, size: int) -> "CliqueSearch":
        degrees = np.diff(adjacency.starts)
        candidates = np.empty((size, degrees.max(initial=0)), np.int64)
        depths, peeled = np.zeros(len(degrees), np.int64), np.zeros(len(degrees), np.bool_)
        return CliqueSearch(
            upward_edges(adjacency), depths, candidates, np.zeros((size, 4), np.int64), peeled
        )


CHOSEN, COUNT, CURSOR, PEELED_SO_FAR = range(4)


class CliqueCounts(NamedTuple):
    degrees: Floats
    """By vertex: its cliques."""
    cut: Floats
    """By place j in an order: the cliques that the first j + 1 vertices cut."""


def upward_edges(adjacency: Adjacency) -> Adjacency:
    degrees = np.diff(adjacency.starts)
    ranks = degrees * len(degrees) + np.arange(len(degrees))
    rising = ranks.repeat(degrees) < ranks[adjacency.neighbours]
    return Adjacency(np.concatenate(([0], rising.cumsum()))[adjacency.starts], adjacency.neighbours[rising])


def tally_cliques(adjacency: Adjacency, size: int, order: Ints | None = None) -> CliqueCounts:
    """`order` holds every vertex, and defaults to their numbers."""
    count = len(adjacency.starts) - 1
    places = np.arange(count)
    if order is not None:
        places[order] = np.arange(count)
    degrees, changes = np.zeros(count), np.zeros(count)
    _tally(CliqueSearch.blank(adjacency, size), places, degrees, changes)
    return CliqueCounts(degrees, changes.cumsum())


def list_cliques(adjacency: Adjacency, size: int, limit: int) -> Ints | None:
    """[cliques, size], or None if there are more than `limit`."""
    search = CliqueSearch.blank(adjacency, size)
    count = _list(search, np.empty((0, size), np.int64), limit)
    if count > limit:
        return None
    cliques = np.empty((count, size), np.int64)
    _list(search, cliques, limit)
    return cliques


def peel_cliques(adjacency: Adjacency, size: int) -> Peeling:
    """The same peeling as `peel` on the list of cliques, without the list."""
    peeling = Peeling.start(tally_cliques(adjacency, size).degrees)
    _peel(peeling, CliqueSearch.blank(adjacency, size), adjacency, np.zeros(len(peeling.degrees)))
    return peeling


@lean_kernel
def _begin(search: CliqueSearch, root: int, neighbours: Ints) -> None:
    rows = search.rows
    rows[0, CHOSEN], rows[0, CURSOR], rows[1, COUNT], rows[1, CURSOR] = root, 1, len(neighbours), 0
    for place, vertex in enumerate(neighbours):
        search.candidates[1, place] = vertex
        search.depths[vertex] = 1


@lean_kernel
def _advance(search: CliqueSearch) -> bool:
    """Go on to the next k − 1 chosen vertices, which each candidate of the last row completes to a clique."""
    (starts, neighbours), depths, candidates, rows, peeled = search
    last = len(rows) - 1
    depth = rows[0, CURSOR]
    while depth > 0:
        if rows[depth, CURSOR] >= rows[depth, COUNT]:
            for place in range(rows[depth, COUNT]):
                depths[candidates[depth, place]] = depth - 1
            depth -= 1
        elif depth == last:
            rows[depth, CURSOR], rows[0, CURSOR] = rows[depth, COUNT], depth
            return True
        else:
            vertex = rows[depth, CHOSEN] = candidates[depth, rows[depth, CURSOR]]
            rows[depth, CURSOR] += 1
            gone = rows[depth, PEELED_SO_FAR] = rows[depth - 1, PEELED_SO_FAR] + peeled[vertex]
            may_be_left, may_be_peeled = gone == 0 or gone == depth, depth - gone <= 1
            found = 0
            for link in range(starts[vertex], starts[vertex + 1]):
                other = neighbours[link]
                if depths[other] == depth and (may_be_peeled if peeled[other] else may_be_left):
                    depths[other] = depth + 1
                    candidates[depth + 1, found] = other
                    found += 1
            depth += 1
            rows[depth, COUNT], rows[depth, CURSOR] = found, 0
    return False


@lean_kernel
def _tally(search: CliqueSearch, places: Ints, degrees: Floats, changes: Floats) -> None:
    rows, last = search.rows, len(search.rows) - 1
    starts, neighbours = search.upward
    for root in range(len(places)):
        _begin(search, root, neighbours[starts[root] : starts[root + 1]])
        while _advance(search):
            earliest = latest = places[root]
            for depth in range(last):
                vertex = rows[depth, CHOSEN]
                degrees[vertex] += rows[last, COUNT]
                earliest, latest = min(earliest, places[vertex]), max(latest, places[vertex])
            for place in range(rows[last, COUNT]):
                vertex = search.candidates[last, place]
                degrees[vertex] += 1
                changes[min(earliest, places[vertex])] += 1
                changes[max(latest, places[vertex])] -= 1


@lean_kernel
def _list(search: CliqueSearch, cliques: Ints, limit: int) -> int:
    """Counts the cliques, until they pass `limit`, and writes those that there is room for."""
    rows, last = search.rows, len(search.rows) - 1
    starts, neighbours = search.upward
    count = 0
    for root in range(len(starts) - 1):
        _begin(search, root, neighbours[starts[root] : starts[root + 1]])
        while count <= limit and _advance(search):
            for place in range(min(rows[last, COUNT], len(cliques) - count)):
                for depth in range(last):
                    cliques[count + place, depth] = rows[depth, CHOSEN]
                cliques[count + place, last] = search.candidates[last, place]
            count += rows[last, COUNT]
    return count


@lean_kernel
def _peel(peeling: Peeling, search: CliqueSearch, adjacency: Adjacency, losses: Floats) -> None:
    rows, peeled, last = search.rows, search.peeled, len(search.rows) - 1
    for left in range(len(losses), 0, -1):
        root = pop(peeling.heap, left)
        peeled[root] = True
        if peeling.degrees[root] == 0:
            continue
        neighbours = adjacency.neighbours[adjacency.starts[root] : adjacency.starts[root + 1]]
        _begin(search, root, neighbours)
        while _advance(search):
            for place in range(rows[last, COUNT]):
                vertex = rows[last, CHOSEN] = search.candidates[last, place]
                gone = rows[last - 1, PEELED_SO_FAR] + peeled[vertex]
                loss = (gone == 0) + (gone == last - 1)
                for depth in range(1, last + 1):
                    losses[rows[depth, CHOSEN]] += loss
        for vertex in neighbours:
            if losses[vertex] > 0 and not peeled[vertex]:
                lose(peeling, vertex, losses[vertex])
            losses[vertex] = 0.0
