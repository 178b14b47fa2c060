"""The motif instances that one edge completes: what the searches write.

One flat array of integers. After its header, each match is

    motif, hub, sink, count, edge slot × count

`hub` and `sink` are the account slots that name a bundle, and NONE in a plain entry. A plain entry lists
its edges, a loop's in the order of its hops; a bundle lists only the oldest edge of its latest instance.
"""

import numpy as np

from motifwatch.core.arrays import Slots
from motifwatch.core.jit.kernels import lean_kernel

# The header: where the matches end, which is past the array's end if they did not fit, and whether a
# search ran out of budget.
END, CUT_OFF, FIRST_MATCH = range(3)
MOTIF, HUB, SINK, COUNT, EDGES = range(5)


def empty_matches(size: int) -> Slots:
    matches = np.zeros(size, np.int32)
    matches[END] = FIRST_MATCH
    return matches


@lean_kernel
def add_match(matches: Slots, motif: int, hub: int, sink: int, count: int) -> int:
    """Returns where to write the match's edges, or 0 if they do not fit."""
    at: int = matches[END]
    matches[END] = min(at + EDGES + count, 2**30)
    if matches[END] > len(matches):
        return 0
    matches[at + MOTIF], matches[at + HUB], matches[at + SINK], matches[at + COUNT] = motif, hub, sink, count
    return at + EDGES


@lean_kernel
def add_bundle(matches: Slots, motif: int, hub: int, sink: int, oldest: int) -> None:
    at = add_match(matches, motif, hub, sink, 1)
    if at:
        matches[at] = oldest


@lean_kernel
def next_match(matches: Slots, at: int) -> int:
    return int(at + EDGES + matches[at + COUNT])
