"""Kernels are compiled by shorter ways than numba's own. They must still do what they do in plain Python."""

import math
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
import pytest

from motifwatch.core.jit.kernels import lean_kernel

ROW = np.dtype([("flag", "?"), ("small", "i1"), ("ends", "i4", 2), ("grid", "f4", (2, 3)), ("value", "f8")])


class Inner(NamedTuple):
    rows: np.ndarray
    scale: int


class Outer(NamedTuple):
    table: np.ndarray
    inner: Inner
    spare: np.ndarray


@lean_kernel
def shift(inner, number, side):
    row = inner.rows[number]
    row.ends[side], row.ends[1 - side] = row.ends[1 - side] * inner.scale, row.ends[side] - row.small
    row.grid[side, number % 3] += row.ends[-1]
    row.flag = not row.flag
    return row.value, row.flag


@lean_kernel
def stir(outer, strided):
    rows, table, total, last = outer.inner.rows, outer.table, 0.0, -1
    for number in range(len(rows)):
        value, flag = shift(outer.inner, number, rows[number].small & 1)
        if flag and number not in (2, 5):
            total, last = total + value**2, number
        table[number % len(table), rows[number].small % 4] -= strided[number] // 3
        outer.spare[len(rows) - 1 - number] = rows[number]
    for row in rows[1:4]:
        row.value = table[0, -1] + strided[-2]
    return total, last, rows[-1].ends[0]


def arrays(seed):
    rng, rows = np.random.default_rng(seed), np.zeros(9, ROW)
    for name in ROW.names:
        rows[name] = rng.integers(-3, 4, rows[name].shape)
    return rng.integers(-9, 9, (3, 4)), rows, np.zeros(9, ROW), rng.integers(-9, 9, 18)[::2]


@pytest.mark.parametrize("seed", range(5))
def test_fields_indices_and_calls_work_as_in_python(seed, monkeypatch):
    table, rows, spare, strided = compiled = arrays(seed)
    result = stir(Outer(table, Inner(rows, 3), spare), strided)

    table, rows, spare, strided = plain = arrays(seed)
    monkeypatch.setitem(globals(), "shift", shift.py_func)
    assert result == stir.py_func(Outer(table, Inner(rows.view(np.recarray), 3), spare), strided)
    assert [array.tobytes() for array in compiled] == [array.tobytes() for array in plain]


def extremes(one, other):
    return min(one, other), max(one, other), max(one, other, 1), int(one > other), int(min(2.5, other))


def test_min_max_and_int_give_what_numba_gives():
    ours, numbas = lean_kernel(extremes), numba.njit(extremes)
    for one, other in product((-7, True, 0.25, math.nan), (np.int32(-9), np.int32(9), -1.75, math.nan)):
        assert repr(ours(one, other)) == repr(numbas(one, other))
