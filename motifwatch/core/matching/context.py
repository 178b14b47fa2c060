"""What the second stage adds to a match for it to be weighed against, and which of its flows are mere
errands."""

import math

from motifwatch.core.arrays import NONE, Record
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flow_graph import ARCS, NODES, FlowGraph, is_busy
from motifwatch.core.matching.matches import (
    FAN_IN,
    FAN_OUT,
    FANS,
    FLOW_COUNT,
    GATHER_SCATTER,
    LOOP,
    PAIR,
    RELAY,
    SPLIT,
    STARS,
    Matches,
    is_brisk,
    seal_match,
)
from motifwatch.core.matching.sizes import compare_size
from motifwatch.core.table import lookup
from motifwatch.core.window.layout import IN, OUT

_HOPELESS = 0.2  # with less trust, or fewer points, a match cannot reach a weight
_USUAL_CONDUIT_LEVEL = math.log(2)  # anybody may have two new payers and two new payees
_LEAST_CONDUIT_VARIANCE = math.log(2) ** 2  # like accounts differ twofold, however quiet the stream
_SMALL_STREAM = 5  # times the prior's flows: an extract of a few cases rather than traffic


@lean_kernel
def put_in_context(graph: FlowGraph, rules: Record, match: Record, at_service: bool, found: Matches) -> bool:
    """For the match that was added last. False if it is only what busy accounts do all day."""
    conduit_levels, anchor = 0.0, lookup(graph.node_index, graph.nodes, match.anchor)
    for number in range(match.first_flow, match.first_flow + match.flows):
        conduit_levels += _note_ends(graph, rules, found.flows[number], anchor)
    match.network, given = _network_points(graph, rules, match, conduit_levels), match.flows
    if match.kind in STARS:
        if not match.network and (at_service or not _drop_errands(rules, match, found)):
            return False
    # A service may be where the money starts and ends, but it links nothing.
    elif (
        match.kind == LOOP
        and not is_brisk(match)
        and _busy_payers(match, found, 0, match.flows) > (match.flows > 3)
    ):
        return False
    state, flows, currency_key = (
        graph.state[0],
        graph.pools[ARCS].live,
        found.flows[match.first_flow].currency_key,
    )
    match.size_odds, match.size_ratio = compare_size(graph.sizes, _carried(match, found), currency_key, rules)
    if match.kind == RELAY:
        match.detail = _is_errand(match, found)
        if match.detail and (match.flows > 2 or match.size_ratio < 0):
            return False
    elif match.kind == SPLIT:
        one, other = found.flows[match.first_flow], found.flows[match.first_flow + 1]
        if one.dst_is_busy or other.dst_is_busy or not match.size_ratio > 0:
            return False
    match.stream_flows, match.stream_seen = flows, state.flows_seen
    match.stream_rate = stream_rate(graph, rules)
    match.stream_near_threshold = state.near_threshold / (state.flows_seen + rules.prior_flows)
    began = found.flows[match.first_flow].time
    for number in range(match.first_flow, match.first_flow + match.flows):
        began = min(began, found.flows[number].time)
    match.stream_age = (began - state.began_at) / max(rules.tau, 1)
    match.trust = _trust(graph, rules, match, found)
    if match.kind > PAIR or match.flows < given:  # the first stage has sealed the others
        seal_match(found, match)
    if match.kind == LOOP:
        match.rivals = _chance_loops(graph, rules, match, found)
        is_rare = (
            match.flows > 2
            and match.trust * (math.log10(flows + rules.prior_flows) - match.rivals) > _HOPELESS
        )
        return bool(is_brisk(match) or is_rare or _carries_one_sum(match, found))
    return bool(match.kind not in STARS or match.trust > _HOPELESS)


@lean_kernel
def stream_rate(graph: FlowGraph, rules: Record) -> float:
    """How many unusual flows an account has per τ, on either side."""
    per_tau = graph.pools[ARCS].live * rules.tau / max(rules.window, 1) + rules.usual_rate * rules.prior_flows
    return float(per_tau / (graph.pools[NODES].live + rules.prior_flows))


@lean_kernel
def _trust(graph: FlowGraph, rules: Record, match: Record, found: Matches) -> float:
    """How far a star or a loop can be taken at its word.

    Early in a busy stream no account has a record, and every shop looks like a burst. And an account that is
    as busy on its other side is a market, whose fans are its trade.
    """
    first, state = found.flows[match.first_flow], graph.state[0]
    others = max(0.0, state.flows_seen - match.flows) / (_SMALL_STREAM * rules.prior_flows)
    trust = max(min(1.0, match.stream_age), 1 / (1 + others**2))
    other_side = (
        first.dst_payees if match.kind == FAN_IN else first.src_payers if match.kind == FAN_OUT else 0
    )
    other_side *= not match.network  # among conduits, that is the very point
    return float(trust / (1 + (other_side / rules.market_flows) ** 2))


@lean_kernel
def _network_points(graph: FlowGraph, rules: Record, match: Record, levels: float) -> float:
    """How unlikely it is that a fan's leaves, were they any flows' ends, add up to these conduit levels.

    0 if that is too little to matter.
    """
    if match.kind not in FANS or match.flows < rules.conduit_leaves:
        return 0.0
    state, side = graph.state[0], OUT if match.kind == FAN_IN else IN
    flows = graph.pools[ARCS].live + rules.prior_flows
    mean = state.conduit_levels[side] / flows
    variance = max(_LEAST_CONDUIT_VARIANCE, state.conduit_squares[side] / flows - mean**2)
    excess = max(0.0, levels / match.flows - max(mean, _USUAL_CONDUIT_LEVEL))
    # The leaves of one account are alike in any case, so a crowd of them is no larger a sample.
    points = min(match.flows, rules.hub_flows) * excess**2 / variance / 2 / math.log(10)
    return float(points) if points > rules.least_weight else 0.0


@lean_kernel
def _carries_one_sum(loop: Record, found: Matches) -> bool:
    for hop in range(loop.first_flow + 1, loop.first_flow + loop.flows):
        if not 0.5 < found.flows[hop].value / found.flows[loop.first_flow].value < 2:
            return False
    return True


@lean_kernel
def _note_ends(graph: FlowGraph, rules: Record, flow: Record, anchor: int) -> float:
    """Returns the conduit level of the end that is not the node `anchor`. Either may have no node."""
    flow.src_payees, flow.src_payers, flow.dst_payees, flow.dst_payers = 1, 0, 0, 1
    flow.src_is_busy = flow.dst_is_busy = False
    level = 0.0
    for side in range(2):
        key = flow.src if side == OUT else flow.dst
        is_anchor = anchor != NONE and graph.nodes[anchor].key == key
        slot = anchor if is_anchor else lookup(graph.node_index, graph.nodes, key)
        if slot != NONE:
            node = graph.nodes[slot]
            payees, payers, level = (
                node.degree[OUT],
                node.degree[IN],
                level + node.conduit_level * (not is_anchor),
            )
            if side == OUT:
                flow.src_payees, flow.src_payers, flow.src_is_busy = (
                    max(1, payees),
                    payers,
                    is_busy(node, rules),
                )
            else:
                flow.dst_payees, flow.dst_payers, flow.dst_is_busy = (
                    payees,
                    max(1, payers),
                    is_busy(node, rules),
                )
    return level


@lean_kernel
def _drop_errands(rules: Record, star: Record, found: Matches) -> bool:
    """Leave out a star's dealings with busy accounts: anybody shops and is paid wages. Is it still a star?"""
    kept = inflows = 0
    for number in range(star.flows):
        flow = found.flows[star.first_flow + number]
        if not (flow.src_is_busy if number < star.inflows else flow.dst_is_busy):
            found.flows[star.first_flow + kept] = found.flows[star.first_flow + number]
            kept, inflows = kept + 1, inflows + (number < star.inflows)
    star.flows, star.inflows, found.counts[FLOW_COUNT] = kept, inflows, star.first_flow + kept
    if star.kind == GATHER_SCATTER:
        return bool(kept + 1 >= rules.gather_scatter and min(inflows, kept - inflows) >= 2)
    return bool(kept + 1 >= (rules.fan_in if star.kind == FAN_IN else rules.fan_out))


@lean_kernel
def _is_errand(relay: Record, found: Matches) -> bool:
    """Money goes to and from busy accounts all day, unless it was gathered from many others or is spread to
    many."""
    received, paid, busy_payees = relay.inflows, relay.flows - relay.inflows, 0
    for number in range(received, relay.flows):
        busy_payees += found.flows[relay.first_flow + number].dst_is_busy
    from_busy, to_busy = 2 * _busy_payers(relay, found, 0, received) > received, 2 * busy_payees > paid
    is_gathered, is_spread = paid == 1 and received > 2, received == 1 and paid > 2
    return bool((from_busy and (to_busy or not is_spread)) or (to_busy and not is_gathered))


@lean_kernel
def _busy_payers(match: Record, found: Matches, start: int, stop: int) -> int:
    count = 0
    for number in range(start, stop):
        count += found.flows[match.first_flow + number].src_is_busy
    return count


@lean_kernel
def _carried(match: Record, found: Matches) -> float:
    """The money in a match, in its first flow's currency: at an account the larger side, else a typical
    flow."""
    received = paid = logs = counted = 0.0
    for number in range(match.flows):
        flow = found.flows[match.first_flow + number]
        if flow.value > 0 and flow.currency_key == found.flows[match.first_flow].currency_key:
            received += flow.value * (number < match.inflows)
            paid += flow.value * (number >= match.inflows)
            logs, counted = logs + (math.log(flow.value) if match.kind > PAIR else 0.0), counted + 1
    return max(received, paid) if match.kind < PAIR else math.exp(logs / counted)


@lean_kernel
def _chance_loops(graph: FlowGraph, rules: Record, loop: Record, found: Matches) -> float:
    """log10 of how many loops of this size, among accounts no busier, the window's degrees give by chance.

    If m flows are wired at random, K given accounts form a loop with chance Π w / mᴷ, where an account's w is
    its payers times its payees. Summed over all sets with no larger product, that is at most (Π w)^θ (Σ
    w^(1−θ) / m)ᴷ for any θ. This takes the least of θ = 0, ½ and 1.
    """
    busyness, fewest = 0.0, math.inf
    for hop in range(loop.first_flow, loop.first_flow + loop.flows):
        busyness += math.log10(found.flows[hop].src_payees * found.flows[hop].dst_payers)
    for halves in range(3):
        lines = graph.state[0].lines[halves] + rules.usual_rate * rules.prior_flows
        per_flow = math.log10(lines / (loop.stream_flows + rules.prior_flows))
        fewest = min(fewest, halves / 2 * busyness + loop.flows * per_flow)
    return fewest
