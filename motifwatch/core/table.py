"""A hash table that finds records by their field `key`: linear probing, and no tombstones.

A cell holds a slot and half of its key's hash. The whole key is only in the record.
"""

import numpy as np

from motifwatch.core.arrays import NONE, Ints, Record, Records, blank
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch

# `filled` is the slot plus one, so that zeroed memory is an empty table.
CELL = np.dtype([("tag", "u4"), ("filled", "i4")])
KEY = np.dtype([("key", "i8")])
"""The record of a table that is only a set."""
_SPARE_CELLS = 2**16  # an emptier table is quicker, and a small one can afford to be


def table_for(table: Records | None, keys: int) -> Records:
    """`table` if it has room for this many keys, else a larger one with the same content."""
    cells = 2 * keys + min(2 * keys, _SPARE_CELLS) + 16
    if table is not None and cells <= 1.3 * len(table):
        return table
    larger = blank(cells, CELL)
    if table is not None:
        _copy_cells(table, larger)
    return larger


def table_of(records: Records, slots: Ints, room: int = 0) -> Records:
    """A table of these slots, with room for at least `room` keys."""
    table = table_for(None, max(room, len(slots)))
    if len(slots):
        _put_each(table, records, slots)
    return table


@lean_kernel
def home_of(key: int, size: int) -> int:
    """Where the search for a key starts, in a table of any size below 2³²."""
    return _home_of_tag(_tag_of(key), size)


@lean_kernel
def row_of(rows: Records, size: int, key: int) -> Record:
    """In a table that holds its records itself: the key's row, or else the blank one it would take.

    The table is the first `size` rows. A blank row has the key 0, and none is ever removed.
    """
    return rows[position_of(rows, size, key)]


@lean_kernel
def position_of(rows: Records, size: int, key: int) -> int:
    position = home_of(key, size)
    while rows[position].key and rows[position].key != key:
        position = position + 1 if position + 1 < size else 0
    return position


@lean_kernel
def _tag_of(key: int) -> int:
    return int(np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)))


@lean_kernel
def _home_of_tag(tag: int, size: int) -> int:
    return int(np.int64((np.uint64(tag) * np.uint64(size)) >> np.uint64(32)))


@lean_kernel
def _after(table: Records, position: int) -> int:
    return position + 1 if position + 1 < len(table) else 0


@lean_kernel
def _position(table: Records, records: Records, key: int) -> int:
    tag, position = _tag_of(key), home_of(key, len(table))
    while table[position].filled and (
        table[position].tag != tag or records[table[position].filled - 1].key != key
    ):
        position = _after(table, position)
    return position


@lean_kernel
def lookup(table: Records, records: Records, key: int) -> int:
    """The key's slot, or NONE."""
    return int(table[_position(table, records, key)].filled - 1)


@lean_kernel
def guess(table: Records, key: int) -> int:
    """Mostly what `lookup` gives, but with no branch and no wait for a record. For prefetching."""
    home = home_of(key, len(table))
    position = home + (table[home].tag != _tag_of(key))
    cell = table[min(position, len(table) - 1)]
    return int(cell.filled * (cell.tag == _tag_of(key)) - 1)


@lean_kernel
def prefetch_cell(table: Records, key: int) -> None:
    home = home_of(key, len(table))
    prefetch(table, home)
    prefetch(table, home + 3)  # the cells that a search passes may run into the next cache line


@lean_kernel
def put(table: Records, records: Records, slot: int) -> int:
    """Enter a record under its key. Returns the slot that the key had before, or NONE."""
    cell = table[_position(table, records, records[slot].key)]
    before: int = cell.filled - 1
    cell.tag, cell.filled = _tag_of(records[slot].key), slot + 1
    return before


@lean_kernel
def remove(table: Records, records: Records, slot: int) -> None:
    """The record must be in the table."""
    position = home_of(records[slot].key, len(table))
    while table[position].filled != slot + 1:
        position = _after(table, position)
    hole, position = position, _after(table, position)
    while table[position].filled:
        home = _home_of_tag(table[position].tag, len(table))
        reachable = hole < home <= position if hole < position else home > hole or home <= position
        if not reachable:
            table[hole].tag, table[hole].filled = table[position].tag, table[position].filled
            hole = position
        position = _after(table, position)
    table[hole].filled = NONE + 1


@lean_kernel
def _put_each(table: Records, records: Records, slots: Ints) -> None:
    for slot in slots:
        put(table, records, slot)


@lean_kernel
def _copy_cells(source: Records, target: Records) -> None:
    for old in range(len(source)):
        if source[old].filled:
            new = _home_of_tag(source[old].tag, len(target))
            while target[new].filled:
                new = _after(target, new)
            target[new].tag, target[new].filled = source[old].tag, source[old].filled
