"""MOSC-GL and MOSC-RW (Ge, Lu and Peng, 2018): spectral clustering on edges and motifs together."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.measures import entries_inside
from motifwatch.core.clustering.spectrum import Matrix, Variant, embedding, mixed_matrix, motif_matrix
from motifwatch.core.clustering.sweep import conductance, sweep

CRITERIA = (
    "edge-conductance",
    "edge-ncut",
    "edge-expansion",
    "motif-conductance",
    "motif-ncut",
    "motif-expansion",
    "motif-nassociation",
)
K_MEANS = "k-means"
AUTOMATIC_MIXES = tuple(tenths / 10 for tenths in range(1, 11))
"""The paper's set, without 0, where the vertices in no motif would have no place in the matrix."""
CRUMB = 0.01
"""A detached piece under this share of the rest would win every criterion and say nothing of the graph."""
LEAST_MIX = 1e-6
K_MEANS_STARTS = 20


def mosc(
    edges: Entries,
    entries: Entries,
    variant: Variant,
    count: int,
    mixes: tuple[float, ...],
    criterion: str,
    random_state: int,
) -> tuple[Ints, float]:
    """Each vertex's part, and the λ among `mixes` that section 3.4 chooses. A sweep gives two parts."""
    pairs = edges.rows()
    adjacency = Matrix.symmetric(len(edges.degrees), pairs[:, 0], pairs[:, 1], edges.weights)
    motifs = motif_matrix(entries, variant)
    components = _components(adjacency, edges.degrees)
    if criterion.startswith("motif") and not len(entries.weights):
        criterion = CRITERIA[0]
    outcomes = []
    for mix in mixes:
        mixed = mixed_matrix(motifs, adjacency, max(mix, LEAST_MIX), variant)
        if criterion == K_MEANS:
            labels = _k_means_parts(mixed, variant, components, edges.degrees, count, random_state)
            cost = -float((entries_inside(entries, labels) / np.bincount(labels)).sum())
        else:
            labels, cost = _sweep_cut(
                _second_vector_order(mixed, variant, components), edges, entries, criterion
            )
        # Of equally good mixes, the one nearest to the paper's recommended 0.5.
        outcomes.append(((round(cost, 12), abs(mix - 0.5)), labels, mix))
    return min(outcomes, key=lambda outcome: outcome[0])[1:]


def cut_costs(entries: Entries, order: Ints, measure: str) -> Floats:
    """A criterion of each proper prefix of `order`, lower is better; infinite where a side has no volume."""
    cut, volume, inside, _ = sweep(entries, order[:-1])
    rest = entries.degrees[order[::-1]].cumsum()[-2::-1]
    sizes = np.arange(1, len(order))
    with np.errstate(divide="ignore", invalid="ignore"):
        costs = {
            "conductance": conductance(cut, volume, rest),
            "ncut": cut / volume + cut / rest,
            "expansion": cut / np.minimum(sizes, sizes[::-1]),
            "nassociation": -inside / volume - (entries.weights.sum() - inside - cut) / rest,
        }[measure]
    return np.where((volume > 0) & (rest > 0), costs, np.inf)


def _sweep_cut(order: Ints, edges: Entries, entries: Entries, criterion: str) -> tuple[Ints, float]:
    structure, _, measure = criterion.partition("-")
    counted = edges if structure == "edge" else entries
    costs = cut_costs(counted, order, measure)
    volumes = edges.degrees[order].cumsum()
    lighter = np.minimum(volumes[:-1], volumes[-1] - volumes[:-1])
    cuts_nothing = sweep(counted, order[:-1]).cut == 0
    is_crumb = cuts_nothing & (lighter < CRUMB * (volumes[-1] - lighter))
    costs = np.where(is_crumb, np.inf, costs)
    # Moving a vertex that lies in no motif changes no motif criterion, so the edges settle such ties.
    best = np.lexsort((lighter, sweep(edges, order[:-1]).cut, costs))[0]
    labels = np.zeros(len(order), np.int64)
    labels[order[best + 1 :]] = 1
    return labels, float(costs[best])


def _components(adjacency: Matrix, degrees: Floats) -> Ints:
    """Each vertex's component, numbered by falling volume."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(adjacency.sparse(), directed=False)[1]
    numbers: Ints = (-np.bincount(labels, degrees)).argsort(kind="stable").argsort()[labels]
    return numbers


def _embed(
    mixed: Matrix, variant: Variant, components: Ints, number: int, count: int
) -> tuple[Floats, Floats]:
    """`embedding` of one component."""
    inside = components == number
    places = inside.cumsum() - 1
    if places[-1] == 0:
        return np.ones(1), np.ones((1, 1))
    kept = inside[mixed.rows]
    block = Matrix(
        int(places[-1]) + 1, places[mixed.rows[kept]], places[mixed.columns[kept]], mixed.values[kept]
    )
    return embedding(block, variant, min(count, block.size))


def _second_vector_order(mixed: Matrix, variant: Variant, components: Ints) -> Ints:
    """The largest component by its second eigenvector, then the others, each of which is a cut already."""
    second = np.zeros(mixed.size)
    second[components == 0] = _embed(mixed, variant, components, 0, 2)[1][:, -1]
    return np.lexsort((second, components))


def _k_means_parts(
    mixed: Matrix, variant: Variant, components: Ints, degrees: Floats, count: int, random_state: int
) -> Ints:
    """A component gets one part, and one more for each eigenvalue among the largest. Crumbs join part 0."""
    volumes = np.bincount(components, degrees)
    spare = count - int(np.count_nonzero(volumes >= CRUMB * volumes[0]))
    if spare <= 0:
        return np.minimum(components, count - 1)
    spectra = [_embed(mixed, variant, components, number, spare + 1) for number in range(count - spare)]
    later = sorted((-value, number) for number, (values, _) in enumerate(spectra) for value in values[1:])
    shares = 1 + np.bincount([number for _, number in later[:spare]], minlength=len(spectra))
    labels = np.zeros(mixed.size, np.int64)
    for number, (_, vectors) in enumerate(spectra):
        points = vectors[:, : shares[number]]
        if variant == "gl":
            points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
        best = min(_k_means_runs(points, random_state), key=lambda run: run[0])[1]
        labels[components == number] = shares[:number].sum() + best
    return np.unique(labels, return_inverse=True)[1]


def _k_means_runs(points: Floats, random_state: int) -> Iterator[tuple[float, Ints]]:
    """The squared error and the labels of each start, for as many clusters as `points` has columns."""
    from scipy.cluster.vq import ClusterError, kmeans2

    yield np.inf, np.zeros(len(points), np.int64)
    random = np.random.default_rng(random_state)
    for _ in range(K_MEANS_STARTS if points.shape[1] > 1 else 0):
        with suppress(ClusterError):
            centres, labels = kmeans2(points, points.shape[1], 30, minit="++", missing="raise", seed=random)
            yield float(((points - centres[labels]) ** 2).sum()), labels
