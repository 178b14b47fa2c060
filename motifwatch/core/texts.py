"""A column of strings with no Python object per string."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bytes, Ints
from motifwatch.core.hashing import hash_bytes
from motifwatch.core.jit.kernels import lean_kernel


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
        offsets = np.zeros(len(strings) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=offsets[1:])
        return Texts(np.frombuffer(bytearray(joined, "utf-8"), np.uint8), offsets)

    @staticmethod
    def blank(size: int) -> "Texts":
        return Texts(np.empty(0, np.uint8), np.zeros(size + 1, np.int64))

    @staticmethod
    def concat(parts: Sequence["Texts"]) -> "Texts":
        offsets = np.cumsum(np.concatenate([[0], *(part.lengths() for part in parts)]), dtype=np.int64)
        spans = [part.data[part.offsets[0] : part.offsets[-1]] for part in parts]
        return Texts(np.concatenate([np.empty(0, np.uint8), *spans]), offsets)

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
        if self.offsets[0] == self.offsets[-1]:
            return Texts.blank(len(rows))
        offsets = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(self.offsets[rows + 1] - self.offsets[rows], out=offsets[1:])
        taken = Texts(np.empty(offsets[-1], np.uint8), offsets)
        _gather(self, np.ascontiguousarray(rows, np.int64), taken)
        return taken

    def keys(self) -> Ints:
        """A 64-bit hash of each string; 0 for the empty one."""
        keys = np.empty(len(self.offsets) - 1, np.int64)
        _hash_each(self, keys)
        return keys


@lean_kernel
def _gather(texts: Texts, rows: Ints, taken: Texts) -> None:
    position = 0
    for row in rows:
        for source in range(texts.offsets[row], texts.offsets[row + 1]):
            taken.data[position] = texts.data[source]
            position += 1


@lean_kernel
def _hash_each(texts: Texts, keys: Ints) -> None:
    for row in range(len(keys)):
        start, stop = texts.offsets[row], texts.offsets[row + 1]
        keys[row] = hash_bytes(texts.data, start, stop) if stop > start else 0
