"""From a path to bytes: standard input, compression and encodings."""

import bz2
import codecs
import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from motifwatch.errors import InputError, MotifwatchError

BLOCK_BYTES = 2**21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BAD_GZIP: Any = isal_zlib.error
DAMAGE = (OSError, EOFError, zlib.error, _BAD_GZIP, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def open_seekable(path: Path) -> Iterator[IO[bytes]]:
    """A pipe is copied to a temporary file, since settling a file's conventions can take a second reading."""
    try:
        file = open(sys.stdin.fileno(), "rb", closefd=False) if str(path) == "-" else path.open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot open it: {error.strerror or error}") from None
    with file:
        if file.seekable() and not file.tell():
            yield file
            return
        with temporary_file() as copy:
            try:
                shutil.copyfileobj(file, copy)
                copy.flush()
            except OSError as error:
                raise no_room(error) from None
            yield copy


def temporary_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile(prefix="motifwatch-")
    except OSError as error:
        raise no_room(error) from None


def no_room(error: OSError) -> MotifwatchError:
    return MotifwatchError(
        f"cannot write a temporary file: {error.strerror or error}. Set TMPDIR to a folder with more room"
    )


def unpacked(file: IO[bytes], *, may_grow: bool = False) -> IO[bytes]:
    """The content of a file, from its start, told by its first bytes and not by its name."""
    file.seek(0)
    magic = file.read(10)
    file.seek(0)
    content: Any = file
    if magic.startswith(b"\x1f\x8b"):
        # ISA-L is three times as fast, but withholds the last text before an unfinished end.
        content = (gzip if may_grow else igzip).GzipFile(fileobj=file, mode="rb")
    elif magic.startswith(b"BZh") and magic[4:] == b"1AY&SY":
        content = bz2.BZ2File(file)
    elif magic.startswith(b"\xfd7zXZ"):
        content = lzma.LZMAFile(file)  # noqa: SIM115
    elif magic.startswith((b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            "this is an old or encrypted Excel workbook; save it as xlsx or CSV"
            if magic[0] == 0xD0
            else "this is a Zstandard file; pipe it in: zstd -dc FILE | motifwatch ... -"
        )
    elif magic.startswith(b"PK\x03\x04"):
        content = _only_member(zipfile.ZipFile(file)) or file
        file.seek(0)
    return content  # type: ignore[no-any-return]


def _only_member(archive: zipfile.ZipFile) -> IO[bytes] | None:
    """None for a workbook, which is a zip file too."""
    members = [
        name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
    ]
    if "xl/workbook.xml" in members:
        return None
    if len(members) != 1:
        raise InputError(
            "this is a zip file of several files, and no xlsx workbook; unpack it or save it as CSV"
        )
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise InputError("this zip file is encrypted or packed in an unusual way; unpack it first") from None


def encoding_of(head: bytes, chosen: str | None) -> str:
    """A byte-order mark decides, then the setting. UTF-16 without a mark shows by its zero bytes."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if chosen:
        return codecs.lookup(chosen).name.removesuffix("-sig")
    even, odd = head[0:400:2], head[1:400:2]
    if 0 not in even and 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 0 not in odd and 2 * even.count(0) > len(even) > 1 else "utf-8"


def utf8_blocks(content: IO[bytes], head: bytes, encoding: str) -> Iterator[bytes]:
    """The text, from `head` on. UTF-8 is passed on unchecked, so that a bad byte costs only its row."""
    blocks = iter(lambda: content.read(BLOCK_BYTES), b"")
    if encoding == "utf-8":
        yield from chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
        return
    try:
        for text in codecs.iterdecode(chain([head], blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(
            f"the text is not {encoding} throughout ({error}); name its encoding with --encoding"
        ) from None
