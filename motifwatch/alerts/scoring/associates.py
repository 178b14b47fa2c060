"""Accounts that were lately in other notable motifs. People who lend their account do so more than once.

An account's mark names a counterparty from the motif that set it. The mark counts only in motifs that do not
join those two, so a motif that is scored again is not its own evidence.
"""

import math

from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.model import Scorer
from motifwatch.core.arrays import Record
from motifwatch.core.counting.window import Window, new_visit
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import home_of

LARGEST = 64  # edges; a motif of more is likelier a business, and would mark half the town
_MARKED_IN_RINGS = 0.6
_LEAST_CHANCE = 0.05
_SAMPLED = 4
_SAMPLES_KEPT = 200


@lean_kernel
def sample_marks(window: Window, scorer: Scorer, edge: Record) -> None:
    """Learn, from some of the first-time edges, how often a payer or a payee is marked by chance."""
    state = scorer.state[0]
    for side in range(2 if state.edges_seen % _SAMPLED == 0 else 0):
        marked = _is_marked(scorer, window.accounts[edge.end[side]].key)
        state.marked[side] += (marked - state.marked[side]) / _SAMPLES_KEPT


@lean_kernel
def associate_points(window: Window, scorer: Scorer, draft: Record) -> float:
    """How much likelier a ring is than chance to have so many marked accounts, its hub aside."""
    chance = max(scorer.state[0].marked[0], scorer.state[0].marked[1], _LEAST_CHANCE)
    if chance >= _MARKED_IN_RINGS:
        return 0.0
    marked_here, counted, points = new_visit(window), new_visit(window), 0.0
    for position in range(2 * draft.edges):
        account = _account_at(window, scorer, draft, position)
        if _mark_of(scorer, account.key).via == _account_at(window, scorer, draft, position ^ 1).key:
            account.visit = marked_here
    window.accounts[draft.hub].visit = counted
    for position in range(2 * draft.edges):
        account = _account_at(window, scorer, draft, position)
        if account.visit != counted:
            if account.visit != marked_here and _is_marked(scorer, account.key):
                points += math.log10(_MARKED_IN_RINGS / chance)
            else:
                points += math.log10((1 - _MARKED_IN_RINGS) / (1 - chance))
            account.visit = counted
    return max(0.0, hedged(points))


@lean_kernel
def mark_accounts(window: Window, scorer: Scorer, draft: Record) -> None:
    for position in range(2 * draft.edges):
        key = _account_at(window, scorer, draft, position).key
        mark = _mark_of(scorer, key)
        if not _is_marked(scorer, key):
            mark.key, mark.via = key, _account_at(window, scorer, draft, position ^ 1).key
            mark.time = scorer.state[0].now


@lean_kernel
def _account_at(window: Window, scorer: Scorer, draft: Record, position: int) -> Record:
    """The payer of each of the draft's edges, and then its payee."""
    return window.accounts[window.edges[scorer.found_edges[draft.first + position // 2]].end[position % 2]]


@lean_kernel
def _mark_of(scorer: Scorer, key: int) -> Record:
    return scorer.marks[home_of(key, len(scorer.marks))]


@lean_kernel
def _is_marked(scorer: Scorer, key: int) -> bool:
    mark = _mark_of(scorer, key)
    return bool(mark.key == key and mark.time >= scorer.state[0].now - scorer.settings[0].history)
