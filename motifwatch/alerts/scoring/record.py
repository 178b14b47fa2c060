"""The stream's own record: how often it has produced which entries."""

import math
from typing import NamedTuple

import numpy as np

from motifwatch.alerts import tuning
from motifwatch.core.arrays import Floats, Records
from motifwatch.core.jit.kernels import lean_kernel

_BINS_PER_POINT = 8
_BINS = 8 * _BINS_PER_POINT
_STATE = np.dtype(
    [
        ("novelty", "f8"),  # the share of the window's payments that are unusual flows
        ("faded_at", "i8"),
    ]
)


class StreamRecord(NamedTuple):
    entries: Floats
    """By class: how many entries chance alone would have given each number of points. They fade with age."""
    state: Records


def empty_record(classes: int) -> StreamRecord:
    return StreamRecord(np.zeros((classes, _BINS)), np.array([(tuning.USUAL_NOVELTY, -(2**62))], _STATE))


def novelty_of(flows: int, payments: int) -> float:
    """Of a window with so many unusual flows and so many payments."""
    share = (flows + tuning.PRIOR_FLOWS) / (payments + tuning.PRIOR_FLOWS / tuning.USUAL_NOVELTY)
    return share if share < 1.0 else 1.0


@lean_kernel
def fade_record(record: StreamRecord, now_us: int, horizon_us: int) -> None:
    state = record.state[0]
    if now_us > state.faded_at + horizon_us // 4:
        fading, state.faded_at = math.exp((state.faded_at - now_us) / max(horizon_us, 1)), now_us
        for entry_class in range(len(record.entries)):
            for position in range(_BINS):
                record.entries[entry_class, position] *= fading


@lean_kernel
def count_entry(record: StreamRecord, entry_class: int, points: float, change: int) -> None:
    position = _bin_of(points)
    record.entries[entry_class, position] = max(0.0, record.entries[entry_class, position] + change)


@lean_kernel
def believed_points(record: StreamRecord, entry_class: int, points: float, flows: float) -> float:
    """An entry's points by chance, held down by how many of the stream's `flows` really gave as many."""
    alike = -tuning.UNCOUNTED_ENTRIES
    # From the bin before, since like entries drift across a bin's edge.
    for position in range(max(0, _bin_of(points) - 1), _BINS):
        alike += record.entries[entry_class, position]
    share = (max(0.0, alike) + tuning.PRIOR_FLOWS * 10.0**-points) / (flows + tuning.PRIOR_FLOWS)
    return points * min(1.0, -tuning.RECORD_SLACK * math.log10(share) / min(points, tuning.RARE_POINTS))


@lean_kernel
def _bin_of(points: float) -> int:
    return max(0, min(int(points * _BINS_PER_POINT), _BINS - 1))
