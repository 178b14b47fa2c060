"""Records cut into text cells: what every format produces and the conversion consumes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import accumulate, pairwise
from string import whitespace
from typing import NamedTuple, TypeVar

import numpy as np

from motifwatch.core.arrays import Bools, Bytes, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts, move_text
from motifwatch.stream.formats.decoded import Rejection, Unreadable
from motifwatch.stream.formats.mapping.column_map import ColumnMap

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
    items: Ints | None = None
    """Each payment's place in its batch, from 1, or 0 for one that came alone."""


@dataclass
class Chunk:
    groups: list[Cells] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    skipped: int = 0
    """Records that were seen to be no payments before their columns were looked at."""


class Spans(NamedTuple):
    """Where cells lie in a buffer. `~start` marks a cell with doubled quotes or escapes."""

    starts: Ints
    stops: Ints


def cut(data: Bytes, spans: Spans, firsts: Ints, columns: Sequence[int]) -> list[Texts]:
    """Trimmed cells. A row's cell in a column is the span `firsts[row] + column`."""
    # Of this room, only the part that is written to takes memory.
    room, offsets = np.empty(len(data), np.uint8), np.empty((len(columns), len(firsts) + 1), np.int64)
    _copy_spans(data, *spans, firsts, np.array(columns, np.int64), room, offsets)
    bounds = pairwise([0, *accumulate(offsets[:, -1].tolist())])
    return [Texts(room[start:stop], offsets[slot]) for slot, (start, stop) in enumerate(bounds)]


@lean_kernel
def _copy_spans(
    data: Bytes, starts: Ints, stops: Ints, firsts: Ints, columns: Ints, room: Bytes, offsets: Ints
) -> None:
    size = 0
    for slot in range(len(columns)):
        base = size
        offsets[slot, 0] = 0
        for row in range(len(firsts)):
            span = firsts[row] + columns[slot]
            start, stop, doubled = max(starts[span], ~starts[span]), stops[span], starts[span] < 0
            while start < stop and _is_space(byte_at(data, start)):
                start += 1
            while start < stop and _is_space(byte_at(data, stop - 1)):
                stop -= 1
            if not doubled:
                size, start = move_text(data, start, max(0, stop - start), room, size), stop
            while start < stop:
                room[size], size, start = data[start], size + 1, start + 1 + (data[start] == QUOTE)
            offsets[slot, row + 1] = size - base


@lean_kernel
def _is_space(byte: int) -> bool:
    return byte <= SPACE and (byte == SPACE or 9 <= byte <= 13)


@lean_kernel
def byte_at(data: Bytes, at: int) -> int:
    """An unsigned index spares numba's test for a negative one, which is much of a loop over bytes."""
    return data[np.uint64(at)]  # type: ignore[no-any-return]


def writable(data: bytes | bytearray) -> Bytes:
    """Kernels are compiled for writable arrays only."""
    return np.frombuffer(data if isinstance(data, bytearray) else bytearray(data), np.uint8)


def packed(pieces: Sequence[bytes]) -> Texts:
    offsets = np.zeros(len(pieces) + 1, np.int64)
    np.fromiter(map(len, pieces), np.int64, len(pieces)).cumsum(out=offsets[1:])
    return Texts(writable(bytearray().join(pieces)), offsets)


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


def chosen_from(condition: Bools, if_true: Texts, if_false: Texts) -> Texts:
    rows = np.flatnonzero(condition)
    return replaced(if_false, rows, if_true.take(rows)) if len(rows) else if_false


def or_else(texts: Texts, fallback: Texts) -> Texts:
    """Row by row, the first that is not empty."""
    if fallback.is_blank:
        return texts
    return chosen_from(texts.lengths() == 0, fallback, texts)


def distinct(texts: Texts) -> tuple[list[str], Ints, Ints]:
    """The values of a column that has few, their hashes, and for each row the index of its value."""
    all_keys = texts.keys()
    keys = np.unique(all_keys)
    inverse, firsts = np.searchsorted(keys, all_keys), np.empty(len(keys), np.int64)
    firsts[inverse] = np.arange(len(inverse))
    return [_readable(cell) for cell in raw_cells(texts, firsts)], keys, inverse


def _readable(cell: bytes) -> str:
    try:
        return cell.decode().strip()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "replace").strip()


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
    return packed([spelled(value).encode(errors="surrogatepass") for value in values])


def spelled(value: object) -> str:
    if isinstance(value, str):
        return value.strip(whitespace)
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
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
