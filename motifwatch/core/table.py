"""A hash table from 64-bit keys to slots: linear probing, and no tombstones."""

import numpy as np

from motifwatch.core.arrays import NONE, Records
from motifwatch.core.jit import lean_kernel

# `filled` is the slot plus one, so that zeroed memory is an empty table.
CELL = np.dtype([("key", "i8"), ("filled", "i4")])


def table_for(table: Records | None, keys: int) -> Records:
    """`table` if it has room for this many keys, else a larger one with the same content."""
    if table is not None and keys <= 0.65 * len(table):
        return table
    larger = np.zeros(2 * keys + 16, CELL)
    if table is not None:
        _copy_cells(table, larger)
    return larger


@lean_kernel
def home_of(key: int, size: int) -> int:
    """Where the search for a key starts, in a table of any size below 2³²."""
    scrambled = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return int(np.int64((scrambled * np.uint64(size)) >> np.uint64(32)))


@lean_kernel
def _position(table: Records, key: int) -> int:
    position = home_of(key, len(table))
    while table[position].filled and table[position].key != key:
        position = position + 1 if position + 1 < len(table) else 0
    return position


@lean_kernel
def lookup(table: Records, key: int) -> int:
    """The key's slot, or NONE."""
    return int(table[_position(table, key)].filled - 1)


@lean_kernel
def put(table: Records, key: int, slot: int) -> int:
    """Returns the slot that the key had before, or NONE."""
    cell = table[_position(table, key)]
    before: int = cell.filled - 1
    cell.key = key
    cell.filled = slot + 1
    return before


@lean_kernel
def remove(table: Records, key: int) -> None:
    """The key must be present."""
    size = len(table)
    hole = position = _position(table, key)
    while True:
        position = position + 1 if position + 1 < size else 0
        if not table[position].filled:
            break
        home = home_of(table[position].key, size)
        reachable = hole < home <= position if hole < position else home > hole or home <= position
        if not reachable:
            table[hole].key = table[position].key
            table[hole].filled = table[position].filled
            hole = position
    table[hole].filled = NONE + 1


@lean_kernel
def _copy_cells(source: Records, target: Records) -> None:
    for position in range(len(source)):
        if source[position].filled:
            put(target, source[position].key, source[position].filled - 1)
