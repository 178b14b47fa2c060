"""One step of the truncated high-order random walk, at a cost that follows its support."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.heap import Heap, pop, settle
from motifwatch.core.jit.kernels import lean_kernel


class Walk(NamedTuple):
    """The last few distributions of a walk, newest first, and room for the next."""

    past: Floats
    """[vertex, age]: the truncated distributions."""
    visited: Ints
    """The vertices that have mass at some age."""
    mass: Floats
    """By vertex: the step being taken. All zero between steps."""
    reached: Ints
    """The vertices that have some of `mass`."""
    ranked: Ints
    """The newest distribution's vertices, by falling mass per degree."""
    stamps: Ints
    """By entry: the last step that passed through it."""
    counts: Ints
    """Indexed by the constants below."""
    heap: Heap

    @staticmethod
    def blank(vertex_count: int, entry_count: int, memory: int) -> "Walk":
        return Walk(
            past=np.zeros((vertex_count, memory)),
            visited=np.empty(vertex_count, np.int64),
            mass=np.zeros(vertex_count),
            reached=np.empty(vertex_count, np.int64),
            ranked=np.empty(vertex_count, np.int64),
            stamps=np.zeros(entry_count, np.int64),
            counts=np.zeros(4, np.int64),
            heap=Heap.level(vertex_count),
        )


VISITED, REACHED, RANKED, STEP = range(4)


class Truncation(NamedTuple):
    epsilon: float
    """Mass below `epsilon` × degree is dropped."""
    memberships: int
    """Vertices are ranked until they lie in this many entries, and the mass of the rest is dropped."""
    fewest: int
    """But this many are always ranked."""


@lean_kernel
def start(walk: Walk, seed: int) -> None:
    """Forget the last walk, and put all mass on `seed`."""
    for vertex in walk.visited[: walk.counts[VISITED]]:
        for age in range(walk.past.shape[1]):
            walk.past[vertex, age] = 0.0
    walk.past[seed, 0] = 1.0
    walk.visited[0] = walk.ranked[0] = seed
    walk.counts[VISITED] = walk.counts[RANKED] = 1


@lean_kernel
def give(walk: Walk, vertex: int, mass: float) -> None:
    if mass > 0.0:
        if walk.mass[vertex] == 0.0:
            walk.reached[walk.counts[REACHED]] = vertex
            walk.counts[REACHED] += 1
        walk.mass[vertex] += mass


@lean_kernel
def lazy_step(walk: Walk, entries: Entries) -> None:
    """Stay, or as often move to another vertex of an entry. On a graph this is the papers' matrix M."""
    offsets, members, weights, starts, incident, degrees = entries
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        half = walk.past[vertex, 0] / 2
        if half == 0.0:
            continue
        give(walk, vertex, half)
        for entry in incident[starts[vertex] : starts[vertex + 1]]:
            share = half * weights[entry] / degrees[vertex] / (offsets[entry + 1] - offsets[entry] - 1)
            for other in members[offsets[entry] : offsets[entry + 1]]:
                if other != vertex:
                    give(walk, other, share)


@lean_kernel
def mixed_step(walk: Walk, entries: Entries) -> None:
    """The step for entries of mixed or very high order: the walk remembers two vertices, not k − 1.

    An entry gives each member the root mean product of the last two densities (mass per degree) over the
    pairs of its other members. The root puts every order on the scale of an edge's first-order step.
    """
    offsets, members, weights, starts, incident, degrees = entries
    walk.counts[STEP] += 1
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        for entry in incident[starts[vertex] : starts[vertex + 1]]:
            if walk.stamps[entry] == walk.counts[STEP]:
                continue
            walk.stamps[entry] = walk.counts[STEP]
            group = members[offsets[entry] : offsets[entry + 1]]
            others = len(group) - 1
            for target in group:
                newer = older = pairs = 0.0
                for other in group:
                    if other != target:
                        now, before = (
                            walk.past[other, 0] / degrees[other],
                            walk.past[other, 1] / degrees[other],
                        )
                        pairs += now * older + before * newer
                        newer += now
                        older += before
                density = newer if others == 1 else np.sqrt(pairs / (others * (others - 1)))
                give(walk, target, weights[entry] * density)


@lean_kernel
def restart(walk: Walk, seed: int, alpha: float) -> None:
    """Scale the step's mass to `alpha`, and give the rest to the seed."""
    total = 0.0
    for vertex in walk.reached[: walk.counts[REACHED]]:
        total += walk.mass[vertex]
    seed_reached = walk.mass[seed] > 0.0
    for vertex in walk.reached[: walk.counts[REACHED]]:
        walk.mass[vertex] = walk.mass[vertex] / total * alpha
    if seed_reached:
        walk.mass[seed] += 1.0 - alpha
    else:
        give(walk, seed, 1.0 - alpha)


@lean_kernel
def finish_step(walk: Walk, degrees: Floats, starts: Ints, truncation: Truncation) -> None:
    """Rank the step's mass by `degrees`, truncate it, and make it the newest distribution.

    `starts` is that of the entries whose memberships `truncation` limits.
    """
    past, counts = walk.past, walk.counts
    kept = 0
    for vertex in walk.visited[: counts[VISITED]]:
        remembered = 0.0
        for age in range(past.shape[1] - 1, 0, -1):
            past[vertex, age] = past[vertex, age - 1]
            remembered += past[vertex, age]
        past[vertex, 0] = 0.0
        if remembered > 0.0:
            walk.visited[kept] = vertex
            kept += 1
    for place, vertex in enumerate(walk.reached[: counts[REACHED]]):
        settle(walk.heap, vertex, place, -walk.mass[vertex] / degrees[vertex])
    rank = memberships = 0
    while rank < counts[REACHED]:
        vertex = pop(walk.heap, counts[REACHED] - rank)
        memberships += starts[vertex + 1] - starts[vertex]
        if memberships > truncation.memberships and rank >= truncation.fewest:
            break
        walk.ranked[rank] = vertex
        rank += 1
        if walk.mass[vertex] >= truncation.epsilon * degrees[vertex]:
            remembered = 0.0
            for age in range(1, past.shape[1]):
                remembered += past[vertex, age]
            if remembered == 0.0:
                walk.visited[kept] = vertex
                kept += 1
            past[vertex, 0] = walk.mass[vertex]
    for vertex in walk.reached[: counts[REACHED]]:
        walk.mass[vertex] = 0.0
    counts[VISITED], counts[RANKED], counts[REACHED] = kept, rank, 0
