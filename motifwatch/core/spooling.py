"""Arrays that lie in a temporary file, for a process that passes on more than it should hold."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from motifwatch.core.arrays import Records

BLOCK_BYTES = 2**22
"""Checkpoints are compressed in these, so it must never change."""


class _Spool(mmap.mmap):
    """Shared with its file, so its pages can be dropped from memory and read again."""


def spooled(shape: Sequence[int], dtype: np.dtype[Any]) -> Records:
    """Zeroed. The file has no name, and goes with the array. Raises `OSError` if the disk is full."""
    size = math.prod(shape) * dtype.itemsize
    if size < BLOCK_BYTES:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # Writing to a mapping that the disk has no room for would kill the process.
        getattr(os, "posix_fallocate", lambda fd, _, size: os.ftruncate(fd, size))(file.fileno(), 0, size)
        return np.ndarray(shape, dtype, _Spool(file.fileno(), size))


def bytes_of(array: Records) -> memoryview:
    """numpy refuses this view of an array of objects, so none is ever written or read."""
    return array.reshape(-1).view(np.uint8).data


def blocks_of(array: Records) -> Iterator[memoryview]:
    """To read or to fill. A spooled array's block leaves memory when the next is asked for."""
    whole = bytes_of(array)
    for start in range(0, len(whole), BLOCK_BYTES):
        yield whole[start : start + BLOCK_BYTES]
        if isinstance(array.base, _Spool):
            array.base.madvise(mmap.MADV_DONTNEED)
