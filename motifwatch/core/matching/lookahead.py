"""Asking the processor for the memory that matching will soon need, which changes no result.

The window is far larger than any cache, and matching an account follows its lists one record at a time.
"""

from motifwatch.core.arrays import NONE, Ints, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.matching.flow_graph import FlowGraph
from motifwatch.core.matching.matches import PAIR_FLOW, Matches, end_of_account
from motifwatch.core.matching.part import Part
from motifwatch.core.table import guess, prefetch_cell
from motifwatch.core.window import history
from motifwatch.core.window.layout import IN, OUT, pair_key

_FITS_THE_CACHE = 2048  # pairs
_FLOWS_AHEAD = 24


@lean_kernel
def prefetch_arriving(part: Part, rows: Records, number: int) -> None:
    """Of two rows after this one: the index cells of the farther, and the records of the nearer."""
    window, far, near = (
        part.window,
        rows[min(number + 4, len(rows) - 1)],
        rows[min(number + 2, len(rows) - 1)],
    )
    prefetch_cell(window.pair_index, pair_key(far.key[OUT], far.key[IN], False))
    prefetch_cell(part.history.pairs, history.past_pair_key(far.key[OUT], far.key[IN]))
    prefetch(window.pairs, guess(window.pair_index, pair_key(near.key[OUT], near.key[IN], False)))
    for side in range(2):
        prefetch_cell(window.account_index, far.key[side])
        prefetch_cell(part.history.accounts, near.key[side] | 1)
        prefetch(window.accounts, guess(window.account_index, near.key[side]))


@lean_kernel
def prefetch_lists(part: Part, changes: Ints) -> None:
    """Walk the lists of up to ACCOUNTS_AT_ONCE changed accounts in step, so that their waits overlap."""
    window, walks, count = part.window, part.walks, 0
    for change in changes:
        for side in range(0 if change & 1 else 2):
            account = window.accounts[change >> 1]
            longest = part.rules[0].service_payees if account.is_service else _FITS_THE_CACHE
            if account.payments and 0 < account.degree[side] <= longest:
                walks[count], count = 2 * account.pairs[side] + side, count + 1
    while count:
        going_on = 0
        for walk in walks[:count]:
            pair, side = window.pairs[walk >> 1], walk & 1
            prefetch(window.pairs, pair.next[side])
            prefetch(window.payments, pair.oldest)
            prefetch(window.payments, pair.newest)
            prefetch(window.accounts, pair.end[1 - side])
            walks[going_on] = 2 * pair.next[side] + side
            going_on += pair.next[side] != NONE
        count = going_on


@lean_kernel
def prefetch_expiring(part: Part, slot: int) -> None:
    """Each of the next payments to expire gets one step further: the payment, its pair, accounts, history."""
    window = part.window
    for step in range(4):
        if slot == NONE:
            return
        payment = window.payments[slot]
        if step == 0:
            pair = window.pairs[payment.pair]
            src, dst = window.accounts[pair.end[OUT]].key, window.accounts[pair.end[IN]].key
            prefetch_cell(part.history.pairs, history.past_pair_key(src, dst))
            prefetch_cell(part.history.accounts, src | 1)
            prefetch_cell(window.pair_index, pair_key(dst, src, False))
        elif step == 1:
            pair = window.pairs[payment.pair]
            prefetch_cell(window.pair_index, pair.key)
            for side in range(2):
                prefetch(window.accounts, pair.end[side])
                prefetch(window.pairs, pair.next[side])
                prefetch(window.pairs, pair.previous[side])
        elif step == 2:
            prefetch(window.pairs, payment.pair)
            prefetch(window.payments, payment.later)
        else:
            prefetch(window.payments, payment.link)
        slot = payment.link


@lean_kernel
def prefetch_matches(graph: FlowGraph, given: Matches, ranks: Records, number: int) -> None:
    """Of three matches to come: the index cells of the farthest, then records, then the arcs beside those."""
    last = graph.state[0].ranked - 1
    for ahead in range(1, 4):
        place = ranks[min(number + 2 * ahead, last)].item
        match = given.matches[place]
        if match.kind == PAIR_FLOW:
            _prefetch_arc(graph, match.anchor, ahead)
            for side in range(2 * match.flows):
                flow = given.flows[match.first_flow]
                node = _prefetch_node(graph, flow.dst if side else flow.src, ahead)
                if ahead == 1 and node != NONE:
                    prefetch(graph.arcs, graph.nodes[node].newest[side])
        elif ahead > 1:
            _prefetch_node(graph, match.anchor, ahead)
            end = given.matches[end_of_account(given, place) - 1]
            for flow in given.flows[match.first_flow : end.first_flow + end.flows][:_FLOWS_AHEAD]:
                _prefetch_node(graph, flow.src if flow.dst == match.anchor else flow.dst, ahead)


@lean_kernel
def _prefetch_arc(graph: FlowGraph, key: int, ahead: int) -> None:
    slot = guess(graph.arc_index, key) if ahead < 3 else NONE
    if ahead == 3:
        prefetch_cell(graph.arc_index, key)
    elif ahead == 2:
        prefetch(graph.arcs, slot)
        prefetch(graph.sums, slot)
    for side in range(2 * (ahead == 1 and slot != NONE)):
        prefetch(graph.nodes, graph.arcs[slot].end[side])
        prefetch(graph.arcs, graph.arcs[slot].newer[side])
        prefetch(graph.arcs, graph.arcs[slot].older[side])


@lean_kernel
def _prefetch_node(graph: FlowGraph, key: int, ahead: int) -> int:
    """Returns a guess at its slot, once the index has had time to come."""
    slot = guess(graph.node_index, key) if ahead < 3 else NONE
    prefetch_cell(graph.node_index, key)
    prefetch(graph.nodes, slot)
    return slot
