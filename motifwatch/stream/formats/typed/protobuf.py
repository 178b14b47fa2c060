"""Protobuf, as the JSON that the same record would be. Well-known types become times and numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from operator import attrgetter
from pathlib import Path
from typing import Any

from motifwatch.stream.formats.cells import spelled
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.typed.encoding import ToJson, as_json, complaint
from motifwatch.stream.formats.typed.proto_files import (
    built_in_file,
    compile_sources,
    descriptor_in_base64,
    protobuf_module,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String")
_WELL_KNOWN: dict[str, Callable[[Any], object]] = {
    "google.protobuf.Timestamp": lambda at: _EPOCH + timedelta(0, at.seconds, at.nanos // 1000),
    "google.protobuf.Duration": lambda span: f"{span.seconds * 10**6 + span.nanos // 1000}us",
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "google.type.TimeOfDay": lambda at: f"{at.hours:02}:{at.minutes:02}:{at.seconds:02}.{at.nanos:09}",
    "google.type.Decimal": attrgetter("value"),
    "google.type.Money": lambda money: _money(money),
    "confluent.type.Decimal": lambda number: Decimal(int.from_bytes(number.value[:100], signed=True)).scaleb(
        -number.scale
    ),
    **{f"google.protobuf.{name}Value": attrgetter("value") for name in _WRAPPED},
}


class ProtobufFile:
    """The message types of one file. Its methods raise `Unreadable`."""

    def __init__(self, files: Sequence[Any]) -> None:
        """`files` are descriptors: the file itself, last, and any that it imports."""
        self._pool = protobuf_module("descriptor_pool").DescriptorPool()
        self._given, self._added = {file.name: file for file in files}, set[str]()
        self._main = files[-1]
        self._readers: dict[str, ToJson] = {}
        self._converters: dict[str, Callable[[Any], object]] = dict(_WELL_KNOWN)
        try:
            for name in self._given:
                self._add(name)
        except (TypeError, KeyError, RecursionError) as error:
            raise Unreadable(
                "unknown_schema", f"the Protobuf schema cannot be used: {complaint(error)}"
            ) from None

    @staticmethod
    def of_registry(schema: str, references: Mapping[str, str]) -> "ProtobufFile":
        """Each is the text of a .proto file, or its descriptor in base64."""
        texts = {**references, "motifwatch-main.proto": schema}
        descriptors = {name: descriptor_in_base64(text, name) for name, text in texts.items()}
        sources = {name: texts[name] for name, descriptor in descriptors.items() if descriptor is None}
        given = [descriptor for descriptor in descriptors.values() if descriptor is not None]
        if not sources:
            return ProtobufFile(given)
        files = {file.name: file for file in (*compile_sources(sources, given), *given)}
        return ProtobufFile(sorted(files.values(), key=lambda file: file.name == "motifwatch-main.proto"))

    @staticmethod
    def of_path(path: Path, content: bytes) -> "ProtobufFile":
        """A .proto file, whose imports lie in its folder, or a descriptor set."""
        if path.suffix == ".proto":
            return ProtobufFile(compile_sources({}, [], path.resolve()))
        with suppress(protobuf_module("message").DecodeError):
            if files := protobuf_module("descriptor_pb2").FileDescriptorSet.FromString(content).file:
                return ProtobufFile(files)
        raise Unreadable("unknown_schema", "it is no Avro schema, .proto file or Protobuf descriptor set")

    def named(self, name: str | None) -> ToJson:
        """Without a name, the file must have one type that no other holds."""
        types = [self._full_name(each.name) for each in self._main.message_type]
        held = {field.type_name.lstrip(".") for each in self._main.message_type for field in each.field}
        chosen = (
            [each for each in types if name in (each, each.rpartition(".")[2])]
            if name
            else [each for each in types if each not in held]
        )
        with suppress(KeyError):
            if len(chosen) == 1 or name:
                return self._reader(chosen[0] if chosen else str(name))
        raise Unreadable(
            "unknown_schema",
            f"choose one of its message types with --schema-message: {shown(', '.join(types), 1000)}",
        )

    def framed(self, body: bytes) -> bytes:
        """A message that starts, as a registry's serializers write it, with the path to its type."""
        (count,), at = _zigzags(body, 0, 1)
        indexes, at = _zigzags(body, at, min(count, 100)) if count else ([0], at)
        types, path = self._main.message_type, []
        for index in indexes:
            if not 0 <= index < len(types):
                break
            path.append(types[index].name)
            types = types[index].nested_type
        if not 0 < len(path) == len(indexes):
            raise Unreadable("bad_encoding", "the record names a message type that its Protobuf schema lacks")
        return self._reader(self._full_name(".".join(path)))(body[at:])

    def _full_name(self, name: str) -> str:
        return f"{self._main.package}.{name}".lstrip(".")

    def _add(self, name: str) -> None:
        if name not in self._added:
            self._added.add(name)
            file = self._given.get(name) or built_in_file(name)
            for dependency in file.dependency:
                self._add(dependency)
            self._pool.Add(file)

    def _reader(self, name: str) -> ToJson:
        if name in self._readers:
            return self._readers[name]
        descriptor = self._pool.FindMessageTypeByName(name)
        parse, convert = (
            protobuf_module("message_factory").GetMessageClass(descriptor).FromString,
            self._converter(descriptor),
        )
        faults = (
            protobuf_module("message").DecodeError,
            ValueError,
            ArithmeticError,
            AttributeError,
            TypeError,
        )

        def to_json(body: bytes) -> bytes:
            try:
                return as_json(convert(parse(body)))
            except RecursionError:
                raise Unreadable("too_deep", "the Protobuf record nests too deeply") from None
            except faults as error:
                raise Unreadable(
                    "bad_encoding", f"the record does not fit its Protobuf schema: {complaint(error)}"
                ) from None

        return self._readers.setdefault(name, to_json)

    def _converter(self, descriptor: Any) -> Callable[[Any], object]:
        """Several times as fast as the library's own `MessageToDict`, and it keeps numbers as numbers."""
        if descriptor.full_name in self._converters:
            return self._converters[descriptor.full_name]
        if {"units", "nanos"} <= set(descriptor.fields_by_name) <= {
            "units",
            "nanos",
            "currency_code",
            "currency",
        } and all(
            descriptor.fields_by_name[part].cpp_type <= descriptor.fields_by_name[part].CPPTYPE_UINT64
            and not _is_repeated(descriptor.fields_by_name[part])
            for part in ("units", "nanos")
        ):
            return _money
        fields: list[tuple[str, bool, bool, Any]] = []

        def convert(message: Any) -> object:
            values: dict[str, object] = {}
            for name, is_optional, is_repeated, spell in fields:
                if is_optional and not message.HasField(name):
                    values[name] = None
                elif not is_repeated:
                    values[name] = spell(getattr(message, name)) if spell else getattr(message, name)
                elif items := getattr(message, name):
                    values[name] = spell(items)
            return values

        # Listed before its fields are, since a type may hold itself.
        self._converters[descriptor.full_name] = convert
        fields += [
            (
                each.name,
                each.has_presence and not each.has_default_value,
                _is_repeated(each),
                self._speller(each),
            )
            for each in descriptor.fields
        ]
        return convert

    def _speller(self, field: Any) -> Any:
        if field.message_type and field.message_type.GetOptions().map_entry:
            value = self._speller(field.message_type.fields_by_name["value"]) or (lambda plain: plain)
            return lambda entries: {str(key): value(entries[key]) for key in sorted(entries)}
        spell: Any = spelled if field.type == field.TYPE_BYTES else None
        if field.message_type:
            spell = self._converter(field.message_type)
        elif field.enum_type:
            names = {each.number: each.name for each in field.enum_type.values}
            spell = lambda number: names.get(number, number)  # noqa: E731
        if _is_repeated(field):
            return (lambda items: list(map(spell, items))) if spell else list
        return spell


def _is_repeated(field: Any) -> bool:
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)


def _money(money: Any) -> object:
    currency = getattr(money, "currency_code", None) or getattr(money, "currency", None)
    return {
        "amount": Decimal(money.units * 10**9 + money.nanos) / 10**9,
        "currency": currency if isinstance(currency, str) else None,
    }


def _zigzags(data: bytes, at: int, count: int) -> tuple[list[int], int]:
    numbers = []
    for _ in range(count):
        number = 0
        for shift in range(0, 35, 7):
            if at >= len(data):
                raise Unreadable("bad_encoding", "the record ends before its Protobuf message starts")
            number |= (data[at] & 0x7F) << shift
            at += 1
            if data[at - 1] < 0x80:
                break
        numbers.append((number >> 1) ^ -(number & 1))
    return numbers, at
