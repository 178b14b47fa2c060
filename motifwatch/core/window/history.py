"""What is remembered of payments after they have left the window: one row to a pair, and one to an account.

A payment enters the history only when it leaves the window. So a late or withdrawn payment, which is always
one in the window, never has to be taken into account here. The tables hold hashes, not names. A row older
than the horizon counts as absent, so dropping such rows changes nothing, and keeps the tables' size flat.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Record, Records, blank
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import home_of, row_of
from motifwatch.core.window.layout import bucket_of

LONG_AGO = -(2**62)

PAST_PAIR = np.dtype(
    [
        ("key", "i8"),
        ("last", "i8"),
        ("total", "f4"),  # the value paid either way, fading with age; infinite if unknown
        ("buckets", "u1", 2),  # of its accounts; unknown where the total is
    ]
)
PAST_ACCOUNT = np.dtype(
    [
        ("key", "i8"),
        ("last", "i8"),
        ("first", "i8"),
        ("new_counterparties", "f4", 2),  # payees and payers, fading with age
    ]
)
_FULLEST = 0.75
_SPARE_ROWS = 2**14  # so that a small table is seldom copied


class History(NamedTuple):
    pairs: Records
    accounts: Records
    sizes: Records
    """How many rows each table has filled."""


def empty_history() -> History:
    return history_of(np.zeros(0, PAST_PAIR), np.zeros(0, PAST_ACCOUNT))


def history_with_room(history: History, forget_before: int) -> History:
    """The history, for which `has_room` holds."""
    tables = [history.pairs, history.accounts]
    for number, table in enumerate(tables):
        if history.sizes[number] + 2 > _FULLEST * len(table):
            history.sizes[number] = np.count_nonzero((table["key"] != 0) & (table["last"] >= forget_before))
            tables[number] = _table_of(table, int(history.sizes[number]), forget_before)
    return History(tables[0], tables[1], history.sizes)


def history_of(pairs: Records, accounts: Records, room: int = 0) -> History:
    """From rows of distinct keys, with room for so many more in each table."""
    tables = [_table_of(rows, len(rows) + room, LONG_AGO) for rows in (pairs, accounts)]
    return History(tables[0], tables[1], np.array([len(pairs), len(accounts)], np.int64))


def rows_of(history: History) -> tuple[Records, Records]:
    """Of its pairs, and of its accounts."""
    return history.pairs[history.pairs["key"] != 0], history.accounts[history.accounts["key"] != 0]


def joined_history(shares: Iterable[tuple[Records, Records]]) -> History:
    """From the rows of several parts. Of a pair that more than one has, the latest row counts."""
    pairs, accounts = map(np.concatenate, zip(*shares, strict=True))
    pairs = pairs[pairs["last"].argsort()[::-1]]
    return history_of(pairs[np.unique(pairs["key"], return_index=True)[1]], accounts)


def _table_of(rows: Records, count: int, forget_before: int) -> Records:
    table = blank(2 * count + min(2 * count, _SPARE_ROWS) + 1024, rows.dtype)
    _put_rows(table, rows, forget_before)
    return table


@lean_kernel
def has_room(history: History) -> bool:
    """For one more payment."""
    room_for_pair = history.sizes[0] + 2 <= _FULLEST * len(history.pairs)
    return bool(room_for_pair and history.sizes[1] + 2 <= _FULLEST * len(history.accounts))


@lean_kernel
def past_pair_key(one: int, other: int) -> int:
    """The same in either direction: a refund or a reply finds nobody new."""
    return mix(min(one, other), max(one, other)) | 1


@lean_kernel
def past_pair(history: History, one: int, other: int) -> Record:
    """Blank if the two have no past."""
    return row_of(history.pairs, len(history.pairs), past_pair_key(one, other))


@lean_kernel
def past_account(history: History, key: int) -> Record:
    return row_of(history.accounts, len(history.accounts), key | 1)


@lean_kernel
def remember(
    history: History, src: int, dst: int, time: int, value: float, horizon: int, sides: int
) -> Record:
    """Add a payment, no older than any before it. Returns its pair's row.

    `sides` has a bit for the payer and one for the payee: whose own row is to be kept here.
    """
    pair = past_pair(history, src, dst)
    is_new = not pair.key or pair.last < time - horizon
    history.sizes[0] += not pair.key
    pair.total = value + (
        0.0 if is_new or math.isinf(pair.total) else pair.total * _fading(time - pair.last, horizon)
    )
    pair.key, pair.last = past_pair_key(src, dst), time
    pair.buckets[0], pair.buckets[1] = bucket_of(src), bucket_of(dst)
    for side in range(2):
        if not sides >> side & 1:
            continue
        key = (dst if side else src) | 1
        account, fading = past_account(history, key), 0.0
        history.sizes[1] += not account.key
        if account.key and account.last >= time - horizon:
            fading = _fading(time - account.last, horizon)
        else:
            account.first = time
        account.key, account.last = key, time
        for each in range(2):
            account.new_counterparties[each] *= fading
        account.new_counterparties[side] += is_new
    return pair


@lean_kernel
def _fading(age: int, horizon: int) -> float:
    return math.exp(-max(age, 0) / max(horizon, 1))


@lean_kernel
def _put_rows(table: Records, rows: Records, forget_before: int) -> None:
    for row in range(len(rows)):
        if rows[row].key and rows[row].last >= forget_before:
            position = home_of(rows[row].key, len(table))
            while table[position].key:
                position = position + 1 if position + 1 < len(table) else 0
            table[position] = rows[row]
