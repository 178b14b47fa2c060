"""HOSGRAP (Zhou et al., 2020): a partition by repeated HOSPLOC cuts."""

import math

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.local import WIDEST_SUPPORT, LocalSearch, WalkSettings

SEEDS_PER_CUT = 16


def hosgrap(edges: Entries, entries: Entries, count: int, settings: WalkSettings, random_state: int) -> Ints:
    """Algorithm 2: each vertex's part. There are fewer than `count` parts if none can be cut under φ."""
    random = np.random.default_rng(random_state)
    # Each cut reads its whole part, so a narrow walk would save little.
    settings = settings._replace(support=settings.support or WIDEST_SUPPORT)
    labels = np.zeros(len(edges.degrees), np.int64)
    parts, uncut = 1, [0]
    while parts < count and uncut:
        sizes = np.bincount(labels, entries.degrees)
        largest = max(uncut, key=sizes.__getitem__)
        inside = labels == largest
        cut_off = _cut(_within(edges, inside), _within(entries, inside), settings, random)
        if cut_off is None:
            uncut.remove(largest)
        else:
            labels[cut_off] = parts
            uncut.append(parts)
            parts += 1
    return labels


def _within(entries: Entries, inside: Bools) -> Entries:
    rows = entries.rows()
    kept = inside[rows].all(axis=1)
    return Entries.of_rows(len(inside), rows[kept], entries.weights[kept])


def _cut(
    edges: Entries, entries: Entries, settings: WalkSettings, random: np.random.Generator
) -> Bools | None:
    """Steps 5 to 7, for several seeds: the best cluster that leaves something behind."""
    in_entries = entries.degrees > 0
    chances = edges.degrees * in_entries
    if not chances.any():
        return None
    search = LocalSearch(edges, entries)
    largest_b = max(math.ceil(math.log2(len(edges.weights))), 1)
    seeds = random.choice(len(chances), SEEDS_PER_CUT, p=chances / chances.sum())
    sizes = np.minimum(random.geometric(1 - 2.0 ** -min(entries.offsets[1], 50), SEEDS_PER_CUT), largest_b)
    found = (
        search.around(int(seed), settings._replace(b=int(b))) for seed, b in zip(seeds, sizes, strict=True)
    )
    proper = [cluster for cluster in found if cluster and len(cluster.vertices) < in_entries.sum()]
    if not proper:
        return None
    side = np.zeros(len(chances), np.bool_)
    side[min(proper, key=lambda cluster: cluster.conductance).vertices] = True
    # A vertex in no entry changes no conductance, and is better off where most of its edges go.
    ties = np.bincount(edges.members, side[edges.rows()[:, ::-1]].reshape(-1), len(side))
    return side | (~in_entries & (2 * ties > edges.degrees))
