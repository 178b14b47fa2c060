"""The adjacency tensor of a signed graph: 1 for a stable clique, 0 for an unstable one, α otherwise."""

from itertools import combinations

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.static_graph import StaticGraph

THEORIES = ("balance", "status")


def signed_weights(graph: StaticGraph, cliques: Ints, theory: str, undecided: float) -> Floats:
    """A clique is unstable if one of its triangles is, and stable if all are.

    Balance: a triangle is stable when its signs multiply to +. Status: a + edge points up, a − edge down,
    and a triangle is stable unless it climbs all the way round. A pair whose edges have no sign, or
    disagree, leaves its triangles undecided.
    """
    says = graph.sign * np.sign(graph.dst - graph.src) if theory == "status" else graph.sign
    keys, pair_of_edge = np.unique(graph.pair_keys(graph.src, graph.dst), return_inverse=True)
    verdicts = np.sign(np.bincount(pair_of_edge, says > 0)) - np.sign(np.bincount(pair_of_edge, says < 0))
    weights = np.ones(len(cliques))
    for low, middle, high in combinations(np.sort(cliques, axis=1).T, 3):
        first, second, across = (
            verdicts[keys.searchsorted(graph.pair_keys(*pair))]
            for pair in ((low, middle), (middle, high), (low, high))
        )
        product = first * second * across
        unstable = product < 0 if theory == "balance" else (first == second) & (across == -first)
        weights = np.minimum(weights, np.where(product == 0, undecided, ~unstable))
    return weights
