"""Scoring a fan, with the stages that carry its money on, and a detail that several accounts share."""

import math

from motifwatch.alerts.scoring.baseline import (
    comparable,
    conduit_level,
    conduit_points,
    export_share,
    kept_points,
    novelty_points,
)
from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.flow import NOT_PASSED_POINTS, next_hop
from motifwatch.alerts.scoring.leaves import (
    ROUTINE_SIZE,
    add_leaves,
    burst_since,
    count_leaves,
    drop_bystanders,
    leaves_burst,
    load_leaves,
    usual_leaves,
)
from motifwatch.alerts.scoring.model import (
    CONDUCTANCE,
    FAN_IN,
    FAN_OUT,
    FLOW,
    HISTORY,
    IDENTITY,
    MONTHLY_CYCLE,
    MOST_LEAVES,
    NETWORK,
    SHAPE,
    SHARED_DETAIL,
    SPEED,
    STAGED,
    STAR_OUT,
    Scorer,
)
from motifwatch.alerts.scoring.verdict import add_edge, begin, conclude, is_watched
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.counting.tensor import bundle_key
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window, later_edge, new_visit
from motifwatch.core.jit.kernels import lean_kernel

_MOST_SPEED = 1.0  # a batch of payments is instant and innocent
_LONGEST_TRAIL = 8
_LOADED_LEAVES = 32
_WORTH_LISTING = 1.0  # the points that a further stage must add for its accounts to be named
_NEARLY_ALL = 0.8
_SHARER_POINTS = 1.5
_MOST_SHARERS = 8  # past this, an office or a hostel is as likely
_MAY_RECUR = 0.8  # in the first month, most first-time stars are wages, rent and bills


@lean_kernel
def judge_fan(window: Window, scorer: Scorer, hub: int, side: int, reach: int) -> None:
    """A hub's newest leaves within `reach`, with the stages before and after them."""
    settings, newest = scorer.settings[0], window.accounts[hub].head[NOVEL + side]
    kind = FAN_OUT if side == OUT else FAN_IN
    if newest == NONE or settings.motif[kind] == NONE:
        return
    last, least = window.edges[newest].time, settings.size[kind] - 1
    count, _, oldest = count_leaves(window, hub, side, last - reach, last)
    slow = reach > settings.tau
    if count < least or (slow and last - window.edges[oldest].time <= settings.tau):
        return
    if window.edges[newest].identity:
        if side == IN:
            _judge_shared_detail(window, scorer, hub, count, not slow)
        return
    usual = usual_leaves(window, scorer, oldest, side, reach)
    if count < usual * (2 if count > ROUTINE_SIZE else 1):
        return
    draft = begin(scorer, kind, bundle_key(window.accounts, kind, hub, NONE), hub, NONE)
    draft.usual, draft.points[SHAPE] = usual, burst_since(window, scorer, count, usual, oldest)
    draft.points[HISTORY] = novelty_points(window, scorer)
    # Until every payroll has run once, a quick batch to strangers is just what one looks like.
    first_month = last < scorer.state[0].start + MONTHLY_CYCLE
    leaves, best, most_speed = count, draft.points[SHAPE], 0.0 if first_month and side == OUT else _MOST_SPEED
    follows = settings.enabled[FLOW] and not _is_one_payment(window, newest, side, min(count, ROUTINE_SIZE))
    relayed = _follow_leaves(window, scorer, draft, newest, side, min(count, MOST_LEAVES)) if follows else 0.0
    for faster in (4, 16):
        # A quick burst is told from the hub's ordinary new counterparties around it.
        quick, _, first = count_leaves(window, hub, side, last - reach // faster, last)
        points = (
            burst_since(window, scorer, quick, usual / faster, first) - math.log10(faster)
            if quick >= least
            else 0.0
        )
        if points > best and not slow and reach // faster >= scorer.state[0].resolution:
            best = points
            if not relayed:
                count, oldest = quick, first
            draft.points[SHAPE] = burst_since(window, scorer, quick, usual, first)
            draft.points[SPEED] = min(most_speed, points - draft.points[SHAPE])
    level = add_leaves(window, scorer, draft, newest, side, count)
    _weigh_leaves(window, scorer, draft, newest, side, min(count, MOST_LEAVES))
    if follows:
        if not relayed and count < leaves:
            relayed = _follow_leaves(window, scorer, draft, newest, side, min(count, MOST_LEAVES))
        time = last if side == IN else window.edges[oldest].time
        trailed = _follow_hub(window, scorer, draft, 1 - side, time, level, window.edges[newest].unit)
        draft.points[FLOW] = relayed + trailed
    family = STAGED if draft.points[FLOW] > 2 * _WORTH_LISTING else STAR_OUT + side
    if first_month and not draft.points[FLOW] and not is_watched(window, scorer, hub):
        draft.points[HISTORY] -= _MAY_RECUR * (1 + export_share(scorer))
    drop_bystanders(window, scorer, draft)
    conclude(window, scorer, draft, family, window.accounts[hub].key, not slow, True)


@lean_kernel
def _is_one_payment(window: Window, slot: int, side: int, count: int) -> bool:
    """Does one leaf carry nearly all the money? Then what follows is that payment's trail, not a fan's."""
    unit, total, largest = window.edges[slot].unit, 0.0, 0.0
    for _ in range(count):
        edge = window.edges[slot]
        amount = math.exp(edge.level) if edge.unit == unit else math.nan
        total, largest, slot = total + amount, max(largest, amount), edge.older[NOVEL + side]
    return largest > _NEARLY_ALL * total


@lean_kernel
def _judge_shared_detail(window: Window, scorer: Scorer, detail: int, count: int, learn: bool) -> None:
    """A phone or an address belongs to one person, or one household. Each further account is a surprise."""
    draft = begin(scorer, IDENTITY, bundle_key(window.accounts, IDENTITY, detail, NONE), detail, NONE)
    draft.usual, draft.points[SHAPE] = 1.0, _SHARER_POINTS * (min(count, _MOST_SHARERS) - 1)
    add_leaves(window, scorer, draft, window.accounts[detail].head[NOVEL + IN], IN, count)
    conclude(window, scorer, draft, SHARED_DETAIL, window.accounts[detail].key, learn, True)


@lean_kernel
def _weigh_leaves(window: Window, scorer: Scorer, draft: Record, slot: int, side: int, count: int) -> None:
    """Who the leaves are: conduits, regulars who came again, or one-way hubs of other fans, such as shops."""
    levels, regulars, crossing = 0.0, 0, 0
    for _ in range(count):
        edge = window.edges[slot]
        leaf = window.accounts[edge.end[1 - side]]
        levels += conduit_level(leaf)
        crossing += leaf.degree[NOVEL + 1 - side] >= max(count, 4, 4 * leaf.degree[NOVEL + side])
        if later_edge(edge) != NONE:
            regulars += window.edges[later_edge(edge)].time > edge.time + scorer.settings[0].tau // 8
        slot = edge.older[NOVEL + side]
    draft.points[NETWORK] = conduit_points(window, scorer, levels, count)
    draft.points[HISTORY] -= regulars / count
    draft.points[CONDUCTANCE] = math.log10(1.25 - crossing / count)


@lean_kernel
def _follow_leaves(window: Window, scorer: Scorer, draft: Record, slot: int, side: int, count: int) -> float:
    """Did the hub's payees pass the money on, or had its payers just been given it?"""
    total, before = 0.0, draft.edges
    for leaf in range(count):
        if not leaf % _LOADED_LEAVES:
            load_leaves(window, slot, side, min(count - leaf, _LOADED_LEAVES))
        edge = window.edges[slot]
        hop, points = next_hop(
            window, scorer, edge.end[1 - side], side, edge.time, edge.level, edge.unit, draft.hub
        )
        total += NOT_PASSED_POINTS if hop == NONE else points
        if hop != NONE:
            add_edge(scorer, draft, hop)
        elif 2 * (leaf + 1 - (draft.edges - before)) > count:
            break  # half can no longer be reached
        slot = edge.older[NOVEL + side]
    if hedged(total) < _WORTH_LISTING or 2 * (draft.edges - before) < count:
        draft.edges = before
        return 0.0
    return hedged(total)


@lean_kernel
def _follow_hub(
    window: Window, scorer: Scorer, draft: Record, side: int, time: int, level: float, unit: int
) -> float:
    """Follow the fan's whole sum from its hub, hop by hop, perhaps as far as another fan."""
    total, before, account, avoid = 0.0, draft.edges, draft.hub, NONE
    tau, visit, only_way = scorer.settings[0].tau, new_visit(window), True
    for position in range(draft.first, draft.first + draft.edges):
        for end in range(2):
            window.accounts[window.edges[scorer.found_edges[position]].end[end]].visit = visit
    for hops in range(_LONGEST_TRAIL):
        hop, points = next_hop(window, scorer, account, side, time, level, unit, avoid)
        earliest, latest = (time, time + tau) if side == OUT else (time - tau, time)
        if hops and window.accounts[account].degree[NOVEL + side] <= MOST_LEAVES:
            count, newest, oldest = count_leaves(window, account, side, earliest, latest)
            if count >= 2:
                undo, leaves = draft.edges, draft.leaves
                whole = add_leaves(window, scorer, draft, newest, side, count)
                draft.leaves = leaves
                far = leaves_burst(window, scorer, count, oldest, side)
                if comparable(scorer, whole + level, unit, window.edges[newest]):
                    received, passed = (level, whole) if side == OUT else (whole, level)
                    kept = kept_points(scorer, unit, received, passed)
                    far = far + kept if kept > 0 else 0.0
                elif not only_way:
                    far -= 2.0  # with no amounts to tie them, two fans may just be near each other
                if far > max(points, _WORTH_LISTING):
                    total += far
                    break
                draft.edges = undo
        if hop == NONE or window.accounts[window.edges[hop].end[1 - side]].visit == visit:
            break
        edge = window.edges[hop]
        add_edge(scorer, draft, hop)
        for end in range(2):
            only_way &= window.accounts[edge.end[end]].degree[NOVEL + end] == 1
        total += points + NOT_PASSED_POINTS
        avoid, account, time, level, unit = account, edge.end[1 - side], edge.time, edge.level, edge.unit
        window.accounts[account].visit = visit
    if total < _WORTH_LISTING:
        draft.edges = before
        return 0.0
    return total
