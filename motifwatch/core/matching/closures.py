"""The motifs that span accounts: the loop, the scatter-gather or the written shape that a flow closes.

A flow closes a motif if it is the latest flow in it. Of each kind only one is kept, the shortest loop say,
since one flow is one coincidence however many motifs it completes. Only the search for a brisk loop opens a
hub. Each search adds the match that it finds, and says whether it did.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.matching.brisk_loops import TRAIL, find_brisk_trail
from motifwatch.core.matching.flow_graph import (
    CLOSING,
    MEMBER,
    FlowGraph,
    is_busy,
    load_flow,
    new_visit,
    precedes,
)
from motifwatch.core.matching.limits import MOST_HOPS
from motifwatch.core.matching.matches import FLOW_COUNT, LOOP, PATTERN, SCATTER_GATHER, Matches, add_like
from motifwatch.core.motifs import LONGEST_LOOP
from motifwatch.core.table import lookup
from motifwatch.core.window.layout import IN, OUT, pair_key

_STEPS_PER_WAY = 40
_STEP = np.dtype([(name, "i8") for name in ("arc", "side", "pivot", "bound")])


class Search(NamedTuple):
    """Room for one search."""

    queue: Slots
    trail: Records
    accounts: Slots
    """The node that stands for each account of a shape."""
    steps: Records
    routes: Records


def new_search(routes: Records, budget: int) -> Search:
    queue, accounts = np.zeros(budget + 2, np.int32), np.zeros(LONGEST_LOOP, np.int32)
    return Search(queue, np.zeros(budget + 2, TRAIL), accounts, np.zeros(MOST_HOPS, _STEP), routes)


@lean_kernel
def find_loop(
    graph: FlowGraph, rules: Record, closing: int, search: Search, header: Record, found: Matches
) -> bool:
    """The shortest loop that is brisk, else in time order, else in any order. It is listed hop by hop."""
    arcs, nodes, arc = graph.arcs, graph.nodes, graph.arcs[closing]
    payer, payee = nodes[arc.end[OUT]], nodes[arc.end[IN]]
    if not (payer.degree[IN] and payee.degree[OUT]):
        return False
    step = find_brisk_trail(graph, rules, closing, search.trail)
    if step != NONE:
        match = add_like(found, LOOP, header)
        match.detail = True
        while step != NONE:
            _add_arc(graph, search.trail[step].arc, match, found)
            step = search.trail[step].next
        return True
    if max(payer.degree[IN], payee.degree[IN]) > rules.hub_flows:
        return False
    if not _leads_on(graph, rules, arc):
        return False
    for in_order in (True, False):
        hop = _path_back(graph, rules, closing, search.queue, in_order)
        if hop != NONE:
            match = add_like(found, LOOP, header)
            while hop != closing:
                _add_arc(graph, hop, match, found)
                hop = nodes[arcs[hop].end[IN]].via
            _add_arc(graph, closing, match, found)
            return True
    return False


@lean_kernel
def _leads_on(graph: FlowGraph, rules: Record, closing: Record) -> bool:
    """Could a loop go on from the flow's payee? Most accounts pay only hubs, and that is quick to see."""
    payee = graph.nodes[closing.end[IN]]
    if payee.degree[OUT] > rules.hub_flows:
        return True
    hop = payee.newest[OUT]
    while hop != NONE:
        following = graph.nodes[graph.arcs[hop].end[IN]]
        if following.degree[OUT] and following.degree[IN] <= rules.hub_flows:
            return True
        hop = graph.arcs[hop].older[OUT]
    return False


@lean_kernel
def _path_back(graph: FlowGraph, rules: Record, closing: int, queue: Slots, in_order: bool) -> int:
    """Search backward, breadth first, from the flow's payer to its payee. Returns the payee's hop, or NONE.

    A path with very many others beside it would close by chance, so it is not followed further. The queue
    holds hops, so that their payers have time to come from memory.
    """
    arcs, nodes, arc, visit = graph.arcs, graph.nodes, graph.arcs[closing], new_visit(graph)
    queue[0], taken, queued, steps, round_trip = closing, 0, 1, 0, NONE
    while taken < queued:
        via, taken = queue[taken], taken + 1
        prefetch(arcs, nodes[arcs[queue[min(taken + 1, queued - 1)]].end[OUT]].newest[IN])
        node, after = nodes[arcs[via].end[OUT]], nodes[arcs[via].end[IN]]
        if node.visit == visit or not 0 < node.degree[IN] <= rules.hub_flows:
            continue
        latest = arcs[via].last if in_order else arc.time
        first, choices = node.newest[IN], node.degree[IN]
        while first != NONE and (arcs[first].time > latest or not precedes(arcs[first], arc)):
            first, choices = arcs[first].older[IN], choices - 1
        node.visit, node.via = visit, via
        node.depth, node.ways = (
            (1, choices + 0) if via == closing else (after.depth + 1, after.ways * choices)
        )
        steps += node.degree[IN]
        if steps > rules.search_budget:
            graph.state[0].cut_offs += 1
            break
        goes_on = node.depth + 2 <= rules.longest_loop and node.ways * _STEPS_PER_WAY <= rules.search_budget
        while first != NONE:
            hop, first = first, arcs[first].older[IN]
            if arcs[hop].end[OUT] == arc.end[IN]:
                if rules.loops >> (node.depth + 1) & 1 and node.depth > 1:
                    return int(hop)
                if rules.loops >> (node.depth + 1) & 1 and not in_order:
                    round_trip = hop  # paying back is a loop only for want of a longer one
            elif goes_on:
                prefetch(nodes, arcs[hop].end[OUT])
                queue[queued], queued = hop, queued + 1
    return round_trip


@lean_kernel
def find_scatter_gather(
    graph: FlowGraph, rules: Record, closing: int, header: Record, found: Matches
) -> bool:
    """A source that paid both the flow's payer and an earlier payer of its payee: two legs of a
    scatter-gather.

    None of its accounts is busy. Of several sources, the one with the most legs. The flows are listed leg by
    leg.
    """
    arcs, nodes, arc = graph.arcs, graph.nodes, graph.arcs[closing]
    between, sink = nodes[arc.end[OUT]], nodes[arc.end[IN]]
    if is_busy(between, rules) or is_busy(sink, rules) or sink.degree[IN] < 2:
        return False
    most_legs, best = max(2, rules.scatter_gather - 2) - 1, (NONE, NONE, NONE)
    following = between.newest[IN]
    while following != NONE:
        first, following = following, arcs[following].older[IN]
        source, legs, other = nodes[arcs[first].end[OUT]], 1, (NONE, NONE, NONE)
        if not precedes(arcs[first], arc) or source.key == sink.key or is_busy(source, rules):
            continue
        side = OUT if source.degree[OUT] <= sink.degree[IN] else IN
        end = source if side == OUT else sink
        slot = end.newest[side]
        while slot != NONE:
            rival = nodes[arcs[slot].end[1 - side]]
            may_be_leg = rival.degree[side] and rival.key != between.key and not is_busy(rival, rules)
            if may_be_leg and precedes(arcs[slot], arc):
                payer, payee = (rival.key, sink.key) if side == OUT else (source.key, rival.key)
                second = lookup(graph.arc_index, arcs, pair_key(payer, payee, False))
                if second != NONE and precedes(arcs[second], arc):
                    legs += 1
                    if legs == 2:
                        scattered, gathered = (slot + 0, second) if side == OUT else (second, slot + 0)
                        other = (first + 0, scattered, gathered)
            slot = arcs[slot].older[side]
        if legs > most_legs:
            most_legs, best = legs, other
    if best[0] != NONE:
        match = add_like(found, SCATTER_GATHER, header)
        match.detail = most_legs
        for slot in (best[1], best[2], best[0], closing + 0):
            _add_arc(graph, slot, match, found)
    return best[0] != NONE


@lean_kernel
def find_pattern(
    graph: FlowGraph,
    rules: Record,
    closing: int,
    route: Record,
    search: Search,
    header: Record,
    found: Matches,
) -> bool:
    """One instance of a written shape. Its flows are listed in the order of its hops."""
    for flip in range(2 - route.directed[0]):
        if _follow_route(graph, rules, closing, flip, route, search):
            match = add_like(found, PATTERN, header)
            match.detail = route.motif
            for hop in range(route.hops):
                for step in range(route.hops):
                    if route.hop[step] == hop:
                        _add_arc(graph, search.steps[step].arc, match, found)
            return True
    return False


@lean_kernel
def _follow_route(
    graph: FlowGraph, rules: Record, closing: int, flip: int, route: Record, search: Search
) -> bool:
    """Bind an arc to each step of a route, by backtracking. The first step is the closing flow."""
    arcs, accounts, steps = graph.arcs, search.accounts, search.steps
    for account in range(len(accounts)):
        accounts[account] = NONE
    accounts[route.src[0]], accounts[route.dst[0]] = arcs[closing].end[flip], arcs[closing].end[1 - flip]
    steps[0].arc, depth, is_fresh = closing, 1, True
    for _ in range(rules.search_budget):
        if depth in (0, route.hops):
            return depth > 0
        step = steps[depth]
        if is_fresh:
            step.side = OUT if accounts[route.src[depth]] != NONE else IN
            step.pivot, step.bound = (route.src[depth] if step.side == OUT else route.dst[depth]), NONE
            step.side *= route.directed[depth]  # an undirected hop tries OUT, then IN
            step.arc = graph.nodes[accounts[step.pivot]].newest[step.side]
        else:
            step.arc = arcs[step.arc].older[step.side]
        if step.bound != NONE:
            accounts[step.bound], step.bound = NONE, NONE
        if step.arc == NONE and not route.directed[depth] and step.side == OUT:
            step.side, step.arc = IN, graph.nodes[accounts[step.pivot]].newest[IN]
        is_fresh = step.arc != NONE and _bind(graph, closing, route, search, depth)
        depth += 1 if is_fresh else -int(step.arc == NONE)
    graph.state[0].cut_offs += 1
    return False


@lean_kernel
def _bind(graph: FlowGraph, closing: int, route: Record, search: Search, depth: int) -> bool:
    step, accounts = search.steps[depth], search.accounts
    arc, far = graph.arcs[step.arc], route.src[depth] + route.dst[depth] - step.pivot
    if not precedes(arc, graph.arcs[closing]):
        return False
    if accounts[far] != NONE:
        return bool(accounts[far] == arc.end[1 - step.side])
    for account in range(len(accounts)):
        if accounts[account] == arc.end[1 - step.side]:
            return False
    accounts[far], step.bound = arc.end[1 - step.side], far
    return True


@lean_kernel
def _add_arc(graph: FlowGraph, slot: int, match: Record, found: Matches) -> None:
    arc = graph.arcs[slot]
    arc.motif_role = max(arc.motif_role, CLOSING if arc.key == match.anchor else MEMBER)
    load_flow(graph, slot, found.flows[found.counts[FLOW_COUNT]])
    found.counts[FLOW_COUNT] += 1
    match.flows += 1
