"""Messages that need a schema, from a registry or a file, turned into JSON."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from motifwatch.errors import InputError
from motifwatch.stream.formats.decoded import Rejection, Unreadable, too_large
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.typed.avro import avro_reader
from motifwatch.stream.formats.typed.encoding import ToJson
from motifwatch.stream.formats.typed.protobuf import ProtobufFile

_MOST_SCHEMAS = 1000
_ASK_AGAIN_AFTER_S = 60.0
_PREFIX_BYTES = 5
"""A zero byte, and the schema's id in four."""
_SINGLE_OBJECT, _SINGLE_OBJECT_BYTES = b"\xc3\x01", 10
"""Avro's own prefix, which a fingerprint follows."""


class Transcoder:
    """Each message is read by the schema that it was written with, so schemas may evolve as they like."""

    def __init__(self, settings: InputSettings) -> None:
        self._longest = settings.max_record_bytes
        self._readers: dict[bytes, ToJson] = {}
        self._unknown: dict[bytes, tuple[float, Unreadable]] = {}
        self._registry = None
        if settings.schema_file:
            self._bare, self._framed = _local_readers(Path(settings.schema_file), settings.schema_message)
        else:
            from motifwatch.stream.formats.typed.registry import Registry  # loads httpx

            self._registry = Registry(settings)

    def as_json(self, payloads: Sequence[bytes]) -> tuple[list[bytes], dict[int, Rejection]]:
        """A payload that cannot be read is left empty, and has its rejection. JSON and XML pass through."""
        records, faults = [], {}
        read = self._by_registry if self._registry else self._by_file
        for row, payload in enumerate(payloads):
            try:
                if len(payload) > self._longest:
                    raise Unreadable(*too_large(self._longest))
                records.append(read(payload) if payload else payload)
            except Unreadable as fault:
                records.append(b"")
                faults[row] = Rejection(row, fault.reason, fault.detail)
        return records, faults

    def _by_registry(self, payload: bytes) -> bytes:
        if payload[0] or len(payload) < _PREFIX_BYTES:
            return payload
        prefix = payload[:_PREFIX_BYTES]
        return (self._readers.get(prefix) or self._fetch(prefix))(payload[_PREFIX_BYTES:])

    def _fetch(self, prefix: bytes) -> ToJson:
        assert self._registry
        if prefix in self._unknown and time.monotonic() < self._unknown[prefix][0]:
            raise self._unknown[prefix][1].with_traceback(None)
        for cache in (self._readers, self._unknown):
            if len(cache) >= _MOST_SCHEMAS:
                del cache[next(iter(cache))]
        try:
            schema = self._registry.schema(int.from_bytes(prefix))
            if schema.format == "AVRO":
                self._readers[prefix] = avro_reader(schema.text, list(schema.references.values()))
            elif schema.format == "PROTOBUF":
                self._readers[prefix] = ProtobufFile.of_registry(schema.text, schema.references).framed
            else:
                self._readers[prefix] = bytes
        except Unreadable as fault:
            self._unknown[prefix] = time.monotonic() + _ASK_AGAIN_AFTER_S, fault
            raise
        return self._readers[prefix]

    def _by_file(self, payload: bytes) -> bytes:
        """Bare Avro can start with a zero byte too, so only trying tells whether there is a prefix."""
        if payload.startswith(b'{"') and payload.endswith(b"}"):
            return payload
        with suppress(Unreadable):
            if payload[0] == 0:
                return self._framed(payload[_PREFIX_BYTES:])
            if payload.startswith(_SINGLE_OBJECT):
                return self._framed(payload[_SINGLE_OBJECT_BYTES:])
        return self._bare(payload)


def _local_readers(path: Path, message: str | None) -> tuple[ToJson, ToJson]:
    """For a bare message, and for what follows a registry's prefix."""
    try:
        content = path.read_bytes()
        if content.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"{", b"[")):
            reader = avro_reader(content.decode("utf-8-sig", "replace"))
            return reader, reader
        file = ProtobufFile.of_path(path, content)
        return file.named(message), file.framed
    except OSError as error:
        raise InputError(f"schema_file: cannot read {path}: {error.strerror or error}") from None
    except Unreadable as fault:
        raise InputError(f"schema_file: {path}: {fault.detail}") from None
