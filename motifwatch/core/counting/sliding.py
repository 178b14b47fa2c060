"""Moving the window: an edge enters at one end, and the oldest leaves at the other."""

from motifwatch.core.arrays import NONE, Bytes, Record, Records
from motifwatch.core.counting.arrivals import DST, ID, SRC
from motifwatch.core.counting.window import (
    IN,
    NOVEL,
    OUT,
    PAGE_EDGES,
    STATED,
    STATED_BYTES,
    Window,
    account_of,
    later_edge,
    latest_edge,
    pair_key,
    set_later_edge,
    text_length_of,
)
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.table import guess, lookup, prefetch_cell, put, remove

_CACHED_EDGES = 2048  # a window of fewer edges lies in the processor's cache anyway
_AHEAD = 3


@lean_kernel
def find_equal(window: Window, row: Record) -> int:
    """The latest edge that equals an arrival in every field, or NONE."""
    src, dst = account_of(window, row.key[SRC]), account_of(window, row.key[DST])
    if src == NONE or dst == NONE:
        return NONE
    slot = latest_edge(window, src, dst)
    if row.inert:
        slot = lookup(window.inert_pairs, window.edges, pair_key(src, dst))
    while slot != NONE and window.edges[slot].time >= row.stated_time:
        if window.details[slot].digest == row.digest:
            return slot
        slot = window.edges[slot].earlier
    return NONE


@lean_kernel
def insert(window: Window, row: Record, text: Bytes, occurrence: int) -> None:
    """Make an arrival, which is no older than any edge here, the newest. There must be room."""
    state, edges, slot = window.state[0], window.edges, _next_slot(window)
    edge, detail = edges[slot], window.details[slot]
    for side in (OUT, IN):
        edge.end[side] = _enter_account(window, row, text, side)
        detail.usual[side] = row.usual[side]
    edge.time, edge.level, edge.unit = row.time, row.level, row.unit
    edge.novel, edge.inert, edge.identity = row.novel and not row.inert, row.inert, row.identity
    detail.digest, detail.amount, detail.entries = row.digest, row.amount, NONE
    _keep_text(window, detail, row, text, occurrence)

    if edge.inert:
        edge.earlier, edge.newer[OUT] = put(window.inert_pairs, edges, slot), NONE
        state.inert_pairs += edge.earlier == NONE
    else:
        edge.earlier = _list_pair(window, slot)
        for side in (OUT, IN):
            if edge.earlier != NONE:
                _unlink(edges, window.accounts[edge.end[side]], edge.earlier, side)
            _link(edges, window.accounts[edge.end[side]], slot, side)
            if edge.novel:
                _link(edges, window.accounts[edge.end[side]], slot, NOVEL + side)
        state.pairs += edge.earlier == NONE
        state.novel_edges += edge.novel
    if edge.earlier != NONE:
        set_later_edge(edges[edge.earlier], slot)

    if not state.edges:
        state.oldest = slot
    state.newest = slot
    state.edges += 1


@lean_kernel
def _list_pair(window: Window, slot: int) -> int:
    """Make an edge its pair's latest, and return the one that was.

    `look_ahead` cannot know a new account's slot, nor so the cell of its pair. Since such a pair has no
    earlier edge, it can wait for the next arrival while its cell loads.
    """
    state, edge = window.state[0], window.edges[slot]
    if state.unlisted != NONE:
        put(window.pairs, window.edges, state.unlisted)
    if min(window.accounts[edge.end[SRC]].edges, window.accounts[edge.end[DST]].edges) == 1:
        prefetch_cell(window.pairs, edge.key)
        state.unlisted = slot
        return NONE
    state.unlisted = NONE
    return put(window.pairs, window.edges, slot)


@lean_kernel
def drop_oldest(window: Window) -> None:
    """Remove the oldest edge, and the accounts that it leaves without one."""
    state, edges = window.state[0], window.edges
    if state.edges >= _CACHED_EDGES:
        _look_past_oldest(window)
    slot = state.oldest
    edge, later = edges[slot], later_edge(edges[slot])
    if later != NONE:
        edges[later].earlier = NONE
    elif edge.inert:
        remove(window.inert_pairs, edges, slot)
        state.inert_pairs -= 1
    elif slot == state.unlisted:
        state.unlisted = NONE
        state.pairs -= 1
    else:
        remove(window.pairs, edges, slot)
        state.pairs -= 1
    for side in (OUT, IN):
        account = window.accounts[edge.end[side]]
        if later == NONE and not edge.inert:
            _unlink(edges, account, slot, side)
        if edge.novel:
            _unlink(edges, account, slot, NOVEL + side)
        account.edges -= 1
        if not account.edges:
            remove(window.account_index, window.accounts, edge.end[side])
            account.head[0], state.free_account = state.free_account, edge.end[side]
            state.accounts -= 1
            state.names_live -= account.name_length
    state.text_live -= text_length_of(window.details[slot])
    state.novel_edges -= edge.novel
    state.edges -= 1
    state.oldest = _following(window, slot, 1)
    if slot % PAGE_EDGES == PAGE_EDGES - 1:
        page = slot // PAGE_EDGES
        window.pages[page].next, state.free_page = state.free_page, page


@lean_kernel
def look_ahead(window: Window, rows: Records, row: int) -> None:
    """Start loading the memory that the next few rows will need, one link further the nearer a row is."""
    if window.state[0].edges < _CACHED_EDGES or row + 4 * _AHEAD >= len(rows):
        return
    edges, accounts = window.edges, window.accounts
    prefetch(rows, row + 6 * _AHEAD)
    far, near = rows[row + 4 * _AHEAD], rows[row + 3 * _AHEAD]
    nearer, nearest = rows[row + 2 * _AHEAD], rows[row + _AHEAD]
    for side in (OUT, IN):
        prefetch_cell(window.account_index, far.key[side])
        near.guessed[side] = max(0, guess(window.account_index, near.key[side]))
        prefetch(accounts, near.guessed[side])
        heads = accounts[nearer.guessed[side]].head
        prefetch(edges, heads[OUT])
        prefetch(edges, heads[IN])
        prefetch(edges, heads[NOVEL + side] if nearer.novel else NONE)
        # The first steps of the searches: along the fan at this end, and into the loop beyond it.
        account = accounts[nearest.guessed[side]]
        in_use = account.edges > 0  # a free slot's head is no edge
        prefetch(edges, edges[max(0, account.head[side]) * in_use].older[side])
        prefetch(accounts, edges[max(0, account.head[1 - side]) * in_use].end[side])
    prefetch_cell(window.pairs, pair_key(near.guessed[SRC], near.guessed[DST]))


@lean_kernel
def _look_past_oldest(window: Window) -> None:
    """As `look_ahead`, for the next edges to expire."""
    edges, oldest = window.edges, window.state[0].oldest
    far = _following(window, oldest, 3 * _AHEAD)
    near, nearer = edges[_following(window, oldest, 2 * _AHEAD)], edges[_following(window, oldest, _AHEAD)]
    prefetch(edges, far)
    prefetch(window.details, far)
    prefetch_cell(window.pairs, near.key)
    prefetch(edges, later_edge(near))
    for side in range(2):
        prefetch(window.accounts, near.end[side])
        prefetch(edges, near.newer[side])
        prefetch(edges, near.newer[NOVEL + side] if near.novel else NONE)
        prefetch_cell(window.account_index, window.accounts[nearer.end[side]].key)


@lean_kernel
def _following(window: Window, slot: int, count: int) -> int:
    """The slot of the edge that came `count` after this one, which is at most a page."""
    place = slot % PAGE_EDGES + count
    if place < PAGE_EDGES:
        return slot + count
    return int(window.pages[slot // PAGE_EDGES].next * PAGE_EDGES + place - PAGE_EDGES)


@lean_kernel
def _next_slot(window: Window) -> int:
    state = window.state[0]
    if (state.newest + 1) % PAGE_EDGES:
        return int(state.newest + 1)
    page: int = state.free_page
    if page == NONE:
        page = state.page_slots
        state.page_slots += 1
    else:
        state.free_page = window.pages[page].next
    if state.edges:
        window.pages[state.newest // PAGE_EDGES].next = page
    window.pages[page].text_start = state.text_dropped + state.text_used
    return page * PAGE_EDGES


@lean_kernel
def _enter_account(window: Window, row: Record, text: Bytes, side: int) -> int:
    state = window.state[0]
    slot = account_of(window, row.key[side])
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
        for lane in range(4):
            account.head[lane] = NONE
        account.key = row.key[side]
        put(window.account_index, window.accounts, slot)
        account.name_start, account.name_length = state.names_used, row.text_length[side]
        state.names_used = move_text(
            text, row.text_start[side], account.name_length, window.names, state.names_used
        )
        state.names_live += account.name_length
    window.accounts[slot].edges += 1
    return slot


@lean_kernel
def _keep_text(window: Window, detail: Record, row: Record, text: Bytes, occurrence: int) -> None:
    state = window.state[0]
    used = state.text_used
    for field in range(STATED):
        detail.text_length[field] = row.text_length[ID + field]
        used = move_text(text, row.text_start[ID + field], row.text_length[ID + field], window.text, used)
    detail.text_length[STATED] = 0
    if occurrence or row.stated_time != row.time:
        detail.text_length[STATED] = STATED_BYTES
        for byte in range(8):
            window.text[used + byte] = (row.stated_time >> 8 * byte) & 0xFF
            window.text[used + 8 + byte] = (occurrence >> 8 * byte) & 0xFF
        used += STATED_BYTES
    state.text_live += used - state.text_used
    state.text_used = used


@lean_kernel
def move_text(source: Bytes, start: int, length: int, target: Bytes, used: int) -> int:
    """Returns how much of the target is used then."""
    for offset in range(length):
        target[used + offset] = source[start + offset]
    return used + length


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
