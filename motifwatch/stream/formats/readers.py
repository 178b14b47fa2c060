"""Tells a file's format by its content, and reads it a chunk at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any

import numpy as np

from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Chunk, packed, writable
from motifwatch.stream.formats.decoded import Rejection, Unreadable, too_large
from motifwatch.stream.formats.mapping.column_map import Request, Unmapped
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.text.delimited import Delimited
from motifwatch.stream.formats.text.iso20022 import declared_encoding, xml_records
from motifwatch.stream.formats.text.json_files import JsonDocument, JsonLines, JsonList, sniff_json
from motifwatch.stream.formats.text.json_records import JsonRecords
from motifwatch.stream.formats.typed.avro import AVRO_FILE, avro_file_records
from motifwatch.stream.formats.typed.tables import parquet_chunks
from motifwatch.stream.formats.typed.workbooks import open_sheet

Layout = Delimited | JsonLines | JsonList | JsonDocument
XML = re.compile(rb"\s*<(?:[?!]|[A-Za-z][\w:.-]*(?:\s+[\w:]+=|>\s*<))")
_CHUNK_RECORDS = 4096
_HEAD_BYTES = 2**20
_PIECE_BYTES = 2**19
"""Short rows take ten times their size while they are converted, and fresh memory is slow to touch."""


@dataclass(frozen=True)
class OpenedFile:
    description: str
    chunks: Iterator[Chunk]
    row_word: str
    """What the numbers of its records count: lines, rows or records."""
    semicolons: bool = False


def open_reader(file: IO[bytes], request: Request) -> OpenedFile:
    """Starts from the top. It and its chunks raise `InputError`, or one of `opening.DAMAGE`."""
    content = opening.unpacked(file)
    head = content.read(_HEAD_BYTES)
    if head.startswith(b"PAR1") and b"\0" in head:
        return OpenedFile("Parquet", parquet_chunks(content, request), "row")
    if head.startswith(b"PK\x03\x04"):
        return OpenedFile(*open_sheet(content, request), "row")
    if head.startswith(AVRO_FILE):
        content.seek(0)
        return OpenedFile("Avro", _avro_chunks(content, request), "record")
    encoding = opening.encoding_of(head, request.settings.encoding or _declared(head))
    blocks = opening.utf8_blocks(content, head, encoding)
    text = next(blocks, b"")
    following = next(blocks, b"")
    if XML.match(text):
        return OpenedFile("ISO 20022 XML", _xml_chunks(chain([text, following], blocks), request), "entry")
    layout = sniff(text := text + following, request)
    if layout is None:
        if following:
            raise InputError("it starts with a thousand lines that are blank or comments; remove them")
        return OpenedFile("empty", iter(()), "line")
    blocks = chain([text[layout.start :]], blocks)
    chunks = _text_chunks(layout, _in_pieces(blocks) if isinstance(layout, Delimited) else blocks, request)
    description = layout.description + ("" if encoding == "utf-8" else f", in {encoding}")
    row_word = "record" if isinstance(layout, JsonList | JsonDocument) else "line"
    return OpenedFile(description, chunks, row_word, isinstance(layout, Delimited) and layout.semicolons)


def sniff(head: bytes, request: Request) -> Layout | None:
    """None if there is nothing but blank lines and comments."""
    if layout := sniff_json(head, request):
        return layout
    start, complaint = head[:1000], None
    try:
        table = Delimited.sniff(head, request)
    except Unmapped as error:
        table, complaint = None, error
    if table and table.dialect.has_header:
        return table
    if start.startswith(b"%PDF") or len(re.findall(rb"[\x00-\x08\x0e-\x1a]", start)) > 20 + len(start) // 20:
        raise InputError(
            "this is not text, xlsx, Avro or Parquet; export the transactions as CSV or JSON Lines"
        )
    if re.match(rb"\s*\[\s*\[", start):
        raise InputError("this is a JSON list of lists; export the transactions as CSV or as JSON objects")
    if complaint:
        raise complaint
    return table


def _declared(head: bytes) -> str | None:
    try:
        return InputSettings(encoding=declared_encoding(head)).encoding
    except InputError:
        raise InputError("the XML declares an encoding that is unknown; name it with --encoding") from None


def _xml_chunks(blocks: Iterator[bytes], request: Request) -> Iterator[Chunk]:
    reader = JsonRecords(request)
    for first, records in _in_chunks(xml_records(blocks, request.settings), "entry"):
        yield reader.read_objects(records, first)


def _avro_chunks(content: IO[bytes], request: Request) -> Iterator[Chunk]:
    reader = JsonRecords(request)
    for first, records in _in_chunks(avro_file_records(content), "record"):
        data, offsets = packed(records)
        yield reader.read(data, offsets[:-1], offsets[1:], first + np.arange(len(records)))


def _in_chunks(records: Iterator[Any], row_word: str) -> Iterator[tuple[int, list[Any]]]:
    """Lists of records, each with the number of its first, from a format that cannot go on after a fault."""
    some: list[Any] = []
    first = 1
    try:
        for record in records:
            some.append(record)
            if len(some) == _CHUNK_RECORDS:
                yield first, some
                first, some = first + len(some), []
    except Unreadable as fault:
        place = f"after {row_word} {first + len(some) - 1:,}: " if some or first > 1 else ""
        raise InputError(place + fault.detail) from None
    yield first, some


def _in_pieces(blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        yield from (block[start : start + _PIECE_BYTES] for start in range(0, len(block), _PIECE_BYTES))


def _text_chunks(layout: Layout, blocks: Iterator[bytes], request: Request) -> Iterator[Chunk]:
    limit = request.settings.max_record_bytes
    line, rest, discarding = layout.first_line, b"", False
    for block in chain(blocks, [None]):
        text = rest + (block or b"")
        if discarding:
            end = re.search(rb"\r\n?|\n", text)
            text, discarding = text[end.end() :] if end else b"", not end
        chunk, size, lines = layout.read(writable(text), line, final=block is None)
        line, rest = line + lines, text[size:]
        if len(rest) > (max(limit, 2**11) if isinstance(layout, JsonDocument) else limit) + 1:
            if isinstance(layout, JsonList | JsonDocument):
                raise InputError(f"record {line:,}: {too_large(limit)[1]}, or it is never closed")
            chunk.rejected.append(Rejection(line, *too_large(limit)))
            line, rest, discarding = line + 1, rest[-1:], True
        yield chunk
