"""The window's memory: allocating it ahead of the kernels, and reading text back out."""

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Ints, Records, enlarged
from motifwatch.core.counting.arrivals import CURRENCY, DST, ID, KIND, SRC
from motifwatch.core.counting.sliding import move_text
from motifwatch.core.counting.window import (
    ACCOUNT,
    DETAIL,
    EDGE,
    PAGE,
    PAGE_EDGES,
    STATE,
    STATED,
    STATED_BYTES,
    Window,
    stated_of,
    text_start_of,
)
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.table import table_for

Statement = tuple[str, str, str, int, int]
"""An edge's id, currency and kind, the time that it gave, and how many equal edges came before it."""


def empty_window() -> Window:
    state = np.zeros(1, STATE)
    for name in ("oldest", "newest", "unlisted", "free_page", "free_account"):
        state[name] = NONE
    edges, details, pages, accounts = (np.zeros(0, dtype) for dtype in (EDGE, DETAIL, PAGE, ACCOUNT))
    pairs, inert_pairs, account_index = (table_for(None, 0) for _ in range(3))
    text, names = np.zeros(0, np.uint8), np.zeros(0, np.uint8)
    return Window(edges, details, pages, accounts, pairs, inert_pairs, account_index, text, names, state)


def with_room(window: Window, rows: Records) -> Window:
    """The window, able to take these arrivals even if nothing expires."""
    state = window.state[0]
    name_bytes, text_bytes, inert = _needs_of(rows)
    names = _names_with_room(window, name_bytes)  # it changes the accounts, so before they are copied
    # The first and the last page may each be nearly empty.
    pages = (int(state["edges"]) + len(rows)) // PAGE_EDGES + 2
    accounts = int(state["accounts"]) + 2 * len(rows)
    return Window(
        edges=enlarged(window.edges, pages * PAGE_EDGES),
        details=enlarged(window.details, pages * PAGE_EDGES),
        pages=enlarged(window.pages, pages),
        accounts=enlarged(window.accounts, accounts),
        pairs=table_for(window.pairs, int(state["pairs"]) + len(rows) - inert),
        inert_pairs=table_for(window.inert_pairs, int(state["inert_pairs"]) + inert),
        account_index=table_for(window.account_index, accounts),
        text=_text_with_room(window, text_bytes),
        names=names,
        state=window.state,
    )


def _text_with_room(window: Window, arriving: int) -> Bytes:
    state, text = window.state[0], window.text
    used, live = int(state["text_used"]), int(state["text_live"])
    if used + arriving > len(text):
        if (wanted := live + live // 8 + arriving) > len(text):
            text = np.zeros(wanted + live // 32, np.uint8)
        text.data[:live] = window.text.data[used - live : used]
        state["text_dropped"] += used - live
        state["text_used"] = live
    return text


def _names_with_room(window: Window, arriving: int) -> Bytes:
    state, names = window.state[0], window.names
    if state["names_used"] + arriving > len(names):
        names = np.zeros(2 * int(state["names_live"]) + 4 * arriving, np.uint8)
        _compact_names(window, names)
    return names


def account_names(window: Window, slots: list[int]) -> list[str]:
    names = window.names.data
    starts, lengths = (window.accounts[field][slots].tolist() for field in ("name_start", "name_length"))
    return [
        str(names[start : start + length], "utf-8") for start, length in zip(starts, lengths, strict=True)
    ]


def edge_statements(window: Window, slots: list[int]) -> list[Statement]:
    text, table = window.text.data, np.empty((len(slots), STATED + 3), np.int64)
    _locate_statements(window, np.array(slots, np.int64), table)
    return [
        (
            str(text[id:currency], "utf-8"),
            str(text[currency:kind], "utf-8"),
            str(text[kind:end], "utf-8"),
            time,
            occurrence,
        )
        for id, currency, kind, end, time, occurrence in table.tolist()
    ]


@lean_kernel
def _locate_statements(window: Window, slots: Ints, table: Ints) -> None:
    """A row for each slot: the four bounds of its three texts, and then `stated_of`."""
    for row, slot in enumerate(slots):
        table[row, 0] = text_start_of(window, slot)
        for field in range(STATED):
            table[row, field + 1] = table[row, field] + window.details[slot].text_length[field]
        table[row, STATED + 1], table[row, STATED + 2] = stated_of(window, slot)


@lean_kernel
def _needs_of(rows: Records) -> tuple[int, int, int]:
    """The most bytes of names and of text that the rows can add, and how many of them are inert."""
    names, text, inert = 0, STATED_BYTES * len(rows), 0
    for row in range(len(rows)):
        for field in (SRC, DST):
            names += rows[row].text_length[field]
        for field in (ID, CURRENCY, KIND):
            text += rows[row].text_length[field]
        inert += rows[row].inert
    return names, text, inert


@lean_kernel
def _compact_names(window: Window, target: Bytes) -> None:
    state, used = window.state[0], 0
    for slot in range(state.account_slots):
        account = window.accounts[slot]
        prefetch(window.names, window.accounts[min(slot + 16, state.account_slots - 1)].name_start)
        if account.edges:
            start, account.name_start = account.name_start, used
            used = move_text(window.names, start, account.name_length, target, used)
    state.names_used = used
