"""Scoring the two gather shapes."""

import math

from motifwatch.alerts.scoring.baseline import (
    comparable,
    conduit_level,
    conduit_points,
    export_share,
    kept_points,
    novelty_points,
    pairs_in,
)
from motifwatch.alerts.scoring.chance import hedged, poisson_points, ways_points
from motifwatch.alerts.scoring.flow import add_pair, approach
from motifwatch.alerts.scoring.leaves import (
    ROUTINE_SIZE,
    add_leaves,
    burst_since,
    count_leaves,
    drop_bystanders,
    leaves_burst,
    usual_leaves,
)
from motifwatch.alerts.scoring.model import (
    AMOUNTS,
    GATHER_SCATTER,
    GATHERED,
    HISTORY,
    MOST_LEAVES,
    NETWORK,
    NEVER,
    ORDER,
    SCATTER_GATHER,
    SCATTERED,
    SHAPE,
    Scorer,
)
from motifwatch.alerts.scoring.verdict import add_approach, begin, conclude
from motifwatch.core.arrays import NONE
from motifwatch.core.counting.tensor import bundle_key
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window, latest_edge
from motifwatch.core.jit.kernels import lean_kernel

_BALANCED = 0.6


@lean_kernel
def judge_gather_scatter(window: Window, scorer: Scorer, hub: int, reach: int) -> None:
    """Split the hub's last `reach` at the moment that leaves the most payers before it and payees after."""
    edges, settings, heads = window.edges, scorer.settings[0], window.accounts[hub].head
    if heads[NOVEL + OUT] == NONE or heads[NOVEL + IN] == NONE:
        return
    last = edges[heads[NOVEL + OUT]].time
    earliest, slow = last - reach, reach > settings.tau
    all_payees, _, first_paid = count_leaves(window, hub, OUT, earliest, last)
    all_payers, received, first_received = count_leaves(window, hub, IN, earliest, last)
    if min(all_payees, all_payers) < 2 or edges[received].identity:
        return
    if slow and last - edges[first_received].time <= settings.tau:
        return
    usual_out = usual_leaves(window, scorer, first_paid, OUT, reach)
    usual_in = usual_leaves(window, scorer, first_received, IN, reach)
    if all_payers <= usual_in or all_payees <= usual_out:
        return
    # With no record of the hub yet, both halves may say no more than that it is a busy account.
    watched = min(1.0, (edges[first_received].time - scorer.state[0].start) / max(settings.tau, 1))
    apart = 1 - 0.6 * (1 - watched) * (1 - export_share(scorer))
    paid, payers, best, split = heads[NOVEL + OUT], all_payers, -1.0, (0, 0, NONE, NONE)
    for payees in range(1, all_payees + 1):
        while payers and edges[received].time > edges[paid].time:
            payers, received = payers - 1, edges[received].older[NOVEL + IN]
        # Past a few dozen, the split is tried at every so many payees.
        tried = payees <= ROUTINE_SIZE or payees == all_payees or not payees % (payees // 8)
        if tried and min(payers, payees) >= 2 and payers + payees >= settings.size[GATHER_SCATTER] - 1:
            gathered = burst_since(window, scorer, payers, usual_in, first_received)
            scattered = burst_since(window, scorer, payees, usual_out, first_paid)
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
    taken_in = add_leaves(window, scorer, draft, received, IN, payers)
    paid_out = add_leaves(window, scorer, draft, heads[NOVEL + OUT], OUT, payees)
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
        most = 1 + 1.5 * max(watched, export_share(scorer))
        draft.points[ORDER] = hedged(min(orderings, most, best) * leaves / dealings)
    drop_bystanders(window, scorer, draft)
    conclude(window, scorer, draft, GATHERED, window.accounts[hub].key, not slow, True)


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
        if visited >= ROUTINE_SIZE and 4 * draft.leaves < visited:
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
    scattered = source_share * leaves_burst(window, scorer, count, first_paid, OUT)
    gathered = sink_share * leaves_burst(window, scorer, count, first_received, IN)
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
    slot = latest_edge(window, src, dst)
    for _ in range(16):
        if slot == NONE or window.edges[slot].novel:
            return slot
        slot = window.edges[slot].earlier
    return NONE
