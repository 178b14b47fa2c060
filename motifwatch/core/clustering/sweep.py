"""The cut and the volume of every prefix of an order of vertices.

An entry counts once: the cut is the weight of the entries with vertices on both sides, and the volume
the weight of the memberships.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.jit.kernels import lean_kernel


class Sweep(NamedTuple):
    """Row j describes the first j + 1 vertices."""

    cut: Floats
    volume: Floats
    inside: Floats
    """The weight of the entries that lie wholly in the prefix."""
    held: Ints
    """Scratch, by entry; all zero between sweeps."""

    @staticmethod
    def blank(entries: Entries, rows: int) -> "Sweep":
        return Sweep(np.empty(rows), np.empty(rows), np.empty(rows), np.zeros(len(entries.weights), np.int64))


def sweep(entries: Entries, order: Ints) -> Sweep:
    prefixes = Sweep.blank(entries, len(order))
    sweep_into(prefixes, entries, order)
    return prefixes


def conductance(cuts: Floats, volumes: Floats, rests: Floats) -> Floats:
    """`conductance_of` each set."""
    found = np.empty(len(cuts))
    _conductance_each(found, *map(np.ascontiguousarray, (cuts, volumes, rests)))
    return found


@lean_kernel
def conductance_of(cut: float, volume: float, rest: float) -> float:
    """cut / min(vol C, vol C̄). A set that holds every entry has 0, and one that touches none has 1."""
    if cut <= 0.0:
        return 0.0 if volume > 0.0 else 1.0
    return cut / max(min(volume, rest), cut)


@lean_kernel
def _conductance_each(found: Floats, cuts: Floats, volumes: Floats, rests: Floats) -> None:
    for row in range(len(found)):
        found[row] = conductance_of(cuts[row], volumes[row], rests[row])


@lean_kernel
def sweep_into(prefixes: Sweep, entries: Entries, order: Ints) -> None:
    """Costs the memberships of the vertices in `order`, whatever the size of the rest."""
    offsets, _, weights, starts, incident, degrees = entries
    held = prefixes.held
    cut = volume = inside = 0.0
    broken = 0
    for row, vertex in enumerate(order):
        for link in range(starts[vertex], starts[vertex + 1]):
            entry = incident[link]
            count = held[entry] = held[entry] + 1
            # Products, since a branch on either would be mispredicted half of the time.
            is_whole = int(count == offsets[entry + 1] - offsets[entry])
            change = int(count == 1) - is_whole
            cut += change * weights[entry]
            inside += is_whole * weights[entry]
            broken += change
        if broken == 0:
            cut = 0.0  # Weights that are not whole numbers leave a rounding error.
        volume += degrees[vertex]
        prefixes.cut[row], prefixes.volume[row], prefixes.inside[row] = cut, volume, inside
    for vertex in order:
        for link in range(starts[vertex], starts[vertex + 1]):
            held[incident[link]] = 0
