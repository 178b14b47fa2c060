"""HOSPLOC (Zhou et al., 2017), MOTLOC (Zhou et al., 2018) and Nibble: a cut near a seed."""

import math
import threading
from typing import Literal, NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Cluster, Entries
from motifwatch.core.clustering.sweep import Sweep, conductance_of, sweep_into
from motifwatch.core.clustering.tensor_step import LARGEST_EXACT, Transitions, tensor_step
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
from motifwatch.core.jit import lean_kernel

LARGEST_SHARE = 5 / 6
"""Of the whole volume, as in Nibble. Past it a prefix is merely what is left when a crumb is cut off."""
POOR_CUT = 0.5
"""The seed's whole component is a better answer than a cut above this."""
WIDE_SUPPORT = 500_000
STEPS = 30
UNLIMITED = 2**62


class WalkSettings(NamedTuple):
    """The papers' parameters, by their names."""

    phi: float = 1.0
    b: int = 1
    c1: float = 140.0
    xi: float = 1.0
    alpha: float = 1.0
    t_max: int | None = None
    """None stops once the cut has stopped improving."""
    epsilon: float | Literal["paper"] | None = None
    """None truncates by `support` instead."""
    support: int = WIDE_SUPPORT
    """Each step keeps its densest vertices, until they have this many memberships."""
    patience: int = 8
    """The steps in a row that may fail to improve the cut by 2%, where `t_max` is None."""

    def narrowed(self) -> "WalkSettings":
        """For when there are many seeds, and each should cost little."""
        return self._replace(support=10_000, patience=3)


class Rules(NamedTuple):
    """`WalkSettings` in the form that the kernel takes."""

    alpha: float
    lazy_steps: int
    steps: int
    patience: int
    least_edge_volume: float
    least_density: float
    total_volume: float


class Best(NamedTuple):
    """Row 0 is the best prefix so far, and row 1 the seed's whole component, if the walk has covered it."""

    vertices: Ints
    sizes: Ints
    conductances: Floats


class LocalSearch:
    """One graph and one motif, prepared so that a seed costs only what its walk touches."""

    def __init__(self, edges: Entries, entries: Entries) -> None:
        self._edges = edges
        self._entries = entries
        self._order = entries.rows().shape[1]
        self._transitions = Transitions.of(entries, self._order)
        self._edge_volume = float(edges.degrees.sum())
        self._volume = float(entries.degrees.sum())
        count = len(edges.degrees)
        memory = self._order - 1 if self._order <= LARGEST_EXACT else 2
        self._walk = Walk.blank(count, len(entries.weights), memory)
        self._prefixes = Sweep.blank(entries, count)
        self._best = Best(np.empty((2, count), np.int64), np.zeros(2, np.int64), np.zeros(2))
        self._scratch_lock = threading.Lock()

    def around(self, seed: int, settings: WalkSettings) -> Cluster | None:
        """The best prefix of any step that meets conditions (a) to (c), if there is one."""
        if self._entries.degrees[seed] == 0:
            return None
        rules, truncation = self._rules(settings), self._truncation(settings)
        best = self._best
        with self._scratch_lock:
            tensor = (self._edges, self._entries, self._transitions)
            _search(best, self._walk, self._prefixes, *tensor, seed, rules, truncation)
            row = int(best.sizes[1] > 0 and best.conductances[0] > min(settings.phi, POOR_CUT))
            if best.conductances[row] > settings.phi:
                return None
            return Cluster(np.sort(best.vertices[row, : best.sizes[row]]), float(best.conductances[row]))

    def _rules(self, settings: WalkSettings) -> Rules:
        lazy_steps = self._order - 2
        steps = lazy_steps + STEPS if settings.t_max is None else max(settings.t_max - 1, lazy_steps + 1)
        return Rules(
            alpha=float(settings.alpha),
            lazy_steps=lazy_steps,
            steps=steps,
            patience=settings.patience if settings.t_max is None else steps,
            least_edge_volume=2.0**settings.b,
            least_density=settings.xi / (settings.c1 * (_levels(self._edge_volume) + 2) * 2.0**settings.b),
            total_volume=self._volume,
        )

    def _truncation(self, settings: WalkSettings) -> Truncation:
        if settings.epsilon is None:
            return Truncation(0.0, min(settings.support, UNLIMITED), self._order)
        if settings.epsilon == "paper":
            return Truncation(paper_epsilon(self._edge_volume, settings), UNLIMITED, 0)
        return Truncation(float(settings.epsilon), UNLIMITED, 0)


def _levels(edge_volume: float) -> int:
    """The papers' l."""
    return math.ceil(math.log2(edge_volume / 2))


def paper_epsilon(edge_volume: float, settings: WalkSettings) -> float:
    """Equations 4 and 5 of the 2020 paper."""
    levels = _levels(edge_volume)
    mixing = (
        2 / max(settings.phi, 1e-9) ** 2 * math.log(settings.c1 * (levels + 2) * math.sqrt(edge_volume / 2))
    )
    t_last = (levels + 1) * max(math.ceil(mixing), 1)
    return 1 / (1800 * (levels + 2) * t_last * 2.0**settings.b)


@lean_kernel
def _search(
    best: Best,
    walk: Walk,
    prefixes: Sweep,
    edges: Entries,
    entries: Entries,
    transitions: Transitions,
    seed: int,
    rules: Rules,
    truncation: Truncation,
) -> None:
    """HOSPLOC's Algorithm 1 and, with α below 1, MOTLOC's Algorithm 2."""
    best.sizes[0] = best.sizes[1] = 0
    best.conductances[0] = np.inf
    start(walk, seed)
    for _ in range(rules.lazy_steps):
        lazy_step(walk, edges)
        finish_step(walk, edges.degrees, entries.starts, truncation)
    idle = 0
    for _ in range(rules.steps - rules.lazy_steps):
        if len(transitions.shares):
            tensor_step(walk, entries, transitions)
        elif rules.lazy_steps:
            mixed_step(walk, entries)
        if walk.counts[REACHED] == 0:
            # The motif is an edge, or the walk's past does not yet cover all but one vertex of any entry.
            lazy_step(walk, entries)
        restart(walk, seed, rules.alpha)
        finish_step(walk, edges.degrees, entries.starts, truncation)
        order = walk.reached[: _seed_first(walk, seed)]
        sweep_into(prefixes, entries, order)
        before = best.conductances[0]
        if _holds_enough_mass(walk, edges.degrees, rules):
            _keep_best_prefix(best, prefixes, order, edges.degrees, rules)
        idle = 0 if best.conductances[0] < 0.98 * before else idle + 1
        if idle >= rules.patience or best.conductances[0] == 0.0:
            break


@lean_kernel
def _seed_first(walk: Walk, seed: int) -> int:
    """Write the sweep's order to `reached`, which is free between steps. The walk may have left the seed."""
    walk.reached[0] = seed
    count = 1
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        if vertex != seed:
            walk.reached[count] = vertex
            count += 1
    return count


@lean_kernel
def _holds_enough_mass(walk: Walk, edge_degrees: Floats, rules: Rules) -> bool:
    """Condition (c): the density at the vertex where the edge volume reaches 2^b."""
    volume = 0.0
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        volume += edge_degrees[vertex]
        if volume >= rules.least_edge_volume:
            return bool(-walk.heap.keys[vertex] >= rules.least_density)
    return False


@lean_kernel
def _keep_best_prefix(best: Best, prefixes: Sweep, order: Ints, edge_degrees: Floats, rules: Rules) -> None:
    edge_volume = 0.0
    size = whole = 0
    for row, vertex in enumerate(order):
        edge_volume += edge_degrees[vertex]
        cut, volume = prefixes.cut[row], prefixes.volume[row]
        if edge_volume < rules.least_edge_volume or prefixes.inside[row] == 0.0:
            continue
        if volume <= LARGEST_SHARE * rules.total_volume:
            found = conductance_of(cut, volume, rules.total_volume - volume)
            if found < best.conductances[0]:
                best.conductances[0], size = found, row + 1
        elif cut == 0.0 and whole == 0:
            whole = row + 1
    for which, count in enumerate((size, whole)):
        if count:
            best.sizes[which] = count
            for row in range(count):
                best.vertices[which, row] = order[row]
