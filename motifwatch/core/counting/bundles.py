"""The bundles that the newest edge completes or refreshes: fans, stars and the two gather shapes.

Each search looks for the instance that starts latest, because that one decides when the bundle leaves the
window. Those that can run out of budget return False when they do.
"""

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.counting.instances import add_bundle
from motifwatch.core.counting.linked_window import IN, OUT, LinkedWindow, latest_edge, new_visit, pair_key
from motifwatch.core.counting.plan import ANY, STRICT
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.motifs import LARGEST_BUNDLE
from motifwatch.core.table import prefetch_cell

_STEPS = LARGEST_BUNDLE + 1  # where the scratch array counts steps, after the edges that it ranks
_PAIRS_AHEAD = 8


def bundle_scratch() -> Slots:
    return np.zeros(_STEPS + 1, np.int32)


@lean_kernel
def find_fan(window: LinkedWindow, search: Record, newest: int, side: int, matches: Slots) -> None:
    edges = window.edges
    hub = edges[newest].end[side]
    if window.accounts[hub].degree[side] >= search.size - 1:
        oldest = newest
        for _ in range(search.size - 2):
            oldest = edges[oldest].older[side]
        prefetch(edges, edges[oldest].older[side])  # where the bundle has started until now
        if edges[oldest].time >= edges[newest].time - search.tau:
            add_bundle(matches, search.motif, hub, NONE, oldest)


@lean_kernel
def find_star(window: LinkedWindow, search: Record, newest: int, hub: int, matches: Slots) -> None:
    edges, visit, leaves = window.edges, new_visit(window), 0
    paid, received = window.accounts[hub].head[OUT], window.accounts[hub].head[IN]
    while paid != NONE or received != NONE:
        if received == NONE or (paid != NONE and edges[paid].time >= edges[received].time):
            slot, leaf, paid = paid, edges[paid].end[IN], edges[paid].older[OUT]
        else:
            slot, leaf, received = received, edges[received].end[OUT], edges[received].older[IN]
        if edges[slot].time < edges[newest].time - search.tau:
            return
        leaves += window.accounts[leaf].visit != visit
        window.accounts[leaf].visit = visit
        if leaves == search.size - 1:
            add_bundle(matches, search.motif, hub, NONE, slot)
            return


@lean_kernel
def find_gather_scatter(
    window: LinkedWindow, search: Record, newest: int, side: int, ranked: Slots, matches: Slots
) -> bool:
    """At the edge's end on `side`. For each number of latest payees, take the latest payers before them."""
    edges, accounts, now = window.edges, window.accounts, window.edges[newest].time
    hub, floor, wanted = accounts[edges[newest].end[side]], now - search.tau, search.size - 1
    if min(hub.degree[OUT], hub.degree[IN]) < 2:
        return True
    if side == IN and search.order != ANY and (search.order == STRICT or edges[hub.head[OUT]].time < now):
        return True
    visit, best, paid, payees = new_visit(window), NONE, hub.head[OUT], 0
    ranked[_STEPS] = 0
    while paid != NONE and edges[paid].time >= floor and payees < wanted:
        accounts[edges[paid].end[IN]].visit = visit
        payees += 1
        if payees >= 2:
            limit = now if search.order == ANY else edges[paid].time - (search.order == STRICT)
            leaves = payees
            for rank in range(_rank_payers(edges, hub.head[IN], floor, limit, search, ranked)):
                payer = ranked[rank]
                leaves += accounts[edges[payer].end[OUT]].visit != visit
                if rank and leaves >= wanted:
                    best = payer if edges[payer].time < edges[paid].time else paid
                    floor = edges[best].time + 1
                    break
        paid = edges[paid].older[OUT]
    if best != NONE:
        add_bundle(matches, search.motif, edges[newest].end[side], NONE, best)
    return bool(ranked[_STEPS] <= search.budget)


@lean_kernel
def _rank_payers(edges: Records, head: int, floor: int, limit: int, search: Record, ranked: Slots) -> int:
    """Each payer's latest edge from `floor` to `limit`, for the latest `size - 1` of them."""
    count, wanted = 0, search.size - 1
    while head != NONE and edges[head].time >= floor and ranked[_STEPS] <= search.budget:
        if count == wanted and edges[ranked[count - 1]].time >= min(edges[head].time, limit):
            break
        prefetch(edges, edges[head].older[IN])
        slot = _latest_until(edges, head, limit, search.budget, ranked)
        if slot != NONE and edges[slot].time >= floor:
            count = _rank(edges, ranked, count, wanted, slot)
        head = edges[head].older[IN]
    return count


@lean_kernel
def find_scatter_gathers(
    window: LinkedWindow, search: Record, newest: int, side: int, ranked: Slots, matches: Slots
) -> bool:
    """Those in which the edge's end on `side` is the source (OUT) or the sink (IN)."""
    edges, accounts, edge = window.edges, window.accounts, window.edges[newest]
    near, floor = edge.end[side], edge.time - search.tau
    if accounts[near].degree[side] < search.size - 2 or (side == OUT and search.order == STRICT):
        return True
    between = accounts[edge.end[1 - side]]
    other_hop = between.head[side]
    ranked[_STEPS] = found = 0
    while other_hop != NONE and edges[other_hop].time >= floor:
        if side == OUT and search.order != ANY and edges[other_hop].time < edge.time:
            break
        if ranked[_STEPS] > search.budget or found == search.most:
            return False
        ranked[_STEPS] += 1
        prefetch(edges, edges[other_hop].older[side])
        far = edges[other_hop].end[1 - side]
        if far != near:
            source, sink = (near, far) if side == OUT else (far, near)
            oldest = _latest_go_betweens(window, search, source, sink, floor, ranked)
            if oldest != NONE:
                add_bundle(matches, search.motif, source, sink, oldest)
                found += 1
        other_hop = edges[other_hop].older[side]
    return bool(ranked[_STEPS] <= search.budget)


@lean_kernel
def _latest_go_betweens(
    window: LinkedWindow, search: Record, source: int, sink: int, floor: int, ranked: Slots
) -> int:
    """The oldest edge of the latest instance, or NONE. Walks whichever end has fewer counterparties."""
    edges, wanted, count = window.edges, search.size - 2, 0
    payees = window.accounts[source].degree[OUT]
    payers = window.accounts[sink].degree[IN]
    if min(payees, payers) < wanted:
        return NONE
    side = OUT if payees <= payers else IN
    ahead = slot = window.accounts[source if side == OUT else sink].head[side]
    for _ in range(_PAIRS_AHEAD):
        ahead = _load_pair(window, ahead, side, sink if side == OUT else source)
    while slot != NONE and edges[slot].time >= floor and ranked[_STEPS] <= search.budget:
        if count == wanted and edges[ranked[count - 1]].time >= edges[slot].time:
            break
        ahead = _load_pair(window, ahead, side, sink if side == OUT else source)
        between = edges[slot].end[1 - side]
        first = slot if side == OUT else latest_edge(window, source, between)
        second = slot if side == IN else latest_edge(window, between, sink)
        ranked[_STEPS] += 4  # a look-up costs several steps along a lane
        if first != NONE and second != NONE:
            if search.order != ANY:
                limit = edges[second].time - (search.order == STRICT)
                first = _latest_until(edges, first, limit, search.budget, ranked)
            elif edges[second].time < edges[first].time:
                first = second
            if first != NONE and edges[first].time >= floor:
                count = _rank(edges, ranked, count, wanted, first)
        slot = edges[slot].older[side]
    return ranked[count - 1] if count == wanted else NONE


@lean_kernel
def _load_pair(window: LinkedWindow, slot: int, side: int, other_end: int) -> int:
    """Start loading the cell of a go-between's other hop. Returns the next edge in the lane."""
    if slot == NONE:
        return NONE
    between = window.edges[slot].end[1 - side]
    prefetch_cell(window.pairs, pair_key(between, other_end) if side == OUT else pair_key(other_end, between))
    following: int = window.edges[slot].older[side]
    prefetch(window.edges, following)
    return following


@lean_kernel
def _latest_until(edges: Records, slot: int, limit: int, budget: int, ranked: Slots) -> int:
    """Of this edge and its pair's earlier ones, the latest at or before `limit`; or NONE."""
    ranked[_STEPS] += 1
    while slot != NONE and edges[slot].time > limit:
        ranked[_STEPS] += 1
        slot = edges[slot].earlier if ranked[_STEPS] <= budget else NONE
    return slot


@lean_kernel
def _rank(edges: Records, ranked: Slots, count: int, wanted: int, slot: int) -> int:
    """Insert an edge among the `wanted` latest, and return how many there are."""
    position = count
    while position and edges[ranked[position - 1]].time < edges[slot].time:
        ranked[position] = ranked[position - 1]
        position -= 1
    ranked[position] = slot
    return min(count + 1, wanted)
