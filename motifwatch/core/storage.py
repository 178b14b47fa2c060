"""The window's memory: allocating it ahead of the kernels, and reading text back out."""

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Records, enlarged
from motifwatch.core.arrivals import text_bytes
from motifwatch.core.jit import lean_kernel
from motifwatch.core.table import table_for
from motifwatch.core.window import ACCOUNT, DETAIL, EDGE, STATE, Window, text_length_of


def empty_window() -> Window:
    state = np.zeros(1, STATE)
    for name in ("oldest", "newest", "free_edge", "free_account"):
        state[name] = NONE
    edges, details, accounts = (np.zeros(0, dtype) for dtype in (EDGE, DETAIL, ACCOUNT))
    return Window(
        edges, details, accounts, table_for(None, 0), table_for(None, 0), np.zeros(0, np.uint8), state
    )


def with_room(window: Window, rows: Records) -> Window:
    """The window, able to take these arrivals even if nothing expires."""
    state = window.state[0]
    edges, accounts = int(state["edges"]) + len(rows), int(state["accounts"]) + 2 * len(rows)
    text, arriving = window.text, text_bytes(rows)
    if state["text_used"] + arriving > len(text):
        text = np.zeros(int(1.25 * state["text_live"]) + 4 * arriving, np.uint8)
        _compact_text(window, text)
    return Window(
        edges=enlarged(window.edges, edges),
        details=enlarged(window.details, edges),
        accounts=enlarged(window.accounts, accounts),
        pairs=table_for(window.pairs, int(state["pairs"] + state["inert_pairs"]) + len(rows)),
        names=table_for(window.names, accounts),
        text=text,
        state=window.state,
    )


def account_names(window: Window, slots: list[int]) -> list[str]:
    text = window.text.data
    starts, lengths = (window.accounts[field][slots].tolist() for field in ("text_start", "text_length"))
    return [str(text[start : start + length], "utf-8") for start, length in zip(starts, lengths, strict=True)]


def edge_texts(window: Window, slots: list[int]) -> list[tuple[str, str, str]]:
    """The id, currency and kind of each edge."""
    text, texts = window.text.data, []
    starts, lengths = (window.details[field][slots].tolist() for field in ("text_start", "text_length"))
    for start, (id_length, currency_length, kind_length) in zip(starts, lengths, strict=True):
        currency = start + id_length
        kind = currency + currency_length
        pieces = text[start:currency], text[currency:kind], text[kind : kind + kind_length]
        texts.append((str(pieces[0], "utf-8"), str(pieces[1], "utf-8"), str(pieces[2], "utf-8")))
    return texts


@lean_kernel
def _compact_text(window: Window, target: Bytes) -> None:
    state = window.state[0]
    used, slot = 0, state.oldest
    for _ in range(state.edges):
        detail = window.details[slot]
        start, detail.text_start = detail.text_start, used
        used = _move_text(window.text, start, text_length_of(detail), target, used)
        slot = window.edges[slot].successor
    for account_slot in range(state.account_slots):
        account = window.accounts[account_slot]
        if account.edges:
            start, account.text_start = account.text_start, used
            used = _move_text(window.text, start, account.text_length, target, used)
    state.text_used = used


@lean_kernel
def _move_text(source: Bytes, start: int, length: int, target: Bytes, used: int) -> int:
    for offset in range(length):
        target[used + offset] = source[start + offset]
    return used + length
