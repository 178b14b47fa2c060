"""Messages as Kafka carries them: JSON, XML, Avro or Protobuf."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from motifwatch.core.edges import NO_DURATION, EdgeBatch, combined
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import writable
from motifwatch.stream.formats.decoded import Decoded, Rejection
from motifwatch.stream.formats.mapping.column_map import OWN_MESSAGE, Request
from motifwatch.stream.formats.notices import NoticeLog
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text.delimited import Delimited
from motifwatch.stream.formats.text.json_files import JsonLines
from motifwatch.stream.formats.text.json_records import JsonRecords
from motifwatch.stream.formats.text.json_scan import split_items
from motifwatch.stream.formats.typed.schemas import Transcoder
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.conversion import Converter
from motifwatch.stream.formats.values.numbers import Decimals
from motifwatch.stream.formats.values.twins import with_ids
from motifwatch.times import SECOND


class MessageDecoder:
    """What becomes of a message depends on it and on the settings alone. For use from one thread."""

    def __init__(self, settings: InputSettings) -> None:
        self._request = Request(settings)
        self._conventions = ValueSurvey().conventions(settings)
        self._json = JsonLines(JsonRecords(self._request))
        self._transcoder = Transcoder(settings) if settings.schema_registry or settings.schema_file else None
        self._notices = NoticeLog()

    def decode(self, payloads: Sequence[bytes | None]) -> Decoded:
        """Never raises for a bad payload. None is a tombstone.

        After `RegistryUnavailable`, call it again with the same payloads.
        """
        records: Any = [payload or b"" for payload in payloads] if None in payloads else payloads
        faults: dict[int, Rejection] = {}
        if self._transcoder:
            records, faults = self._transcoder.as_json(records)
        chunk = self._json.read_records(records)
        chunk.rejected = [
            Rejection(fault.row, "tombstone", "the message has no value")
            if payloads[fault.row] is None
            else faults.get(fault.row, fault)
            for fault in chunk.rejected
        ]
        converter = Converter(self._request, self._conventions)
        decoded, shared = converter.convert(chunk)
        self._notices.log(chunk, converter.survey, decoded)
        # Under a bare hash, a redelivery and a second, equal transfer look alike. Neither may be lost.
        return with_ids(decoded, np.flatnonzero(shared), Texts.blank(int(shared.sum())))


class _Message(msgspec.Struct, omit_defaults=True, gc=False):
    own: bool = msgspec.field(name=OWN_MESSAGE)
    src: str
    dst: str
    time: str
    id: str = ""
    amount: float | None = None
    currency: str = ""
    duration: msgspec.Raw | None = None
    kind: str = ""
    sign: int = 0


def encode_messages(batch: EdgeBatch) -> list[bytes]:
    """A message for each edge, which `MessageDecoder` reads back exactly, whatever its settings."""
    times = np.datetime_as_string(batch.time.astype("datetime64[us]"), timezone="UTC").tolist()
    amounts: Any = np.where(np.isnan(batch.amount), None, batch.amount)  # type: ignore[call-overload]
    durations = [
        None if duration == NO_DURATION else msgspec.Raw(b"%d.%06d" % divmod(duration, SECOND))
        for duration in batch.duration.tolist()
    ]
    messages = map(
        _Message,
        [True] * len(batch),
        batch.src.strings(),
        batch.dst.strings(),
        [time.replace(".000000", "") for time in times],
        batch.id.strings(),
        amounts.tolist(),
        batch.currency.strings(),
        durations,
        batch.kind.strings(),
        batch.sign.tolist(),
    )
    return list(map(msgspec.json.Encoder().encode, messages))


def compile_decoders() -> None:
    """Compiles, or loads, every kernel that reading can need, so that none is compiled in mid-stream."""
    settings = InputSettings()
    sample = EdgeBatch.of(["a", "b"], ["b", "a"], [0, 1], amount=[1.5, 2])
    MessageDecoder(settings).decode(encode_messages(sample)).edges.sorted()
    if layout := Delimited.sniff(b"a b 0\n", Request(settings)):
        layout.read_records([b"a b 0"])
    combined(sample.time, sample.time)
    Decimals.of(Texts.of(["0"]))
    split_items(writable(b"[]"), final=True, one_list=False)
