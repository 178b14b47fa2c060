"""Every measure of the papers at once, for clusters beside true groups."""

import sys

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.clustering.cliques import list_cliques
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.measures import entries_inside, f1, misclustered, nmi, triangle_densities
from motifwatch.core.clustering.static_graph import StaticGraph


def compare(
    graph: StaticGraph, labels: Ints, clusters: int, groups: list[set[int]], seed: int | None
) -> tuple[dict[str, list[float]], dict[str, float | None]]:
    """Measures by cluster, and of the whole. Vertices in no cluster have the label `clusters`.

    A cluster's F1 is that of its best group, among the seed's if it has any. NMI and the three errors
    are over the vertices that have a group, and are None if groups overlap.
    """
    rows = list_cliques(graph.adjacency, 3, sys.maxsize)
    assert rows is not None
    triangles = Entries.of_rows(graph.vertex_count, rows)
    groups = [group for group in groups if group]
    rivals = [group for group in groups if seed in group] or groups
    found = [set(np.flatnonzero(labels == number).tolist()) for number in range(clusters)]
    scores = [max(f1(cluster, group) for group in rivals) for cluster in found]
    by_cluster = {
        "triangle_density": triangle_densities(graph.edges, triangles, labels).tolist(),
        "triangles_per_account": (entries_inside(triangles, labels) / np.bincount(labels)).tolist(),
        "f1": scores,
    }
    truth = np.full(graph.vertex_count, -1)
    for number, group in enumerate(groups):
        truth[list(group)] = number
    known = truth >= 0
    is_partition = sum(map(len, groups)) == known.sum()
    whole: dict[str, float | None] = {"accounts": int(known.sum()), "f1": sum(scores) / clusters}
    whole["nmi"] = nmi(labels[known], truth[known]) if is_partition else None
    structures = {"nodes": np.arange(graph.vertex_count)[:, None], "edges": graph.pairs, "triangles": rows}
    for name, members in structures.items():
        judged = members[known[members].all(axis=1)]
        whole[f"misclustered_{name}"] = misclustered(judged, labels, truth) if is_partition else None
    return by_cluster, whole
