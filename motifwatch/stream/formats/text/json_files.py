"""Files of JSON: a record to a line, a list of records, or an object that wraps such lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.stream.formats.cells import Chunk, packed, writable
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.mapping.batches import STATUS_LISTS
from motifwatch.stream.formats.mapping.column_map import Request
from motifwatch.stream.formats.text.json_parsing import parse_record
from motifwatch.stream.formats.text.json_records import JsonRecords
from motifwatch.stream.formats.text.json_scan import split_items

_PREAMBLE = re.compile(rb"(?:\s|(?://|#|```)[^\r\n]*)*+")
_OBJECT_ON_A_LINE = re.compile(rb'(?:^|[\r\n])[ \t]*\{[ \t]*"[^\r\n]*\},?[ \t]*(?=[\r\n]|$)')
_LIST_OF_OBJECTS = re.compile(rb'"([^"\\]{0,100})"\s{0,100}:\s{0,100}\[(?=\s{0,1000}\{)')
_LONGEST_OPENING = 1400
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
    first_line = 1
    description = "JSON"

    def read(self, data: Bytes, number: int, *, final: bool) -> tuple[Chunk, int, int]:
        starts, stops, size, _ = split_items(data, final=final, one_list=False)
        return self.records.read(data, starts, stops, number + np.arange(len(starts))), size, len(starts)


@dataclass
class JsonDocument:
    """An object that is too large to be one record, or is broken. The items of its lists are the records."""

    records: JsonRecords
    start: int
    first_line = 1
    description = "JSON"
    _list_name: str | None = None
    """None between two lists."""
    _holds_payments: bool | None = None

    def read(self, data: Bytes, number: int, *, final: bool) -> tuple[Chunk, int, int]:
        chunk, text, at, count = Chunk(), data.tobytes(), 0, 0
        while True:
            if self._list_name is None:
                if not (opening := _LIST_OF_OBJECTS.search(text, at)):
                    return chunk, len(text) if final else max(at, len(text) - _LONGEST_OPENING), count
                at, self._list_name, self._holds_payments = (
                    opening.end(),
                    opening[1].decode(errors="replace"),
                    None,
                )
            starts, stops, size, ended = split_items(data[at:], final=final, one_list=True)
            if self._holds_payments is None and len(starts):
                samples = zip((at + starts[:20]).tolist(), (at + stops[:20]).tolist(), strict=True)
                self._holds_payments = any(self.records.maps(text[start:stop]) for start, stop in samples)
                if not self._holds_payments:
                    chunk.notices.append(
                        f"the list {shown(self._list_name)} has no accounts and times, and is not read"
                    )
            if self._holds_payments and self._list_name.lower() in STATUS_LISTS - {"booked", "pending"}:
                chunk.skipped += len(starts)
                count += len(starts)
            elif self._holds_payments:
                part = self.records.read(
                    data[at : at + size], starts, stops, number + count + np.arange(len(starts))
                )
                chunk.groups += part.groups
                chunk.rejected += part.rejected
                count += len(starts)
            at += size
            if not ended:
                return chunk, at, count
            self._list_name = None


def sniff_json(head: bytes, request: Request) -> JsonLines | JsonList | JsonDocument | None:
    """None if the file is not JSON."""
    records = JsonRecords(request)
    start = len(_PREAMBLE.match(head)[0])  # type: ignore[index]
    first_line = re.match(rb"[^\r\n]*", head[start:])[0]  # type: ignore[index]
    if re.match(rb"\[\s*[]{]", head[start : start + 1000]):
        on_a_line = head[start + len(first_line) :].lstrip().startswith(b"[") and _is_record(
            first_line, request
        )
        return JsonLines(records) if on_a_line else JsonList(records, start)
    found = _OBJECT_ON_A_LINE.finditer(head) if b"{" in head else ()
    on_lines = [line[0] for line in islice(found, 100)]
    if head[start : start + 1] != b"{":
        # The first lines may be the bad ones, and each line may be a string that holds the JSON.
        in_a_string = first_line.startswith(b'"{\\"')
        return JsonLines(records) if in_a_string or any(map(records.maps, on_lines)) else None
    if _is_record(first_line, request):
        return JsonLines(records)
    if _is_record(_first_item(head[start:]), request):
        return JsonList(records, start)
    if sum(line.lstrip(b"\r\n")[:1] == b"{" and not line.rstrip().endswith(b",") for line in on_lines) > 1:
        return JsonLines(records)
    if any(
        records.maps(_first_item(head[each.end() :])) for each in islice(_LIST_OF_OBJECTS.finditer(head), 20)
    ):
        return JsonDocument(records, start)
    indented = re.match(rb'\{\s*[\r\n]\s*"|\{[^\r\n]*[\r\n]+[ \t]+"', head[start:])
    return JsonList(records, start) if indented else JsonLines(records)


def _is_record(text: bytes, request: Request) -> bool:
    try:
        return len(text) <= request.settings.max_record_bytes and parse_record(text) is not None
    except Unreadable as fault:
        return fault.reason == "not_utf8" and text.rstrip().endswith(b"}")
    except RecursionError:
        return True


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
