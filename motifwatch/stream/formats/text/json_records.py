"""Nested records as cells, each mapped by its own keys: JSON, and whatever else comes as objects."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Bytes, Ints
from motifwatch.stream.formats.cells import Cells, Chunk, cells_of, cut
from motifwatch.stream.formats.decoded import Rejection, Unreadable, too_large
from motifwatch.stream.formats.mapping.batches import MOST_SHAPES, RawPayment, Unfolder, is_whole, too_deep
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Request
from motifwatch.stream.formats.text.iso20022 import xml_message
from motifwatch.stream.formats.text.json_parsing import (
    JSON_STARTS,
    NUMBERS,
    by_its_schema,
    is_utf8,
    parse_record,
)
from motifwatch.stream.formats.text.json_scan import UNUSUAL, Scanned, scan_objects, without_values

Record = bytes | Mapping[Any, object]
_XML = re.compile(rb"(?:\xef\xbb\xbf)?\s*<|\xff\xfe<\0|\xfe\xff\0<")
_SHORTEST_INNER_JSON = 12


class _Shape(NamedTuple):
    names: tuple[str, ...]
    numeric: frozenset[int]

    @staticmethod
    def of(values: Mapping[str, object]) -> "_Shape":
        numeric = frozenset(column for column, value in enumerate(values.values()) if type(value) in NUMBERS)
        return _Shape(tuple(values), numeric)


class JsonRecords:
    """A kernel cuts up the usual records, all of one shape at a time. The rest are parsed one by one."""

    def __init__(self, request: Request) -> None:
        self.settings = request.settings
        self._shapes: dict[int, _Shape | None] = {}
        self._unfolder = Unfolder(request)

    def read(self, data: Bytes, starts: Ints, stops: Ints, numbers: Ints) -> Chunk:
        """The records in these spans of `data`. `numbers` names them in the result."""
        settings, chunk = self.settings, Chunk()
        scanned = scan_objects(data, starts, stops, settings.max_depth, settings.max_record_bytes)

        def record(row: int) -> bytes:
            return data[starts[row] : stops[row]].tobytes()

        groups = [np.arange(len(starts))] if len(starts) else []
        if not scanned.plain:
            scanned.shapes[
                [row for row in np.flatnonzero(~scanned.ascii).tolist() if not is_utf8(record(row))]
            ] = UNUSUAL
            order = np.argsort(scanned.shapes, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(scanned.shapes[order])) + 1)
        left = []
        for rows in groups:
            shape = self._shape(data, scanned, rows[0], starts[rows[0]], stops[rows[0]])
            left += (
                self._take_scanned(chunk, shape, data, scanned, rows, numbers) if shape else rows
            ).tolist()
        self._take_parsed(chunk, ((int(numbers[row]), record(row)) for row in left))
        return chunk

    def read_objects(self, records: Iterable[Record], first: int = 0) -> Chunk:
        """Records that are Python's already, numbered from `first`."""
        chunk = Chunk()
        self._take_parsed(chunk, enumerate(records, first))
        return chunk

    def maps(self, record: bytes) -> bool:
        """Whether this is a record in which the accounts can be found."""
        with suppress(Unreadable):
            mappings = [payment.mapping for payment in self._payments(record)]
            return any(
                isinstance(each, ColumnMap) and (each.parties != "none" or each.is_change)
                for each in mappings
            )
        return False

    def _shape(self, data: Bytes, scanned: Scanned, row: int, start: int, stop: int) -> _Shape | None:
        """None where the parser does not see the values that the kernel saw, as when a key comes twice."""
        key = int(scanned.shapes[row])
        if key != UNUSUAL and key not in self._shapes:
            if len(self._shapes) >= MOST_SHAPES:
                self._shapes.clear()
            self._shapes[key] = None
            with suppress(Unreadable):
                parsed: Any = parse_record(without_values(data, scanned, row, start, stop))
                shape = _Shape.of(self._unfolder.values(parsed))
                if len(shape.names) == scanned.firsts[row + 1] - scanned.firsts[row]:
                    self._shapes[key] = shape
        return self._shapes.get(key)

    def _take_scanned(
        self, chunk: Chunk, shape: _Shape, data: Bytes, scanned: Scanned, rows: Ints, numbers: Ints
    ) -> Ints:
        """Returns the rows that it leaves to the parser."""
        mapping, hard = self._unfolder.mapping(shape.names), np.zeros(len(rows), np.bool_)
        if not is_whole(mapping):
            hard = _may_hold_json(data, scanned, rows, len(shape.names))
        if isinstance(mapping, str):
            chunk.rejected += [
                Rejection(number, "missing_field", mapping) for number in numbers[rows[~hard]].tolist()
            ]
            return rows[hard]
        wanted = mapping.wanted()
        if not scanned.plain:
            hard |= (scanned.spans.starts[scanned.firsts[rows] + np.array(wanted)[:, None]] < 0).any(axis=0)
        rows, left = rows[~hard], rows[hard]
        if len(rows):
            columns = dict(zip(wanted, cut(data, scanned.spans, scanned.firsts[rows], wanted), strict=True))
            chunk.groups.append(Cells(mapping, columns, numbers[rows], shape.numeric))
        return left

    def _take_parsed(self, chunk: Chunk, records: Iterable[tuple[int, Record]]) -> None:
        groups: dict[tuple[ColumnMap, frozenset[int]], list[list[Any]]] = defaultdict(list)
        for number, record in records:
            try:
                payments = self._payments(record)
            except Unreadable as fault:
                chunk.rejected.append(Rejection(number, fault.reason, fault.detail))
                continue
            for item, (values, mapping) in enumerate(payments, int(len(payments) > 1)):
                if isinstance(mapping, str):
                    place = f"payment {item}: " if item else ""
                    chunk.rejected.append(Rejection(number, "missing_field", place + mapping))
                    continue
                row = [*values.values(), item, number]
                amounts = mapping.fields.get("amount", ())
                groups[mapping, frozenset(c for c in amounts if type(row[c]) in NUMBERS)].append(row)
        for (mapping, numeric), rows in groups.items():
            columns = {column: cells_of(row[column] for row in rows) for column in mapping.wanted()}
            items, numbers = (np.array([row[place] for row in rows], np.int64) for place in (-2, -1))
            chunk.groups.append(Cells(mapping, columns, numbers, numeric, items))
        chunk.notices, self._unfolder.notices = self._unfolder.notices, []

    def _payments(self, record: Record) -> list[RawPayment]:
        if isinstance(record, bytes) and len(record) > self.settings.max_record_bytes:
            raise Unreadable(*too_large(self.settings.max_record_bytes))
        try:
            if isinstance(record, bytes):
                parsed = xml_message(record, self.settings) if _XML.match(record) else parse_record(record)
            else:
                parsed = by_its_schema(dict(record))
            return self._unfolder.payments(parsed if isinstance(parsed, list) else [parsed])
        except RecursionError:
            raise Unreadable(*too_deep(self.settings.max_depth)) from None


def _may_hold_json(data: Bytes, scanned: Scanned, rows: Ints, width: int) -> Bools:
    spans = (scanned.firsts[rows, None] + np.arange(width)).ravel()
    starts = np.maximum(scanned.spans.starts[spans], ~scanned.spans.starts[spans])
    long = np.flatnonzero(scanned.spans.stops[spans] - starts >= _SHORTEST_INNER_JSON)
    found = np.zeros(len(rows), np.bool_)
    for opening in JSON_STARTS:
        matching = long
        for offset, byte in enumerate(opening.encode()):
            matching = matching[data[starts[matching] + offset] == byte]
        found[matching // width] = True
    return found
