"""Moving the window: an edge enters at one end, and the oldest leaves at the other."""

from motifwatch.core.arrays import NONE, Record, Records
from motifwatch.core.counting.linked_window import GUESSED_ROWS, IN, OUT, PAGE_EDGES, LinkedWindow, pair_key
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.table import guess, lookup, prefetch_cell, put, remove

_CACHED_EDGES = 2048  # a window of fewer edges lies in the processor's cache anyway
_AHEAD = 3


@lean_kernel
def insert(window: LinkedWindow, row: Record) -> None:
    """Make an arrival, which is no older than any edge here, the newest. There must be room."""
    state, edges, slot = window.state[0], window.edges, _next_slot(window)
    edge = edges[slot]
    for side in (OUT, IN):
        edge.end[side] = _enter_account(window, row.key[side])
    edge.time, edge.later, edge.entries = row.time, NONE, NONE
    edge.earlier = _list_pair(window, slot)
    for side in (OUT, IN):
        if edge.earlier != NONE:
            _unlink(edges, window.accounts[edge.end[side]], edge.earlier, side)
        _link(edges, window.accounts[edge.end[side]], slot, side)
    if edge.earlier == NONE:
        state.pairs += 1
    else:
        edges[edge.earlier].later = slot

    if not state.edges:
        state.oldest = slot
    state.newest = slot
    state.edges += 1


@lean_kernel
def _list_pair(window: LinkedWindow, slot: int) -> int:
    """Make an edge its pair's latest, and return the one that was.

    `look_ahead` cannot know a new account's slot, nor so the cell of its pair. Since such a pair has no
    earlier edge, it can wait for the next arrival while its cell loads.
    """
    state, edge = window.state[0], window.edges[slot]
    if state.unlisted != NONE:
        put(window.pairs, window.edges, state.unlisted)
    if not (_has_edges(window.accounts[edge.end[OUT]]) and _has_edges(window.accounts[edge.end[IN]])):
        prefetch_cell(window.pairs, edge.key)
        state.unlisted = slot
        return NONE
    state.unlisted = NONE
    return put(window.pairs, window.edges, slot)


@lean_kernel
def drop_oldest(window: LinkedWindow) -> None:
    """Remove the oldest edge, and the accounts that it leaves without one."""
    state, edges = window.state[0], window.edges
    if state.edges >= _CACHED_EDGES:
        _look_past_oldest(window)
    slot = state.oldest
    edge = edges[slot]
    if edge.later != NONE:
        edges[edge.later].earlier = NONE
    else:
        _drop_pair(window, slot)
    state.edges -= 1
    state.oldest = _following(window, slot, 1)
    if slot % PAGE_EDGES == PAGE_EDGES - 1:
        page = slot // PAGE_EDGES
        window.next_page[page], state.free_page = state.free_page, page


@lean_kernel
def _drop_pair(window: LinkedWindow, slot: int) -> None:
    state, edge = window.state[0], window.edges[slot]
    if slot == state.unlisted:
        state.unlisted = NONE
    else:
        remove(window.pairs, window.edges, slot)
    state.pairs -= 1
    for side in (OUT, IN):
        account = window.accounts[edge.end[side]]
        _unlink(window.edges, account, slot, side)
        if not _has_edges(account):
            remove(window.account_index, window.accounts, edge.end[side])
            account.head[0], state.free_account = state.free_account, edge.end[side]
            state.accounts -= 1


@lean_kernel
def _has_edges(account: Record) -> bool:
    return bool(account.degree[OUT] + account.degree[IN] > 0)


@lean_kernel
def look_ahead(window: LinkedWindow, rows: Records, row: int) -> None:
    """Start loading the memory that the next few rows will need, one link further the nearer a row is."""
    if window.state[0].edges < _CACHED_EDGES or row + 4 * _AHEAD >= len(rows):
        return
    edges, accounts = window.edges, window.accounts
    prefetch(rows, row + 6 * _AHEAD)
    far, near, nearer, nearest = row + 4 * _AHEAD, row + 3 * _AHEAD, row + 2 * _AHEAD, row + _AHEAD
    guessed, newly = window.guessed, near % GUESSED_ROWS
    for side in (OUT, IN):
        prefetch_cell(window.account_index, rows[far].key[side])
        guessed[newly, side] = max(0, guess(window.account_index, rows[near].key[side]))
        prefetch(accounts, guessed[newly, side])
        heads = accounts[guessed[nearer % GUESSED_ROWS, side]].head
        prefetch(edges, heads[OUT])
        prefetch(edges, heads[IN])
        # The first steps of the searches: along the fan at this end, and into the loop beyond it.
        account = accounts[guessed[nearest % GUESSED_ROWS, side]]
        in_use = _has_edges(account)  # a free slot's head is no edge
        prefetch(edges, edges[max(0, account.head[side]) * in_use].older[side])
        prefetch(accounts, edges[max(0, account.head[1 - side]) * in_use].end[side])
    prefetch_cell(window.pairs, pair_key(guessed[newly, OUT], guessed[newly, IN]))


@lean_kernel
def _look_past_oldest(window: LinkedWindow) -> None:
    """As `look_ahead`, for the next edges to expire."""
    edges, oldest = window.edges, window.state[0].oldest
    far = _following(window, oldest, 3 * _AHEAD)
    near, nearer = edges[_following(window, oldest, 2 * _AHEAD)], edges[_following(window, oldest, _AHEAD)]
    prefetch(edges, far)
    prefetch_cell(window.pairs, near.key)
    prefetch(edges, near.later)
    for side in range(2):
        prefetch(window.accounts, near.end[side])
        prefetch(edges, near.newer[side])
        prefetch_cell(window.account_index, window.accounts[nearer.end[side]].key)


@lean_kernel
def _following(window: LinkedWindow, slot: int, count: int) -> int:
    """The slot of the edge that came `count` after this one, which is at most a page."""
    place = slot % PAGE_EDGES + count
    if place < PAGE_EDGES:
        return slot + count
    return int(window.next_page[slot // PAGE_EDGES] * PAGE_EDGES + place - PAGE_EDGES)


@lean_kernel
def _next_slot(window: LinkedWindow) -> int:
    state = window.state[0]
    if (state.newest + 1) % PAGE_EDGES:
        return int(state.newest + 1)
    page: int = state.free_page
    if page == NONE:
        page = state.page_slots
        state.page_slots += 1
    else:
        state.free_page = window.next_page[page]
    if state.edges:
        window.next_page[state.newest // PAGE_EDGES] = page
    return page * PAGE_EDGES


@lean_kernel
def _enter_account(window: LinkedWindow, key: int) -> int:
    state = window.state[0]
    slot = lookup(window.account_index, window.accounts, key)
    if slot == NONE:
        slot = state.free_account
        if slot == NONE:
            slot = state.account_slots
            state.account_slots += 1
        else:
            state.free_account = window.accounts[slot].head[0]
            prefetch(window.accounts, state.free_account)
        state.accounts += 1
        account = window.accounts[slot]
        account.key, account.head[OUT], account.head[IN] = key, NONE, NONE
        put(window.account_index, window.accounts, slot)
    return slot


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
