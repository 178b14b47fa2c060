"""The window's memory: allocating it ahead of the kernels, and reading edges back out."""

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Ints, Records, enlarged
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import table_for
from motifwatch.core.texts import Texts, move_text
from motifwatch.core.window.arrivals import KIND, SRC
from motifwatch.core.window.history import LONG_AGO
from motifwatch.core.window.layout import (
    ACCOUNT,
    ACCOUNTS,
    PAIR,
    PAIRS,
    PAYMENT,
    PAYMENTS,
    POOL,
    STATE,
    Window,
    reuse_freed,
)

_COLUMNS = 11
_SPARE_BYTES = 2**16


def empty_window() -> Window:
    pools, state = np.zeros(3, POOL), np.zeros(1, STATE)
    pools["free"] = pools["freed"] = state["oldest"] = state["newest"] = NONE
    state["clock"] = state["start"] = LONG_AGO
    payments, pairs, accounts = (np.zeros(0, dtype) for dtype in (PAYMENT, PAIR, ACCOUNT))
    late, text, names = np.zeros(0, np.int32), np.zeros(0, np.uint8), np.zeros(0, np.uint8)
    return Window(
        payments, pairs, accounts, table_for(None, 0), table_for(None, 0), late, text, names, pools, state
    )


def window_with_room(window: Window, rows: Records) -> Window:
    """The window, for which `make_ready` holds."""
    text_bytes = int(rows["text_length"].sum())
    state, live = window.state[0], window.pools["live"].tolist()
    text, names, spare = window.text, window.names, 4 * text_bytes + _SPARE_BYTES
    if state["text_used"] + text_bytes > len(text):
        text = np.zeros(int(1.25 * state["text_live"]) + spare, np.uint8)
        _compact_text(window, text)
    if state["names_used"] + text_bytes > len(names):
        names = np.zeros(2 * int(state["names_live"]) + spare, np.uint8)
        _compact_names(window, names)
    pairs = enlarged(window.pairs, live[PAIRS] + len(rows))
    accounts = enlarged(window.accounts, live[ACCOUNTS] + 2 * len(rows))
    return window._replace(
        payments=enlarged(window.payments, live[PAYMENTS] + len(rows)),
        pairs=pairs,
        accounts=accounts,
        pair_index=table_for(window.pair_index, len(pairs)),
        account_index=table_for(window.account_index, len(accounts)),
        late=enlarged(window.late, int(state["late"]) + len(rows)),
        text=text,
        names=names,
    )


def read_edges(window: Window, slots: Ints) -> EdgeBatch:
    table, amounts = np.empty((len(slots), _COLUMNS), np.int64), np.empty(len(slots))
    _locate(window, np.ascontiguousarray(slots), table, amounts)
    id, currency, kind = (texts_at(window.text, table[:, start], table[:, start + 1]) for start in (3, 4, 5))
    src, dst = (texts_at(window.names, table[:, start], table[:, start + 1]) for start in (7, 9))
    duration, sign = window.payments["duration"][slots], window.payments["sign"][slots]
    return EdgeBatch(src, dst, table[:, 2].copy(), id, amounts, currency, duration, kind, sign)


def texts_at(data: Bytes, starts: Records, stops: Records) -> Texts:
    offsets = np.concatenate([[0], (stops - starts).cumsum()], dtype=np.int64)
    return Texts(data[np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(stops - starts)], offsets)


@lean_kernel
def _locate(window: Window, slots: Ints, table: Ints, amounts: Records) -> None:
    """For each slot: digest, occurrence, time, where its three texts begin and the last ends, and where each
    name begins and ends."""
    for row, slot in enumerate(slots):
        payment = window.payments[slot]
        table[row, 0], table[row, 1], table[row, 2] = payment.digest, payment.occurrence, payment.time
        table[row, 3], amounts[row] = payment.text_start, payment.amount
        for field in range(3):
            table[row, 4 + field] = table[row, 3 + field] + payment.text_length[field]
        for side in range(2):
            account = window.accounts[window.pairs[payment.pair].end[side]]
            table[row, 7 + 2 * side] = account.name_start
            table[row, 8 + 2 * side] = account.name_start + account.name_length


@lean_kernel
def make_ready(window: Window, rows: Records) -> bool:
    """Can it take this stretch of arrivals, even if nothing expires? Freed slots lose their content."""
    pools, state, count, last = window.pools, window.state[0], len(rows), rows[-1]
    text_bytes = last.text_start[KIND] + last.text_length[KIND] - rows[0].text_start[SRC]
    reuse_freed(pools[PAYMENTS], window.payments)
    reuse_freed(pools[PAIRS], window.pairs)
    reuse_freed(pools[ACCOUNTS], window.accounts)
    spare = min(
        len(window.payments) - pools[PAYMENTS].live,
        len(window.pairs) - pools[PAIRS].live,
        (len(window.accounts) - pools[ACCOUNTS].live) // 2,
        len(window.late) - state.late,
    )
    spare_bytes = min(len(window.text) - state.text_used, len(window.names) - state.names_used)
    return bool(count <= spare and text_bytes <= spare_bytes)


@lean_kernel
def _compact_text(window: Window, target: Bytes) -> None:
    used = 0
    for slot in range(window.pools[PAYMENTS].used):
        payment = window.payments[slot]
        if not payment.gone:
            length = int(payment.text_length[0]) + int(payment.text_length[1]) + int(payment.text_length[2])
            start, payment.text_start = payment.text_start, used
            used = move_text(window.text, start, length, target, used)
    window.state[0].text_used = used


@lean_kernel
def _compact_names(window: Window, target: Bytes) -> None:
    used = 0
    for slot in range(window.pools[ACCOUNTS].used):
        account = window.accounts[slot]
        if account.payments:
            start, account.name_start = account.name_start, used
            used = move_text(window.names, start, account.name_length, target, used)
    window.state[0].names_used = used
