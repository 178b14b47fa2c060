"""Names for the array types that kernels exchange."""

from typing import Any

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


def enlarged(records: Records, size: int) -> Records:
    """`records` if it has `size` elements already, else a zero-padded copy with some to spare."""
    if size <= len(records):
        return records
    larger = np.zeros(size + size // 16, records.dtype)
    larger.view(np.uint8)[: records.nbytes] = records.view(np.uint8)
    return larger
