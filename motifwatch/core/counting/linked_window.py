"""The edges of the recent past, linked for search. `upkeep` adds and removes them.

Each account has two *lanes*, OUT and IN: the latest edge to, or from, each counterparty, from the newest to
the oldest. A pair's other edges hang off its latest one by `earlier`, so a lane's length is a count of
counterparties however often they deal.

Edges and accounts live in *slots*, which are used again once they have left. Edges fill *pages* of slots in
the order of their arrival, so that entering and leaving run through memory in sequence.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import CACHE_LINE, NONE, Ints, Records, Slots, enlarged, with_alias
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import lookup, table_for
from motifwatch.core.window.arrivals import DST, SRC

OUT, IN = SRC, DST
PAGE_EDGES = 64
GUESSED_ROWS = 16

EDGE = np.dtype(
    [
        ("time", "i8"),
        ("end", "i4", 2),  # account slots, by SRC and DST; the edge lies in lane OUT of end[OUT]
        ("older", "i4", 2),  # by lane
        ("newer", "i4", 2),
        ("earlier", "i4"),  # of the same pair
        ("later", "i4"),
        ("entries", "i4"),  # the first of the entries to look at when it expires
        ("is_arc", "?"),  # only during a search for loops
        ("padding", "u1", 19),
    ]
)
EDGE = with_alias(EDGE, "end", "key", "i8")  # both ends as one number, which is `pair_key`
ACCOUNT = np.dtype(
    [
        ("key", "i8"),
        ("head", "i4", 2),  # by lane; head[0] of a free slot is the next free one
        ("degree", "i4", 2),  # both 0 in a free slot
        ("visit", "i4"),  # the last search that met it
        ("node", "i4"),  # its place in that search's scratch space
    ]
)
STATE = np.dtype(
    [
        (name, "i8")
        for name in (
            *("oldest", "newest", "unlisted", "free_page", "free_account", "page_slots", "account_slots"),
            *("edges", "accounts", "pairs", "visit"),
        )
    ]
)
assert EDGE.itemsize == 2 * ACCOUNT.itemsize == CACHE_LINE
_LAST_VISIT = np.iinfo(np.int32).max


class LinkedWindow(NamedTuple):
    edges: Records
    next_page: Ints
    """By page: the next in the order of arrival or, of a free page, the next free one."""
    accounts: Records
    pairs: Records
    """A table of each pair's latest edge. The edge `unlisted` is still to be put in it."""
    account_index: Records
    guessed: Slots
    """For the next few rows, the slots that `upkeep.look_ahead` expects their accounts to have."""
    state: Records
    """One STATE."""


def empty_window() -> LinkedWindow:
    state = np.zeros(1, STATE)
    for name in ("oldest", "newest", "unlisted", "free_page", "free_account"):
        state[name] = NONE
    return LinkedWindow(
        edges=np.zeros(0, EDGE),
        next_page=np.zeros(0, np.int64),
        accounts=np.zeros(0, ACCOUNT),
        pairs=table_for(None, 0),
        account_index=table_for(None, 0),
        guessed=np.zeros((GUESSED_ROWS, 2), np.int32),
        state=state,
    )


def window_with_room(window: LinkedWindow, arriving: int) -> LinkedWindow:
    """The window, able to take this many edges even if nothing expires."""
    state = window.state[0]
    # The first and the last page may each be nearly empty.
    pages = (int(state["edges"]) + arriving) // PAGE_EDGES + 2
    accounts = int(state["accounts"]) + 2 * arriving
    return window._replace(
        edges=enlarged(window.edges, pages * PAGE_EDGES),
        next_page=enlarged(window.next_page, pages),
        accounts=enlarged(window.accounts, accounts),
        pairs=table_for(window.pairs, int(state["pairs"]) + arriving),
        account_index=table_for(window.account_index, accounts),
    )


@lean_kernel
def pair_key(src: int, dst: int) -> int:
    return (dst << 32) | src


@lean_kernel
def latest_edge(window: LinkedWindow, src: int, dst: int) -> int:
    """The latest edge from one account to another, or NONE."""
    unlisted: int = window.state[0].unlisted
    if unlisted != NONE and window.edges[unlisted].key == pair_key(src, dst):
        return unlisted
    return lookup(window.pairs, window.edges, pair_key(src, dst))


@lean_kernel
def new_visit(window: LinkedWindow) -> int:
    """A mark that no account bears yet."""
    state = window.state[0]
    if state.visit == _LAST_VISIT:
        state.visit = 0
        for slot in range(state.account_slots):
            window.accounts[slot].visit = 0
    state.visit += 1
    return int(state.visit)
