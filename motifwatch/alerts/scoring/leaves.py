"""A bundle's leaves. Only first-time counterparties count: the others are payroll and rent."""

import math

from motifwatch.alerts.scoring.chance import burst_points
from motifwatch.alerts.scoring.flow import add_pair
from motifwatch.alerts.scoring.model import (
    MOST_LEAVES,
    Scorer,
)
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.jit import lean_kernel
from motifwatch.core.window import NOVEL, Window

ROUTINE_SIZE = 32
"""Past this many leaves a hub is likelier a business, and is looked at less closely."""


@lean_kernel
def count_leaves(window: Window, hub: int, side: int, earliest: int, latest: int) -> tuple[int, int, int]:
    """How many first-time edges of a hub lie in a span, and the newest and the oldest of them."""
    slot, count, newest, oldest = window.accounts[hub].head[NOVEL + side], 0, NONE, NONE
    while slot != NONE and window.edges[slot].time >= earliest:
        if window.edges[slot].time <= latest:
            count, newest, oldest = count + 1, slot if newest == NONE else newest, slot
        slot = window.edges[slot].older[NOVEL + side]
    return count, newest, oldest


@lean_kernel
def add_leaves(window: Window, scorer: Scorer, draft: Record, newest: int, side: int, count: int) -> float:
    """Returns the level of their sum, in the newest one's unit, or NaN."""
    total, slot = 0.0, newest
    scorer.state[0].cut_offs += count > MOST_LEAVES
    for _ in range(min(count, MOST_LEAVES)):
        amount = add_pair(window, scorer, draft, slot)
        total += amount if window.edges[slot].unit == window.edges[newest].unit else math.nan
        slot = window.edges[slot].older[NOVEL + side]
    draft.leaves += count
    return math.log(total)


@lean_kernel
def usual_leaves(window: Window, scorer: Scorer, oldest: int, side: int, reach: int) -> float:
    """The hub's rate as it stood before the first of these leaves, so that a burst does not excuse itself."""
    return float(window.details[oldest].usual[side] * max(reach, 1) / max(scorer.settings[0].tau, 1))


@lean_kernel
def burst_since(window: Window, scorer: Scorer, count: int, usual: float, oldest: int) -> float:
    watched = (window.edges[oldest].time - scorer.state[0].start) / max(scorer.settings[0].tau, 1)
    return burst_points(count, usual, watched)


@lean_kernel
def leaves_burst(window: Window, scorer: Scorer, count: int, oldest: int, side: int) -> float:
    return burst_since(
        window, scorer, count, usual_leaves(window, scorer, oldest, side, scorer.settings[0].tau), oldest
    )
