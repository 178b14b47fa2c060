"""Counting keys inside a lean kernel, in the first rows of a scratch table."""

import numpy as np

from motifwatch.core.arrays import Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import row_of

KEY_COUNT = np.dtype([("key", "i8"), ("count", "i8")])


def scratch_for(keys: int) -> Records:
    return np.empty(2 * keys + 1, KEY_COUNT)


@lean_kernel
def clear_counts(scratch: Records, keys: int) -> int:
    """Make ready for up to this many keys. Returns the rows that `count_key` is to use."""
    for row in range(2 * keys + 1):
        scratch[row].key = scratch[row].count = 0
    return 2 * keys + 1


@lean_kernel
def count_key(scratch: Records, rows: int, key: int, change: int) -> int:
    """Returns the key's count before the change."""
    row = row_of(scratch, rows, key | 1)
    if change:
        row.key = key | 1
    row.count += change
    return int(row.count - change)


@lean_kernel
def set_count(scratch: Records, rows: int, key: int, count: int) -> int:
    """Returns the key's count before."""
    row = row_of(scratch, rows, key | 1)
    row.key, before, row.count = key | 1, row.count, count
    return int(before)
