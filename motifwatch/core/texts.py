"""A column of strings with no Python object per string."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.hashing import hash_bytes
from motifwatch.core.jit.copying import copy_bytes
from motifwatch.core.jit.kernels import lean_kernel

_ZEROS = np.zeros(2**18, np.int64)
_SHORT = 16  # bytes that one instruction copies


class Texts(NamedTuple):
    """String i is the UTF-8 in `data[offsets[i]:offsets[i + 1]]`. An absent value is the empty string.

    Both arrays are contiguous and writable: any other layout makes numba compile its kernels again.
    """

    data: Bytes
    offsets: Ints

    @staticmethod
    def of(strings: Sequence[str]) -> "Texts":
        joined = "".join(strings)
        pieces: Sequence[str | bytes] = strings if joined.isascii() else [s.encode() for s in strings]
        offsets = np.fromiter(accumulate(map(len, pieces), initial=0), np.int64, len(pieces) + 1)
        return Texts(np.frombuffer(bytearray(joined, "utf-8"), np.uint8), offsets)

    @staticmethod
    def blank(size: int) -> "Texts":
        """Those of a usual size share their memory."""
        return Texts(
            np.empty(0, np.uint8), _ZEROS[: size + 1] if size < len(_ZEROS) else np.zeros(size + 1, np.int64)
        )

    @staticmethod
    def concat(parts: Sequence["Texts"]) -> "Texts":
        size = sum(len(part.offsets) - 1 for part in parts)
        if all(part.is_blank for part in parts):
            return Texts.blank(size)
        offsets, row, spans = np.zeros(size + 1, np.int64), 0, []
        for data, own in parts:
            np.add(own[1:], offsets[row] - own[0], out=offsets[row + 1 : row + len(own)])
            row += len(own) - 1
            spans.append(data[own[0] : own[-1]])
        return Texts(np.concatenate(spans), offsets)

    @property
    def is_blank(self) -> bool:
        return self.offsets.item(0) == self.offsets.item(-1)

    def at(self, row: int) -> str:
        return self.data[self.offsets[row] : self.offsets[row + 1]].tobytes().decode()

    def strings(self) -> list[str]:
        data = self.data[self.offsets[0] : self.offsets[-1]].tobytes()
        return [
            data[start:stop].decode() for start, stop in pairwise((self.offsets - self.offsets[0]).tolist())
        ]

    def lengths(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def rows(self, start: int, stop: int) -> "Texts":
        """A view of rows `start` up to, and without, `stop`."""
        return Texts(self.data, self.offsets[start : stop + 1])

    def take(self, rows: Ints) -> "Texts":
        if self.is_blank:
            return Texts.blank(len(rows))
        offsets = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(self.offsets[1:].take(rows) - self.offsets.take(rows), out=offsets[1:])
        taken = Texts(np.empty(offsets[-1], np.uint8), offsets)
        _gather(self, np.ascontiguousarray(rows, np.int64), taken)
        return taken

    def keys(self) -> Ints:
        """A 64-bit hash of each string; 0 for the empty one."""
        keys = np.zeros(len(self.offsets) - 1, np.int64)
        if not self.is_blank:
            _hash_each(self, keys)
        return keys


@lean_kernel
def move_text(source: Bytes, start: int, length: int, target: Bytes, used: int) -> int:
    """Returns how much of the target is used then. What lies beyond that may be overwritten."""
    if 0 < length <= _SHORT and start + _SHORT <= len(source) and used + _SHORT <= len(target):
        copy_bytes(source, start, target, used, _SHORT)
    elif length:
        copy_bytes(source, start, target, used, length)
    return used + length


@lean_kernel
def _gather(texts: Texts, rows: Ints, taken: Texts) -> None:
    used = 0
    for row in rows:
        start = texts.offsets[row]
        used = move_text(texts.data, start, texts.offsets[row + 1] - start, taken.data, used)


@lean_kernel
def _hash_each(texts: Texts, keys: Ints) -> None:
    for row in range(len(keys)):
        start, stop = texts.offsets[row], texts.offsets[row + 1]
        keys[row] = hash_bytes(texts.data, start, stop) if stop > start else 0
