"""The search for a *brisk* loop: a long one, in time order, within τ, with hops of like size.

One sum can have gone round it. Chance makes few such paths even among busy accounts, so this search follows
them where the search for any loop gives up.
"""

import numpy as np

from motifwatch.core.arrays import NEVER, NONE, Record, Records, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flow_graph import FlowGraph, most_searched, new_visit, precedes
from motifwatch.core.window.layout import IN, OUT

FEWEST_BRISK_HOPS = 5
"""A customer, a deposit account, an exchange and its wallet make a shorter loop all day."""
TRAIL = np.dtype([(name, "i4") for name in ("arc", "next", "hops")])
"""An arc, the step that follows it on the way to the closing flow, and how many hops that way has in all."""


@lean_kernel
def find_brisk_trail(graph: FlowGraph, rules: Record, closing: int, trail: Records) -> int:
    """Search backward, breadth first. Returns the step of `trail` that starts the shortest loop, or NONE."""
    arcs, nodes, arc = graph.arcs, graph.nodes, graph.arcs[closing]
    payer = nodes[arc.end[OUT]]
    is_funded = _may_pass(payer, rules) and arcs[payer.newest[IN]].time >= arc.time - rules.tau
    earliest = _earliest_start(graph, rules, closing) if is_funded else NEVER
    if earliest == NEVER:
        return NONE
    trail[0].arc, trail[0].next, trail[0].hops = closing, NONE, 1
    visit, taken, queued, steps = new_visit(graph), -1, 1, 0
    while taken + 1 < queued:
        taken += 1
        via, hops = trail[taken].arc, trail[taken].hops + 1
        node, latest = nodes[arcs[via].end[OUT]], arcs[via].time
        # An account is opened again if it passed money on later, since more of its receipts came before that.
        is_known = node.visit == visit and arcs[node.via].time >= latest
        if is_known or not _may_pass(node, rules) or hops > rules.longest_loop:
            continue
        steps += node.degree[IN]
        if steps > rules.search_budget:
            graph.state[0].cut_offs += 1
            break
        node.visit, node.via, hop = visit, via, node.newest[IN]
        while hop != NONE and arcs[hop].time >= earliest:
            if (
                arcs[hop].time <= latest
                and precedes(arcs[hop], arc)
                and _is_alike(graph, rules.unusual_factor, hop, closing)
            ):
                trail[queued].arc, trail[queued].next, trail[queued].hops = hop, taken, hops
                if arcs[hop].end[OUT] != arc.end[IN]:
                    queued += 1
                elif hops > 2:
                    return queued if hops >= FEWEST_BRISK_HOPS and rules.loops >> hops & 1 else NONE
            hop = arcs[hop].older[IN]
    return NONE


@lean_kernel
def list_closing_flows(graph: FlowGraph, rules: Record, late: int, queue: Slots) -> int:
    """Put in `queue` the flows that may close a brisk loop through one that came late. Returns how many."""
    arcs, nodes, visit, end = graph.arcs, graph.nodes, new_visit(graph), graph.arcs[late].time + rules.tau
    queue[0], taken, queued, steps, listed = late, 0, 1, 0, 0
    while taken < queued:
        via, taken = queue[taken], taken + 1
        node, earliest = nodes[arcs[via].end[IN]], arcs[via].time
        if _earliest_start(graph, rules, via) <= arcs[late].time:
            queue[listed], listed = via, listed + 1
        is_known = node.visit == visit and arcs[node.via].time <= earliest
        if is_known or not _may_pass(node, rules) or steps + node.degree[OUT] > rules.search_budget:
            continue
        node.visit, node.via, hop, steps = visit, via, node.newest[OUT], steps + node.degree[OUT]
        while hop != NONE and arcs[hop].time >= earliest:
            # Two hops may lie on either side of the closing one's sum.
            if arcs[hop].time <= end and _is_alike(graph, rules.unusual_factor**2, hop, late):
                queue[queued], queued = hop, queued + 1
            hop = arcs[hop].older[OUT]
    return listed


@lean_kernel
def _earliest_start(graph: FlowGraph, rules: Record, closing: int) -> int:
    """When the flow's payee first paid a like sum, within τ, to an account that may have passed it on."""
    arcs, arc, earliest = graph.arcs, graph.arcs[closing], NEVER
    payee = graph.nodes[arc.end[IN]]
    hop = payee.newest[OUT] if _may_pass(payee, rules) else NONE
    while hop != NONE and arcs[hop].time >= arc.time - rules.tau:
        if precedes(arcs[hop], arc) and _may_pass(graph.nodes[arcs[hop].end[IN]], rules):
            earliest = arcs[hop].time if _is_alike(graph, rules.unusual_factor, hop, closing) else earliest
        hop = arcs[hop].older[OUT]
    return int(earliest)


@lean_kernel
def _may_pass(node: Record, rules: Record) -> bool:
    fewer, more = min(node.degree[OUT], node.degree[IN]), max(node.degree[OUT], node.degree[IN])
    return bool(fewer and more <= most_searched(rules))


@lean_kernel
def _is_alike(graph: FlowGraph, factor: float, slot: int, other_slot: int) -> bool:
    one, other = graph.sums[slot], graph.sums[other_slot]
    return bool(
        one.currency_key == other.currency_key and other.value / factor < one.value < other.value * factor
    )
