"""Asking the processor for the memory that matching will soon need, which changes no result.

The window is far larger than any cache, and matching an account follows its lists one record at a time.
"""

from motifwatch.core.arrays import NONE, Ints, Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch, prefetch_byte
from motifwatch.core.matching.flow_graph import FlowGraph
from motifwatch.core.matching.matches import PAIR_FLOW, Matches, end_of_account
from motifwatch.core.matching.part import WALKS, Part
from motifwatch.core.matching.urgency import is_account_due, is_pair_usual
from motifwatch.core.table import guess, prefetch_cell
from motifwatch.core.window import history
from motifwatch.core.window.layout import IN, MATCHED_BYTES, OUT, PAIRS, Window, pair_key

_FITS_THE_CACHE = 2048  # pairs
_PAYMENTS = 2
_ROWS_AHEAD = 14
_STEPS_AT_ONCE = 6
_FLOWS_AHEAD = 24


@lean_kernel
def outgrows_cache(pool: Record) -> bool:
    """Of the window's pairs, or the graph's arcs. With fewer, to follow their links ahead only costs time."""
    return bool(pool.live > _FITS_THE_CACHE)


@lean_kernel
def prefetch_arriving(part: Part, rows: Records, number: int) -> None:
    """Of three rows to come: the index cells of the farthest, the records of the next, and for the nearest
    the lists of the accounts that it is likely to make due."""
    window, last = part.window, len(rows) - 1
    far, row = rows[min(number + _ROWS_AHEAD + 4, last)], rows[min(number + _ROWS_AHEAD + 2, last)]
    prefetch(rows, number + 2 * _ROWS_AHEAD)
    prefetch_cell(window.pair_index, pair_key(far.key[OUT], far.key[IN], False))
    prefetch_cell(part.history.pairs, history.past_pair_key(far.key[OUT], far.key[IN]))
    prefetch_cell(window.account_index, far.key[OUT])
    prefetch_cell(window.account_index, far.key[IN])
    if not outgrows_cache(window.pools[PAIRS]):  # though the history may
        prefetch_cell(part.history.accounts, far.key[OUT] | 1)
        prefetch_cell(part.history.accounts, far.key[IN] | 1)
        return
    prefetch(window.pairs, guess(window.pair_index, pair_key(row.key[OUT], row.key[IN], False)))
    for side in range(2):
        prefetch(window.accounts, guess(window.account_index, row.key[side]))
    row = rows[min(number + _ROWS_AHEAD, last)]
    slot = guess(window.pair_index, pair_key(row.key[OUT], row.key[IN], False))
    if slot == NONE:
        total, past = 0.0, float(history.past_pair(part.history, row.key[OUT], row.key[IN]).total)
    else:
        total, past = float(window.pairs[slot].total), float(window.pairs[slot].past_total)
        prefetch(window.payments, window.pairs[slot].newest)
    for side in range(0 if total + row.value < part.rules[0].unusual_factor * past else 2):
        slot = guess(window.account_index, row.key[side])
        if (
            slot != NONE
            and _is_small(window.accounts[slot])
            and is_account_due(window.accounts[slot], 1, row.value)
        ):
            _start_walks(part, window.accounts[slot])


@lean_kernel
def prefetch_changed(part: Part, changes: Ints, are_due: bool) -> None:
    """The lists of those of these accounts that will be matched, unless their rows have seen to it."""
    walks, is_needed = part.walks[0], False
    for change in changes:
        if not change & 1:
            account = part.window.accounts[change >> 1]
            if account.changes and not (_is_small(account) if are_due else account.is_restless):
                _start_walks(part, account)
                is_needed = True
    for _ in range(_FITS_THE_CACHE * is_needed):
        if walks.head == walks.tail:
            break
        walk_on(part)


@lean_kernel
def walk_on(part: Part) -> None:
    """Take a few of the walks one record further. A processor drops prefetches that come all at once."""
    window, walks = part.window, part.walks[0]
    for _ in range(min(_STEPS_AT_ONCE, walks.tail - walks.head)):
        walk = walks.queue[walks.head % WALKS]
        walks.head += 1
        slot, side = walk >> 2, walk & 3
        if side == _PAYMENTS:
            later, goes_on = window.payments[slot].later, window.payments[slot].later != NONE
        else:
            pair = window.pairs[slot]
            prefetch(window.pairs, pair.next[side])
            is_read = not is_pair_usual(pair, part.rules[0], window.state[0].clock)
            _prefetch_payment(window, pair.newest * is_read)
            _queue_walk(walks, pair.next[side], side, pair.next[side] != NONE)
            later, goes_on = pair.oldest * is_read, is_read & (pair.payments > 2)
        _prefetch_payment(window, later)
        _queue_walk(walks, later, _PAYMENTS, goes_on)


@lean_kernel
def _is_small(account: Record) -> bool:
    """Can its lists be followed while the rows ahead are matched?"""
    return bool(max(account.degree[OUT], account.degree[IN]) <= 2 * _ROWS_AHEAD)


@lean_kernel
def _start_walks(part: Part, account: Record) -> None:
    prefetch_cell(part.history.accounts, account.key | 1)
    longest = part.rules[0].service_payees if account.is_service else _FITS_THE_CACHE
    for side in range(2):
        prefetch(part.window.pairs, account.pairs[side])
        _queue_walk(part.walks[0], account.pairs[side], side, 0 < account.degree[side] <= longest)


@lean_kernel
def _queue_walk(walks: Record, slot: int, side: int, is_wanted: bool) -> None:
    """Along one side's pairs or, with _PAYMENTS, along a pair's payments. A full queue takes none."""
    walks.queue[walks.tail % WALKS] = 4 * slot + side
    walks.tail += is_wanted & (walks.tail - walks.head < WALKS - 1)


@lean_kernel
def _prefetch_payment(window: Window, slot: int) -> None:
    prefetch_byte(window.payments, slot, 0)
    prefetch_byte(window.payments, slot, MATCHED_BYTES - 1)


@lean_kernel
def prefetch_expiring(part: Part, slot: int) -> None:
    """Each of the next payments to expire gets one step further: the payment, its pair, accounts, history."""
    window = part.window
    for step in range(4 if outgrows_cache(window.pools[PAIRS]) else 1):
        if slot == NONE:
            return
        payment = window.payments[slot]
        if step == 0:
            pair = window.pairs[payment.pair]
            src, dst = window.accounts[pair.end[OUT]].key, window.accounts[pair.end[IN]].key
            prefetch_cell(part.history.pairs, history.past_pair_key(src, dst))
            prefetch_cell(part.history.accounts, src | 1)
            prefetch_cell(part.history.accounts, dst | 1)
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
    prefetch(given.matches, ranks[min(number + 16, last)].item)
    coming = ranks[min(number + 8, last)].item
    prefetch(given.matches, coming + 1)
    prefetch(given.flows, given.matches[coming].first_flow)
    for ahead in range(1, 4):
        place = ranks[min(number + 2 * ahead, last)].item
        match = given.matches[place]
        if match.kind == PAIR_FLOW:
            _prefetch_arc(graph, match.anchor, ahead)
            for side in range(2 * match.flows):
                flow = given.flows[match.first_flow]
                node = _prefetch_node(graph, flow.dst if side else flow.src, ahead)
                if ahead == 1 and node != NONE:
                    prefetch(graph.arcs, graph.nodes[node].newest[OUT])
                    prefetch(graph.arcs, graph.nodes[node].newest[IN])
        elif ahead > 1:
            _prefetch_node(graph, match.anchor, ahead)
            end = given.matches[end_of_account(given, place) - 1]
            for flow in given.flows[match.first_flow : end.first_flow + end.flows][:_FLOWS_AHEAD]:
                _prefetch_node(graph, flow.src if flow.dst == match.anchor else flow.dst, ahead)


@lean_kernel
def prefetch_cells(graph: FlowGraph, given: Matches, place: int) -> None:
    """The index cells of one match, which is enough for a small graph."""
    match = given.matches[place]
    flow = given.flows[match.first_flow * (match.flows > 0)]
    prefetch_cell(graph.arc_index, match.anchor)
    prefetch_cell(graph.node_index, flow.src)
    prefetch_cell(graph.node_index, flow.dst)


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
