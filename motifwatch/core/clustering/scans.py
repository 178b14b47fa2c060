"""The four methods as the monitor runs them, on a connected piece of its weighted tensor.

A method orders the vertices as its paper does, and a sweep looks for a good cut in that order. The entries
that cross the cut belong to neither side. Each side is cut again until it has no good cut left, and is then a
cluster. A cluster's conductance is cut / vol(C), since a lone ring is the whole volume.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate, chain, compress
from operator import mul
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bools, Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.peel import peel
from motifwatch.core.clustering.spectrum import Matrix, Variant, embedding, mixed_matrix, motif_matrix
from motifwatch.core.clustering.sweep import Sweep, sweep_into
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
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types

MOTLOC_ALPHA = 0.85
MIX = 0.5
WALK_STEPS = 12
TRUNCATION = Truncation(epsilon=0.0, memberships=20_000, fewest=64)


class CutRule(NamedTuple):
    """A cut is good if it is light, and also either no firm tie or of low conductance."""

    light: float
    """As a share of a typical entry's weight on the heavier side."""
    firm: float
    conductance: float


def may_be_cut(weights: list[float], sizes: Iterable[int], rule: CutRule) -> bool:
    """Would a cut be good that only the lightest of these entries crossed? `sizes` count their vertices."""
    lightest = min(weights)
    if lightest > rule.light * max(weights):
        return False
    return lightest < rule.firm or lightest < rule.conductance * sum(map(mul, weights, sizes)) / 2


class Part(NamedTuple):
    """Some entries of a piece, with room to look for a cut."""

    entries: Entries
    vertices: Ints
    """Those of the piece that its own stand for."""
    squared: Entries
    """The same, with each weight squared."""
    plain_sweep: Sweep
    squared_sweep: Sweep
    places: Ints
    """The inverse of the last order."""
    is_whole: Bools
    """By entry, after the last cut."""


class Piece:
    """Connected entries, each of at least two vertices and with a weight above 0. Ties go by their numbers.

    The methods mostly look at the same parts of it, so what they need of each is worked out once.
    """

    def __init__(self, members: list[list[int]], weights: list[float], rule: CutRule) -> None:
        self.members, self.weights, self.rule = members, weights, rule
        self._parts: dict[tuple[int, ...], Part | None] = {}

    def part(self, chosen: list[int]) -> Part | None:
        """None if these entries can have no good cut."""
        if (key := tuple(chosen)) not in self._parts:
            self._parts[key] = self._part(chosen)
        return self._parts[key]

    def _part(self, chosen: list[int]) -> Part | None:
        members, weights = [self.members[each] for each in chosen], [self.weights[each] for each in chosen]
        if not may_be_cut(weights, map(len, members), self.rule):
            return None
        listed = list(chain.from_iterable(members))
        vertices, offsets = np.array(sorted(set(listed))), np.array([0, *accumulate(map(len, members))])
        entries = Entries.of(len(vertices), offsets, vertices.searchsorted(listed), np.array(weights))
        squared, count = entries._replace(weights=entries.weights**2), len(vertices)
        sweeps = Sweep.blank(entries, count), Sweep.blank(entries, count)
        return Part(
            entries, vertices, squared, *sweeps, np.empty(count, np.int64), np.empty(len(chosen), np.bool_)
        )


class EntryCluster(NamedTuple):
    """A cluster."""

    entries: list[int]
    """Places in the piece, in rising order."""
    conductance: float


PlainEdges = Callable[[], list[tuple[int, int]]]
"""Called only if there may be a cut to find."""
Ordering = Callable[[Entries, Ints, list[int]], Ints]
"""From some entries, the vertices that theirs stand for and their places in the piece, to an order of
theirs."""


def motloc_around(piece: Piece, seed: int) -> EntryCluster:
    """The cluster of the entry `seed`, by a walk with restart."""
    return _split(piece, partial(_walk_order, seed, MOTLOC_ALPHA), seed)[0]


def hosploc_around(piece: Piece, seed: int) -> EntryCluster:
    """As `motloc_around`, by a walk that does not restart."""
    return _split(piece, partial(_walk_order, seed, 1.0), seed)[0]


def psmc_parts(piece: Piece) -> list[EntryCluster]:
    """By peeling, which leaves a closed group for last."""
    return _split(piece, _peeling_order)


def mosc_parts(piece: Piece, edges: PlainEdges, variant: Variant = "gl") -> list[EntryCluster]:
    """By the second eigenvector of the entries mixed with plain edges between the vertices."""
    return _split(piece, partial(_spectral_order, edges, variant))


def compile_kernels() -> None:
    """Compile, or load, everything that the four methods need."""
    piece = Piece([[0, 1, 2], [2, 3], [3, 4, 5]], [3.0, 1.0, 3.0], CutRule(0.5, 2.0, 0.0))
    motloc_around(piece, 0)
    psmc_parts(piece)
    mosc_parts(piece, lambda: [(0, 1)])


def _split(piece: Piece, ordering: Ordering, seed: int | None = None) -> list[EntryCluster]:
    """With a seed, only the side that holds that entry is kept, and the entry is never cut."""
    # A tangle that sheds one small part at a time would otherwise cost the square of its size.
    deepest = 8 + 2 * len(piece.weights).bit_length()
    parts, pending = [], [(list(range(len(piece.weights))), 0)]
    while pending:
        chosen, depth = pending.pop()
        sides = _best_cut(piece, chosen, ordering, seed) if depth < deepest else None
        if sides is None:
            parts.append(chosen)
        else:
            pending += [
                (side, depth + 1) for side in _connected(piece, sides) if seed is None or seed in side
            ]
    if len(parts[0] if parts else ()) == len(piece.weights):
        return [EntryCluster(parts[0], 0.0)]
    return _with_conductances(piece, sorted(parts))


def _best_cut(piece: Piece, chosen: list[int], ordering: Ordering, seed: int | None) -> list[int] | None:
    """The entries that the good cut of least conductance leaves whole; None if there is no good cut."""
    if not (part := piece.part(chosen)):
        return None
    order, kept = ordering(part.entries, part.vertices, chosen), NONE if seed is None else chosen.index(seed)
    return (
        list(compress(chosen, part.is_whole.tolist())) if _choose_cut(part, order, piece.rule, kept) else None
    )


@of_fixed_types
@lean_kernel
def _choose_cut(part: Part, order: Ints, rule: CutRule, kept: int) -> bool:
    """Among the prefixes of an order, swept by the weights and by their squares."""
    entries, plain, squared, places = part.entries, part.plain_sweep, part.squared_sweep, part.places
    sweep_into(plain, entries, order)
    sweep_into(squared, part.squared, order)
    for place, vertex in enumerate(order):
        places[vertex] = place
    first, last = _extent(entries, places, kept) if kept != NONE else (0, 0)
    total, total_squared, whole_volume = plain.inside[-1], squared.inside[-1], plain.volume[-1]
    best, least = NONE, math.inf
    for row in range(len(places) - 1):
        cut, inside, volume = plain.cut[row], plain.inside[row], plain.volume[row]
        outside, squared_outside = (
            total - inside - cut,
            total_squared - squared.inside[row] - squared.cut[row],
        )
        typical = max(
            squared.inside[row] / (inside + 1e-9), squared_outside / outside if outside > 1e-6 else 0.0
        )
        conductance = cut / min(volume, whole_volume - volume)
        is_good = cut <= rule.light * typical and (cut < rule.firm or conductance < rule.conductance)
        if is_good and conductance < least and not first <= row < last:
            best, least = row, conductance
    for entry in range(len(part.is_whole)):
        first, last = _extent(entries, places, entry)
        part.is_whole[entry] = not first <= best < last
    return best != NONE


@lean_kernel
def _extent(entries: Entries, places: Ints, entry: int) -> tuple[int, int]:
    """The first and the last place of its vertices."""
    first, last = len(places), 0
    for slot in range(entries.offsets[entry], entries.offsets[entry + 1]):
        first, last = min(first, places[entries.members[slot]]), max(last, places[entries.members[slot]])
    return first, last


def _connected(piece: Piece, chosen: list[int]) -> list[list[int]]:
    at: dict[int, list[int]] = {}
    for entry in chosen:
        for vertex in piece.members[entry]:
            at.setdefault(vertex, []).append(entry)
    components, left = [], set(chosen)
    for first in chosen:
        if first in left:
            left.remove(first)
            component = [first]
            for entry in component:
                reached = left.intersection(
                    other for vertex in piece.members[entry] for other in at.pop(vertex, ())
                )
                left -= reached
                component += reached
            components.append(sorted(component))
    return components


def _with_conductances(piece: Piece, parts: list[list[int]]) -> list[EntryCluster]:
    part_of = {
        vertex: number
        for number, part in enumerate(parts)
        for entry in part
        for vertex in piece.members[entry]
    }
    cuts, volumes = [0.0] * len(parts), [0.0] * len(parts)
    for members, weight in zip(piece.members, piece.weights, strict=True):
        homes = [part_of.get(vertex) for vertex in members]
        for home in set(homes):
            if home is not None:
                volumes[home] += weight * homes.count(home)
                cuts[home] += weight * (homes.count(home) < len(homes))
    return [EntryCluster(part, cut / volume) for part, cut, volume in zip(parts, cuts, volumes, strict=True)]


def _peeling_order(entries: Entries, _vertices: Ints, _chosen: list[int]) -> Ints:
    """All vertices start with the same motif resident, so the one of least volume is peeled first."""
    by_volume = entries.degrees.argsort(kind="stable")
    renumbered = Entries.of(
        len(by_volume), entries.offsets, by_volume.argsort()[entries.members], entries.weights
    )
    order: Ints = by_volume[peel(renumbered).order()]
    return order


def _walk_order(seed: int, alpha: float, entries: Entries, vertices: Ints, chosen: list[int]) -> Ints:
    """By the walk's mass per degree, summed over its steps: one sweep stands for a sweep at every step."""
    walk, visits = Walk.blank(len(vertices), len(chosen), 2), np.zeros(len(vertices))
    first = int(entries.members[entries.offsets[chosen.index(seed)]])
    _walk_from(walk, entries, first, alpha, TRUNCATION, visits)
    order: Ints = (-visits / entries.degrees).argsort(kind="stable")
    return order


@of_fixed_types
@lean_kernel
def _walk_from(
    walk: Walk, entries: Entries, seed: int, alpha: float, truncation: Truncation, visits: Floats
) -> None:
    start(walk, seed)
    for step in range(WALK_STEPS):
        if step >= 2:
            mixed_step(walk, entries)
        if walk.counts[REACHED] == 0:
            lazy_step(walk, entries)
        restart(walk, seed, alpha)
        finish_step(walk, entries.degrees, entries.starts, truncation)
        for vertex in walk.ranked[: walk.counts[RANKED]]:
            visits[vertex] += walk.past[vertex, 0]


def _spectral_order(
    plain_edges: PlainEdges, variant: Variant, entries: Entries, vertices: Ints, _: list[int]
) -> Ints:
    edges = np.array(plain_edges(), np.int64).reshape(-1, 2)
    ends = np.minimum(vertices.searchsorted(edges), len(vertices) - 1)
    ends = ends[(vertices[ends] == edges).all(axis=1)]
    # An edge says less than any entry does.
    plain = Matrix.symmetric(
        len(vertices), ends[:, 0], ends[:, 1], np.full(len(ends), entries.weights.min() / 2)
    )
    motifs = motif_matrix(entries, variant)
    if variant == "rw":
        # The paper's rows sum to less than 1, which would sort a ring's vertices by their number of entries.
        motifs = motifs._replace(values=motifs.values / motifs.row_sums()[motifs.rows])
    mixed = mixed_matrix(motifs, plain, MIX, variant)
    if variant == "rw":
        mixed = mixed._replace(values=mixed.values / mixed.row_sums()[mixed.rows])
    second = embedding(mixed, variant, 2, rough=True)[1][:, 1]
    # Rounding leaves the order of like vertices to their numbers, not to the solver's last digits.
    rounded: Floats = np.rint(second * (1e7 / np.abs(second).max()))
    return rounded.argsort(kind="stable")
