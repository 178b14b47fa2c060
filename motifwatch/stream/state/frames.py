"""The format of checkpoints and journals: a header and named arrays, versioned and checksummed.

    magic (8 bytes) | version (4) | header length (4) | header (MessagePack) | CRC-32 | arrays | CRC-32

Each checksum covers all of the frame before it. Up to the first one, every version must keep this layout.
In a compressed frame, each array is a run of blocks: a length (4), and that many bytes of Zstandard.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, TypeVar

import msgspec
import numpy as np
import zstandard

from motifwatch.core.arrays import Records
from motifwatch.core.spooling import BLOCK_BYTES, blocks_of, spooled
from motifwatch.errors import InputError
from motifwatch.stream.detailed_edges import DetailedEdges

FORMAT_VERSION = 2
"""Version 1 lacks what concerns the ledger, and its steps name every partition. It is read as it is."""

Content = TypeVar("Content")
_MAGIC = b"motifwch"
_PREFIX = struct.Struct("<8sII")
_CHECKSUM = _LENGTH = struct.Struct("<I")


class DamagedFrameError(Exception):
    pass


class CutFrameError(DamagedFrameError):
    """The file ends inside the frame, as it does after a crash in mid-write."""


class _Header(msgspec.Struct, omit_defaults=True):
    content: msgspec.Raw
    arrays: list[tuple[str, Any, list[int]]]
    """Name, type and shape."""
    compressed: bool = False


def frame_pieces(
    content: object, arrays: Mapping[str, Records], *, compressed: bool = False
) -> Iterator[bytes | memoryview]:
    """The frame's bytes, without a copy of the arrays."""
    layout = [(name, _describe(array.dtype), list(array.shape)) for name, array in arrays.items()]
    header = msgspec.msgpack.encode(_Header(msgspec.Raw(msgspec.msgpack.encode(content)), layout, compressed))
    start = _PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header)) + header
    checksum = zlib.crc32(start)
    yield start + _CHECKSUM.pack(checksum)
    compressor = zstandard.ZstdCompressor(level=1, write_content_size=False) if compressed else None
    for array in arrays.values():
        for block in blocks_of(np.ascontiguousarray(array)):
            piece = _packed(compressor, block) if compressor else block
            checksum = zlib.crc32(piece, checksum)
            yield piece
    yield _CHECKSUM.pack(checksum)


def read_frame(
    file: BinaryIO, kind: type[Content], *, with_arrays: bool = True, spool: bool = False
) -> tuple[Content, dict[str, Records]]:
    """Raises `DamagedFrameError`, or `InputError` for a sound frame of a newer version.

    With `spool`, large arrays go to temporary files rather than to memory.
    """
    prefix = _read(file, _PREFIX.size)
    magic, version, header_size = _PREFIX.unpack(prefix)
    if magic != _MAGIC:
        raise DamagedFrameError("it does not begin as it should")
    encoded = _read(file, header_size)
    checksum = zlib.crc32(encoded, zlib.crc32(prefix))
    _verify(file, checksum)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file.name} has format version {version}, and this motifwatch reads up to {FORMAT_VERSION}; "
            "upgrade motifwatch"
        )
    header = msgspec.msgpack.decode(encoded, type=_Header)
    if not with_arrays:
        return msgspec.msgpack.decode(header.content, type=kind), {}
    arrays = {}
    for name, described, shape in header.arrays:
        arrays[name] = (spooled if spool else np.empty)(shape, _dtype(described))
        for block in blocks_of(arrays[name]):
            checksum = (_unpack_block if header.compressed else _read_block)(file, block, checksum)
    _verify(file, checksum)
    return msgspec.msgpack.decode(header.content, type=kind), arrays


def pack_edges(edges: DetailedEdges) -> bytes:
    return b"".join(frame_pieces(0, edges.to_arrays()))


def unpack_edges(packed: bytes) -> DetailedEdges:
    return DetailedEdges.from_arrays(read_frame(io.BytesIO(packed), int)[1])


def _packed(compressor: zstandard.ZstdCompressor, block: memoryview) -> bytes:
    packed = compressor.compress(block)
    return _LENGTH.pack(len(packed)) + packed


def _read_block(file: BinaryIO, block: memoryview, checksum: int) -> int:
    """Fills the block, and returns the checksum carried on over what was read."""
    if file.readinto(block) < len(block):  # type: ignore[attr-defined]
        raise CutFrameError("it is cut short")
    return zlib.crc32(block, checksum)


def _unpack_block(file: BinaryIO, block: memoryview, checksum: int) -> int:
    length = _read(file, _LENGTH.size)
    packed = _read(file, min(_LENGTH.unpack(length)[0], 2 * BLOCK_BYTES))
    try:
        zstandard.ZstdDecompressor().stream_reader(packed).readinto(block)
    except zstandard.ZstdError:
        raise DamagedFrameError("it cannot be unpacked") from None
    return zlib.crc32(packed, zlib.crc32(length, checksum))


def _read(file: BinaryIO, size: int) -> bytes:
    # In pieces, because a damaged length may ask for gigabytes.
    data = bytearray()
    while len(data) < size:
        if not (piece := file.read(min(size - len(data), 2**24))):
            raise CutFrameError("it is cut short")
        data += piece
    return bytes(data)


def _verify(file: BinaryIO, checksum: int) -> None:
    if _read(file, _CHECKSUM.size) != _CHECKSUM.pack(checksum):
        raise DamagedFrameError("its checksum is wrong")


def _describe(dtype: np.dtype[Any]) -> Any:
    """numpy's own description drops the alignment flag, and numba would compile again for the lack of it."""
    if dtype.subdtype:
        return [_describe(dtype.subdtype[0]), dtype.subdtype[1]]
    if dtype.fields is None:
        return dtype.str
    return {
        "names": list(dtype.fields),
        "formats": [_describe(field[0]) for field in dtype.fields.values()],
        "offsets": [field[1] for field in dtype.fields.values()],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _dtype(described: Any) -> np.dtype[Any]:
    if isinstance(described, list):
        described = (_dtype(described[0]), tuple(described[1]))
    elif isinstance(described, dict):
        described = described | {"formats": [_dtype(each) for each in described["formats"]]}
    dtype: np.dtype[Any] = np.dtype(described)
    return dtype
