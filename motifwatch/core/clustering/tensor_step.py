"""The papers' exact step, q = P̄ (r ⊗ … ⊗ r), without the Kronecker product."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.walk import RANKED, STEP, Walk, give
from motifwatch.core.jit.kernels import lean_kernel

LARGEST_EXACT = 6
"""An entry of k vertices costs k 2^k. Larger ones take `mixed_step`."""


class Transitions(NamedTuple):
    """The transition tensor P of entries of one order. Empty unless that order is 3 to `LARGEST_EXACT`."""

    shares: Floats
    """By slot of `members`: the chance of moving to that member when the past is the entry's others."""
    subsets: Floats
    """Scratch, by subset of one entry's members."""
    passed: Ints
    """Scratch, with room for every entry and one more."""

    @staticmethod
    def of(entries: Entries, order: int) -> "Transitions":
        if not 3 <= order <= LARGEST_EXACT:
            return Transitions(np.empty(0), np.empty(0), np.empty(0, np.int64))
        rows = entries.members.reshape(-1, order)
        others = [[column for column in range(order) if column != slot] for slot in range(order)]
        by_size = rows.argsort(axis=1)
        ordered = np.take_along_axis(rows, by_size, axis=1)
        faces = np.zeros(rows.size, np.int64)
        for position, columns in enumerate(zip(*others, strict=True)):
            faces = faces * len(entries.degrees) + ordered[:, columns].reshape(-1)
            if position:
                faces = np.unique(faces, return_inverse=True)[1]
        totals = np.bincount(faces, entries.weights.repeat(order))[faces].reshape(-1, order)
        shares = np.empty(rows.shape)
        np.put_along_axis(shares, by_size, entries.weights[:, None] / totals, axis=1)
        return Transitions(shares.reshape(-1), np.empty(1 << order), np.empty(len(rows) + 1, np.int64))


@lean_kernel
def tensor_step(walk: Walk, entries: Entries, transitions: Transitions) -> None:
    """A member gets its share of the chance that the last k − 1 steps were the others, in any order.

    That chance is a permanent, and one recurrence over the entry's subsets gives it for every member.
    """
    members, past = entries.members, walk.past
    shares, subsets, passed = transitions
    order = past.shape[1] + 1
    everyone = (1 << order) - 1
    for entry in passed[: _list_passed(walk, entries, passed)]:
        first = entry * order
        if order == 3:
            a, b, c = members[first], members[first + 1], members[first + 2]
            give(walk, a, shares[first] * (past[b, 0] * past[c, 1] + past[c, 0] * past[b, 1]))
            give(walk, b, shares[first + 1] * (past[a, 0] * past[c, 1] + past[c, 0] * past[a, 1]))
            give(walk, c, shares[first + 2] * (past[a, 0] * past[b, 1] + past[b, 0] * past[a, 1]))
            continue
        subsets[0] = 1.0
        for subset in range(1, everyone):
            age = -1
            for slot in range(order):
                age += subset >> slot & 1
            chance = 0.0
            for slot in range(order):
                if subset >> slot & 1:
                    chance += subsets[subset ^ 1 << slot] * past[members[first + slot], age]
            subsets[subset] = chance
        for slot in range(order):
            give(walk, members[first + slot], shares[first + slot] * subsets[everyone ^ 1 << slot])


@lean_kernel
def _list_passed(walk: Walk, entries: Entries, passed: Ints) -> int:
    """Writes each entry that has some of the newest mass once, and returns how many there are."""
    step = walk.counts[STEP] = walk.counts[STEP] + 1
    count = 0
    for vertex in walk.ranked[: walk.counts[RANKED]]:
        if walk.past[vertex, 0] > 0.0:
            for entry in entries.incident[entries.starts[vertex] : entries.starts[vertex + 1]]:
                passed[count] = entry
                count += walk.stamps[entry] != step
                walk.stamps[entry] = step
    return count
