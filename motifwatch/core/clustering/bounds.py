"""PSMC+: peeling by cliques whose numbers are estimated, as the mean of a lower and an upper bound."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.clustering.cliques import upward_edges
from motifwatch.core.clustering.heap import pop
from motifwatch.core.clustering.peel import Peeling, lose
from motifwatch.core.clustering.static_graph import Adjacency
from motifwatch.core.jit.kernels import lean_kernel


class Estimator(NamedTuple):
    """A graph with a proper colouring, and scratch that is all zero between calls."""

    adjacency: Adjacency
    upward: Adjacency
    colours: Ints
    marked: Bools
    """By vertex."""
    tallies: Ints
    """By colour."""
    colourful: Floats
    """By size: the sets whose vertices all differ in colour."""

    @staticmethod
    def of(adjacency: Adjacency, size: int) -> "Estimator":
        count = len(adjacency.starts) - 1
        colours = np.full(count, count)
        _colour(
            adjacency, (-np.diff(adjacency.starts)).argsort(kind="stable"), colours, np.full(count + 1, -1)
        )
        marked, tallies = np.zeros(count, np.bool_), np.zeros(count, np.int64)
        return Estimator(adjacency, upward_edges(adjacency), colours, marked, tallies, np.zeros(size))


def peel_by_bounds(adjacency: Adjacency, size: int) -> Peeling:
    count = len(adjacency.starts) - 1
    peeling = Peeling.start(np.zeros(count))
    common = np.empty((2, np.diff(adjacency.starts).max(initial=0)), np.int64)
    _peel(peeling, Estimator.of(adjacency, size), size, np.full(count, -1), common)
    return peeling


@lean_kernel
def clique_bounds(estimator: Estimator, vertices: Ints, size: int) -> tuple[float, float]:
    """The least and the most cliques of `size` that can lie among `vertices`."""
    if size < 2 or len(vertices) < size:
        known = 1.0 if size == 0 else float(len(vertices)) if size == 1 else 0.0
        return known, known
    edges = _edges_among(estimator, vertices)
    if size == 2:
        return float(edges), float(edges)
    most = _colourful_sets(estimator, vertices, size) if 2 * edges >= size * (size - 1) else 0.0
    return min(_turan_bound(len(vertices), edges, size), most), most


@lean_kernel
def _edges_among(estimator: Estimator, vertices: Ints) -> int:
    starts, neighbours = estimator.upward
    for vertex in vertices:
        estimator.marked[vertex] = True
    edges = 0
    for vertex in vertices:
        for other in neighbours[starts[vertex] : starts[vertex + 1]]:
            edges += estimator.marked[other]
    for vertex in vertices:
        estimator.marked[vertex] = False
    return edges


@lean_kernel
def _turan_bound(vertices: int, edges: int, size: int) -> float:
    """Facts 1 and 2: Turán's theorem gives a clique of r, and Erdős's gives several."""
    largest = -(-vertices * vertices // (vertices * vertices - 2 * edges))
    if largest < size:
        return 0.0
    in_one = 1.0
    for taken in range(size):
        in_one *= (largest - taken) / (taken + 1)
    in_two = in_one * (largest - size) / largest
    several = float(vertices // (largest - 1)) ** (largest - 2)
    if in_two > 0:
        # Inclusion–exclusion holds for any number of those cliques, and past this one it only gets worse.
        several = min(several, float(largest // (largest - size) + 1))
    return several * in_one - several * (several - 1) / 2 * in_two


@lean_kernel
def _colourful_sets(estimator: Estimator, vertices: Ints, size: int) -> float:
    """The colourful star or wedge degree: an elementary symmetric polynomial of the counts by colour."""
    colours, tallies, sets = estimator.colours, estimator.tallies, estimator.colourful
    for vertex in vertices:
        tallies[colours[vertex]] += 1
    for members in range(size + 1):
        sets[members] = members == 0
    for vertex in vertices:
        for members in range(size, 0, -1):
            sets[members] += sets[members - 1] * tallies[colours[vertex]]
        tallies[colours[vertex]] = 0
    total: float = sets[size]
    return total


@lean_kernel
def _colour(adjacency: Adjacency, order: Ints, colours: Ints, taken_by: Ints) -> None:
    for vertex in order:
        for other in adjacency.neighbours[adjacency.starts[vertex] : adjacency.starts[vertex + 1]]:
            taken_by[colours[other]] = vertex
        colour = 0
        while taken_by[colour] == vertex:
            colour += 1
        colours[vertex] = colour


@lean_kernel
def _holds(ordered: Ints, value: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return bool(low < len(ordered) and ordered[low] == value)


@lean_kernel
def _peel(peeling: Peeling, estimator: Estimator, size: int, beside: Ints, common: Ints) -> None:
    """`common` gathers the neighbours of both ends of an edge: in row 0 those left, in row 1 those peeled."""
    starts, neighbours = estimator.adjacency
    degrees, places = peeling.degrees, peeling.heap.places
    for vertex in range(len(degrees)):
        least, most = clique_bounds(estimator, neighbours[starts[vertex] : starts[vertex + 1]], size - 1)
        degrees[vertex] = (least + most) / 2
    for left in range(len(degrees) - 1, -1, -1):
        root = pop(peeling.heap, left + 1)
        around = neighbours[starts[root] : starts[root + 1]]
        for vertex in around:
            beside[vertex] = root
        for vertex in around:
            if places[vertex] >= left or degrees[vertex] == 0 or degrees[root] == 0:
                continue
            theirs = neighbours[starts[vertex] : starts[vertex + 1]]
            is_hub = len(theirs) > 16 * len(around)
            staying = gone = 0
            for other in around if is_hub else theirs:
                if _holds(theirs, other) if is_hub else beside[other] == root:
                    if places[other] < left:
                        common[0, staying] = other
                        staying += 1
                    else:
                        common[1, gone] = other
                        gone += 1
            whole = clique_bounds(estimator, common[0][:staying], size - 2)
            last_pair = clique_bounds(estimator, common[1][:gone], size - 2)
            lose(peeling, vertex, (whole[0] + whole[1] + last_pair[0] + last_pair[1]) / 2)
