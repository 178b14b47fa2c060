"""The loops that an edge closes: for u → v, the paths from v back to u.

1. Explore forward from v and backward from u, always on the side that costs less, until one side runs
   dry or the two depths cover the longest loop. A hub on one side is thus never opened if the other side is
   small, and a hub within a loop is reached from both. The pairs met form a small graph of nodes and arcs.
   If both sides grow wide, the edge lies in a tangle whose loops no budget could list. A search that has
   a `widest` then joins its two frontiers, and counts as cut off.
2. In that graph, find how few hops and how early each node can be reached from v.
3. List the paths by walking back from u, shortest first, stepping only where 2 says that v is in reach.

In time order the closing edge is the last hop, except among equal times: the path may then open with hops
at the closing edge's own time, before it drops to the loop's true start.

    v ─now→ · ─now→ start ─1→ · ─2→ u ─now→ v
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.counting.instances import add_match
from motifwatch.core.counting.linked_window import IN, OUT, LinkedWindow, latest_edge, new_visit
from motifwatch.core.counting.plan import ANY, STRICT, TIME
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.motifs import LONGEST_LOOP

NODE = np.dtype(
    [
        ("bound", "i8", 2),  # OUT: the earliest that a hop may leave. IN: the latest that one may arrive.
        ("account", "i4"),
        ("reached", "i1", 2),  # from v along OUT lanes; from u along IN lanes
        ("queued", "i1", 2),
        ("next_queued", "i4", 2),
        ("arcs", "i4", 2),
        ("hops", "i4"),  # from v
        ("on_path", "?"),
    ],
    align=True,
)
ARC = np.dtype([("edge", "i4"), ("node", "i4", 2), ("next", "i4", 2)])
STEP = np.dtype([("node", "i8"), ("arc", "i8"), ("bound", "i8"), ("edge", "i8")])
QUEST = np.dtype(
    [
        *((name, "i8") for name in ("now", "floor", "order", "visit", "nodes", "arcs", "steps")),
        *((name, "i8", 2) for name in ("frontier", "cost", "depth")),  # by side
        ("skipped", "i1", 2),
        ("ties", "?"),
        ("met", "?"),
    ],
    align=True,
)
MORE_IF_ALL_SEEN = 4
"""A search that has seen every pair may list this many times its `most` loops."""
_V, _U = 0, 1
_NEVER = 2**62
_GLANCE = 8  # how many of a pair's edges exploring looks at before it assumes the best


class LoopScratch(NamedTuple):
    nodes: Records
    arcs: Records
    path: Records
    quest: Records


def loop_scratch(arcs: int) -> LoopScratch:
    """Room for a search that meets this many pairs."""
    path = np.zeros(LONGEST_LOOP + 1, STEP)
    return LoopScratch(np.zeros(arcs + 4, NODE), np.zeros(arcs + 2, ARC), path, np.zeros(1, QUEST))


@lean_kernel
def find_loops(
    window: LinkedWindow, search: Record, closing: int, scratch: LoopScratch, matches: Slots
) -> bool:
    """Add the loops through the newest edge to `matches`. False if the budget cut the search off."""
    edges, accounts, quest = window.edges, window.accounts, scratch.quest[0]
    edge = edges[closing]
    quest.now = edge.time
    quest.floor, quest.order = quest.now - search.tau, search.order
    leaving = accounts[edge.end[IN]].head[OUT]
    arriving = accounts[edge.end[OUT]].head[IN]
    if leaving == NONE or arriving == NONE or min(edges[leaving].time, edges[arriving].time) < quest.floor:
        return True
    quest.ties = search.order == TIME and edges[leaving].time == quest.now
    complete = _explore(window, search, edge, scratch)
    for arc in range(quest.arcs):
        edges[scratch.arcs[arc].edge].is_arc = False
    if quest.met and _reach_from_v(edges, scratch, search.size - 1):
        most = search.most * (MORE_IF_ALL_SEEN if complete else 1)
        complete &= _list_paths(edges, search, closing, most, scratch, matches)
    return complete


@lean_kernel
def _explore(window: LinkedWindow, search: Record, closing: Record, scratch: LoopScratch) -> bool:
    quest, nodes = scratch.quest[0], scratch.nodes
    quest.visit = new_visit(window)
    quest.nodes = quest.arcs = quest.steps = 0
    quest.met = False
    for side in (OUT, IN):
        account = window.accounts[closing.end[1 - side]]
        start = nodes[_node_of(account, closing.end[1 - side], quest, nodes)]
        start.reached[side], start.next_queued[side] = True, NONE
        quest.frontier[side], quest.cost[side] = side, account.degree[side]
        quest.depth[side], quest.skipped[side] = 0, False
    nodes[_V].bound[OUT] = -_NEVER
    nodes[_U].bound[IN] = quest.now - (quest.order == STRICT)

    while quest.depth[OUT] + quest.depth[IN] < search.size - 1:
        side = OUT if quest.cost[OUT] <= quest.cost[IN] else IN
        if quest.frontier[side] == NONE:
            return False
        if 0 < search.widest < quest.cost[side]:
            _bridge(window, search, scratch)
            return False
        node = quest.frontier[side]
        quest.frontier[side], quest.cost[side] = NONE, 0
        quest.depth[side] += 1
        while node != NONE:
            following = nodes[node].next_queued[side]
            nodes[node].queued[side] = False
            _open_node(window, search, closing, scratch, node, side)
            node = following
        if quest.frontier[side] == NONE:
            if not quest.skipped[side]:
                return True
            quest.cost[side] = _NEVER
    return not (quest.skipped[OUT] or quest.skipped[IN])


@lean_kernel
def _open_node(
    window: LinkedWindow, search: Record, closing: Record, scratch: LoopScratch, node: int, side: int
) -> None:
    """Record the pairs in one lane of a node, and queue the accounts that they bring nearer."""
    quest, nodes, edges = scratch.quest[0], scratch.nodes, window.edges
    account, bound = window.accounts[nodes[node].account], nodes[node].bound[side]
    # No one account may use up the budget: the ring may well lie past its quieter neighbours.
    if 2 * account.degree[side] > search.budget - quest.steps:
        quest.skipped[side] = True
        return
    floor = max(quest.floor, bound) if side == OUT else quest.floor
    following = account.head[side]
    while following != NONE and edges[following].time >= floor:
        slot, edge = following, edges[following]
        following = edge.older[side]
        prefetch(edges, following)
        quest.steps += 1
        if edge.end[IN] == closing.end[IN] or edge.end[OUT] == closing.end[OUT]:
            continue
        if side == OUT:
            other_bound = _earliest_onward(edges, slot, bound, quest)
        else:
            other_bound = _latest_before(edges, slot, bound, quest, _GLANCE)
            if other_bound == -_NEVER:
                continue
        other_account = window.accounts[edge.end[1 - side]]
        other_node = _node_of(other_account, edge.end[1 - side], quest, nodes)
        other = nodes[other_node]
        _add_arc(scratch, edge, slot, side, node, other_node)
        quest.met |= other.reached[1 - side] != 0
        nearer = other_bound < other.bound[OUT] if side == OUT else other_bound > other.bound[IN]
        if nearer:
            other.reached[side], other.bound[side] = True, other_bound
            if other_node > _U and not other.queued[side]:
                other.queued[side] = True
                other.next_queued[side], quest.frontier[side] = quest.frontier[side], other_node
                quest.cost[side] += other_account.degree[side]
                prefetch(edges, other_account.head[side])


@lean_kernel
def _bridge(window: LinkedWindow, search: Record, scratch: LoopScratch) -> None:
    """Look up the pairs that lead from one frontier to the other: a last hop that opens no account."""
    quest, nodes = scratch.quest[0], scratch.nodes
    allowed, payer = min(quest.steps + search.widest, search.budget), quest.frontier[OUT]
    while payer != NONE:
        payee, floor = quest.frontier[IN], max(quest.floor, nodes[payer].bound[OUT])
        while payee != NONE:
            if quest.steps >= allowed:
                return
            quest.steps += 1
            if quest.ties or nodes[payer].bound[OUT] <= nodes[payee].bound[IN]:
                slot = latest_edge(window, nodes[payer].account, nodes[payee].account)
                if slot != NONE and window.edges[slot].time >= floor and quest.steps < allowed:
                    _add_arc(scratch, window.edges[slot], slot, OUT, payer, payee)
                    quest.met = True
            payee = nodes[payee].next_queued[IN]
        payer = nodes[payer].next_queued[OUT]


@lean_kernel
def _add_arc(scratch: LoopScratch, edge: Record, slot: int, side: int, near: int, far: int) -> None:
    quest, nodes = scratch.quest[0], scratch.nodes
    if not edge.is_arc:
        edge.is_arc = True
        arc = scratch.arcs[quest.arcs]
        arc.edge, arc.node[side], arc.node[1 - side] = slot, near, far
        for end in (OUT, IN):
            arc.next[end], nodes[arc.node[end]].arcs[end] = nodes[arc.node[end]].arcs[end], quest.arcs
        quest.arcs += 1


@lean_kernel
def _node_of(account: Record, slot: int, quest: Record, nodes: Records) -> int:
    if account.visit != quest.visit:
        account.visit, account.node = quest.visit, quest.nodes
        quest.nodes += 1
        node = nodes[account.node]
        node.account, node.on_path = slot, False
        node.bound[OUT], node.bound[IN] = _NEVER, -_NEVER
        for side in (OUT, IN):
            node.reached[side] = node.queued[side] = False
            node.arcs[side] = NONE
    return int(account.node)


@lean_kernel
def _earliest_onward(edges: Records, slot: int, bound: int, quest: Record) -> int:
    """No hop leaves the far end of a pair before this, if the pair's own hop is at `bound` or later."""
    if quest.order == ANY or (quest.ties and bound == -_NEVER and edges[slot].time == quest.now):
        return -_NEVER
    floor: int = max(bound, quest.floor)
    for _ in range(_GLANCE):
        earlier = edges[slot].earlier
        if earlier == NONE or edges[earlier].time < floor:
            return int(edges[slot].time + (quest.order == STRICT))
        slot = earlier
    return floor


@lean_kernel
def _latest_before(edges: Records, slot: int, bound: int, quest: Record, glance: int) -> int:
    """No hop reaches the near end of a pair after this, if the pair's own hop is at `bound` or earlier.

    Below the floor it means that only hops at the closing edge's time may follow; -_NEVER, that none may.
    """
    if quest.order == ANY:
        return bound
    tied = quest.ties and edges[slot].time == quest.now
    while slot != NONE and edges[slot].time > bound >= quest.floor:
        if not glance:
            return bound
        slot, glance = edges[slot].earlier, glance - 1
        quest.steps += 1
    if slot != NONE and quest.floor <= edges[slot].time <= bound:
        return int(edges[slot].time - (quest.order == STRICT))
    return quest.floor - 1 if tied else -_NEVER


@lean_kernel
def _reach_from_v(edges: Records, scratch: LoopScratch, most_hops: int) -> bool:
    """Set each node's `hops` and `bound[OUT]` from the arcs alone. True if u can be reached."""
    quest, nodes = scratch.quest[0], scratch.nodes
    for node in range(quest.nodes):
        nodes[node].hops, nodes[node].bound[OUT], nodes[node].queued[OUT] = LONGEST_LOOP, _NEVER, False
    nodes[_V].hops, nodes[_V].bound[OUT], nodes[_V].next_queued[OUT] = 0, -_NEVER, NONE
    frontier = _V
    for hops in range(1, most_hops + 1):
        node, frontier = frontier, NONE
        while node != NONE:
            here = nodes[node]
            node, here.queued[OUT] = here.next_queued[OUT], False
            position = here.arcs[OUT]
            while position != NONE:
                arc = scratch.arcs[position]
                position, there = arc.next[OUT], nodes[arc.node[IN]]
                if edges[arc.edge].time < here.bound[OUT]:
                    continue
                bound = _earliest_onward(edges, arc.edge, here.bound[OUT], quest)
                there.hops = min(there.hops, hops)
                if bound < there.bound[OUT]:
                    there.bound[OUT] = bound
                    if not there.queued[OUT]:
                        there.queued[OUT] = True
                        there.next_queued[OUT], frontier = frontier, arc.node[IN]
    return bool(nodes[_U].hops <= most_hops)


@lean_kernel
def _list_paths(
    edges: Records, search: Record, closing: int, most: int, scratch: LoopScratch, matches: Slots
) -> bool:
    quest, nodes, path = scratch.quest[0], scratch.nodes, scratch.path
    quest.steps = found = 0
    for length in range(nodes[_U].hops, search.size):
        if search.loop_motifs[length + 1] == NONE:
            continue
        longer_exist, depth = False, 0
        path[0].node, path[0].arc, path[0].bound = _U, nodes[_U].arcs[IN], quest.now - (quest.order == STRICT)
        while depth >= 0:
            step = path[depth]
            if step.arc == NONE:
                nodes[step.node].on_path = False
                depth -= 1
                continue
            arc = scratch.arcs[step.arc]
            step.arc, step.edge, before = arc.next[IN], arc.edge, nodes[arc.node[OUT]]
            quest.steps += 1
            if quest.steps > search.budget:
                return False
            if before.on_path or before.bound[OUT] == _NEVER:
                continue
            bound = _latest_before(edges, arc.edge, step.bound, quest, search.budget)
            if bound == -_NEVER or bound + (quest.order == STRICT) < before.bound[OUT]:
                continue
            if depth + 1 + before.hops > length:
                longer_exist = True
            elif arc.node[OUT] != _V:
                depth += 1
                before.on_path = True
                path[depth].node, path[depth].arc, path[depth].bound = arc.node[OUT], before.arcs[IN], bound
            elif depth + 1 == length:
                if found == most:
                    return False
                found += 1
                _add_loop(edges, scratch, length, closing, search.loop_motifs[length + 1], matches)
        if not longer_exist:
            break
    return True


@lean_kernel
def _add_loop(
    edges: Records, scratch: LoopScratch, length: int, closing: int, motif: int, matches: Slots
) -> None:
    """Of the path's parallel edges, choose those that make the loop start latest."""
    at = add_match(matches, motif, NONE, NONE, length + 1)
    if not at:
        return
    quest, path = scratch.quest[0], scratch.path
    ordered = 0 if quest.order == ANY else length
    while quest.ties and ordered and edges[path[ordered - 1].edge].time == quest.now:
        ordered -= 1
    bound = quest.now
    for depth in range(length):
        slot = path[depth].edge
        while depth < ordered and edges[slot].time > bound - (quest.order == STRICT):
            slot = edges[slot].earlier
        matches[at + length - 1 - depth], bound = slot, edges[slot].time
    matches[at + length] = closing
