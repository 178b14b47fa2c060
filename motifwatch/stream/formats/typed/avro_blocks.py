"""The blocks of an Avro container file. fastavro's own reader unpacks a block whatever its size."""

import bz2
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import IO, Any

import lz4.block
import snappy
import zstandard

from motifwatch.stream.formats.decoded import Unreadable

MOST_BLOCK_BYTES = 2**28
_SYNC_BYTES = 16
_SNAPPY_CHECKSUM_BYTES = 4
_HEADER = {
    "type": "record",
    "name": "Header",
    "fields": [
        {"name": "magic", "type": {"type": "fixed", "name": "Magic", "size": 4}},
        {"name": "meta", "type": {"type": "map", "values": "bytes"}},
        {"name": "sync", "type": {"type": "fixed", "name": "Sync", "size": _SYNC_BYTES}},
    ],
}


class Container:
    """Raises `Unreadable` for what it refuses, and whatever a library does for a damaged file."""

    def __init__(self, file: IO[bytes], read_value: Callable[[IO[bytes], Any], Any]) -> None:
        self._file, self._read_value = file, read_value
        header = read_value(file, _HEADER)
        self.schema: bytes = header["meta"]["avro.schema"]
        self._sync, codec = header["sync"], header["meta"].get("avro.codec", b"null").decode()
        if codec not in _UNPACKERS:
            raise Unreadable("bad_encoding", f"the Avro file's codec is none of {', '.join(_UNPACKERS)}")
        self._unpack = _UNPACKERS[codec]

    def blocks(self) -> Iterator[tuple[int, IO[bytes]]]:
        """Each with its number of records."""
        while start := self._file.read(1):
            records, size = self._long(start), self._long(self._file.read(1))
            packed = self._file.read(_checked(size))
            if self._file.read(_SYNC_BYTES) != self._sync or records < 0:
                raise ValueError("a block does not end in the file's marker")
            block = self._unpack(packed)
            if records > _checked(len(block)):
                raise Unreadable("too_large", "the records of the Avro file are empty")
            yield records, io.BytesIO(block)

    def _long(self, start: bytes) -> int:
        while start and start[-1] > 127 and len(start) < 10 and (more := self._file.read(1)):
            start += more
        return int(self._read_value(io.BytesIO(start), "long"))


def _checked(size: int) -> int:
    if not 0 <= size <= MOST_BLOCK_BYTES:
        raise Unreadable("too_large", f"a block of the Avro file is over {MOST_BLOCK_BYTES >> 20} MiB")
    return size


def _snappy(packed: bytes) -> bytes:
    """It starts with its size, seven bits to a byte, and ends in the checksum of its content."""
    size_bytes = 1 + sum(1 for _ in takewhile(lambda byte: byte > 127, packed[:5]))
    _checked(sum((byte & 127) << 7 * number for number, byte in enumerate(packed[:size_bytes])))
    block: bytes = snappy.decompress(packed[:-_SNAPPY_CHECKSUM_BYTES])
    if zlib.crc32(block) != int.from_bytes(packed[-_SNAPPY_CHECKSUM_BYTES:]):
        raise ValueError("a block does not match its checksum")
    return block


def _lz4(packed: bytes) -> bytes:
    _checked(int.from_bytes(packed[:4], "little"))
    return bytes(lz4.block.decompress(packed))


def _zstandard(packed: bytes) -> bytes:
    reader, block = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True), bytearray()
    while len(block) <= MOST_BLOCK_BYTES and (more := reader.read(2**20)):
        block += more
    return bytes(block)


_UNPACKERS: dict[str, Callable[[bytes], bytes]] = {
    "null": bytes,
    "deflate": lambda packed: zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, MOST_BLOCK_BYTES + 1),
    "bzip2": lambda packed: bz2.BZ2Decompressor().decompress(packed, MOST_BLOCK_BYTES + 1),
    "xz": lambda packed: lzma.LZMADecompressor().decompress(packed, MOST_BLOCK_BYTES + 1),
    "snappy": _snappy,
    "zstandard": _zstandard,
    "lz4": _lz4,
}
