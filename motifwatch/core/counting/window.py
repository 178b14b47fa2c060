"""The window: the edges of the recent past, linked for search. `sliding` moves it.

Each account has four *lanes*, lists of edges from the newest to the oldest:

    OUT, IN                    the latest edge to, or from, each counterparty
    NOVEL + OUT, NOVEL + IN    the edges that were their pair's first dealing

A pair's other edges hang off its latest one by `earlier`, so a lane's length is a count of counterparties
however often they deal. Edges and accounts live in *slots*, which are used again once they have left. Edges
fill *pages* of slots in the order of their arrival, so that entering and leaving run through memory in
sequence. Slots depend only on the sequence of edges, never on the arrays' capacity.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import CACHE_LINE, NONE, Bytes, Record, Records, with_alias
from motifwatch.core.counting.arrivals import DST, SRC
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import CELL, lookup

OUT, IN = SRC, DST
NOVEL = 2
PAGE_EDGES = 64
STATED = 3
"""An edge's text is its id, currency and kind, and last the numbers of `stated_of` if they are unusual."""
STATED_BYTES = 16

EDGE = np.dtype(
    [
        ("time", "i8"),
        ("end", "i4", 2),  # account slots, by SRC and DST; the edge lies in lane OUT of end[OUT]
        ("older", "i4", 4),  # by lane
        ("newer", "i4", 4),  # see also `later_edge`
        ("earlier", "i4"),  # of the same pair
        ("level", "f4"),
        ("unit", "i4"),
        ("novel", "?"),
        ("inert", "?"),
        ("identity", "?"),
        ("is_arc", "?"),  # only during a search for loops
    ]
)
EDGE = with_alias(EDGE, "end", "key", "i8")  # both ends as one number, which is `pair_key`
DETAIL = np.dtype(
    [
        ("digest", "i8"),
        ("amount", "f8"),
        ("usual", "f4", 2),
        ("entries", "i4"),  # the tensor's entries to look at when it expires
        ("text_length", "u2", STATED + 1),
    ]
)
PAGE = np.dtype(
    [
        ("text_start", "i8"),  # counted over all the text that edges have ever had
        ("next", "i8"),  # in the order of arrival or, of a free page, the next free one
    ]
)
ACCOUNT = np.dtype(
    [
        ("head", "i4", 4),  # by lane; head[0] of a free slot is the next free one
        ("degree", "i4", 4),
        ("visit", "i4"),  # the last search that met it
        ("node", "i4"),  # its place in that search's scratch space
        ("key", "i8"),
        ("name_start", "i8"),
        ("name_length", "i4"),
        ("edges", "i4"),  # 0 in a free slot
    ]
)
STATE = np.dtype(
    [
        (name, "i8")
        for name in (
            *("oldest", "newest", "unlisted", "free_page", "free_account", "page_slots", "account_slots"),
            *("edges", "accounts", "pairs", "inert_pairs", "novel_edges", "visit"),
            *("text_dropped", "text_used", "text_live", "names_used", "names_live"),
        )
    ]
)
assert EDGE.itemsize == ACCOUNT.itemsize == CACHE_LINE
_EDGE_BYTES = EDGE.itemsize + DETAIL.itemsize + 2 * CELL.itemsize
_ACCOUNT_BYTES = ACCOUNT.itemsize + 2 * CELL.itemsize
_LAST_VISIT = np.iinfo(np.int32).max


class Window(NamedTuple):
    edges: Records
    details: Records
    """By edge slot: what searches never read."""
    pages: Records
    accounts: Records
    pairs: Records
    """A table of each pair's latest edge. The edge `unlisted` is still to be put in it."""
    inert_pairs: Records
    """The same for inert edges, which no search may see."""
    account_index: Records
    text: Bytes
    """The edges' texts in the order of arrival, without the first `text_dropped` bytes."""
    names: Bytes
    state: Records
    """One STATE."""


@lean_kernel
def window_bytes(state: Record) -> int:
    """The memory that the content needs, whatever is allocated."""
    return int(
        state.edges * _EDGE_BYTES + state.accounts * _ACCOUNT_BYTES + state.text_live + state.names_live
    )


@lean_kernel
def account_of(window: Window, key: int) -> int:
    """The account's slot, or NONE."""
    return lookup(window.account_index, window.accounts, key)


@lean_kernel
def pair_key(src: int, dst: int) -> int:
    return (dst << 32) | src


@lean_kernel
def latest_edge(window: Window, src: int, dst: int) -> int:
    """The latest edge from one account to another, or NONE."""
    unlisted: int = window.state[0].unlisted
    if unlisted != NONE and window.edges[unlisted].key == pair_key(src, dst):
        return unlisted
    return lookup(window.pairs, window.edges, pair_key(src, dst))


@lean_kernel
def later_edge(edge: Record) -> int:
    """The next edge of the same pair, or NONE."""
    return max(NONE, int(-2 - edge.newer[OUT]))


@lean_kernel
def set_later_edge(edge: Record, slot: int) -> None:
    """An edge that has one has left lane OUT, so that link holds it, as a number below NONE."""
    edge.newer[OUT] = -2 - slot


@lean_kernel
def new_visit(window: Window) -> int:
    """A mark that no account bears yet."""
    state = window.state[0]
    if state.visit == _LAST_VISIT:
        state.visit = 0
        for slot in range(state.account_slots):
            window.accounts[slot].visit = 0
    state.visit += 1
    return int(state.visit)


@lean_kernel
def text_length_of(detail: Record) -> int:
    length = 0
    for field in range(STATED + 1):
        length += detail.text_length[field]
    return length


@lean_kernel
def text_start_of(window: Window, slot: int) -> int:
    start: int = window.pages[slot // PAGE_EDGES].text_start - window.state[0].text_dropped
    for before in range(slot - slot % PAGE_EDGES, slot):
        start += text_length_of(window.details[before])
    return start


@lean_kernel
def stated_of(window: Window, slot: int) -> tuple[int, int]:
    """The time that an edge gave, and how many equal edges came before it. Usually its own time, and 0."""
    if not window.details[slot].text_length[STATED]:
        return window.edges[slot].time, 0
    start = text_start_of(window, slot) + text_length_of(window.details[slot]) - STATED_BYTES
    time = occurrence = 0
    for byte in range(8):
        time |= int(window.text[start + byte]) << 8 * byte
        occurrence |= int(window.text[start + 8 + byte]) << 8 * byte
    return time, occurrence
