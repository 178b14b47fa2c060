"""One JSON record as Python's values, with what Kafka Connect's schema says of them."""

import base64
import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from motifwatch.stream.formats.decoded import Unreadable


class Fraction(str):
    """A JSON number that is not an integer, as it was written."""


NUMBERS = (int, float, Decimal, Fraction)
JSON_STARTS = ("{", "[", "eyJ", "data:")
"""How a string that holds JSON can start: plainly, in base64, or as a data URL."""
_NANOSECONDS_PER_COUNT = {"Time": 10**6, "MicroTime": 1000, "NanoTime": 1}
_parse = msgspec.json.Decoder(float_hook=Fraction).decode


def is_utf8(record: bytes) -> bool:
    try:
        record.decode()
    except UnicodeDecodeError:
        return False
    return True


def parse_record(record: bytes) -> dict[str, Any] | list[Any]:
    """An object, or a list that holds some. Raises `Unreadable` or `RecursionError`."""
    if not record.strip():
        raise Unreadable("empty", "the record is empty")
    if record[0] == 0 and record[5:6] != b"{":
        raise Unreadable(
            "not_json", "the record is binary; for Avro or Protobuf, pass --schema-registry or --schema-file"
        )
    # A schema registry puts a zero byte and a 4-byte schema id before the JSON.
    record = (
        (record[5:] if record[0] == 0 else record).removeprefix(b"\xef\xbb\xbf").rstrip().removesuffix(b",")
    )
    if not is_utf8(record):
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
    parsed = json_within(parsed) if isinstance(parsed, str) else parsed
    if isinstance(parsed, dict):
        return by_its_schema(parsed)
    if not (isinstance(parsed, list) and dict in map(type, parsed)):
        raise Unreadable("not_json", "the record is not a JSON object")
    return [by_its_schema(each) if isinstance(each, dict) else each for each in parsed]


def by_its_schema(record: dict[str, Any]) -> dict[str, Any]:
    """A record that has Kafka Connect's `schema` and `payload`, with the one applied to the other."""
    if not (isinstance(record.get("schema"), dict) and isinstance(record.get("payload"), dict)):
        return record
    rest = {name: value for name, value in record.items() if name != "schema"}
    return rest | {"payload": _apply_schema(record["payload"], record["schema"])}


def json_within(text: str) -> Any:
    """The object or list that a string holds, or else the string."""
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        if text.startswith(JSON_STARTS[:2]):
            return _parse(text)
        encoded = text.partition(";base64,")[2] if text.startswith("data:") else text
        if encoded.startswith("eyJ"):
            return _parse(base64.b64decode(encoded.replace("-", "+").replace("_", "/") + "=="))
    return text


def _apply_schema(row: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    """Kafka Connect writes a decimal as base64, and a date or a time as a count. Only its schema tells."""
    row = dict(row)
    # A value that does not fit its schema stays as it is, and is rejected if it is needed.
    with suppress(AttributeError, KeyError, TypeError, ValueError, ArithmeticError):
        for column in schema["fields"]:
            value, logical_type = row.get(column["field"]), (column.get("name") or "").rpartition(".")[2]
            if isinstance(value, dict) and "fields" in column:
                row[column["field"]] = _apply_schema(value, column)
            elif logical_type == "Decimal" and type(value) is str:
                row[column["field"]] = _connect_decimal(value, int(column["parameters"]["scale"]))
            elif logical_type == "Date" and type(value) is int:
                row[column["field"]] = date(1970, 1, 1) + timedelta(days=value)
            elif logical_type in _NANOSECONDS_PER_COUNT and type(value) is int:
                elapsed = timedelta(microseconds=value * _NANOSECONDS_PER_COUNT[logical_type] // 1000)
                row[column["field"]] = (datetime.min + elapsed).time()
    return row


def number_in_parts(value: dict[Any, Any]) -> Decimal | None:
    """The number that an object of a value and a scale stands for."""
    if len(value) != 2 or "scale" not in value:
        return None
    with suppress(KeyError, TypeError, ValueError, ArithmeticError):
        # An amount written as {"value": "1234", "scale": 2} has digits, not base64.
        digits = str(value["value"])
        if re.fullmatch(r"-?[0-9]+", digits):
            return Decimal(digits).scaleb(-value["scale"])
        return _connect_decimal(value["value"], value["scale"])
    return None


def _connect_decimal(encoded: str, scale: int) -> Decimal:
    return Decimal(int.from_bytes(base64.b64decode(encoded[:200], validate=True), signed=True)).scaleb(-scale)
