"""A bundle's leaves. Only first-time counterparties count: the others are payroll and rent."""

import math

from motifwatch.alerts.scoring.baseline import export_share
from motifwatch.alerts.scoring.chance import burst_points
from motifwatch.alerts.scoring.flow import add_pair
from motifwatch.alerts.scoring.model import MOST_LEAVES, Scorer
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window, new_visit
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch

ROUTINE_SIZE = 32
"""Past this many leaves a hub is likelier a business, and is looked at less closely."""
_FEWEST_KEPT = 3
_SHOP_CUSTOMERS = 8
# Differences in level from the largest leaf.
_ALIKE, _SMALL, _TINY = math.log(5), math.log(10), math.log(50)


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
def load_leaves(window: Window, newest: int, side: int, count: int) -> None:
    """Start loading some leaves and their own latest dealings, so that the waits overlap."""
    for dealings in (False, True):
        slot = newest
        for _ in range(count):
            leaf = window.edges[slot].end[1 - side]
            if dealings:
                prefetch(window.edges, window.accounts[leaf].head[NOVEL + side])
            else:
                prefetch(window.accounts, leaf)
            slot = window.edges[slot].older[NOVEL + side]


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
    return burst_points(count, usual, max(watched, export_share(scorer)))


@lean_kernel
def leaves_burst(window: Window, scorer: Scorer, count: int, oldest: int, side: int) -> float:
    return burst_since(
        window, scorer, count, usual_leaves(window, scorer, oldest, side, scorer.settings[0].tau), oldest
    )


@lean_kernel
def drop_bystanders(window: Window, scorer: Scorer, draft: Record) -> None:
    """Leave out the hub's everyday dealings: small payments with shops, and those far below all the rest."""
    edges, slots = window.edges, scorer.found_edges[draft.first : draft.first + draft.edges]
    unit, top, staged = edges[slots[0]].unit, -math.inf, new_visit(window)
    for slot in slots:
        if draft.hub not in (edges[slot].end[OUT], edges[slot].end[IN]):
            window.accounts[edges[slot].end[OUT]].visit = window.accounts[edges[slot].end[IN]].visit = staged
        elif edges[slot].unit == unit and edges[slot].level > top:
            top = edges[slot].level
    alike = between = private = 0
    for slot in slots:
        below = top - edges[slot].level if edges[slot].unit == unit else 0.0
        alike, between = alike + (below <= _ALIKE), between + (_ALIKE < below <= _TINY)
        private += not _is_with_shop(window, edges[slot], draft.hub)
    draft.edges = 0
    for slot in slots:
        edge = edges[slot]
        below = top - edge.level if edge.unit == unit else 0.0
        leaf = edge.end[IN] if edge.end[OUT] == draft.hub else edge.end[OUT]
        shopping = private >= _FEWEST_KEPT and not below <= _SMALL and _is_with_shop(window, edge, draft.hub)
        tiny = alike >= _FEWEST_KEPT and not between and below > _TINY
        if (shopping or tiny) and window.accounts[leaf].visit != staged:
            draft.leaves -= edge.novel
        else:
            slots[draft.edges] = slot
            draft.edges += 1


@lean_kernel
def _is_with_shop(window: Window, edge: Record, hub: int) -> bool:
    """Does the hub pay an account that many pay and that pays few, or the reverse?"""
    side = IN if edge.end[OUT] == hub else OUT
    degree = window.accounts[edge.end[side]].degree
    return bool(edge.end[1 - side] == hub and degree[side] >= max(_SHOP_CUSTOMERS, 4 * degree[1 - side]))
