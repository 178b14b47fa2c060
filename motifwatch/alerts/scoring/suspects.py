"""The bundles that have changed and wait to be scored.

Scoring a bundle costs a step per leaf. It is scored at the next local boundary once an eighth of it is new,
and otherwise at the next whole-window boundary, so that a hub costs a few steps per edge however large it is.
"""

from motifwatch.alerts.scoring.fans import judge_fan
from motifwatch.alerts.scoring.gathers import judge_gather_scatter, judge_scatter_gather
from motifwatch.alerts.scoring.model import (
    EDGES_PER_FINDING,
    FAN_IN,
    FAN_OUT,
    GATHER_SCATTER,
    NEVER,
    SCATTER_GATHER,
    Scorer,
)
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.counting.tensor import bundle_key
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import lookup, put, remove

_RIPE_SHARE = 8
_RECENT_PAYERS = 4


@lean_kernel
def boundary_after(time: int, spacing: int) -> int:
    return (time // spacing + 1) * spacing


@lean_kernel
def suspect(window: Window, scorer: Scorer, kind: int, hub: int, sink: int) -> None:
    """Note a change to a bundle. There must be room for one more suspect."""
    settings, state, degree = scorer.settings[0], scorer.state[0], window.accounts[hub].degree
    payees = 0 if kind == FAN_IN else degree[NOVEL + OUT]
    payers = degree[NOVEL + IN] if kind in (FAN_IN, GATHER_SCATTER) else 0
    leaves = payees + payers if sink == NONE else min(payees, window.accounts[sink].degree[NOVEL + IN])
    if settings.motif[kind] == NONE or leaves < settings.size[kind] - 1 - (sink != NONE):
        return
    if kind == GATHER_SCATTER and min(payees, payers) < 2:
        return
    key = bundle_key(window.accounts, kind, hub, sink)
    slot = lookup(scorer.suspect_index, scorer.suspects, key)
    if slot == NONE:
        slot = state.suspects
        state.suspects += 1
        scorer.suspects[slot].key, scorer.suspects[slot].changes, scorer.suspects[slot].ripe = key, 0, False
        put(scorer.suspect_index, scorer.suspects, slot)
    bundle = scorer.suspects[slot]
    bundle.kind, bundle.hub, bundle.sink = kind, hub, sink
    bundle.changes += 1
    state.window_due = min(state.window_due, boundary_after(state.now, settings.window_scan_every))
    if not bundle.ripe and bundle.changes * _RIPE_SHARE >= leaves:
        bundle.ripe, bundle.next_ripe, state.ripe = True, state.ripe, slot
        state.local_due = min(state.local_due, boundary_after(state.now, settings.scan_every))


@lean_kernel
def suspect_around(window: Window, scorer: Scorer, edge: Record) -> None:
    """A first-time edge may add a leaf to a fan at either end, or carry on the money of one."""
    payer = edge.end[OUT]
    suspect(window, scorer, FAN_OUT, payer, NONE)
    suspect(window, scorer, FAN_IN, edge.end[IN], NONE)
    suspect(window, scorer, GATHER_SCATTER, payer, NONE)
    suspect(window, scorer, FAN_IN, payer, NONE)
    paid = window.accounts[edge.end[IN]].head[NOVEL + OUT]
    if paid != NONE and window.edges[paid].time == edge.time:
        # Among equal times, the hop that carries the money on may have come first.
        suspect(window, scorer, GATHER_SCATTER, edge.end[IN], NONE)
        suspect(window, scorer, FAN_OUT, edge.end[IN], NONE)
    funding = window.accounts[payer].head[NOVEL + IN]
    for _ in range(_RECENT_PAYERS):
        if funding == NONE or window.edges[funding].time < edge.time - scorer.settings[0].tau:
            break
        suspect(window, scorer, FAN_OUT, window.edges[funding].end[OUT], NONE)
        funding = window.edges[funding].older[NOVEL + IN]


@lean_kernel
def can_judge(scorer: Scorer, findings: int) -> bool:
    state = scorer.state[0]
    edges_left = len(scorer.found_edges) - state.found_edges
    return bool(state.found + findings <= len(scorer.found) and edges_left >= 2 * (EDGES_PER_FINDING + 2))


@lean_kernel
def settle(window: Window, scorer: Scorer, until: int) -> None:
    """Score the suspects whose boundary is at or before `until`.

    Returns early with findings to collect, which all belong to the boundary `found_at`. It is done when it
    leaves none.
    """
    state = scorer.state[0]
    while not state.found and min(state.local_due, state.window_due) <= until:
        local = state.local_due <= state.window_due
        state.found_at = state.local_due if local else state.window_due
        while state.ripe != NONE if local else state.suspects:
            if not can_judge(scorer, 1):
                return
            if local:
                bundle = scorer.suspects[state.ripe]
                state.ripe, bundle.ripe = bundle.next_ripe, False
            else:
                state.suspects -= 1
                bundle = scorer.suspects[state.suspects]
                remove(scorer.suspect_index, scorer.suspects, state.suspects)
            if bundle.changes:
                bundle.changes = 0
                _judge(window, scorer, bundle)
        if local:
            state.local_due = NEVER
        else:
            state.window_due = NEVER


@lean_kernel
def _judge(window: Window, scorer: Scorer, bundle: Record) -> None:
    if bundle.key != bundle_key(window.accounts, bundle.kind, bundle.hub, bundle.sink):
        return  # its accounts have left the window, and their slots are others' now
    if bundle.kind == SCATTER_GATHER:
        judge_scatter_gather(window, scorer, bundle.hub, bundle.sink)
    elif bundle.kind == GATHER_SCATTER:
        judge_gather_scatter(window, scorer, bundle.hub, scorer.settings[0].tau)
    else:
        judge_fan(window, scorer, bundle.hub, OUT if bundle.kind == FAN_OUT else IN, scorer.settings[0].tau)
