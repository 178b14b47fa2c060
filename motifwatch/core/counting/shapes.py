"""The shapes that the newest edge completes: the undirected families, and motifs written as hops.

1. Bind the route's accounts one after another. Each one's candidates come from the shortest lane that
   leads to it, and a candidate stays if every pair that it needs has dealt within τ.
2. With all accounts bound, give each hop an edge, from the last hop back, each as late as its order allows.
"""

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.counting.instances import add_match
from motifwatch.core.counting.linked_window import IN, OUT, LinkedWindow, latest_edge
from motifwatch.core.counting.plan import MOST_ACCOUNTS, MOST_HOPS, STRICT
from motifwatch.core.jit.kernels import lean_kernel

_NEVER = 2**62
_LOOKUP_STEPS = 4

BINDING = np.dtype(
    [
        *((name, "i8") for name in ("now", "floor", "steps")),
        # By account: its slot, and the hop, lane and place in it that its candidates come from.
        *((name, "i8", MOST_ACCOUNTS) for name in ("account", "via", "side", "cursor")),
        # By hop: its edge, the directions tried so far, and its edge in the best instance yet.
        *((name, "i8", MOST_HOPS) for name in ("edge", "tried", "best")),
    ]
)


@lean_kernel
def find_shapes(window: LinkedWindow, search: Record, newest: int, binding: Record, matches: Slots) -> bool:
    """Add the instances in which the edge is the route's newest hop. False if the budget ran out."""
    edge = window.edges[newest]
    binding.now, binding.floor, binding.steps = edge.time, edge.time - search.tau, 0
    binding.account[0], binding.account[1], binding.via[1] = edge.end[OUT], edge.end[IN], search.anchor
    depth, found, is_bound = 1, 0, True
    while binding.steps <= search.budget:
        if is_bound and _fits(window, search, binding, depth):
            if depth < search.size - 1:
                depth += 1
                _open_lane(window, search, binding, depth)
            elif _choose_edges(window, search, binding, newest):
                if found == search.most:
                    return False
                found += 1
                at = add_match(matches, search.motif, NONE, NONE, search.hops)
                for hop in range(search.hops if at else 0):
                    matches[at + hop] = binding.best[hop]
        if depth == 1:
            return bool(binding.steps <= search.budget)
        is_bound = _bind_next(window, search, binding, depth)
        if not is_bound:
            depth -= 1
    return False


@lean_kernel
def _floor_of(search: Record, binding: Record, hop: int) -> int:
    return int(binding.now if (search.later[search.anchor] >> hop) & 1 else binding.floor)


@lean_kernel
def _has_dealt(window: LinkedWindow, src: int, dst: int, floor: int) -> bool:
    slot = latest_edge(window, src, dst)
    return bool(slot != NONE and window.edges[slot].time >= floor)


@lean_kernel
def _open_lane(window: LinkedWindow, search: Record, binding: Record, depth: int) -> None:
    shortest = _NEVER
    for hop in range(search.hops):
        if max(search.src[hop], search.dst[hop]) == depth:
            side = OUT if search.dst[hop] == depth else IN
            account = window.accounts[binding.account[min(search.src[hop], search.dst[hop])]]
            length = account.degree[side] + (0 if search.directed[hop] else account.degree[IN])
            if _floor_of(search, binding, hop) > binding.floor:
                length = 0
            if length < shortest:
                shortest = length
                binding.via[depth], binding.side[depth], binding.cursor[depth] = hop, side, account.head[side]


@lean_kernel
def _bind_next(window: LinkedWindow, search: Record, binding: Record, depth: int) -> bool:
    """Bind the next account in the lane. An undirected hop has the lane OUT, and then the lane IN."""
    hop = binding.via[depth]
    near, floor = binding.account[min(search.src[hop], search.dst[hop])], _floor_of(search, binding, hop)
    while True:
        slot, side = binding.cursor[depth], binding.side[depth]
        binding.steps += 1
        if slot != NONE and window.edges[slot].time >= floor:
            far = window.edges[slot].end[1 - side]
            binding.account[depth], binding.cursor[depth] = far, window.edges[slot].older[side]
            if search.directed[hop] or side == OUT or not _has_dealt(window, near, far, floor):
                return True
            if binding.steps > search.budget:
                return False
        elif search.directed[hop] or side == IN:
            return False
        else:
            binding.side[depth], binding.cursor[depth] = IN, window.accounts[near].head[IN]


@lean_kernel
def _fits(window: LinkedWindow, search: Record, binding: Record, depth: int) -> bool:
    account, twin = binding.account[depth], search.twin[depth]
    if twin != NONE and account < binding.account[twin]:
        return False
    for earlier in range(depth):
        if binding.account[earlier] == account:
            return False
    for hop in range(search.hops):
        if max(search.src[hop], search.dst[hop]) == depth and hop != binding.via[depth]:
            src, dst = binding.account[search.src[hop]], binding.account[search.dst[hop]]
            floor = _floor_of(search, binding, hop)
            binding.steps += _LOOKUP_STEPS
            if not _has_dealt(window, src, dst, floor) and (
                search.directed[hop] or not _has_dealt(window, dst, src, floor)
            ):
                return False
    return True


@lean_kernel
def _choose_edges(window: LinkedWindow, search: Record, binding: Record, newest: int) -> bool:
    """Leave in `best` the instance that starts latest. False if the bound accounts have none.

    Only an undirected hop that shares its pair with another hop has to try both directions.
    """
    edges, hop, best_start = window.edges, search.hops - 1, -_NEVER
    binding.tried[hop] = 0
    while hop < search.hops and binding.steps <= search.budget:
        branches = hop != search.anchor and search.shared[hop] > search.directed[hop]
        if binding.tried[hop] > branches:
            hop += 1
            continue
        slot = newest
        if hop != search.anchor:
            slot = _latest_free(window, search, binding, newest, hop, binding.tried[hop])
            if not branches and not search.directed[hop]:
                back = _latest_free(window, search, binding, newest, hop, IN)
                if back != NONE and (slot == NONE or edges[back].time > edges[slot].time):
                    slot = back
        binding.tried[hop] += 1
        if slot == NONE or edges[slot].time < max(_floor_of(search, binding, hop), best_start + 1):
            continue
        binding.edge[hop] = slot
        if hop:
            hop -= 1
            binding.tried[hop] = 0
            continue
        start = binding.now
        for each in range(search.hops):
            start = min(start, edges[binding.edge[each]].time)
        if start > best_start:
            best_start = start
            for each in range(search.hops):
                binding.best[each] = binding.edge[each]
    return best_start != -_NEVER


@lean_kernel
def _latest_free(
    window: LinkedWindow, search: Record, binding: Record, newest: int, hop: int, side: int
) -> int:
    """The latest edge, along the hop (OUT) or against it, that its order allows and no other hop has."""
    edges, limit = window.edges, binding.now
    for other in range(hop + 1, search.hops):
        if (search.later[hop] >> other) & 1:
            limit = min(limit, edges[binding.edge[other]].time - (search.order == STRICT))
    src, dst = binding.account[search.src[hop]], binding.account[search.dst[hop]]
    slot = latest_edge(window, src if side == OUT else dst, dst if side == OUT else src)
    binding.steps += _LOOKUP_STEPS
    while slot != NONE and binding.steps <= search.budget:
        is_free = slot != newest
        for other in range(hop + 1, search.hops if search.shared[hop] else 0):
            is_free &= slot != binding.edge[other]
        if is_free and edges[slot].time <= limit:
            return slot
        slot = edges[slot].earlier
        binding.steps += 1
    return NONE


def shape_scratch() -> Records:
    return np.zeros(1, BINDING)
