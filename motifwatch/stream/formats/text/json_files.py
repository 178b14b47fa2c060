"""Files of JSON: a record to a line, or a list of records, which an object may wrap."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.stream.formats.cells import Chunk, packed, writable
from motifwatch.stream.formats.mapping.columns import Request
from motifwatch.stream.formats.text.json_records import JsonRecords
from motifwatch.stream.formats.text.json_scan import split_items

_PREAMBLE = re.compile(rb"(?:\s|(?://|#|```)[^\r\n]*)*+")
_OBJECT_ON_A_LINE = re.compile(rb'(?:^|[\r\n])[ \t]*\{[ \t]*"[^\r\n]*\},?[ \t]*(?=[\r\n]|$)')
_LIST_OF_OBJECTS = re.compile(rb'"\s*:\s*\[(?=\s*\{)')
_LF, _CR = b"\n\r"


@dataclass(frozen=True)
class JsonLines:
    records: JsonRecords
    start = 0
    first_line = 1
    description = "JSON Lines"

    def read(self, data: Bytes, line: int, *, final: bool) -> tuple[Chunk, int, int]:
        """The complete lines in `data`, which starts on `line`, and the bytes and lines that they take."""
        starts, stops, size = _line_spans(data, final)
        filled = _hold_records(data, starts, stops)
        return self.records.read(data, starts[filled], stops[filled], filled + line), size, len(starts)

    def spans(self, data: Bytes, *, final: bool) -> tuple[Ints, Ints, int]:
        starts, stops, size = _line_spans(data, final)
        filled = _hold_records(data, starts, stops)
        return starts[filled], stops[filled], size

    def read_records(self, records: Sequence[bytes]) -> Chunk:
        data, offsets = packed(records)
        return self.records.read(data, offsets[:-1], offsets[1:], np.arange(len(records)))


@dataclass
class JsonList:
    """Its records are numbered from 1, whatever lines they are on."""

    records: JsonRecords
    start: int
    wrapped: bool
    """More of the wrapping object may follow the list."""
    ended: bool = False
    first_line = 1
    description = "JSON"

    def read(self, data: Bytes, number: int, *, final: bool) -> tuple[Chunk, int, int]:
        if self.ended:
            return Chunk(), len(data), 0
        starts, stops, size, self.ended = split_items(data, final=final, one_list=self.wrapped)
        chunk = self.records.read(data, starts, stops, number + np.arange(len(starts)))
        return chunk, len(data) if self.ended else size, len(starts)


def sniff_json(head: bytes, request: Request) -> JsonLines | JsonList | None:
    """None if the file is not JSON."""
    records = JsonRecords(request)
    start = len(_PREAMBLE.match(head)[0])  # type: ignore[index]
    if re.match(rb"\[\s*[]{]", head[start : start + 1000]):
        return JsonList(records, start, wrapped=False)
    found = _OBJECT_ON_A_LINE.finditer(head) if b"{" in head else ()
    on_lines = [line[0] for line in islice(found, 100)]
    if head[start : start + 1] != b"{":
        # The first lines may be the bad ones.
        return JsonLines(records) if any(map(records.maps, on_lines)) else None
    if sum(line.lstrip(b"\r\n")[:1] == b"{" for line in on_lines) > 1:
        return JsonLines(records)
    if not records.maps(_first_item(head[start:])):
        lists = [opening.end() for opening in islice(_LIST_OF_OBJECTS.finditer(head), 20)]
        for opening in [at for at in lists if records.maps(_first_item(head[at:]))] + lists:
            return JsonList(records, opening, wrapped=True)
    indented = re.match(rb'\{\s*[\r\n]\s*"|\{[^\r\n]*[\r\n]+[ \t]+"', head[start:])
    return JsonList(records, start, wrapped=False) if indented else JsonLines(records)


def _first_item(text: bytes) -> bytes:
    starts, stops, _, _ = split_items(writable(text), final=True, one_list=True)
    return text[starts[0] : stops[0]]


def _line_spans(data: Bytes, final: bool) -> tuple[Ints, Ints, int]:
    """A line ends at LF, CR LF or CR."""
    breaks = np.flatnonzero(data <= _CR)
    breaks = breaks[(data[breaks] == _LF) | (data[breaks] == _CR)]
    if not final and len(breaks) and data[-1] == _CR:
        breaks = breaks[:-1]
    second_halves = (data[breaks] == _LF) & (breaks > 0) & (data[breaks - 1] == _CR)
    first_halves = np.roll(second_halves, -1)
    starts, stops = np.append(0, breaks[~first_halves] + 1), breaks[~second_halves]
    if final and starts[-1] < len(data):
        return starts, np.append(stops, len(data)), len(data)
    return starts[:-1], stops, int(starts[-1])


def _hold_records(data: Bytes, starts: Ints, stops: Ints) -> Ints:
    """The lines that are neither blank nor comments."""
    filled = stops > starts
    for line in np.flatnonzero(filled & (data[starts] != ord("{"))).tolist():
        filled[line] = not _PREAMBLE.fullmatch(data[starts[line] : stops[line]].tobytes())
    return np.flatnonzero(filled)
