"""CSV, TSV and edge lists: finds the delimiter and the header, or what the columns hold without one."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.stream.formats.cells import Cells, Chunk, Spans, cut, packed
from motifwatch.stream.formats.decoded import Rejection, too_large
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Request
from motifwatch.stream.formats.mapping.headers import SAMPLE_ROWS, find_columns
from motifwatch.stream.formats.text.rows import (
    BAD_QUOTE,
    BLANK,
    GOOD,
    TOO_LARGE,
    TOO_WIDE,
    Dialect,
    Rows,
    split_rows,
)
from motifwatch.stream.formats.values.numbers import plain_text

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|$)")


@dataclass(frozen=True)
class Delimited:
    """The layout of one file."""

    mapping: ColumnMap
    dialect: Dialect
    start: int
    """The byte at which the rows start."""
    first_line: int
    description: str

    @staticmethod
    def sniff(head: bytes, request: Request) -> "Delimited | None":
        """From a file's first lines. None if they are all blank or comments."""
        lines = list(islice(_LINE.finditer(head), SAMPLE_ROWS))
        texts = [_decode(line[1][: csv.field_size_limit()]) for line in lines]
        found = find_columns({mark: _Split(texts, mark) for mark in _likely_delimiters(texts)}, request)
        if found is None:
            return None
        mapping, delimiter = found.mapping, found.delimiter
        slots = np.full(len(mapping.names), -1, np.int64)
        slots[mapping.wanted()] = np.arange(len(mapping.wanted()))
        ragged = not found.has_header and delimiter == " " and not request.need_time
        dialect = Dialect(ord(delimiter), slots, request.settings.max_record_bytes, found.has_header, ragged)
        start = lines[found.first_row - 1].end() if found.first_row else 0
        header = f"header on line {found.first_row}" if found.has_header else "no header"
        description = f"text separated by {_DELIMITERS[delimiter]}, {header}"
        return Delimited(mapping, dialect, start, found.first_row + 1, description)

    @property
    def semicolons(self) -> bool:
        return self.dialect.delimiter == ord(";")

    def read(self, data: Bytes, line: int, *, final: bool) -> tuple[Chunk, int, int]:
        """The complete rows in `data`, which starts on `line`, and the bytes and lines that they take."""
        rows, size, lines = split_rows(data, self.dialect, final=final)
        return self._chunk(data, rows, rows.lines + line), size, lines

    def spans(self, data: Bytes, *, final: bool) -> tuple[Ints, Ints, int]:
        """Where the complete records start and stop, and the bytes that they take."""
        rows, size, _ = split_rows(data, self.dialect, final=final)
        return rows.starts[rows.states != BLANK], rows.stops[rows.states != BLANK], size

    def read_records(self, records: Sequence[bytes]) -> Chunk:
        data, offsets = packed(records)
        rows, _, _ = split_rows(data, self.dialect, final=True, ends=offsets[1:])
        chunk = self._chunk(data, rows, np.arange(len(records)))
        blank = np.flatnonzero(rows.states == BLANK).tolist()
        chunk.rejected += [Rejection(row, "empty", "the row is empty") for row in blank]
        return chunk

    def _chunk(self, data: Bytes, rows: Rows, numbers: Ints) -> Chunk:
        kept, wanted = np.flatnonzero(rows.states == GOOD), self.mapping.wanted()
        spans = Spans(rows.cell_starts.ravel(), rows.cell_stops.ravel())
        columns = dict(zip(wanted, cut(data, spans, kept * len(wanted), range(len(wanted))), strict=True))
        width = len(self.mapping.names)
        faults = {
            TOO_WIDE: ("bad_row", f"the row has more than {width} fields; is a quote missing around one?"),
            BAD_QUOTE: ("bad_row", "a quoted field does not end with its quote"),
            TOO_LARGE: too_large(self.dialect.most_bytes),
        }
        bad = np.flatnonzero(rows.states > BLANK).tolist()
        rejected = [Rejection(int(numbers[row]), *faults[rows.states[row]]) for row in bad]
        return Chunk([Cells(self.mapping, columns, numbers[kept])], rejected)


def _decode(line: bytes) -> str:
    return line.decode() if line.isascii() else plain_text(line)


def _likely_delimiters(lines: list[str]) -> list[str]:
    """Those that cut most lines into equally many cells come first, and of those, the ones that make more."""
    data = [line for line in lines if line.strip() and line[0] not in "#%"][:100]
    usual = {
        delimiter: Counter(len(row) for row in _Split(data, delimiter) if len(row) > 1).most_common(1)
        for delimiter in _DELIMITERS
    }
    widths = {mark: width for mark in usual for width, count in usual[mark] if 2 * count > len(data)}
    if widths.get(" ") == widths.get("\t", 0) and not any(" " in line and "\t" in line for line in data):
        # An edge list may have tabs on some lines and spaces on others.
        widths.pop("\t" if usual[" "] > usual["\t"] else " ")
    # Spaces lie within dates and names, so any other delimiter goes before them.
    return sorted(_DELIMITERS, key=lambda mark: (mark not in widths, mark == " ", -widths.get(mark, 0)))


@dataclass(frozen=True)
class _Split:
    """Lines as rows of cells, cut only when they are looked at."""

    lines: list[str]
    delimiter: str

    def __iter__(self) -> Iterator[list[str]]:
        for line in self.lines:
            text = line.replace("\t", " ").strip() if self.delimiter == " " else line
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True), [])
            except csv.Error:
                cells = []
            yield [cell.strip() for cell in cells]
