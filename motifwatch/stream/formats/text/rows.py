"""Cuts delimited text into rows and cells."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.stream.formats.cells import byte_at

GOOD, BLANK, TOO_WIDE, BAD_QUOTE, TOO_LARGE = range(5)
WHITESPACE = ord(" ")
"""As a delimiter: any run of spaces and tabs."""

_QUOTE, _TAB, _LF, _CR, _HASH, _PERCENT = b'"\t\n\r#%'
_MOST_LINES_IN_A_CELL = 100
"""Past this, a quote is taken for a stray one, which must not swallow the rest of the file."""


class Dialect(NamedTuple):
    delimiter: int
    slots: Ints
    """For each column, its place among the wanted ones, or -1."""
    most_bytes: int
    has_header: bool
    """Under a header, a full row that starts with # or % is data. Without one, it is a comment."""
    ragged: bool
    """Rows may run on past the last column."""


class Rows(NamedTuple):
    starts: Ints
    stops: Ints
    lines: Ints
    """The line that each row starts on, from 0."""
    states: Ints
    cell_starts: Ints
    """[row, slot]. `~start` marks a cell with doubled quotes."""
    cell_stops: Ints


def split_rows(
    data: Bytes, dialect: Dialect, *, final: bool, ends: Ints | None = None
) -> tuple[Rows, int, int]:
    """The complete rows, and the bytes and lines that they take. `ends` gives the rows' ends, if known."""
    most = np.count_nonzero(data <= _CR) + 1 if ends is None else len(ends)
    cells = np.zeros((2, most, int(dialect.slots.max()) + 1), np.int64)
    rows = Rows(*np.empty((4, most), np.int64), *cells)
    count, size, lines = _split(data, dialect, final, np.empty(0, np.int64) if ends is None else ends, rows)
    return Rows(*(column[:count] for column in rows)), size, lines


@lean_kernel
def _closing_quote(data: Bytes, start: int, stop: int) -> tuple[int, int, bool]:
    """Where the quote before `start` closes (`stop`: not yet; -1: never), line breaks, and doubled quotes."""
    at, breaks, doubled = start, 0, False
    while at < stop:
        if byte_at(data, at) == _QUOTE:
            if at + 1 == stop or data[at + 1] != _QUOTE:
                break
            doubled = True
            at += 1
        elif byte_at(data, at) == _LF or (byte_at(data, at) == _CR and at + 1 < stop and data[at + 1] != _LF):
            breaks += 1
            if breaks > _MOST_LINES_IN_A_CELL:
                return -1, 0, False
        at += 1
    return at, breaks, doubled


@lean_kernel
def _split(data: Bytes, dialect: Dialect, final: bool, ends: Ints, rows: Rows) -> tuple[int, int, int]:
    delimiter, width = dialect.delimiter, len(dialect.slots)
    spaced = delimiter == WHITESPACE
    other_delimiter = _TAB if spaced else delimiter
    count = start = line = 0
    while count < len(ends) if len(ends) else start < len(data):
        limit = ends[count] if len(ends) else len(data)
        at, column, breaks, state, filled = start, 0, 0, GOOD, False
        marked = at < limit and byte_at(data, at) in (_HASH, _PERCENT)
        while True:
            while at < limit and (byte_at(data, at) == WHITESPACE or (spaced and byte_at(data, at) == _TAB)):
                at += 1
            slot = dialect.slots[column] if column < width else -1
            first, last, doubled = at, -1, False
            if at < limit and byte_at(data, at) == _QUOTE and (dialect.has_header or not marked):
                reach = min(limit, start + dialect.most_bytes + 1)
                close, inner_breaks, doubled = _closing_quote(data, at + 1, reach)
                if close == limit and not final and limit - start <= dialect.most_bytes:
                    return count, start, line
                after = close + 1
                while not spaced and 0 < after < limit and data[after] == WHITESPACE:
                    after += 1
                if 0 <= close < reach and (
                    after == limit or data[after] in (delimiter, other_delimiter, _LF, _CR)
                ):
                    first, last, at = at + 1, close, after
                    breaks += inner_breaks
                elif slot >= 0:
                    state = BAD_QUOTE
            if last < 0:
                while at < limit:
                    byte = byte_at(data, at)
                    if byte == delimiter or (byte <= _CR and (byte in (_LF, _CR) or byte == other_delimiter)):
                        break
                    at += 1
                last, doubled = at, False
            if slot >= 0:
                rows.cell_starts[count, slot] = ~first if doubled else first
                rows.cell_stops[count, slot] = last
            if last > first and data[first] != _TAB:
                filled = True
                if column >= width and not dialect.ragged:
                    state = TOO_WIDE
            column += 1
            if at == limit or byte_at(data, at) in (_LF, _CR):
                break
            at += 1
        if not final and (at == limit or (at + 1 == limit and byte_at(data, at) == _CR)):
            break
        if not filled or (marked and (column < width or state == TOO_WIDE or not dialect.has_header)):
            state = BLANK
        rows.starts[count], rows.stops[count], rows.lines[count] = start, at, line
        rows.states[count] = TOO_LARGE if at - start > dialect.most_bytes else state
        count += 1
        line += 1 + breaks
        crlf = at + 1 < limit and byte_at(data, at) == _CR and data[at + 1] == _LF
        start = limit if len(ends) else min(limit, at + 1 + crlf)
    return count, start, line
