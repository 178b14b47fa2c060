"""A batch of edges as columns: what every reader produces and the engine consumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from motifwatch.core.arrays import Bools, Floats, Ints, Records
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts

NO_DURATION = -1


@dataclass(frozen=True, eq=False)
class EdgeBatch:
    """Edges, one to a row. Absent values: empty text, a NaN amount, `NO_DURATION`, sign 0."""

    src: Texts
    dst: Texts
    time: Ints
    """Microseconds since 1970, UTC, within the years 1 to 9999."""
    id: Texts
    amount: Floats
    currency: Texts
    duration: Ints
    """Microseconds."""
    kind: Texts
    sign: NDArray[np.int8]

    @staticmethod
    def of(
        src: Sequence[str] | Texts,
        dst: Sequence[str] | Texts,
        time: ArrayLike,
        *,
        id: Sequence[str] | Texts | None = None,
        amount: ArrayLike | None = None,
        currency: Sequence[str] | Texts | None = None,
        duration: ArrayLike | None = None,
        kind: Sequence[str] | Texts | None = None,
        sign: ArrayLike | None = None,
    ) -> "EdgeBatch":
        times = np.array(time, np.int64)

        def texts(column: Sequence[str] | Texts | None) -> Texts:
            if column is None:
                return Texts.blank(len(times))
            return column if isinstance(column, Texts) else Texts.of(column)

        def numbers(column: ArrayLike | None, absent: float, dtype: type) -> Any:
            return np.full(len(times), absent, dtype) if column is None else np.array(column, dtype)

        return EdgeBatch(
            src=texts(src),
            dst=texts(dst),
            time=times,
            id=texts(id),
            amount=numbers(amount, np.nan, np.float64),
            currency=texts(currency),
            duration=numbers(duration, NO_DURATION, np.int64),
            kind=texts(kind),
            sign=numbers(sign, 0, np.int8),
        )

    @staticmethod
    def empty() -> "EdgeBatch":
        return EdgeBatch.of([], [], [])

    @staticmethod
    def concat(parts: Sequence["EdgeBatch"]) -> "EdgeBatch":
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else EdgeBatch.empty()
        columns: list[Any] = [
            Texts.concat(pieces) if isinstance(pieces[0], Texts) else np.concatenate(pieces)
            for pieces in zip(*(part._columns() for part in filled), strict=True)
        ]
        return EdgeBatch(*columns)

    def __len__(self) -> int:
        return len(self.time)

    def _columns(self) -> list[Any]:
        return [getattr(self, name) for name in _COLUMN_NAMES]

    def rows(self, start: int, stop: int) -> "EdgeBatch":
        """A view of rows `start` up to, and without, `stop`."""
        stop = min(stop, len(self))
        start = min(start, stop)
        columns: list[Any] = [
            column.rows(start, stop) if isinstance(column, Texts) else column[start:stop]
            for column in self._columns()
        ]
        return EdgeBatch(*columns)

    def take(self, rows: Ints) -> "EdgeBatch":
        return EdgeBatch(*(column.take(rows) for column in self._columns()))

    def where(self, wanted: Bools) -> "EdgeBatch":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    @cached_property
    def digests(self) -> Ints:
        """A 64-bit hash of every field of each edge."""
        amount_bits = np.where(np.isnan(self.amount), np.nan, self.amount + 0.0).view(np.int64)
        digests = self.time.copy()
        for texts in (self.src, self.dst, self.id, self.currency, self.kind):
            _mix_into(digests, texts.keys())
        for numbers in (amount_bits, self.duration, self.sign.astype(np.int64)):
            _mix_into(digests, numbers)
        return digests

    def canonical_order(self) -> Ints:
        """Rows by time, and equal times by content, so that the order of arrival changes nothing."""
        return np.lexsort((self.digests, self.time))

    def sorted(self) -> "EdgeBatch":
        return self.take(self.canonical_order())

    def repeats(self) -> Bools:
        """In a sorted batch, the redeliveries: edges with an id that equal the one before in every field."""
        repeats = self.id.lengths() > 0
        if repeats.any():
            repeats[0] = False
            repeats[1:] &= self.digests[1:] == self.digests[:-1]
        return repeats

    def to_arrays(self) -> dict[str, Records]:
        """Plain named arrays, for a checkpoint or a spill file."""
        arrays: dict[str, Records] = {}
        for name, column in zip(_COLUMN_NAMES, self._columns(), strict=True):
            if isinstance(column, Texts):
                arrays[f"{name}.data"], arrays[f"{name}.offsets"] = Texts.concat([column])
            else:
                arrays[name] = column
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Records]) -> "EdgeBatch":
        columns: list[Any] = [
            np.array(arrays[name])
            if name in arrays
            else Texts(np.array(arrays[f"{name}.data"]), np.array(arrays[f"{name}.offsets"]))
            for name in _COLUMN_NAMES
        ]
        return EdgeBatch(*columns)


_COLUMN_NAMES = [field.name for field in fields(EdgeBatch)]


def combined(first: Ints, *others: Ints) -> Ints:
    """Row by row, one hash of several columns of numbers."""
    digests = np.array(first, np.int64)
    for values in others:
        _mix_into(digests, np.array(values, np.int64))
    return digests


def unmatched(values: Ints, others: Ints) -> Bools:
    """Which of `values` are left when each of `others` has struck out the first one that equals it."""
    order, struck = np.argsort(values, kind="stable"), np.sort(others)
    ascending = values[order]
    earlier = np.arange(len(values)) - np.searchsorted(ascending, ascending)
    left = np.empty(len(values), np.bool_)
    left[order] = earlier >= np.searchsorted(struck, ascending, "right") - np.searchsorted(struck, ascending)
    return left


@lean_kernel
def _mix_into(digests: Ints, values: Ints) -> None:
    for row in range(len(digests)):
        digests[row] = mix(digests[row], values[row])
