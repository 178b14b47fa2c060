"""The arrays that kernels exchange: names for their types, and their memory."""

import mmap
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Slots = NDArray[np.int32]
Records = NDArray[Any]
"""An array with a structured dtype. Kernels read a field as `records[i].name`."""
Record = Any
"""One element of `Records`. It is a reference: setting a field changes the array."""

NONE = -1
"""No slot."""
NEVER = 2**62
"""A time after all others."""

CACHE_LINE = 64
_HUGE_PAGE = 2**21
_LEAST_ROOM = 2**26  # bytes


class Fields:
    """Some fields of an array, or all, each read and set by its index. numpy takes ten times as long."""

    def __init__(self, records: Records, *names: str) -> None:
        vars(self).update({name: records[name].data for name in names or records.dtype.names or ()})

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def with_alias(dtype: np.dtype[Any], field: str, alias: str, kind: str) -> np.dtype[Any]:
    """The type with one more field, which shares its memory with another."""
    fields: Any = dict(dtype.fields or {})
    fields[alias] = (kind, fields[field][1])
    aliased: np.dtype[Any] = np.dtype(fields)
    return aliased


def enlarged(records: Records, size: int) -> Records:
    """`records` if it has `size` elements already, else a zero-padded successor with some to spare.

    The successor takes over their memory, so `records` is of no use then.
    """
    if size <= len(records):
        return records
    size += size // 16
    memory, room = records.base, size + max(size // 2, _least_room() // records.itemsize)
    if not (isinstance(memory, np.ndarray) and isinstance(mapped := memory.base, mmap.mmap)):
        return _padded(records, size, room)
    start = records.ctypes.data - memory.ctypes.data
    if start + size * records.itemsize <= len(memory):  # `blank` left room behind them
        return memory[start:][: size * records.itemsize].view(records.dtype)
    larger = blank(size, records.dtype, room)
    for moved in range(0, records.nbytes, _HUGE_PAGE):  # so that they never take twice their size
        page = records.view(np.uint8)[moved : moved + _HUGE_PAGE]
        larger.view(np.uint8)[moved : moved + len(page)] = page
        mapped.madvise(mmap.MADV_DONTNEED, start + moved, len(page))
    return larger


def copied(array: Records) -> Records:
    """Byte for byte, which for records is many times quicker than numpy's field by field."""
    return _padded(array.reshape(-1), array.size).reshape(array.shape)


def blank(size: int, dtype: np.dtype[Any], room: int = 0) -> Records:
    """Zeroed records for access at random: on cache lines and, if they are many, on huge pages.

    Those can grow to `room` in place. Memory that they have not reached is only an address range.
    """
    length = size * dtype.itemsize
    if length < _HUGE_PAGE // 4 or not hasattr(mmap, "MADV_HUGEPAGE"):
        memory, alignment = np.zeros(length + CACHE_LINE, np.uint8), CACHE_LINE
    else:
        try:
            mapped = mmap.mmap(-1, max(size, room) * dtype.itemsize + 2 * _HUGE_PAGE, mmap.MAP_PRIVATE)
        except OSError:
            raise MemoryError(f"cannot allocate {length:,} bytes") from None
        with suppress(OSError):  # the kernel was built without them
            mapped.madvise(mmap.MADV_HUGEPAGE)
        memory, alignment = np.ndarray(len(mapped), np.uint8, mapped), _HUGE_PAGE
    return memory[-memory.ctypes.data % alignment :][:length].view(dtype)


def _least_room() -> int:
    """Untouched addresses cost nothing, unless `ulimit -v` counts them."""
    if sys.platform != "linux":
        return 0
    import resource

    return _LEAST_ROOM if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY else 0


def _padded(records: Records, size: int, room: int = 0) -> Records:
    larger = blank(size, records.dtype, room)
    larger.view(np.uint8)[: records.nbytes] = records.view(np.uint8)
    return larger
