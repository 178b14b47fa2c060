"""The second stage's graph: the latest unusual flow of each pair, linked at both of its accounts."""

import math
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, enlarged, with_alias
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.sizes import count_size, empty_sizes, fade_sizes
from motifwatch.core.table import lookup, put, remove, table_for
from motifwatch.core.window.layout import IN, OUT, POOL, free_slot, reuse_freed, take_slot

ARC = np.dtype(
    [
        ("key", "i8"),
        ("time", "i8"),
        ("last", "i8"),
        ("end", "i4", 2),
        ("older", "i4", 2),
        ("newer", "i4", 2),
        ("slot", "i4"),
        ("is_new", "?"),
        ("due", "?"),  # it waits for a search
        ("closes", "?"),  # its last search found a motif
        ("motif_role", "u1"),  # the highest that a search has found it in, were the motif kept or not
    ],
    align=True,
)
IN_NO_MOTIF, MEMBER, CLOSING = range(3)
ARC = with_alias(ARC, "slot", "link", "i4")
SUMS = np.dtype(
    [
        *((name, "i8") for name in ("first", "digest")),
        ("value", "f8"),
        *((name, "i4") for name in ("payments", "near_threshold", "currency_key")),
    ]
)
"""The fields of a flow that searches seldom read."""
NODE = np.dtype(
    [
        ("key", "i8"),
        ("visit", "i8"),  # the last search that met it
        ("newest", "i4", 2),
        ("degree", "i4", 2),
        ("via", "i4"),  # the arc by which that search met it …
        ("depth", "i4"),  # … and after how many hops …
        ("ways", "i4"),  # … and how many like paths lead on from it
        ("link", "i4"),
        ("conduit_level", "f4"),  # see `_change_degree`
        ("is_service", "?"),
        ("has_matches", "u1"),  # that were passed on: a bit for each group
    ],
    align=True,
)
ARCS, NODES = range(2)
_ROOM = 1024
STATE = np.dtype(
    [
        *((name, "i8") for name in ("visit", "due", "began_at", "faded_at", "cut_offs", "ranked", "wanted")),
        ("newest", "i8"),  # with `newest_key`, of the latest arc that was searched from
        ("newest_key", "i8"),
        *((name, "f8") for name in ("flows_seen", "near_threshold", "stream_rate")),
        ("conduit_levels", "f8", 2),  # of the flows' payers and payees: their sums …
        ("conduit_squares", "f8", 2),  # … and those of their squares
        ("lines", "f8", 3),  # see `_count_node`
    ]
)


class FlowGraph(NamedTuple):
    arcs: Records
    sums: Records
    """Beside `arcs`."""
    nodes: Records
    arc_index: Records
    node_index: Records
    pools: Records
    sizes: Records
    state: Records


def empty_flow_graph() -> FlowGraph:
    pools = np.zeros(2, POOL)
    pools["free"] = pools["freed"] = NONE
    arcs, sums, nodes = (np.zeros(0, dtype) for dtype in (ARC, SUMS, NODE))
    sizes, state = empty_sizes(), np.zeros(1, STATE)
    state["newest"] = state["faded_at"] = -(2**62)
    state["began_at"] = 2**62
    return FlowGraph(arcs, sums, nodes, table_for(None, 0), table_for(None, 0), pools, sizes, state)


def graph_with_room(graph: FlowGraph) -> FlowGraph:
    """The graph, for which `graph_has_room` holds."""
    arc_count, node_count = graph.pools["live"].tolist()
    arcs, nodes = enlarged(graph.arcs, arc_count + _ROOM), enlarged(graph.nodes, node_count + _ROOM)
    return graph._replace(
        arcs=arcs,
        sums=enlarged(graph.sums, len(arcs)),
        nodes=nodes,
        arc_index=table_for(graph.arc_index, len(arcs)),
        node_index=table_for(graph.node_index, len(nodes)),
    )


@lean_kernel
def graph_has_room(graph: FlowGraph) -> bool:
    """For one more flow."""
    return bool(graph.pools[ARCS].live < len(graph.arcs) and graph.pools[NODES].live + 2 <= len(graph.nodes))


@lean_kernel
def _store_flow(graph: FlowGraph, slot: int, flow: Record) -> None:
    arc, sums = graph.arcs[slot], graph.sums[slot]
    arc.key, arc.time, arc.last, arc.slot, arc.is_new = (
        flow.pair,
        flow.time,
        flow.last,
        flow.slot,
        flow.is_new,
    )
    sums.first, sums.digest, sums.value, sums.payments = flow.first, flow.digest, flow.value, flow.payments
    sums.near_threshold, sums.currency_key = flow.near_threshold, flow.currency_key


@lean_kernel
def load_flow(graph: FlowGraph, slot: int, flow: Record) -> None:
    arc, sums = graph.arcs[slot], graph.sums[slot]
    flow.pair, flow.time, flow.last, flow.slot, flow.is_new = (
        arc.key,
        arc.time,
        arc.last,
        arc.slot,
        arc.is_new,
    )
    flow.first, flow.digest, flow.value, flow.payments = sums.first, sums.digest, sums.value, sums.payments
    flow.near_threshold, flow.currency_key, flow.identity = sums.near_threshold, sums.currency_key, False
    flow.src, flow.dst = graph.nodes[arc.end[OUT]].key, graph.nodes[arc.end[IN]].key


@lean_kernel
def add_arc(graph: FlowGraph, flow: Record, rules: Record) -> int:
    """The flow's pair must have no arc."""
    arcs, slot = graph.arcs, take_slot(graph.pools[ARCS], graph.arcs)
    arc = arcs[slot]
    _store_flow(graph, slot, flow)
    arc.due, arc.closes, arc.motif_role = False, False, IN_NO_MOTIF
    put(graph.arc_index, arcs, slot)
    for side in range(2):
        arc.end[side] = enter_node(graph, flow.dst if side == IN else flow.src)
        node, newer = graph.nodes[arc.end[side]], NONE
        older = node.newest[side]
        is_ordered = node.degree[side] <= most_searched(rules)  # beyond that, nothing relies on the order
        while is_ordered and older != NONE and precedes(arc, arcs[older]):
            newer, older = older, arcs[older].older[side]
        _join(arcs, node, side, older, slot)
        _join(arcs, node, side, slot, newer)
        _change_degree(graph, node, side, 1, rules)
    return slot


@lean_kernel
def remove_arc(graph: FlowGraph, slot: int, rules: Record) -> None:
    arc = graph.arcs[slot]
    arc.due = False
    remove(graph.arc_index, graph.arcs, slot)
    free_slot(graph.pools[ARCS], graph.arcs, slot)
    reuse_freed(graph.pools[ARCS], graph.arcs)
    for side in range(2):
        node = graph.nodes[arc.end[side]]
        _join(graph.arcs, node, side, arc.older[side], arc.newer[side])
        _change_degree(graph, node, side, -1, rules)
        leave_if_idle(graph, arc.end[side])


@lean_kernel
def leave_if_idle(graph: FlowGraph, slot: int) -> None:
    node = graph.nodes[slot]
    if not (node.degree[OUT] or node.degree[IN] or node.is_service or node.has_matches):
        remove(graph.node_index, graph.nodes, slot)
        free_slot(graph.pools[NODES], graph.nodes, slot)
        reuse_freed(graph.pools[NODES], graph.nodes)


@lean_kernel
def precedes(arc: Record, other: Record) -> bool:
    return bool((arc.time, arc.key) < (other.time, other.key))


@lean_kernel
def is_hub(node: Record, rules: Record) -> bool:
    """So many flows meet here that any path through it is chance."""
    return bool(node.degree[OUT] + node.degree[IN] > rules.hub_flows)


@lean_kernel
def most_searched(rules: Record) -> int:
    """No search for a loop passes an account with more flows on one side."""
    return int(2 * rules.hub_flows)


@lean_kernel
def is_busy(node: Record, rules: Record) -> bool:
    """A service, a hub, or a market that many pay and that pays many."""
    return bool(
        node.is_service or is_hub(node, rules) or min(node.degree[OUT], node.degree[IN]) >= rules.market_flows
    )


@lean_kernel
def new_visit(graph: FlowGraph) -> int:
    graph.state[0].visit += 1
    return int(graph.state[0].visit)


@lean_kernel
def record_flow(graph: FlowGraph, slot: int, rules: Record, change: int) -> None:
    """Add an arc's flow to the stream's own record or, with a `change` of −1, take it out again."""
    state, horizon = graph.state[0], max(rules.history, rules.window)
    time, flow = graph.arcs[slot].time, graph.sums[slot]
    if time > state.faded_at + horizon // 4:
        fading = math.exp((state.faded_at - time) / max(horizon, 1))
        state.faded_at, state.flows_seen = time, state.flows_seen * fading
        state.near_threshold *= fading
        fade_sizes(graph.sizes, fading)
    state.began_at = min(state.began_at, flow.first)
    state.flows_seen += change
    state.near_threshold += change * flow.near_threshold / flow.payments
    count_size(graph.sizes, flow.value / flow.payments, flow.currency_key, change)


@lean_kernel
def _change_degree(graph: FlowGraph, node: Record, side: int, change: int, rules: Record) -> None:
    """A *conduit* both takes from and pays many strangers. A customer does neither, and a shop or an employer
    is too large to be one."""
    if not node.degree[1 - side]:  # then it has no line, and is no conduit
        node.degree[side] += change
        return
    _count_node(graph.state[0], node, -1, rules)
    node.degree[side] += change
    fewer, more = min(node.degree[OUT], node.degree[IN]), max(node.degree[OUT], node.degree[IN])
    is_conduit = fewer > 1 and more < rules.service_payees
    node.conduit_level = math.log(min(fewer, rules.hub_flows)) if is_conduit else 0.0
    _count_node(graph.state[0], node, 1, rules)


@lean_kernel
def _count_node(state: Record, node: Record, sign: int, rules: Record) -> None:
    """An account's *lines* are its payers times its payees. Their sum is kept to the powers 1, ½ and 0."""
    lines, sums = node.degree[OUT] * node.degree[IN], state.lines
    if lines and not is_hub(node, rules):
        sums[0], sums[1], sums[2] = sums[0] + sign * lines, sums[1] + sign * math.sqrt(lines), sums[2] + sign
    for side in range(2 if node.conduit_level else 0):
        levels = sign * node.degree[side] * float(node.conduit_level)
        state.conduit_levels[side] += levels
        state.conduit_squares[side] += levels * node.conduit_level


@lean_kernel
def _join(arcs: Records, node: Record, side: int, older: int, newer: int) -> None:
    if older != NONE:
        arcs[older].newer[side] = newer
    if newer == NONE:
        node.newest[side] = older
    else:
        arcs[newer].older[side] = older


@lean_kernel
def enter_node(graph: FlowGraph, key: int) -> int:
    slot = lookup(graph.node_index, graph.nodes, key)
    if slot == NONE:
        slot = take_slot(graph.pools[NODES], graph.nodes)
        node = graph.nodes[slot]
        node.key, node.visit, node.is_service, node.has_matches = key, 0, False, 0
        node.conduit_level = 0.0
        for side in range(2):
            node.newest[side], node.degree[side] = NONE, 0
        put(graph.node_index, graph.nodes, slot)
    return slot
