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
from motifwatch.errors import InputError
from motifwatch.stream.detailed_edges import DetailedEdges

FORMAT_VERSION = 2
"""Version 1 lacks what concerns the ledger, and its steps name every partition. It is read as it is."""

Content = TypeVar("Content")
_MAGIC = b"motifwch"
_PREFIX = struct.Struct("<8sII")
_CHECKSUM = _LENGTH = struct.Struct("<I")
_BLOCK_BYTES = 2**22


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
    for array in arrays.values():
        whole = _bytes_of(np.ascontiguousarray(array))
        for piece in _blocks_of(whole) if compressed else [whole]:
            checksum = zlib.crc32(piece, checksum)
            yield piece
    yield _CHECKSUM.pack(checksum)


def read_frame(
    file: BinaryIO, kind: type[Content], *, with_arrays: bool = True
) -> tuple[Content, dict[str, Records]]:
    """Raises `DamagedFrameError`, or `InputError` for a sound frame of a newer version."""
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
        arrays[name] = np.empty(shape, _dtype(described))
        piece = _bytes_of(arrays[name])
        if header.compressed:
            checksum = _read_blocks(file, piece, checksum)
            continue
        if file.readinto(piece) < len(piece):  # type: ignore[attr-defined]
            raise CutFrameError("it is cut short")
        checksum = zlib.crc32(piece, checksum)
    _verify(file, checksum)
    return msgspec.msgpack.decode(header.content, type=kind), arrays


def pack_edges(edges: DetailedEdges) -> bytes:
    return b"".join(frame_pieces(0, edges.to_arrays()))


def unpack_edges(packed: bytes) -> DetailedEdges:
    return DetailedEdges.from_arrays(read_frame(io.BytesIO(packed), int)[1])


def _blocks_of(whole: memoryview) -> Iterator[bytes | memoryview]:
    compressor = zstandard.ZstdCompressor(level=1, write_content_size=False)
    for start in range(0, len(whole), _BLOCK_BYTES):
        block = compressor.compress(whole[start : start + _BLOCK_BYTES])
        yield _LENGTH.pack(len(block)) + block


def _read_blocks(file: BinaryIO, whole: memoryview, checksum: int) -> int:
    """Fills `whole`, and returns the checksum carried on over the blocks."""
    decompressor = zstandard.ZstdDecompressor()
    for start in range(0, len(whole), _BLOCK_BYTES):
        length, part = _read(file, _LENGTH.size), whole[start : start + _BLOCK_BYTES]
        block = _read(file, min(_LENGTH.unpack(length)[0], 2 * _BLOCK_BYTES))
        checksum = zlib.crc32(block, zlib.crc32(length, checksum))
        try:
            decompressor.stream_reader(block).readinto(part)
        except zstandard.ZstdError:
            raise DamagedFrameError("it cannot be unpacked") from None
    return checksum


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


def _bytes_of(array: Records) -> memoryview:
    """numpy refuses this view of an array of objects, so none is ever written or read."""
    return array.reshape(-1).view(np.uint8).data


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
