"""Sorting inside a lean kernel, which cannot allocate."""

import numpy as np

from motifwatch.core.arrays import Record, Records
from motifwatch.core.jit.kernels import lean_kernel

RANK = np.dtype([(name, "i8") for name in ("first", "second", "third", "item")])
"""An item and its sort key. Equal keys go by the item."""


@lean_kernel
def set_rank(rank: Record, first: int, second: int, third: int, item: int) -> None:
    rank.first, rank.second, rank.third, rank.item = first, second, third, item


@lean_kernel
def sort_ranks(ranks: Records, start: int, stop: int) -> None:
    """Shell's sort, which is quick on what is nearly sorted."""
    gap = 1
    while gap < (stop - start) // 3:
        gap = 3 * gap + 1
    while gap:
        for place in range(start + gap, stop):
            while place >= start + gap and _precedes(ranks[place], ranks[place - gap]):
                _swap(ranks[place], ranks[place - gap])
                place -= gap
        gap //= 3


@lean_kernel
def _precedes(one: Record, other: Record) -> bool:
    if one.first != other.first:
        return bool(one.first < other.first)
    if one.second != other.second:
        return bool(one.second < other.second)
    return bool(one.third < other.third if one.third != other.third else one.item < other.item)


@lean_kernel
def _swap(one: Record, other: Record) -> None:
    first, second, third, item = one.first, one.second, one.third, one.item
    set_rank(one, other.first, other.second, other.third, other.item)
    set_rank(other, first, second, third, item)
