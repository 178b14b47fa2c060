import mmap
from pathlib import Path

import numpy as np
import pytest

from benchmarks.measuring import peak_bytes
from motifwatch.core.arrays import copied, enlarged

ROW = np.dtype([(name, "i8") for name in "abc"])  # pages end within a row


@pytest.mark.parametrize("rows", [0, 7, 30_000, 200_001])
def test_records_keep_their_content_however_they_grow(rows):
    numbers = np.arange(1, 3 * rows + 1)
    records = copied(numbers.view(ROW))
    for size in (rows + 1, 2 * rows + 50_000, 3 * rows + 100_000, 4_000_000):
        records = enlarged(records, size)
        flat = records.view(np.int64)
        assert len(records) >= size and np.array_equal(flat[: 3 * rows], numbers)
        assert not flat[3 * rows :].any()


@pytest.mark.skipif(not hasattr(mmap, "MADV_HUGEPAGE"), reason="arrays are mapped only on Linux")
def test_records_that_outgrow_their_room_never_take_twice_their_memory():
    records = copied(np.ones(3 * 3_000_000, np.int64).view(ROW))
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak_bytes()
    larger = enlarged(records, len(records) + 1)
    assert peak_bytes() - before < larger.nbytes / 4
