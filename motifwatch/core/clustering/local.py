"""HOSPLOC (Zhou et al., 2017), MOTLOC (Zhou et al., 2018) and Nibble: a cut near a seed."""

import math
import threading
from typing import Literal, NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.clustering.entries import Entries, VertexCluster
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
from motifwatch.core.jit.kernels import lean_kernel

LARGEST_SHARE = 5 / 6
"""Of the whole volume, as in Nibble. Past it a prefix is merely what is left when a crumb is cut off."""
POOR_CUT = 0.5
"""The seed's whole component is a better answer than a cut above this."""
MARGIN = 0.02
"""A prefix past half of the volume has the conductance of the side it leaves out, so must win by this."""
FIRST_SUPPORT = 10_000
WIDEST_SUPPORT = 500_000
"""In memberships. The support doubles from the first to this, while the best prefix fills half of it."""
FEWEST_VERTICES = 50
"""In a dense tensor the first support is larger, with room for this many average vertices."""
SPILL = 8
"""A step spills if it reaches this many times its support, in a graph larger than the widest support."""
STEPS = 30
PATIENCE, PATIENCE_ONCE_SETTLED, PATIENCE_ONCE_SPILLED = 8, 3, 2
"""The steps in a row that may fail to improve the cut by 2%."""
COSTLY = 2_000
"""A walk has settled if a step reaches more memberships than this, only to find the best cut again."""
UNLIMITED = 2**62


class WalkSettings(NamedTuple):
    """The papers' parameters, by their names."""

    phi: float = 1.0
    b: int | None = None
    """None accepts a prefix that meets conditions (b) and (c) for any b."""
    c1: float = 140.0
    xi: float = 1.0
    alpha: float = 1.0
    t_max: int | None = None
    """None stops once the cut has stopped improving."""
    epsilon: float | Literal["paper"] | None = None
    """None truncates by `support` instead."""
    support: int | None = None
    """Each step keeps its densest vertices, until they have this many memberships. None grows as needed."""


class WalkRules(NamedTuple):
    """`WalkSettings` in the form that the kernel takes."""

    phi: float
    alpha: float
    lazy_steps: int
    steps: int
    may_stop_early: bool
    may_widen: bool
    least_edge_volume: float
    """2^b, for the lowest b to try."""
    any_b: bool
    least_mass: float
    """Condition (c)'s density, times 2^b."""
    total_volume: float
    total_memberships: int


class Best(NamedTuple):
    """The best prefix so far of each kind below."""

    vertices: Ints
    sizes: Ints
    conductances: Floats
    fresh: Bools
    """Scratch: whether this step found it."""

    @staticmethod
    def blank(vertex_count: int) -> "Best":
        vertices = np.empty((3, vertex_count), np.int64)
        return Best(vertices, np.zeros(3, np.int64), np.zeros(3), np.zeros(3, np.bool_))


LIGHTER, HEAVIER, COMPONENT = range(3)
"""Up to half of the whole volume; up to `LARGEST_SHARE`; and more than that, with nothing cut."""


class LocalSearch:
    """One graph and one motif, prepared so that a seed costs only what its walk touches."""

    def __init__(self, edges: Entries, entries: Entries) -> None:
        self._edges = edges
        self._entries = entries
        self._order = entries.rows().shape[1]
        self._transitions = Transitions.of(entries, self._order)
        self._edge_volume = float(edges.degrees.sum())
        self._volume = float(entries.degrees.sum())
        room = FEWEST_VERTICES * len(entries.members) // max(int(np.count_nonzero(entries.degrees)), 1)
        self._first_support = min(max(room, FIRST_SUPPORT), WIDEST_SUPPORT)
        count = len(edges.degrees)
        memory = self._order - 1 if self._order <= LARGEST_EXACT else 2
        self._walk = Walk.blank(count, len(entries.weights), memory)
        self._prefixes = Sweep.blank(entries, count)
        self._best = Best.blank(count)
        self._scratch_lock = threading.Lock()

    def around(self, seed: int, settings: WalkSettings) -> VertexCluster | None:
        """The best prefix of any step that meets conditions (a) to (c), if there is one."""
        if self._entries.degrees[seed] == 0:
            return None
        rules, truncation = self._rules(settings), self._truncation(settings)
        best = self._best
        with self._scratch_lock:
            tensor = (self._edges, self._entries, self._transitions)
            row = _search(best, self._walk, self._prefixes, *tensor, seed, rules, truncation)
            if best.conductances[row] > settings.phi:
                return None
            return VertexCluster(
                np.sort(best.vertices[row, : best.sizes[row]]), float(best.conductances[row])
            )

    def _rules(self, settings: WalkSettings) -> WalkRules:
        lazy_steps = self._order - 2
        steps = lazy_steps + STEPS if settings.t_max is None else max(settings.t_max - 1, lazy_steps + 1)
        return WalkRules(
            phi=float(settings.phi),
            alpha=float(settings.alpha),
            lazy_steps=lazy_steps,
            steps=steps,
            may_stop_early=settings.t_max is None,
            may_widen=settings.support is None and settings.epsilon is None,
            least_edge_volume=2.0 ** _lowest_b(settings),
            any_b=settings.b is None,
            least_mass=settings.xi / (settings.c1 * (_levels(self._edge_volume) + 2)),
            total_volume=self._volume,
            total_memberships=len(self._entries.members),
        )

    def _truncation(self, settings: WalkSettings) -> Truncation:
        if settings.epsilon is None:
            return Truncation(0.0, min(settings.support or self._first_support, UNLIMITED), self._order)
        if settings.epsilon == "paper":
            return Truncation(paper_epsilon(self._edge_volume, settings), UNLIMITED, 0)
        return Truncation(float(settings.epsilon), UNLIMITED, 0)


def _lowest_b(settings: WalkSettings) -> int:
    return 1 if settings.b is None else settings.b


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
    return 1 / (1800 * (levels + 2) * t_last * 2.0 ** _lowest_b(settings))


@lean_kernel
def _search(
    best: Best,
    walk: Walk,
    prefixes: Sweep,
    edges: Entries,
    entries: Entries,
    transitions: Transitions,
    seed: int,
    rules: WalkRules,
    truncation: Truncation,
) -> int:
    """HOSPLOC's Algorithm 1 and, with α below 1, MOTLOC's Algorithm 2. Returns the answer's row of `best`."""
    for kind in range(len(best.sizes)):
        best.conductances[kind] = np.inf
    start(walk, seed)
    for _ in range(rules.lazy_steps):
        lazy_step(walk, edges)
        finish_step(walk, edges.degrees, entries.starts, truncation)
    idle, patience = 0, PATIENCE
    for _ in range(rules.steps - rules.lazy_steps):
        if len(transitions.shares):
            tensor_step(walk, entries, transitions)
        elif rules.lazy_steps:
            mixed_step(walk, entries)
        if walk.counts[REACHED] == 0:
            # The motif is an edge, or the walk's past does not yet cover all but one vertex of any entry.
            lazy_step(walk, entries)
        restart(walk, seed, rules.alpha)
        reach = _memberships(entries, walk.reached[: walk.counts[REACHED]])
        spills = reach // SPILL > truncation.memberships and rules.total_memberships > WIDEST_SUPPORT
        finish_step(walk, edges.degrees, entries.starts, truncation)
        order = walk.reached[: _seed_first(walk, seed)]
        sweep_into(prefixes, entries, order)
        before = min(best.conductances[LIGHTER], best.conductances[HEAVIER])
        least_edge_volume = _least_edge_volume(walk, edges.degrees, rules)
        size = _keep_best_prefixes(best, prefixes, order, edges.degrees, least_edge_volume, rules)
        now = min(best.conductances[LIGHTER], best.conductances[HEAVIER])
        idle = 0 if now < 0.98 * before else idle + 1
        cut, volume = prefixes.cut[size - 1], prefixes.volume[size - 1]
        repeats = reach > COSTLY and before == conductance_of(cut, volume, rules.total_volume - volume)
        if spills or repeats:
            patience = min(patience, PATIENCE_ONCE_SPILLED if spills else PATIENCE_ONCE_SETTLED)
        support = truncation.memberships
        is_outgrown = support < min(reach, 2 * _memberships(entries, order[:size]), WIDEST_SUPPORT)
        if rules.may_widen and is_outgrown and (now == np.inf or not spills):
            truncation = Truncation(truncation.epsilon, min(2 * support, WIDEST_SUPPORT), truncation.fewest)
            idle = 0
        if now == 0.0 or (rules.may_stop_early and idle >= patience):
            break
    return _answer(best, rules)


@lean_kernel
def _memberships(entries: Entries, vertices: Ints) -> int:
    count = 0
    for vertex in vertices:
        count += entries.starts[vertex + 1] - entries.starts[vertex]
    return count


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
def _least_edge_volume(walk: Walk, edge_degrees: Floats, rules: WalkRules) -> float:
    """The least 2^b that meets condition (c), on the density where the edge volume reaches it; else ∞."""
    volume, wanted = 0.0, rules.least_edge_volume
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        volume += edge_degrees[vertex]
        while volume >= wanted:
            if -walk.heap.keys[vertex] * wanted >= rules.least_mass:
                return wanted
            wanted = 2 * wanted if rules.any_b else np.inf
    return np.inf


@lean_kernel
def _keep_best_prefixes(
    best: Best, prefixes: Sweep, order: Ints, edge_degrees: Floats, least_edge_volume: float, rules: WalkRules
) -> int:
    """Returns the size of this step's best prefix, or of the whole order if none meets condition (b)."""
    for kind in range(len(best.sizes)):
        best.fresh[kind] = False
    edge_volume, lowest, size = 0.0, np.inf, len(order)
    for row, vertex in enumerate(order):
        edge_volume += edge_degrees[vertex]
        cut, volume = prefixes.cut[row], prefixes.volume[row]
        if edge_volume < least_edge_volume or prefixes.inside[row] == 0.0:
            continue
        kind = int(2 * volume > rules.total_volume) + int(volume > LARGEST_SHARE * rules.total_volume)
        if kind == COMPONENT and cut > 0.0:
            continue
        found = conductance_of(cut, volume, rules.total_volume - volume)
        if found < lowest:
            lowest, size = found, row + 1
        if found < best.conductances[kind]:
            best.conductances[kind], best.sizes[kind], best.fresh[kind] = found, row + 1, True
    for kind in range(len(best.sizes)):
        if best.fresh[kind]:
            for row in range(best.sizes[kind]):
                best.vertices[kind, row] = order[row]
    return size


@lean_kernel
def _answer(best: Best, rules: WalkRules) -> int:
    lighter, heavier = best.conductances[LIGHTER], best.conductances[HEAVIER]
    kind = HEAVIER if heavier + MARGIN < lighter or heavier <= rules.phi < lighter else LIGHTER
    if best.conductances[COMPONENT] == 0.0 and best.conductances[kind] > min(rules.phi, POOR_CUT):
        return COMPONENT
    return kind
