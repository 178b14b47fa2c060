import io
import re
from pathlib import Path

import numpy as np
import pytest

from motifwatch.core.spooling import BLOCK_BYTES
from motifwatch.stream.state.frames import frame_pieces, read_frame


def resident_bytes():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


@pytest.mark.skipif(
    not Path("/proc/self/status").exists(), reason="there is no /proc to tell the memory used"
)
@pytest.mark.parametrize("compressed", [False, True])
def test_a_spooled_checkpoint_is_read_and_written_again_without_taking_memory(compressed):
    large = np.arange(3 * BLOCK_BYTES + 5)
    frame = b"".join(frame_pieces(0, {"large": large, "small": large[:3]}, compressed=compressed))
    before, place = resident_bytes(), 0
    _, arrays = read_frame(io.BytesIO(frame), int, spool=True)
    for piece in frame_pieces(0, arrays, compressed=compressed):
        assert frame.startswith(piece, place)
        place += len(piece)
    assert resident_bytes() - before < large.nbytes / 2
    assert place == len(frame) and np.array_equal(arrays["large"], large)
