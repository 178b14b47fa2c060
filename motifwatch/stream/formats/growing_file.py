"""The records of a file that is still growing."""

import codecs
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Chunk, writable
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.mapping.column_map import Request
from motifwatch.stream.formats.notices import NoticeLog
from motifwatch.stream.formats.readers import XML, sniff
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.text.delimited import Delimited
from motifwatch.stream.formats.text.json_files import JsonDocument, JsonLines, JsonList
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.conversion import Converter
from motifwatch.stream.formats.values.twins import count_earlier, numbered

_TWIN_REACH_BYTES = 2**16
"""Equal transfers under one hash are told apart when they lie this close in the file."""
_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"PK\x03\x04", b"PAR1", b"Obj\x01")


class LineDecoder:
    """Reads CSV, an edge list or JSON Lines to the same edges as `FileStream`, however the file is cut up."""

    def __init__(
        self, path: Path, layout: Delimited | JsonLines, start: int, encoding: str, request: Request
    ) -> None:
        self.start = start
        """The offset of the first record."""
        self._path = path
        self._layout = layout
        self._encoding = encoding
        self._request = request
        self._conventions = ValueSurvey().conventions(request.settings)
        self._notices = NoticeLog()

    @staticmethod
    def for_file(path: Path, settings: InputSettings) -> "LineDecoder | None":
        """None while the file has no complete record. Raises `InputError` if it cannot be followed."""
        try:
            with open(path, "rb") as file:
                head = file.read(opening.BLOCK_BYTES + settings.max_record_bytes)
            decoder = LineDecoder._from_head(path, head, Request(settings))
            return decoder if decoder and decoder._settle() else None
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @staticmethod
    def _from_head(path: Path, head: bytes, request: Request) -> "LineDecoder | None":
        encoding = opening.encoding_of(head, request.settings.encoding)
        refusal = "only plain CSV, edge lists and JSON Lines can be followed; use replay for {}"
        if head.startswith(_PACKED):
            raise InputError(refusal.format("a compressed or binary file"))
        if "\n".encode(encoding) != b"\n":
            raise InputError(refusal.format(f"a file in {encoding}"))
        mark = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
        lines = head[mark : max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
        if XML.match(lines):
            raise InputError(refusal.format("XML"))
        layout = sniff(_to_utf8(lines, encoding), request)
        if isinstance(layout, JsonList | JsonDocument):
            raise InputError(refusal.format("a JSON document"))
        if layout is None:
            return None
        titles = re.match(rb"(?:[^\r\n]*(?:\r\n?|\n)){%d}" % (layout.first_line - 1), lines)
        return LineDecoder(path, layout, mark + (titles.end() if titles else 0), encoding, request)

    def _settle(self) -> bool:
        """Settles the conventions by the first block, or further if need be. False if there is no record.

        The majority decides, and only a doubt about the first record is an error, so that no line that is
        appended later can keep the service from starting again.
        """
        first, all_read = (Converter(self._request, self._conventions) for _ in range(2))
        semicolons = isinstance(self._layout, Delimited) and self._layout.semicolons
        doubt = None
        for records in self._blocks():
            if not doubt:
                first.convert(self._chunk(records[:1]))
            all_read.convert(self._chunk(records))
            self._conventions = all_read.survey.conventions(self._request.settings, by_majority=True)
            try:
                first.survey.check(self._conventions, semicolons=semicolons)
            except InputError as error:
                doubt = error
            else:
                return True
        if doubt:
            raise doubt
        return False

    def _blocks(self) -> Iterator[list[bytes]]:
        rest = b""
        with open(self._path, "rb") as file:
            file.seek(self.start)
            while block := file.read(opening.BLOCK_BYTES):
                records, _, size = self.split(rest + block)
                rest = (rest + block)[size:][: self._request.settings.max_record_bytes + 1]
                if records:
                    yield records

    def split(self, data: bytes, *, final: bool = False) -> tuple[list[bytes], Ints, int]:
        """The complete records of `data`, which starts at one; their offsets in it; the bytes that they take.

        Blank lines and comments are dropped. With `final`, a last line needs no line break.
        """
        starts, stops, size = self._layout.spans(writable(data), final=final)
        records = [data[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]
        return records, starts, size

    def decode(self, records: Sequence[bytes | None], offsets: Ints) -> Decoded:
        """`offsets` says where each record starts in the file. Never raises for a bad record."""
        chunk = self._chunk(records)
        converter = Converter(self._request, self._conventions)
        decoded, shared = converter.convert(chunk)
        converter.survey.note_guesses(self._conventions)
        self._notices.log(chunk, converter.survey, decoded)
        return self._number_twins(decoded, shared, offsets) if shared.any() else decoded

    def _chunk(self, records: Sequence[bytes | None]) -> Chunk:
        if self._encoding != "utf-8":
            records = [_to_utf8(record or b"", self._encoding) for record in records]
        return self._layout.read_records([record or b"" for record in records])

    def _number_twins(self, decoded: Decoded, shared: Bools, offsets: Ints) -> Decoded:
        """Looks back in the file, and not in memory, so that a restart changes nothing."""
        start = max(self.start, int(offsets[0]) - _TWIN_REACH_BYTES - 1)
        try:
            with open(self._path, "rb") as file:
                file.seek(start)
                before = file.read(max(0, int(offsets[0]) - start))
        except OSError:
            before = b""
        records, places, _ = self.split(before, final=True)
        previous, _ = Converter(self._request, self._conventions).convert(self._chunk(records))
        digests = np.concatenate([previous.edges.digests, decoded.edges.digests])
        positions = np.concatenate([start + places[previous.rows], offsets[decoded.rows]])
        earlier = count_earlier(digests, positions, _TWIN_REACH_BYTES)[len(previous.rows) :]
        return numbered(decoded, earlier * shared)


def _to_utf8(text: bytes, encoding: str) -> bytes:
    """Bytes that the encoding does not have stay as they are, to be rejected with their record."""
    if encoding == "utf-8":
        return text
    try:
        return text.decode(encoding, "surrogateescape").encode(errors="surrogateescape")
    except UnicodeError:
        return text
