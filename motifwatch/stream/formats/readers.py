"""Tells a file's format by its content, and reads it a chunk at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Chunk, writable
from motifwatch.stream.formats.decoded import Rejection, too_large
from motifwatch.stream.formats.mapping.columns import Request, Unmapped
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.text.delimited import Delimited
from motifwatch.stream.formats.text.json_files import JsonLines, JsonList, sniff_json
from motifwatch.stream.formats.typed.tables import parquet_chunks
from motifwatch.stream.formats.typed.workbooks import open_sheet

Layout = Delimited | JsonLines | JsonList
_HEAD_BYTES = 2**20


@dataclass(frozen=True)
class Reader:
    description: str
    chunks: Iterator[Chunk]
    row_word: str
    """What the numbers of its records count: lines, rows or records."""
    semicolons: bool = False


def open_reader(file: IO[bytes], request: Request) -> Reader:
    """Starts from the top. It and its chunks raise `InputError`, or one of `opening.DAMAGE`."""
    content = opening.unpacked(file)
    head = content.read(_HEAD_BYTES)
    if head.startswith(b"PAR1") and b"\0" in head:
        return Reader("Parquet", parquet_chunks(content, request), "row")
    if head.startswith(b"PK\x03\x04"):
        return Reader(*open_sheet(content, request), "row")
    encoding = opening.encoding_of(head, request.settings.encoding)
    blocks = opening.utf8_blocks(content, head, encoding)
    text = next(blocks, b"")
    following = next(blocks, b"")
    layout = sniff(text + following, request)
    if layout is None:
        if following:
            raise InputError("it starts with a thousand lines that are blank or comments; remove them")
        return Reader("empty", iter(()), "line")
    chunks = _text_chunks(layout, chain([(text + following)[layout.start :]], blocks), request)
    description = layout.description + ("" if encoding == "utf-8" else f", in {encoding}")
    row_word = "record" if isinstance(layout, JsonList) else "line"
    return Reader(description, chunks, row_word, isinstance(layout, Delimited) and layout.semicolons)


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
        raise InputError("this is not text, xlsx or Parquet; export the transactions as CSV or JSON Lines")
    if re.match(rb"\s*(<[?!]|<html|<Document|\[\s*\[)", start):
        kind = "a JSON list of lists" if start.lstrip().startswith(b"[") else "XML or HTML"
        raise InputError(f"this is {kind}; export the transactions as CSV or as JSON objects")
    if complaint:
        raise complaint
    return table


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
        if len(rest) > limit + 1:
            if isinstance(layout, JsonList):
                raise InputError(f"record {line:,}: {too_large(limit)[1]}, or it is never closed")
            chunk.rejected.append(Rejection(line, *too_large(limit)))
            line, rest, discarding = line + 1, rest[-1:], True
        yield chunk
