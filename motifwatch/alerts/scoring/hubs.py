"""Scoring the tensor's bundles. Only first-time counterparties count: the others are payroll and rent."""

import math

from motifwatch.alerts.scoring.baseline import (
    comparable,
    conduit_level,
    conduit_points,
    kept_points,
    novelty_points,
    pairs_in,
)
from motifwatch.alerts.scoring.chance import burst_points, hedged, poisson_points, ways_points
from motifwatch.alerts.scoring.flow import NOT_PASSED_POINTS, add_pair, approach, next_hop
from motifwatch.alerts.scoring.model import (
    AMOUNTS,
    CONDUCTANCE,
    FAN_IN,
    FAN_OUT,
    FLOW,
    GATHER_SCATTER,
    GATHERED,
    HISTORY,
    IDENTITY,
    MONTHLY_CYCLE,
    MOST_LEAVES,
    NETWORK,
    NEVER,
    ORDER,
    SCATTER_GATHER,
    SCATTERED,
    SHAPE,
    SHARED_DETAIL,
    SMALL_EXPORT,
    SPEED,
    STAGED,
    STAR_OUT,
    Scorer,
)
from motifwatch.alerts.scoring.verdict import add_approach, add_edge, begin, conclude
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.jit import lean_kernel
from motifwatch.core.tensor import bundle_key
from motifwatch.core.window import IN, NOVEL, OUT, Window, latest_edge, new_visit

_MOST_SPEED = 1.0  # a batch of payments is instant and innocent
_LONGEST_TRAIL = 8
_WORTH_LISTING = 1.0  # the points that a further stage must add for its accounts to be named
_SHARER_POINTS = 1.5
_MOST_SHARERS = 8  # past this, an office or a hostel is as likely
_ROUTINE_SIZE = 32
_BALANCED = 0.6
_MAY_RECUR = 0.8  # in the first month, most first-time stars are wages, rent and bills


@lean_kernel
def _count_leaves(window: Window, hub: int, side: int, earliest: int, latest: int) -> tuple[int, int, int]:
    """How many first-time edges of a hub lie in a span, and the newest and the oldest of them."""
    slot, count, newest, oldest = window.accounts[hub].head[NOVEL + side], 0, NONE, NONE
    while slot != NONE and window.edges[slot].time >= earliest:
        if window.edges[slot].time <= latest:
            count, newest, oldest = count + 1, slot if newest == NONE else newest, slot
        slot = window.edges[slot].older[NOVEL + side]
    return count, newest, oldest


@lean_kernel
def _add_leaves(window: Window, scorer: Scorer, draft: Record, newest: int, side: int, count: int) -> float:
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
def _usual(window: Window, scorer: Scorer, oldest: int, side: int, reach: int) -> float:
    """The hub's rate as it stood before the first of these leaves, so that a burst does not excuse itself."""
    return float(window.details[oldest].usual[side] * max(reach, 1) / max(scorer.settings[0].tau, 1))


@lean_kernel
def _burst(window: Window, scorer: Scorer, count: int, usual: float, oldest: int) -> float:
    watched = (window.edges[oldest].time - scorer.state[0].start) / max(scorer.settings[0].tau, 1)
    return burst_points(count, usual, watched)


@lean_kernel
def _leaves_burst(window: Window, scorer: Scorer, count: int, oldest: int, side: int) -> float:
    return _burst(window, scorer, count, _usual(window, scorer, oldest, side, scorer.settings[0].tau), oldest)


@lean_kernel
def judge_fan(window: Window, scorer: Scorer, hub: int, side: int, reach: int) -> None:
    """A hub's newest leaves within `reach`, with the stages before and after them."""
    settings, newest = scorer.settings[0], window.accounts[hub].head[NOVEL + side]
    kind = FAN_OUT if side == OUT else FAN_IN
    if newest == NONE or settings.motif[kind] == NONE:
        return
    last, least = window.edges[newest].time, settings.size[kind] - 1
    count, _, oldest = _count_leaves(window, hub, side, last - reach, last)
    slow = reach > settings.tau
    if count < least or (slow and last - window.edges[oldest].time <= settings.tau):
        return
    if window.edges[newest].identity:
        if side == IN:
            _judge_shared_detail(window, scorer, hub, count, not slow)
        return
    usual = _usual(window, scorer, oldest, side, reach)
    if count < usual * (2 if count > _ROUTINE_SIZE else 1):
        return
    draft = begin(scorer, kind, bundle_key(window.accounts, kind, hub, NONE), hub, NONE)
    draft.usual, draft.points[SHAPE] = usual, _burst(window, scorer, count, usual, oldest)
    draft.points[HISTORY] = novelty_points(window, scorer)
    # Until every payroll has run once, a quick batch to strangers is just what one looks like.
    first_month = last < scorer.state[0].start + MONTHLY_CYCLE
    best, most_speed = draft.points[SHAPE], 0.0 if first_month and side == OUT else _MOST_SPEED
    for faster in (4, 16):
        # A quick burst is told from the hub's ordinary new counterparties around it.
        quick, _, first = _count_leaves(window, hub, side, last - reach // faster, last)
        points = (
            _burst(window, scorer, quick, usual / faster, first) - math.log10(faster)
            if quick >= least
            else 0.0
        )
        if points > best and not slow and reach // faster >= scorer.state[0].resolution:
            best, count, oldest = points, quick, first
            draft.points[SHAPE] = _burst(window, scorer, quick, usual, first)
            draft.points[SPEED] = min(most_speed, points - draft.points[SHAPE])
    level = _add_leaves(window, scorer, draft, newest, side, count)
    _weigh_leaves(window, scorer, draft, newest, side, min(count, MOST_LEAVES))
    if settings.enabled[FLOW]:
        relayed = _follow_leaves(window, scorer, draft, newest, side, min(count, MOST_LEAVES))
        time = last if side == IN else window.edges[oldest].time
        trailed = _follow_hub(window, scorer, draft, 1 - side, time, level, window.edges[newest].unit)
        draft.points[FLOW] = relayed + trailed
    family = STAGED if draft.points[FLOW] > 2 * _WORTH_LISTING else STAR_OUT + side
    if first_month and not draft.points[FLOW]:
        draft.points[HISTORY] -= _MAY_RECUR * min(1.0, scorer.state[0].edges_seen / SMALL_EXPORT)
    conclude(window, scorer, draft, family, window.accounts[hub].key, not slow, True)


@lean_kernel
def _judge_shared_detail(window: Window, scorer: Scorer, detail: int, count: int, learn: bool) -> None:
    """A phone or an address belongs to one person, or one household. Each further account is a surprise."""
    draft = begin(scorer, IDENTITY, bundle_key(window.accounts, IDENTITY, detail, NONE), detail, NONE)
    draft.usual, draft.points[SHAPE] = 1.0, _SHARER_POINTS * (min(count, _MOST_SHARERS) - 1)
    _add_leaves(window, scorer, draft, window.accounts[detail].head[NOVEL + IN], IN, count)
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
        if edge.later != NONE:
            regulars += window.edges[edge.later].time > edge.time + scorer.settings[0].tau // 8
        slot = edge.older[NOVEL + side]
    draft.points[NETWORK] = conduit_points(window, scorer, levels, count)
    draft.points[HISTORY] -= regulars / count
    draft.points[CONDUCTANCE] = math.log10(1.25 - crossing / count)


@lean_kernel
def _follow_leaves(window: Window, scorer: Scorer, draft: Record, slot: int, side: int, count: int) -> float:
    """Did the hub's payees pass the money on, or had its payers just been given it?"""
    total, before = 0.0, draft.edges
    for _ in range(count):
        edge = window.edges[slot]
        hop, points = next_hop(
            window, scorer, edge.end[1 - side], side, edge.time, edge.level, edge.unit, draft.hub
        )
        total += NOT_PASSED_POINTS if hop == NONE else points
        if hop != NONE:
            add_edge(scorer, draft, hop)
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
    tau, visit = scorer.settings[0].tau, new_visit(window)
    for position in range(draft.first, draft.first + draft.edges):
        for end in range(2):
            window.accounts[window.edges[scorer.found_edges[position]].end[end]].visit = visit
    for hops in range(_LONGEST_TRAIL):
        hop, points = next_hop(window, scorer, account, side, time, level, unit, avoid)
        earliest, latest = (time, time + tau) if side == OUT else (time - tau, time)
        if hops and window.accounts[account].degree[NOVEL + side] <= MOST_LEAVES:
            count, newest, oldest = _count_leaves(window, account, side, earliest, latest)
            if count >= 2:
                undo, leaves = draft.edges, draft.leaves
                whole = _add_leaves(window, scorer, draft, newest, side, count)
                draft.leaves = leaves
                far = _leaves_burst(window, scorer, count, oldest, side)
                if comparable(scorer, whole + level, unit, window.edges[newest]):
                    received, passed = (level, whole) if side == OUT else (whole, level)
                    kept = kept_points(scorer, unit, received, passed)
                    far = far + kept if kept > 0 else 0.0
                else:
                    far -= 2.0  # with no amounts to tie them, two fans may just be near each other
                if far > max(points, _WORTH_LISTING):
                    total += far
                    break
                draft.edges = undo
        if hop == NONE or window.accounts[window.edges[hop].end[1 - side]].visit == visit:
            break
        edge = window.edges[hop]
        add_edge(scorer, draft, hop)
        total += points + NOT_PASSED_POINTS
        avoid, account, time, level, unit = account, edge.end[1 - side], edge.time, edge.level, edge.unit
        window.accounts[account].visit = visit
    if total < _WORTH_LISTING:
        draft.edges = before
        return 0.0
    return total


@lean_kernel
def judge_gather_scatter(window: Window, scorer: Scorer, hub: int) -> None:
    """Split the hub's last τ at the moment that leaves the most payers before it and payees after it."""
    edges, settings, heads = window.edges, scorer.settings[0], window.accounts[hub].head
    if heads[NOVEL + OUT] == NONE or heads[NOVEL + IN] == NONE:
        return
    last = edges[heads[NOVEL + OUT]].time
    earliest = last - settings.tau
    all_payees, _, first_paid = _count_leaves(window, hub, OUT, earliest, last)
    all_payers, received, first_received = _count_leaves(window, hub, IN, earliest, last)
    if min(all_payees, all_payers) < 2 or edges[received].identity:
        return
    usual_out = _usual(window, scorer, first_paid, OUT, settings.tau)
    usual_in = _usual(window, scorer, first_received, IN, settings.tau)
    if all_payers <= usual_in or all_payees <= usual_out:
        return
    # With no record of the hub yet, both halves may say no more than that it is a busy account.
    watched = min(1.0, (edges[first_received].time - scorer.state[0].start) / max(settings.tau, 1))
    apart = 1 - 0.6 * (1 - watched) * min(1.0, scorer.state[0].edges_seen / SMALL_EXPORT)
    paid, payers, best, split = heads[NOVEL + OUT], all_payers, -1.0, (0, 0, NONE, NONE)
    for payees in range(1, all_payees + 1):
        while payers and edges[received].time > edges[paid].time:
            payers, received = payers - 1, edges[received].older[NOVEL + IN]
        # Past a few dozen, the split is tried at every so many payees.
        tried = payees <= _ROUTINE_SIZE or payees == all_payees or not payees % (payees // 8)
        if tried and min(payers, payees) >= 2 and payers + payees >= settings.size[GATHER_SCATTER] - 1:
            gathered = _burst(window, scorer, payers, usual_in, first_received)
            scattered = _burst(window, scorer, payees, usual_out, first_paid)
            # It takes both halves: a sale day with two refunds is still a sale day.
            purity = ((payers + payees) / (all_payers + all_payees)) ** 2
            lesser = min(gathered, scattered) * purity
            points = min(max(gathered, scattered) + apart * lesser, 3 * lesser)
            if points >= best:
                best, split = points, (payers, payees, received + 0, paid + 0)
        paid = edges[paid].older[NOVEL + OUT]
    if best <= 0:
        return
    payers, payees, received, paid = split
    draft = begin(scorer, GATHER_SCATTER, bundle_key(window.accounts, GATHER_SCATTER, hub, NONE), hub, NONE)
    draft.usual, draft.points[SHAPE] = usual_in + usual_out, best
    draft.points[HISTORY] = novelty_points(window, scorer)
    taken_in = _add_leaves(window, scorer, draft, received, IN, payers)
    paid_out = _add_leaves(window, scorer, draft, heads[NOVEL + OUT], OUT, payees)
    if comparable(scorer, taken_in + paid_out, edges[received].unit, edges[paid]):
        # Any account spends about what it earns, so sums agree more easily than single payments do.
        draft.points[AMOUNTS] = hedged(kept_points(scorer, edges[paid].unit, taken_in, paid_out) - _BALANCED)
        # If little of what came in went out, or the reverse, these are two fans and not one flow.
        draft.points[AMOUNTS] -= min(2.0, max(0.0, abs(taken_in - paid_out) - math.log(4)))
    if edges[first_received].time < edges[paid].time and edges[received].time < last:
        leaves, degree = payers + payees, window.accounts[hub].degree
        # In a busy account's window, some stretch will have its receipts first.
        dealings = degree[NOVEL + OUT] + degree[NOVEL + IN]
        orderings = ways_points(leaves, payers) - ways_points(all_payers + all_payees, leaves)
        # Any firm's first days show its takings and then its payroll.
        draft.points[ORDER] = hedged(min(orderings, 1 + 1.5 * watched, best) * leaves / dealings)
    conclude(window, scorer, draft, GATHERED, window.accounts[hub].key, True, True)


@lean_kernel
def judge_scatter_gather(window: Window, scorer: Scorer, source: int, sink: int) -> None:
    edges, settings, lanes = window.edges, scorer.settings[0], window.accounts[source].degree
    payees, payers = lanes[NOVEL + OUT], window.accounts[sink].degree[NOVEL + IN]
    side = OUT if payees <= payers else IN
    draft = begin(
        scorer, SCATTER_GATHER, bundle_key(window.accounts, SCATTER_GATHER, source, sink), source, sink
    )
    slot = window.accounts[source if side == OUT else sink].head[NOVEL + side]
    earliest, first_paid, first_received, last_received = NEVER, NONE, NONE, NONE
    kept = ordered = onward = sent = levels = 0.0
    for visited in range(min(payees, payers, MOST_LEAVES)):
        if visited >= _ROUTINE_SIZE and 4 * draft.leaves < visited:
            break
        between = edges[slot].end[1 - side]
        first = slot if side == OUT else _first_dealing(window, source, between)
        second = slot if side == IN else _first_dealing(window, between, sink)
        slot = edges[slot].older[NOVEL + side]
        if first == NONE or second == NONE or edges[second].identity:
            continue
        if not draft.leaves:
            earliest = max(edges[first].time, edges[second].time) - settings.tau
            first_paid, first_received, last_received = first, second, second
        if min(edges[first].time, edges[second].time) < earliest - settings.tau // 2:
            continue
        draft.leaves += 1
        first_paid = first if edges[first].time < edges[first_paid].time else first_paid
        first_received = second if edges[second].time < edges[first_received].time else first_received
        last_received = second if edges[second].time > edges[last_received].time else last_received
        received, passed = add_pair(window, scorer, draft, first), add_pair(window, scorer, draft, second)
        if comparable(scorer, received + passed, edges[first].unit, edges[second]):
            kept += kept_points(scorer, edges[first].unit, math.log(received), math.log(passed))
        if edges[first].time != edges[second].time:
            ordered += math.log10(1.9 if edges[first].time < edges[second].time else 0.1)
        onward, sent = onward + window.accounts[between].degree[NOVEL + OUT], sent + received
        levels += conduit_level(window.accounts[between])
    count = draft.leaves
    if count < settings.size[SCATTER_GATHER] - 2:
        return
    # Each payee pays the sink with a chance that follows from the degrees, give or take a small factor;
    # and any account with so many payers could have been the sink.
    pairs = pairs_in(window, scorer, NOVEL)
    expected = min(3.0, 1 + count / 16) * payees * onward / count * payers / pairs
    converging = poisson_points(count, expected) - math.log10(pairs / payers)
    # An end that deals mostly with others, as an employer or a popular shop does, is busy for other reasons.
    source_share, sink_share = min(1.0, 3 * count / payees), min(1.0, 3 * count / payers)
    converging = min(converging, converging * min(source_share, sink_share))
    scattered = source_share * _leaves_burst(window, scorer, count, first_paid, OUT)
    gathered = sink_share * _leaves_burst(window, scorer, count, first_received, IN)
    draft.points[NETWORK] = conduit_points(window, scorer, levels, count)
    draft.points[SHAPE] = min(2.0 * count, converging + min(scattered, gathered) + (scattered + gathered) / 4)
    draft.points[HISTORY] = novelty_points(window, scorer)
    draft.points[ORDER], draft.points[AMOUNTS] = hedged(min(ordered, 2.5)), hedged(kept)
    level, opening, closing = math.log(sent), edges[first_paid], edges[last_received]
    add_approach(scorer, draft, approach(window, scorer, source, IN, opening.time, level, opening.unit))
    add_approach(scorer, draft, approach(window, scorer, sink, OUT, closing.time, level, opening.unit))
    conclude(window, scorer, draft, SCATTERED, window.accounts[source].key, True, True)


@lean_kernel
def _first_dealing(window: Window, src: int, dst: int) -> int:
    """A pair's first-time edge, if it is among its last few in the window; or NONE."""
    slot = latest_edge(window.pairs, src, dst)
    for _ in range(16):
        if slot == NONE or window.edges[slot].novel:
            return slot
        slot = window.edges[slot].earlier
    return NONE
