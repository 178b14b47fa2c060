"""The tensor, and the room that the kernels of a scan work in."""

from typing import NamedTuple

import numpy as np

from motifwatch.alerts.scoring.weighing import CLUSTER_TERMS, Weighing
from motifwatch.core.arrays import Floats, Ints, Records, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import scratch_for
from motifwatch.core.matching.matches import FLOW
from motifwatch.core.ranking import RANK
from motifwatch.core.tensor import Tensor

COMPONENT = np.dtype([(name, "i8") for name in ("start", "stop", "view")])
"""A stretch of `listed`."""
PROGRESS = np.dtype(
    [
        *((name, "i8") for name in ("changed", "components", "listed")),  # how much of each array is filled
        ("next_match", "i8"),
        ("scan", "i8"),  # the one that is under way, or NEVER
        ("wanted_entries", "i8"),  # with `wanted_members`, what the last call lacked room for
        ("wanted_members", "i8"),
        ("window_scan_every", "i8"),
        ("least_score", "f8"),
    ]
)


class ScanArrays(NamedTuple):
    tensor: Tensor
    weighing: Weighing
    flagged: Ints
    """The keys of accounts, sorted."""
    progress: Records
    changed: Slots
    """The entries that are marked so."""
    components: Records
    """What the last scan found worth clustering."""
    listed: Slots
    """Their entries, in each the heaviest first."""
    ranks: Records
    cluster: Slots
    """The entries that are to be scored together …"""
    shares: Floats
    points: Floats
    """… their score, by `CLUSTER_TERMS` …"""
    flows: Records
    """… and the flows that their alert lists, each with the account whose part has its payments."""
    holders: Ints


def scan_arrays(
    tensor: Tensor, weighing: Weighing, flagged: Ints, progress: Records, listed: int
) -> ScanArrays:
    """With room to suit the tensor, and to list at least so many entries."""
    entries = len(tensor.entries)
    marked = np.flatnonzero(tensor.entries["is_changed"][: tensor.state["entries"][0]])
    changed, progress["changed"] = np.zeros(entries, np.int32), len(marked)
    changed[: len(marked)] = marked
    listed = max(listed, entries)
    return ScanArrays(
        tensor,
        weighing._replace(scratch=scratch_for(5 * len(tensor.members))),
        flagged,
        progress,
        changed,
        np.zeros(listed, COMPONENT),
        np.zeros(listed, np.int32),
        np.zeros(2 * entries, RANK),
        np.empty(entries, np.int32),
        np.empty(entries),
        np.empty(len(CLUSTER_TERMS)),
        np.empty(len(tensor.members), FLOW),
        np.empty(len(tensor.members), np.int64),
    )


@lean_kernel
def mark_changed(arrays: ScanArrays, slot: int) -> None:
    entry, progress = arrays.tensor.entries[slot], arrays.progress[0]
    if not entry.is_changed:
        entry.is_changed, arrays.changed[progress.changed] = True, slot
        progress.changed += 1
