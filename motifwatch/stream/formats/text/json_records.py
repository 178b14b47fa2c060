"""JSON records as cells. Each is mapped by its own keys, and a nested key is named by its path: `a.b.0`."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.stream.formats.cells import Cells, Chunk, cells_of, cut
from motifwatch.stream.formats.decoded import Rejection, Unreadable, too_large
from motifwatch.stream.formats.mapping.columns import ColumnMap, Request, Unmapped, map_columns
from motifwatch.stream.formats.text.json_scan import UNUSUAL, Scanned, scan_objects, without_values

_MOST_SHAPES = 1024
_MOST_VALUES = 10_000


class _Fraction(str):
    """A JSON number that is not an integer, as it was written."""


_parse = msgspec.json.Decoder(float_hook=_Fraction).decode
_NUMBERS = (int, float, Decimal, _Fraction)


class _Shape(NamedTuple):
    names: tuple[str, ...]
    numeric: frozenset[int]

    @staticmethod
    def of(values: Mapping[str, object]) -> "_Shape":
        numeric = frozenset(column for column, value in enumerate(values.values()) if type(value) in _NUMBERS)
        return _Shape(tuple(values), numeric)


class JsonRecords:
    """A kernel cuts up the usual records, all of one shape at a time. The rest are parsed one by one."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._shapes: dict[int, _Shape | None] = {}
        self._mapping = lru_cache(_MOST_SHAPES)(self._map)

    def read(self, data: Bytes, starts: Ints, stops: Ints, numbers: Ints) -> Chunk:
        """The records in these spans of `data`. `numbers` names them in the result."""
        settings, chunk = self._request.settings, Chunk()
        scanned = scan_objects(data, starts, stops, settings.max_depth, settings.max_record_bytes)

        def record(row: int) -> bytes:
            return data[starts[row] : stops[row]].tobytes()

        groups = [np.arange(len(starts))] if len(starts) else []
        if not scanned.plain:
            scanned.shapes[
                [row for row in np.flatnonzero(~scanned.ascii).tolist() if not _is_utf8(record(row))]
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

    def read_objects(self, records: Iterable[Mapping[Any, object]]) -> Chunk:
        """Records that are Python's already, numbered from 0."""
        chunk = Chunk()
        self._take_parsed(chunk, enumerate(records))
        return chunk

    def maps(self, record: bytes) -> bool:
        """Whether this is a record in which the accounts can be found."""
        try:
            return isinstance(self._mapping(tuple(self._flatten(record))), ColumnMap)
        except Unreadable:
            return False

    def _map(self, names: tuple[str, ...]) -> ColumnMap | str:
        try:
            return map_columns(names, self._request)
        except Unmapped as error:
            return str(error)

    def _shape(self, data: Bytes, scanned: Scanned, row: int, start: int, stop: int) -> _Shape | None:
        """None where the parser does not see the values that the kernel saw, as when a key comes twice."""
        key = int(scanned.shapes[row])
        if key != UNUSUAL and key not in self._shapes:
            if len(self._shapes) >= _MOST_SHAPES:
                self._shapes.clear()
            self._shapes[key] = None
            with suppress(Unreadable):
                shape = _Shape.of(self._flatten(without_values(data, scanned, row, start, stop)))
                if len(shape.names) == scanned.firsts[row + 1] - scanned.firsts[row]:
                    self._shapes[key] = shape
        return self._shapes.get(key)

    def _take_scanned(
        self, chunk: Chunk, shape: _Shape, data: Bytes, scanned: Scanned, rows: Ints, numbers: Ints
    ) -> Ints:
        """Returns the rows that it leaves to the parser."""
        mapping, left = self._mapping(shape.names), rows[:0]
        if isinstance(mapping, str):
            chunk.rejected += [
                Rejection(number, "missing_field", mapping) for number in numbers[rows].tolist()
            ]
            return left
        wanted = mapping.wanted()
        if not scanned.plain:
            escaped = (scanned.spans.starts[scanned.firsts[rows] + np.array(wanted)[:, None]] < 0).any(axis=0)
            rows, left = rows[~escaped], rows[escaped]
        columns = dict(zip(wanted, cut(data, scanned.spans, scanned.firsts[rows], wanted), strict=True))
        chunk.groups.append(Cells(mapping, columns, numbers[rows], shape.numeric))
        return left

    def _take_parsed(self, chunk: Chunk, records: Iterable[tuple[int, bytes | Mapping[Any, object]]]) -> None:
        groups: dict[tuple[ColumnMap, frozenset[int]], list[list[Any]]] = defaultdict(list)
        for number, record in records:
            try:
                values = self._flatten(record)
                mapping = self._mapping(tuple(values))
                if isinstance(mapping, str):
                    raise Unreadable("missing_field", mapping)
            except Unreadable as fault:
                chunk.rejected.append(Rejection(number, fault.reason, fault.detail))
                continue
            row = [*values.values(), number]
            amounts = mapping.fields.get("amount", ())
            groups[mapping, frozenset(column for column in amounts if type(row[column]) in _NUMBERS)].append(
                row
            )
        for (mapping, numeric), rows in groups.items():
            columns = {column: cells_of(row[column] for row in rows) for column in mapping.wanted()}
            chunk.groups.append(
                Cells(mapping, columns, np.array([row[-1] for row in rows], np.int64), numeric)
            )

    def _flatten(self, record: bytes | Mapping[Any, object]) -> dict[str, object]:
        depth, longest = self._request.settings.max_depth, self._request.settings.max_record_bytes
        if isinstance(record, bytes) and len(record) > longest:
            raise Unreadable(*too_large(longest))
        too_deep = ("too_deep", f"the record nests deeper than max_depth, {depth}")
        values: dict[str, object] = {}

        def visit(node: Mapping[Any, object] | list[object], path: str, room: int) -> None:
            if not room:
                raise Unreadable(*too_deep)
            if len(values) + len(node) > _MOST_VALUES:
                raise Unreadable("too_large", f"the record has more than {_MOST_VALUES:,} values")
            for key, value in enumerate(node) if isinstance(node, list) else node.items():
                if not isinstance(value, dict | list):
                    values[f"{path}{key}"] = value
                elif (
                    len(value) == 2 and "scale" in value and (number := _variable_decimal(value)) is not None
                ):
                    values[f"{path}{key}"] = number
                else:
                    visit(value, f"{path}{key}.", room - 1)

        try:
            visit(_parse_object(record) if isinstance(record, bytes) else record, "", depth)
        except RecursionError:
            raise Unreadable(*too_deep) from None
        return values


def _is_utf8(record: bytes) -> bool:
    try:
        record.decode()
    except UnicodeDecodeError:
        return False
    return True


def _parse_object(record: bytes) -> dict[str, Any]:
    if not record.strip():
        raise Unreadable("empty", "the record is empty")
    if record[0] == 0 and record[5:6] != b"{":
        raise Unreadable("not_json", "the record is binary, perhaps Avro or Protobuf; only JSON is read")
    # A schema registry puts a zero byte and a 4-byte schema id before the JSON.
    record = (
        (record[5:] if record[0] == 0 else record).removeprefix(b"\xef\xbb\xbf").rstrip().removesuffix(b",")
    )
    if not _is_utf8(record):
        raise Unreadable(
            "not_utf8", "the record is not UTF-8; for a file in another encoding, pass --encoding"
        )
    try:
        parsed = _parse(record)
    except msgspec.DecodeError as error:
        if number := re.search(rb'"\s*:\s*(NaN|-?Infinity)\s*[,}]', record):
            raise Unreadable(
                "bad_number", f"the record holds {number[1].decode()}, which is no number"
            ) from None
        raise Unreadable("not_json", str(error)) from None
    if not isinstance(parsed, dict):
        raise Unreadable("not_json", "the record is not a JSON object")
    if isinstance(parsed.get("payload"), dict) and isinstance(parsed.get("schema"), dict):
        _apply_schema(parsed["payload"], parsed.pop("schema"))
    return parsed


def _apply_schema(row: dict[str, Any], schema: dict[str, Any]) -> None:
    """Kafka Connect writes a decimal as base64 and a date as a count of days. Only its schema tells."""
    # A value that does not fit its schema stays as it is, and is rejected if it is needed.
    with suppress(AttributeError, KeyError, TypeError, ValueError, ArithmeticError):
        for column in schema["fields"]:
            value, logical_type = row.get(column["field"]), column.get("name", "")
            if isinstance(value, dict) and "fields" in column:
                _apply_schema(value, column)
            elif value is not None and logical_type.endswith(".Decimal") and type(value) is str:
                row[column["field"]] = _connect_decimal(value, int(column["parameters"]["scale"]))
            elif value is not None and logical_type.endswith(".Date"):
                row[column["field"]] = date(1970, 1, 1) + timedelta(days=value)


def _variable_decimal(value: Any) -> Decimal | None:
    with suppress(KeyError, TypeError, ValueError, ArithmeticError):
        # An amount written as {"value": "1234", "scale": 2} has digits, not base64.
        digits = str(value["value"])
        if re.fullmatch(r"-?[0-9]+", digits):
            return Decimal(digits).scaleb(-value["scale"])
        return _connect_decimal(value["value"], value["scale"])
    return None


def _connect_decimal(encoded: str, scale: int) -> Decimal:
    return Decimal(int.from_bytes(base64.b64decode(encoded[:200], validate=True), signed=True)).scaleb(-scale)
