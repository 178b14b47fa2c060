"""PSMC and PSMC+ (Lin, Jia, Wang, Zhao and Li, 2024): the best cut that peeling passes through."""

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.bounds import peel_by_bounds
from motifwatch.core.clustering.cliques import peel_cliques, tally_cliques
from motifwatch.core.clustering.entries import Entries, VertexCluster
from motifwatch.core.clustering.peel import peel
from motifwatch.core.clustering.static_graph import Adjacency
from motifwatch.core.clustering.sweep import conductance, sweep


def psmc(entries: Entries) -> VertexCluster | None:
    """Algorithm 1, for any motif. None if there is no entry."""
    order = peel(entries).order()
    return _best_set(order, entries.degrees, sweep(entries, order).cut)


def psmc_on_cliques(adjacency: Adjacency, size: int) -> VertexCluster | None:
    """Algorithm 1 in O(m + n) memory."""
    peeling = peel_cliques(adjacency, size)
    order = peeling.order()
    # Lemma 2: peeling a vertex adds its whole cliques to the cut, and takes away those it alone was left in.
    return _best_set(order, peeling.degrees, (peeling.lost - peeling.degrees)[order].cumsum())


def psmc_plus(adjacency: Adjacency, size: int) -> VertexCluster | None:
    """The order comes from estimates. One pass over the cliques then gives every set's true conductance."""
    order = peel_by_bounds(adjacency, size).order()
    return _best_set(order, *tally_cliques(adjacency, size, order))


def _best_set(order: Ints, degrees: Floats, cuts: Floats) -> VertexCluster | None:
    """Line 12: the lighter side of the best cut, the most even if several tie, less vertices in no entry."""
    in_entries = degrees[order] > 0
    order, cuts = order[in_entries], cuts[in_entries][:-1]
    if not len(order):
        return None
    if cuts.min() == cuts.max() == degrees.max() == degrees[order].min():
        return VertexCluster(np.sort(order), 0.0)  # There is one entry, and any cut would tear it.
    volumes = degrees[order].cumsum()
    rests = degrees[order[::-1]].cumsum()[-2::-1]
    conductances = conductance(cuts, volumes[:-1], rests)
    best = int(np.lexsort((np.abs(volumes[:-1] - rests), conductances))[0])
    side = order[: best + 1] if volumes[best] <= rests[best] else order[best + 1 :]
    return VertexCluster(np.sort(side), float(conductances[best]))
