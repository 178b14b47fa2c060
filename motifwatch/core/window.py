"""The sliding window: the edges of the recent past, linked for search.

Each account has four *lanes*, lists of edges from the newest to the oldest:

    OUT, IN                    the latest edge to, or from, each counterparty
    NOVEL + OUT, NOVEL + IN    the edges that were their pair's first dealing

A pair's other edges hang off its latest one by `earlier`, so a lane's length is a count of counterparties
however often they deal. Edges and accounts live in *slots*, which are used again once they have left.
Slots depend only on the sequence of edges, never on the arrays' capacity.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Record, Records
from motifwatch.core.arrivals import CURRENCY, DST, ID, KIND, SRC
from motifwatch.core.jit import lean_kernel
from motifwatch.core.prefetch import prefetch
from motifwatch.core.table import CELL, home_of, lookup, put, remove

OUT, IN = SRC, DST
NOVEL = 2

EDGE = np.dtype(
    [
        ("time", "i8"),
        ("end", "i4", 2),  # account slots, by SRC and DST; the edge lies in lane OUT of end[OUT]
        ("older", "i4", 4),  # by lane
        ("earlier", "i4"),  # of the same pair
        ("visit", "i4"),  # the last search that met it
        ("level", "f4"),
        ("unit", "i4"),
        ("newer", "i4", 4),
        ("later", "i4"),
        ("successor", "i4"),  # the next to arrive or, in a free slot, the next free one
        ("entries", "i4"),  # the tensor's entries to look at when it expires
        ("novel", "?"),
        ("inert", "?"),
        ("identity", "?"),
    ],
    align=True,
)
DETAIL = np.dtype(
    [
        ("stated_time", "i8"),
        ("digest", "i8"),
        ("amount", "f8"),
        ("text_start", "i8"),
        ("usual", "f4", 2),
        ("occurrence", "i4"),  # how many edges equal to it came before
        ("text_length", "u2", 3),  # id, currency, kind
    ]
)
ACCOUNT = np.dtype(
    [
        ("head", "i4", 4),  # by lane; head[0] of a free slot is the next free one
        ("degree", "i4", 4),
        ("visit", "i4"),
        ("node", "i4"),  # its place in that search's scratch space
        ("key", "i8"),
        ("text_start", "i8"),
        ("text_length", "i4"),
        ("edges", "i4"),  # 0 in a free slot
    ],
    align=True,
)
STATE = np.dtype(
    [
        (name, "i8")
        for name in (
            *("oldest", "newest", "free_edge", "free_account", "edge_slots", "account_slots"),
            *("edges", "accounts", "pairs", "inert_pairs", "novel_edges", "text_used", "text_live", "visit"),
        )
    ]
)
_EDGE_BYTES = EDGE.itemsize + DETAIL.itemsize + 2 * CELL.itemsize
_ACCOUNT_BYTES = ACCOUNT.itemsize + 2 * CELL.itemsize
_CACHED_EDGES = 8192  # a window of fewer edges lies in the processor's cache anyway
_AHEAD = 3
_LAST_VISIT = np.iinfo(np.int32).max


class Window(NamedTuple):
    edges: Records
    details: Records
    """By edge slot: what searches never read."""
    accounts: Records
    pairs: Records
    """From `_pair_key` to the pair's latest edge."""
    names: Records
    """From an account's key to its slot."""
    text: Bytes
    state: Records
    """One STATE."""


@lean_kernel
def window_bytes(state: Record) -> int:
    """The memory that the content needs, whatever is allocated."""
    return int(state.edges * _EDGE_BYTES + state.accounts * _ACCOUNT_BYTES + state.text_live)


@lean_kernel
def _pair_key(src: int, dst: int, inert: bool) -> int:
    key = (src << 31) | dst
    return ~key if inert else key


@lean_kernel
def latest_edge(pairs: Records, src: int, dst: int) -> int:
    """The latest edge from one account to another, or NONE."""
    return lookup(pairs, _pair_key(src, dst, False))


@lean_kernel
def new_visit(window: Window) -> int:
    """A mark that no edge or account bears yet."""
    state = window.state[0]
    if state.visit == _LAST_VISIT:
        state.visit = 0
        for slot in range(state.edge_slots):
            window.edges[slot].visit = 0
        for slot in range(state.account_slots):
            window.accounts[slot].visit = 0
    state.visit += 1
    return int(state.visit)


@lean_kernel
def look_ahead(window: Window, rows: Records, row: int) -> None:
    """Start loading the memory that the next few rows will need, one link further the nearer a row is."""
    if window.state[0].edges < _CACHED_EDGES or row + 3 * _AHEAD >= len(rows):
        return
    for side in range(2):
        prefetch(window.names, home_of(rows[row + 3 * _AHEAD].key[side], len(window.names)))
    near, nearer = rows[row + 2 * _AHEAD], rows[row + _AHEAD]
    src, dst = lookup(window.names, near.key[SRC]), lookup(window.names, near.key[DST])
    prefetch(window.accounts, src)
    prefetch(window.accounts, dst)
    prefetch(window.pairs, home_of(_pair_key(src, dst, False), len(window.pairs)))
    for side in range(2):
        account = lookup(window.names, nearer.key[side])
        for lane in range(4 if account != NONE else 0):
            prefetch(window.edges, window.accounts[account].head[lane])


@lean_kernel
def _look_past_oldest(window: Window) -> None:
    """As `look_ahead`, for the next edges to expire."""
    edges = window.edges
    nearer = edges[edges[window.state[0].oldest].successor]
    for side in range(2):
        prefetch(window.names, home_of(window.accounts[nearer.end[side]].key, len(window.names)))
    near = edges[nearer.successor]
    prefetch(window.pairs, home_of(_pair_key(near.end[SRC], near.end[DST], near.inert), len(window.pairs)))
    for side in range(2):
        prefetch(window.accounts, near.end[side])
        prefetch(edges, near.newer[side])
    prefetch(edges, near.successor)
    prefetch(window.details, near.successor)


@lean_kernel
def find_equal(window: Window, row: Record) -> int:
    """The latest edge that equals an arrival in every field, or NONE."""
    src, dst = lookup(window.names, row.key[SRC]), lookup(window.names, row.key[DST])
    if src == NONE or dst == NONE:
        return NONE
    slot = lookup(window.pairs, _pair_key(src, dst, row.inert))
    while slot != NONE and window.edges[slot].time >= row.stated_time:
        if window.details[slot].digest == row.digest:
            return slot
        slot = window.edges[slot].earlier
    return NONE


@lean_kernel
def insert(window: Window, row: Record, text: Bytes, occurrence: int) -> int:
    """Add an arrival, which is no older than any edge here, and return its slot. There must be room."""
    state, edges = window.state[0], window.edges
    slot: int = state.free_edge
    if slot == NONE:
        slot = state.edge_slots
        state.edge_slots += 1
    else:
        state.free_edge = edges[slot].successor
    edge, detail = edges[slot], window.details[slot]
    edge.time, edge.level, edge.unit = row.time, row.level, row.unit
    edge.novel, edge.inert, edge.identity = row.novel and not row.inert, row.inert, row.identity
    edge.later = edge.successor = edge.entries = NONE
    detail.stated_time, detail.digest, detail.amount = row.stated_time, row.digest, row.amount
    detail.occurrence = occurrence
    for side in (OUT, IN):
        edge.end[side] = _enter_account(window, row, text, side)
        detail.usual[side] = row.usual[side]
    detail.text_start = state.text_used
    for field in (ID, CURRENCY, KIND):
        detail.text_length[field - ID] = row.text_length[field]
        _keep_text(window.text, state, text, row.text_start[field], row.text_length[field])

    edge.earlier = put(window.pairs, _pair_key(edge.end[SRC], edge.end[DST], edge.inert), slot)
    if edge.earlier != NONE:
        edges[edge.earlier].later = slot
    if edge.inert:
        state.inert_pairs += edge.earlier == NONE
    else:
        state.pairs += edge.earlier == NONE
        state.novel_edges += edge.novel
        for side in (OUT, IN):
            account = window.accounts[edge.end[side]]
            if edge.earlier != NONE:
                _unlink(edges, account, edge.earlier, side)
            _link(edges, account, slot, side)
            if edge.novel:
                _link(edges, account, slot, NOVEL + side)

    if state.edges:
        edges[state.newest].successor = slot
    else:
        state.oldest = slot
    state.newest = slot
    state.edges += 1
    return slot


@lean_kernel
def drop_oldest(window: Window) -> None:
    """Remove the oldest edge, and the accounts that it leaves without one."""
    state, edges = window.state[0], window.edges
    if state.edges >= _CACHED_EDGES:
        _look_past_oldest(window)
    slot = state.oldest
    edge = edges[slot]
    if edge.later == NONE:
        remove(window.pairs, _pair_key(edge.end[SRC], edge.end[DST], edge.inert))
        state.pairs -= not edge.inert
        state.inert_pairs -= edge.inert
    else:
        edges[edge.later].earlier = NONE
    for side in (OUT, IN):
        account = window.accounts[edge.end[side]]
        if edge.later == NONE and not edge.inert:
            _unlink(edges, account, slot, side)
        if edge.novel:
            _unlink(edges, account, slot, NOVEL + side)
        account.edges -= 1
        if not account.edges:
            remove(window.names, account.key)
            account.head[0] = state.free_account
            state.free_account = edge.end[side]
            state.accounts -= 1
            state.text_live -= account.text_length
    state.text_live -= text_length_of(window.details[slot])
    state.novel_edges -= edge.novel
    state.edges -= 1
    state.oldest = edge.successor
    edge.successor = state.free_edge
    state.free_edge = slot


@lean_kernel
def text_length_of(detail: Record) -> int:
    return int(np.int64(detail.text_length[0]) + detail.text_length[1] + detail.text_length[2])


@lean_kernel
def _enter_account(window: Window, row: Record, text: Bytes, side: int) -> int:
    state = window.state[0]
    slot = lookup(window.names, row.key[side])
    if slot == NONE:
        slot = state.free_account
        if slot == NONE:
            slot = state.account_slots
            state.account_slots += 1
        else:
            state.free_account = window.accounts[slot].head[0]
        state.accounts += 1
        put(window.names, row.key[side], slot)
        account = window.accounts[slot]
        for lane in range(4):
            account.head[lane] = NONE
        account.key = row.key[side]
        account.text_start, account.text_length = state.text_used, row.text_length[side]
        _keep_text(window.text, state, text, row.text_start[side], row.text_length[side])
    window.accounts[slot].edges += 1
    return slot


@lean_kernel
def _keep_text(kept: Bytes, state: Record, text: Bytes, start: int, length: int) -> None:
    for offset in range(length):
        kept[state.text_used + offset] = text[start + offset]
    state.text_used += length
    state.text_live += length


@lean_kernel
def _link(edges: Records, account: Record, slot: int, lane: int) -> None:
    head = account.head[lane]
    edges[slot].older[lane], edges[slot].newer[lane] = head, NONE
    if head != NONE:
        edges[head].newer[lane] = slot
    account.head[lane] = slot
    account.degree[lane] += 1


@lean_kernel
def _unlink(edges: Records, account: Record, slot: int, lane: int) -> None:
    older, newer = edges[slot].older[lane], edges[slot].newer[lane]
    if older != NONE:
        edges[older].newer[lane] = newer
    if newer != NONE:
        edges[newer].older[lane] = older
    else:
        account.head[lane] = older
    account.degree[lane] -= 1
