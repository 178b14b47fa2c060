"""Records cut into text cells: what every format produces and the conversion consumes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import TypeVar

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.jit import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.columns import ColumnMap
from motifwatch.stream.formats.decoded import Rejection, Unreadable

Value = TypeVar("Value")
Problems = dict[int, tuple[str, str]]
"""The reason and detail for each row that cannot be read."""

QUOTE, SPACE = ord('"'), ord(" ")
NULL_WORDS = frozenset(("", "-", "--", "—", "n/a", "na", "#n/a", "null", "none", "\\n"))


@dataclass(frozen=True)
class Cells:
    """Records that have the same columns."""

    mapping: ColumnMap
    columns: dict[int, Texts]
    """The columns that `mapping` wants. Not yet known to be UTF-8."""
    rows: Ints
    numeric: frozenset[int] = frozenset()
    """Columns that the format itself marks as numbers, in which a point is always the decimal mark."""


@dataclass
class Chunk:
    groups: list[Cells] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)


def cut(data: Bytes, starts: Ints, stops: Ints) -> Texts:
    """These spans of `data`, trimmed. A start written as `~start` marks a span with doubled quotes."""
    starts, stops = np.ascontiguousarray(starts), np.ascontiguousarray(stops)
    size = int((stops - np.maximum(starts, ~starts)).sum())
    texts = Texts(np.empty(size, np.uint8), np.zeros(len(starts) + 1, np.int64))
    _copy_spans(data, starts, stops, texts)
    return texts


@lean_kernel
def _copy_spans(data: Bytes, starts: Ints, stops: Ints, texts: Texts) -> None:
    size = 0
    for row in range(len(starts)):
        doubled = starts[row] < 0
        start, stop = ~starts[row] if doubled else starts[row], stops[row]
        while start < stop and data[start] <= SPACE and (data[start] == SPACE or 9 <= data[start] <= 13):
            start += 1
        while (
            start < stop
            and data[stop - 1] <= SPACE
            and (data[stop - 1] == SPACE or 9 <= data[stop - 1] <= 13)
        ):
            stop -= 1
        while start < stop:
            texts.data[size] = data[start]
            size += 1
            start += 2 if doubled and data[start] == QUOTE else 1
        texts.offsets[row + 1] = size


def writable(data: bytes | bytearray) -> Bytes:
    """Kernels are compiled for writable arrays only."""
    return np.frombuffer(data if isinstance(data, bytearray) else bytearray(data), np.uint8)


def packed(pieces: Sequence[bytes]) -> Texts:
    offsets = np.zeros(len(pieces) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=offsets[1:])
    return Texts(writable(b"".join(pieces)), offsets)


def raw_cells(texts: Texts, rows: Ints) -> list[bytes]:
    data = texts.data.tobytes() if len(rows) else b""
    return [
        data[start:stop]
        for start, stop in zip(texts.offsets[rows].tolist(), texts.offsets[rows + 1].tolist(), strict=True)
    ]


def joined(parts: Sequence[Texts], separator: bytes) -> Texts:
    """Row by row. A separator stands only between two parts that are not empty."""
    left = parts[0]
    for right in parts[1:]:
        size = len(left.offsets) - 1
        rows = np.arange(size)
        both = (left.lengths() > 0) & (right.lengths() > 0)
        order = np.stack([rows, 2 * size + both, size + rows], axis=1).ravel()
        pieces = Texts.concat([left, right, packed([b"", separator])]).take(order)
        left = Texts(pieces.data, pieces.offsets[::3].copy())
    return left


def replaced(texts: Texts, rows: Ints, replacements: Texts) -> Texts:
    size = len(texts.offsets) - 1
    order = np.arange(size)
    order[rows] = size + np.arange(len(rows))
    return Texts.concat([texts, replacements]).take(order)


def read_each(
    texts: Texts, rows: Ints, read: Callable[[bytes], Value], otherwise: Value, problems: Problems
) -> list[Value]:
    """The slow way, for the cells that a kernel left: `read` is called once for each distinct cell."""
    cells = raw_cells(texts, rows)
    values: dict[bytes, Value] = {}
    faults = {}
    for cell in dict.fromkeys(cells):
        try:
            values[cell] = read(cell)
        except Unreadable as fault:
            values[cell], faults[cell] = otherwise, (fault.reason, fault.detail)
    if faults:
        for row, cell in zip(rows.tolist(), cells, strict=True):
            if cell in faults:
                problems.setdefault(row, faults[cell])
    return [values[cell] for cell in cells]


def cells_of(values: Iterable[object]) -> Texts:
    """Python's values as a file would spell them."""
    return packed([_spell(value).encode(errors="surrogatepass") for value in values])


def _spell(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, float):
        # Spreadsheets and data frames turn the account 7 into 7.0.
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(float(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    if isinstance(value, bytes):
        printable = value.isascii() and value.decode().isprintable()
        return value.decode() if printable else f"0x{value.hex()}"
    return str(value)
