"""Avro, as the JSON that the same record would be. Its logical types become dates, times and numbers."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from motifwatch.stream.formats.cells import spelled
from motifwatch.stream.formats.decoded import Unreadable
from motifwatch.stream.formats.extras import require
from motifwatch.stream.formats.typed.avro_blocks import Container
from motifwatch.stream.formats.typed.encoding import ToJson, as_json, complaint

AVRO_FILE = b"Obj\x01"
_AS_TEXT = "motifwatch-text"
_CONNECT_TYPES = {"Date": "date", "Time": "time-millis", "MicroTime": "time-micros"}


def _fastavro() -> Any:
    fastavro = require("fastavro", "avro", "Avro")
    for kind in ("bytes", "fixed"):
        fastavro.read.LOGICAL_READERS[f"{kind}-{_AS_TEXT}"] = lambda data, *_: spelled(data)
    return fastavro


def avro_reader(schema: str, references: Sequence[str] = ()) -> ToJson:
    """`references` are the schemas that it names, each after those that it needs. Raises `Unreadable`."""
    fastavro = _fastavro()
    try:
        named: dict[str, Any] = {}
        for text in (*references, schema):
            parsed = fastavro.parse_schema(_with_logical_types(json.loads(text)), named)
        is_recursive = _check(parsed, named, (), set())
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable("unknown_schema", f"the Avro schema cannot be read: {complaint(error)}") from None
    # The compiled reader would overflow the stack on a deep record, where this one raises an error.
    read: Callable[..., Any] = (
        require("fastavro._read_py", "avro", "Avro") if is_recursive else fastavro
    ).schemaless_reader

    def to_json(body: bytes) -> bytes:
        source = io.BytesIO(body)
        try:
            record = read(source, parsed)
            if source.tell() == len(body):
                return as_json(record)
        except RecursionError:
            raise Unreadable("too_deep", "the Avro record nests too deeply") from None
        except Exception as error:
            raise Unreadable(
                "bad_encoding", f"the record does not fit its Avro schema: {complaint(error)}"
            ) from None
        raise Unreadable("bad_encoding", "the record is longer than its Avro schema says")

    return to_json


def avro_file_records(file: IO[bytes]) -> Iterator[bytes]:
    """Those of a container file. Raises `Unreadable`."""
    fastavro = _fastavro()
    try:
        container = Container(file, fastavro.schemaless_reader)
        named: dict[str, Any] = {}
        schema = fastavro.parse_schema(_with_logical_types(json.loads(container.schema)), named)
        is_recursive = _check(schema, named, (), set())
        read = (require("fastavro._read_py", "avro", "Avro") if is_recursive else fastavro).schemaless_reader
        for records, block in container.blocks():
            for _ in range(records):
                yield as_json(read(block, schema))
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(
            "bad_encoding", f"the Avro file is damaged or cut short: {complaint(error)}"
        ) from None


def _with_logical_types(schema: Any) -> Any:
    """Debezium names its dates and times in `connect.name`, and bytes are spelled as in any other table."""
    if isinstance(schema, list):
        return list(map(_with_logical_types, schema))
    if not isinstance(schema, dict):
        return {"type": "bytes", "logicalType": _AS_TEXT} if schema == "bytes" else schema
    connect_type = str(schema.get("connect.name", "")).rpartition(".")[2]
    if connect_type == "VariableScaleDecimal" or schema.get("name") == "VariableScaleDecimal":
        return schema
    if connect_type in _CONNECT_TYPES:
        return {"logicalType": _CONNECT_TYPES[connect_type]} | schema
    if schema.get("type") in ("bytes", "fixed"):
        return {"logicalType": _AS_TEXT} | schema
    inner = {key: _with_logical_types(schema[key]) for key in ("items", "values") if key in schema}
    if "fields" in schema:
        # A default plays no part in reading with the writer's schema.
        inner["fields"] = [
            {"name": each["name"], "type": _with_logical_types(each["type"])} for each in schema["fields"]
        ]
    return schema | inner


def _check(schema: Any, named: dict[str, Any], within: tuple[str, ...], done: set[str]) -> bool:
    """Whether a type holds itself. Refuses a list of items of no bytes, since nothing bounds its length."""
    if isinstance(schema, str):
        return schema in within or (
            schema in named and schema not in done and _check(named[schema], named, within, done)
        )
    if isinstance(schema, list):
        return any([_check(each, named, within, done) for each in schema])  # noqa: C419
    if "items" in schema and _is_empty(schema["items"], named, 0):
        raise Unreadable("unknown_schema", "the Avro schema has an array whose items hold nothing")
    if "fields" in schema:
        within = (*within, schema["name"])
        done.add(schema["name"])
    inner = [each["type"] for each in schema.get("fields", ())] + [
        schema[key] for key in ("items", "values") if key in schema
    ]
    return _check(inner, named, within, done)


def _is_empty(schema: Any, named: dict[str, Any], depth: int) -> bool:
    schema = named.get(schema, schema) if isinstance(schema, str) else schema
    if not isinstance(schema, dict):
        return bool(schema == "null")
    if "fields" in schema:
        return depth > 8 or all(_is_empty(each["type"], named, depth + 1) for each in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)
