"""The papers' measures of a partition: by the graph alone, and against true groups.

A partition is each vertex's part, numbered from 0. Entries are of one order.
"""

from typing import Any

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.sweep import conductance


def entries_inside(entries: Entries, labels: Ints) -> Floats:
    """By part: the weight of the entries that lie wholly in it."""
    parts = labels[entries.rows()]
    whole = (parts == parts[:, :1]).all(axis=1)
    return _sums(parts[whole, 0], entries.weights[whole], labels)


def conductances(entries: Entries, labels: Ints) -> Floats:
    """By part: cut / min(vol C, vol C̄)."""
    parts = np.sort(labels[entries.rows()], axis=1)
    broken = (np.diff(parts, axis=1, prepend=-1) > 0) & (parts[:, :1] != parts[:, -1:])
    cuts = _sums(parts[broken], np.broadcast_to(entries.weights[:, None], parts.shape)[broken], labels)
    volumes = _sums(labels, entries.degrees, labels)
    return conductance(cuts, volumes, volumes.sum() - volumes)


def triangle_densities(edges: Entries, triangles: Entries, labels: Ints) -> Floats:
    """By part: three times its triangles over its wedges, as HOSPLOC's paper has it; 0 without a wedge."""
    pairs = edges.rows()
    inner = pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]]
    degrees = np.bincount(inner.reshape(-1), minlength=len(labels))
    wedges = _sums(labels, degrees * (degrees - 1) / 2, labels)
    densities: Floats = 3 * entries_inside(triangles, labels) / wedges.clip(1)
    return densities


def f1(found: set[int], true: set[int]) -> float:
    return 2 * len(found & true) / (len(found) + len(true))


def nmi(labels: Ints, truth: Ints) -> float:
    """Mutual information over the mean of the two entropies."""
    apart = _entropy(labels) + _entropy(truth)
    joint = _entropy(labels * (truth.max() + 1) + truth)
    return min(max(2 * (apart - joint) / apart, 0.0), 1.0) if apart else 1.0


def misclustered(rows: Ints, labels: Ints, truth: Ints) -> float:
    """MOSC's ε: the share of `rows` that lie in a true group, but not in the part best matched with it.

    Rows are single vertices for ε_N, edges for ε_E and triangles for ε_T.
    """
    groups, parts = truth[rows], labels[rows]
    in_group = (groups == groups[:, :1]).all(axis=1)
    in_both = in_group & (parts == parts[:, :1]).all(axis=1)
    return float(in_group.sum() - _best_matching(groups[in_both, 0], parts[in_both, 0])) / max(len(rows), 1)


def _best_matching(groups: Ints, parts: Ints) -> int:
    from scipy.optimize import linear_sum_assignment

    counts = np.zeros((groups.max(initial=0) + 1, parts.max(initial=0) + 1), np.int64)
    np.add.at(counts, (groups, parts), 1)
    return int(counts[linear_sum_assignment(counts, maximize=True)].sum())


def _entropy(labels: Ints) -> float:
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(-(shares * np.log(shares)).sum())


def _sums(parts: Ints, values: Any, labels: Ints) -> Floats:
    return np.bincount(parts, values, labels.max(initial=0) + 1).astype(np.float64)
