"""Following the money past a motif: where it came from, and where it went next."""

import math

from motifwatch.alerts.scoring.baseline import comparable, kept_points
from motifwatch.alerts.scoring.model import Scorer
from motifwatch.alerts.scoring.verdict import add_edge
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.counting.window import NOVEL, OUT, Window, later_edge
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch

_CANDIDATES = 6
_REPEATS = 16
# Of the accounts that a ring passes money through, this share have done so by the time it is judged.
_PASSING = 0.7
NOT_PASSED_POINTS = math.log10(1 - _PASSING)


@lean_kernel
def next_hop(
    window: Window, scorer: Scorer, account: int, side: int, time: int, level: float, unit: int, avoid: int
) -> tuple[int, float]:
    """The first-time payment that best continues money at an account, and the points for it; or NONE.

    On side OUT the money arrived at `time` and the hop takes it on. On side IN it left then, and the hop
    brought it. Where amounts compare, the hop must carry about the same. It does not lead to `avoid`.
    """
    tau, best, best_points = scorer.settings[0].tau, NONE, 0.0
    following = window.accounts[account].head[NOVEL + side]
    for _ in range(_CANDIDATES):
        if following == NONE:
            break
        slot, edge = following, window.edges[following]
        following = edge.older[NOVEL + side]
        prefetch(window.edges, following)
        wait = edge.time - time if side == OUT else time - edge.time
        if wait < 0 if side == OUT else wait > tau:
            break  # the rest are older still
        if not 0 <= wait <= tau or edge.end[1 - side] == avoid or edge.identity:
            continue
        kept = math.nan
        if comparable(scorer, level, unit, edge):
            received, passed = (level, edge.level) if side == OUT else (edge.level, level)
            kept = kept_points(scorer, unit, received, passed)
            if kept <= 0:
                continue
        periods = min(1.0, max(0.125, 2 * (wait + scorer.state[0].resolution) / max(tau, 1)))
        expected = max(
            window.details[slot].usual[side], 0.1, window.accounts[account].degree[NOVEL + side] - 1.0
        )
        if kept > 0:
            points = math.log10(_PASSING / max(expected * periods, 0.1)) + kept
        else:
            points = math.log10(_PASSING / max(-math.expm1(-expected * periods), 0.1))
        if points > best_points:
            best, best_points = slot, points
    return best, best_points


@lean_kernel
def add_pair(window: Window, scorer: Scorer, draft: Record, slot: int) -> float:
    """Add a pair's first payment and those that soon followed it. Returns their sum, or NaN."""
    first, total = window.edges[slot], 0.0
    for _ in range(_REPEATS):
        if slot == NONE or window.edges[slot].time > first.time + scorer.settings[0].tau:
            break
        add_edge(scorer, draft, slot)
        total += math.exp(window.edges[slot].level) if window.edges[slot].unit == first.unit else math.nan
        slot = later_edge(window.edges[slot])
    return total


@lean_kernel
def approach(
    window: Window, scorer: Scorer, account: int, side: int, time: int, level: float, unit: int
) -> int:
    """A payment of the same money into or out of a ring, which MOSC may add to it; or NONE."""
    slot, points = next_hop(window, scorer, account, side, time, level, unit, NONE)
    return slot if points > 1 and comparable(scorer, level, unit, window.edges[slot]) else NONE
