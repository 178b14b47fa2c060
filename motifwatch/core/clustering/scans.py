"""The four methods as the monitor runs them, on one hypergraph of entries and bundles.

The papers cut between vertices, which would tear a ring. Here a method orders the vertices as its paper
does, the hyperedges follow that order, and the sweep cuts between hyperedges. So a cluster is a union of
whole hyperedges, and two clusters may share the vertices at which they touch. A cluster's conductance is
cut / vol(C) in the whole hypergraph.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Cluster, Entries
from motifwatch.core.clustering.hypergraph import LIGHT, Hypergraph
from motifwatch.core.clustering.peel import peel
from motifwatch.core.clustering.spectrum import (
    Matrix,
    Variant,
    embedding,
    mixed_matrix,
    motif_matrix,
    with_leaves_merged,
)
from motifwatch.core.clustering.sweep import Sweep, sweep, sweep_into
from motifwatch.core.clustering.walk import (
    RANKED,
    REACHED,
    Truncation,
    Walk,
    finish_step,
    lazy_step,
    mixed_step,
    restart,
    start,
)
from motifwatch.core.jit.kernels import lean_kernel

__all__ = [
    "Cluster",
    "Hypergraph",
    "compile_kernels",
    "hosploc_around",
    "mosc_parts",
    "motloc_around",
    "psmc_parts",
]

GOOD_OVERLAP = 1 / 3
"""A cut is good when the sides share at most this much of the smaller one's vertices."""
MOTLOC_ALPHA = 0.85
MIX = 0.5
WALK_STEPS = 6
TRUNCATION = Truncation(epsilon=0.0, memberships=20_000, fewest=64)

Ordering = Callable[[Hypergraph, Ints], Ints]
"""From a piece, and the vertices that its own stand for, to an order of its own."""


def motloc_around(hypergraph: Hypergraph, seed: int) -> Cluster | None:
    """The cluster of the seed's heaviest hyperedge, by a walk with restart. None if the seed lies in none."""
    return _around(hypergraph, seed, MOTLOC_ALPHA)


def hosploc_around(hypergraph: Hypergraph, seed: int) -> Cluster | None:
    """As `motloc_around`, by a walk that does not restart."""
    return _around(hypergraph, seed, 1.0)


def psmc_parts(hypergraph: Hypergraph) -> list[Cluster]:
    """Clusters that hold every hyperedge between them, by peeling."""
    return _clusters(hypergraph, _parts(hypergraph, lambda piece, _: peel(piece.entries).order()))


def mosc_parts(
    hypergraph: Hypergraph, edge_src: Ints, edge_dst: Ints, edge_weight: Floats, variant: Variant = "gl"
) -> list[Cluster]:
    """Clusters that hold every hyperedge between them, by the second eigenvector, and their feeders.

    A feeder lies in no hyperedge. It joins the cluster that takes over half of the weight of its edges,
    unless that weight is light beside the cluster's heaviest hyperedge.
    """
    real = ((edge_src != edge_dst) & (edge_weight > 0)).nonzero()[0]
    edges = Matrix.symmetric(hypergraph.vertex_count, edge_src[real], edge_dst[real], edge_weight[real])
    by_row = edges.rows.argsort(kind="stable")
    edges = Matrix(edges.size, edges.rows[by_row], edges.columns[by_row], edges.values[by_row])
    parts = _parts(hypergraph, partial(_spectral_order, edges, variant))
    clusters = _clusters(hypergraph, parts)
    strays = edges.row_sums() * (hypergraph.whole.degrees == 0)
    if not np.count_nonzero(strays):
        return clusters
    return [
        _with_feeders(cluster, edges, strays, hypergraph.weights[part[0]])
        for cluster, part in zip(clusters, parts, strict=True)
    ]


def compile_kernels() -> None:
    """Compile, or load, everything that the four methods need."""
    offsets, members = np.array([0, 3, 6, 9], np.int64), np.array([0, 1, 2, 2, 3, 4, 4, 5, 6], np.int64)
    hypergraph = Hypergraph(7, offsets, members, np.ones(3), np.array([0, 1, 0], np.int64))
    motloc_around(hypergraph, 0)
    psmc_parts(hypergraph)
    mosc_parts(hypergraph, members[:1], members[1:2], np.ones(1))


def _around(hypergraph: Hypergraph, seed: int, alpha: float) -> Cluster | None:
    own = hypergraph.whole.incident[hypergraph.whole.starts[seed] : hypergraph.whole.starts[seed + 1]]
    if not len(own):
        return None
    heaviest = own[hypergraph.weights[own].argmax()]
    chosen = hypergraph.all_pieces[0]
    if len(hypergraph.all_pieces) > 1:
        chosen = hypergraph.all_pieces[hypergraph.piece_numbers[heaviest]]
    if not _is_tight(hypergraph, chosen):
        piece, vertices = hypergraph.restricted(chosen)
        walk = Walk.blank(len(vertices), len(piece.entries.weights), 2)
        _walk_from(walk, piece.entries, int(vertices.searchsorted(seed)), alpha, TRUNCATION)
        reach = walk.counts[RANKED]
        places = _mean_places(piece, walk.ranked[:reach])
        places[chosen == heaviest] = -1.0
        order = places.argsort(kind="stable")
        overlaps = _overlaps(piece, order)[: np.count_nonzero(places < reach)]
        good = (overlaps <= GOOD_OVERLAP).nonzero()[0]
        if len(good):
            chosen = chosen[order[: good[0] + 1]]
        elif places[order[-1]] == reach:
            chosen = chosen[order[: overlaps.argmin() + 1]]
    return _clusters(hypergraph, [chosen])[0]


@lean_kernel
def _walk_from(walk: Walk, entries: Entries, seed: int, alpha: float, truncation: Truncation) -> None:
    start(walk, seed)
    for step in range(WALK_STEPS):
        if step >= 2:
            mixed_step(walk, entries)
        if walk.counts[REACHED] == 0:
            lazy_step(walk, entries)
        restart(walk, seed, alpha)
        finish_step(walk, entries.degrees, entries.starts, truncation)


def _parts(hypergraph: Hypergraph, ordering: Ordering) -> list[Ints]:
    """Split each piece at its best cut, and the pieces of each side again, while that cut is good."""
    # A tangle that sheds one small part at a time would otherwise cost the square of its size.
    deepest = 4 + 2 * len(hypergraph.weights).bit_length()
    parts = []
    pending = [(piece, 0) for piece in reversed(hypergraph.all_pieces)]
    while pending:
        chosen, depth = pending.pop()
        if depth >= deepest or _is_tight(hypergraph, chosen):
            parts.append(chosen)
            continue
        piece, vertices = hypergraph.restricted(chosen)
        order = np.arange(len(chosen))
        if len(chosen) > 2:
            order = _mean_places(piece, ordering(piece, vertices)).argsort(kind="stable")
        overlaps = _overlaps(piece, order)
        cut = int(overlaps.argmin()) + 1
        if overlaps[cut - 1] > GOOD_OVERLAP:
            parts.append(chosen)
            continue
        depth += 1 if 50 * min(cut, len(order) - cut) >= len(order) else 4
        for side in (order[cut:], order[:cut]):
            side.sort()
            pending += [(chosen[rows], depth) for rows in reversed(piece.pieces(side))]
    return parts


def _is_tight(hypergraph: Hypergraph, chosen: Ints) -> bool:
    """Whether one of the hyperedges holds so many of their vertices that no cut between them can be good."""
    if len(chosen) == 1:
        return True
    sizes = hypergraph.sizes[chosen].tolist()
    return bool(len(hypergraph.vertices_of(chosen)) - max(sizes) < (1 - GOOD_OVERLAP) * min(sizes) - 1e-9)


def _mean_places(piece: Hypergraph, vertex_order: Ints) -> Floats:
    """Where each hyperedge's members come in the order, on average. One that is not in it comes last."""
    places = np.empty(piece.vertex_count)
    places.fill(len(vertex_order))
    places[vertex_order] = np.arange(len(vertex_order))
    sums: Floats = np.add.reduceat(places[piece.members], piece.offsets[:-1])
    return sums / piece.sizes


def _overlaps(piece: Hypergraph, order: Ints) -> Floats:
    """For each cut in an order of hyperedges: the vertices on both sides, over those of the smaller side."""
    shared, _, behind, _ = sweep(piece.whole.dual(), order[:-1])
    return shared / np.minimum(shared + behind, piece.vertex_count - behind)


def _clusters(hypergraph: Hypergraph, parts: list[Ints]) -> list[Cluster]:
    if len(parts) == 1 and len(parts[0]) == len(hypergraph.weights):
        return [Cluster(hypergraph.vertices_of(parts[0]), 0.0)]
    clusters = []
    prefixes = Sweep.blank(hypergraph.entries, hypergraph.vertex_count)
    for part in parts:
        vertices = hypergraph.vertices_of(part)
        sweep_into(prefixes, hypergraph.entries, vertices)
        last = len(vertices) - 1
        clusters.append(Cluster(vertices, max(0.0, float(prefixes.cut[last] / prefixes.volume[last]))))
    return clusters


def _edges_from(edges: Matrix, vertices: Ints) -> Matrix:
    """The rows of `vertices`, numbered from 0, of a matrix that is sorted by row."""
    firsts = edges.rows.searchsorted(vertices)
    counts = edges.rows.searchsorted(vertices, "right") - firsts
    rows = np.arange(len(vertices)).repeat(counts)
    places = np.arange(len(rows)) + (firsts + counts - counts.cumsum())[rows]
    return Matrix(len(vertices), rows, edges.columns[places], edges.values[places])


def _spectral_order(edges: Matrix, variant: Variant, piece: Hypergraph, vertices: Ints) -> Ints:
    size, rows, columns, values = _edges_from(edges, vertices)
    local_columns = np.minimum(vertices.searchsorted(columns), size - 1)
    within = vertices[local_columns] == columns
    inner = Matrix(size, rows[within], local_columns[within], values[within])
    motifs = motif_matrix(piece.entries, variant)
    if variant == "rw":
        # The paper's rows sum to less than 1, which would sort a ring's vertices by their number of entries.
        motifs = motifs._replace(values=motifs.values / motifs.row_sums()[motifs.rows])
    mixed = mixed_matrix(motifs, inner, MIX, variant)
    mixed, merged_into = with_leaves_merged(mixed)
    if variant == "rw":
        mixed = mixed._replace(values=mixed.values / mixed.row_sums()[mixed.rows])
    second = embedding(mixed, variant, 2, rough=True)[1][merged_into, 1]
    # Rounding leaves the order of like vertices to their numbers, not to the solver's last digits.
    rounded: Floats = np.rint(second * (1e7 / np.abs(second).max()))
    return rounded.argsort(kind="stable")


def _with_feeders(cluster: Cluster, edges: Matrix, strays: Floats, heaviest: float) -> Cluster:
    """`strays` holds the weight of the edges of each vertex that lies in no hyperedge, and else 0."""
    _, _, columns, values = _edges_from(edges, cluster.vertices)
    neighbours, which = np.unique(columns, return_inverse=True)
    ties, totals = np.bincount(which, values, len(neighbours)), strays[neighbours]
    feeders = neighbours[(totals > 0) & (2 * ties > totals) & (ties >= LIGHT * heaviest)]
    return cluster._replace(vertices=np.sort(np.concatenate((cluster.vertices, feeders))))
