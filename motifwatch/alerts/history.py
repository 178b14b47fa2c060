"""The long, small memory of who dealt with whom, and of how often each account finds someone new.

Both tables hold hashes only. A row older than the horizon counts as absent, so it changes nothing when the
tables are rebuilt without such rows, which is what keeps their size flat.
"""

import math
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Record, Records, blank
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.table import home_of

PAIR = np.dtype([("key", "i8"), ("last", "i8")])
HABIT = np.dtype([("first", "i8"), ("found", "f4", 2)])  # found: new payees and payers, fading with age
STATE = np.dtype(
    [
        *((name, "i8") for name in ("pairs", "accounts", "start", "now")),
        *((name, "f8") for name in ("found", "population")),  # over all accounts, fading with age
        ("found_lately", "f8"),  # fading over τ
    ]
)

# Before any evidence, accounts find a new counterparty about every third τ. The stream's own mean outweighs
# this after a hundred account-τ, and an account's own record outweighs the mean after its first counterparty.
_PRIOR_RATE = 0.3
_PRIOR_EXPOSURE = 100.0
_PRIOR_FINDS = 0.5
_PRIOR_ACTIVITY = 10.0  # the first-time edges per τ below which the stream's pace is too noisy to go by
_LEAST_USUAL = 0.1
_AHEAD = 6


class History(NamedTuple):
    pairs: Records
    accounts: Records
    """Rows like those of `pairs`, for single accounts."""
    habits: Records
    """Beside `accounts`."""
    state: Records


def empty_history() -> History:
    return History(np.zeros(0, PAIR), np.zeros(0, PAIR), np.zeros(0, HABIT), np.zeros(1, STATE))


def annotate(history: History, rows: Records, tau_us: int, horizon_us: int, own_rates: bool) -> History:
    """Set each arrival's `novel` and `usual` from what came before it, and remember it."""
    state = history.state[0]
    forgotten = int(state["now"]) - horizon_us
    if state["pairs"] + len(rows) > 0.75 * len(history.pairs):
        pairs, _, state["pairs"] = _rebuilt(history.pairs, history.habits[:0], forgotten, len(rows))
        history = history._replace(pairs=pairs)
    if state["accounts"] + 2 * len(rows) > 0.75 * len(history.accounts):
        accounts, habits, state["accounts"] = _rebuilt(
            history.accounts, history.habits, forgotten, 2 * len(rows), True
        )
        history = history._replace(accounts=accounts, habits=habits)
    _annotate(history, rows, max(tau_us, 1), max(horizon_us, 1), own_rates)
    return history


def _rebuilt(
    table: Records, habits: Records, forgotten: int, more: int, with_habits: bool = False
) -> tuple[Records, Records, int]:
    kept = int(np.count_nonzero((table["key"] != 0) & (table["last"] >= forgotten)))
    size = 2 * (kept + more) + 16
    new_table, new_habits = blank(size, PAIR), blank(size if with_habits else 0, HABIT)
    _copy_rows(table, habits, forgotten, new_table, new_habits)
    return new_table, new_habits, kept


@lean_kernel
def _copy_rows(
    table: Records, habits: Records, forgotten: int, new_table: Records, new_habits: Records
) -> None:
    for old in range(len(table)):
        if table[old].key and table[old].last >= forgotten:
            new = _position(new_table, table[old].key)
            new_table[new] = table[old]
            if len(new_habits):
                new_habits[new] = habits[old]


@lean_kernel
def _position(table: Records, key: int) -> int:
    position = home_of(key, len(table))
    while table[position].key and table[position].key != key:
        position = position + 1 if position + 1 < len(table) else 0
    return position


@lean_kernel
def _annotate(history: History, rows: Records, tau: int, horizon: int, own_rates: bool) -> None:
    state = history.state[0]
    for number in range(len(rows)):
        _look_ahead(history, rows[min(number + _AHEAD, len(rows) - 1)])
        row = rows[number]
        if row.inert:
            continue
        if not state.population:
            state.start = state.now = row.time
        if row.time > state.now:
            fading = math.exp((state.now - row.time) / horizon)
            state.found, state.population = state.found * fading, max(state.population * fading, 1e-9)
            state.found_lately *= math.exp((state.now - row.time) / tau)
            state.now = row.time
        key = _pair_key(row)
        pair = history.pairs[_position(history.pairs, key)]
        row.novel = not pair.key or pair.last < row.time - horizon
        state.pairs += not pair.key
        pair.key, pair.last = key, row.time

        watched = _exposure(row.time - state.start, tau, horizon)
        mean = (state.found + _PRIOR_RATE * _PRIOR_EXPOSURE) / (state.population * watched + _PRIOR_EXPOSURE)
        # When everyone is busy, as in office hours or on a sale day, each account is expected to be.
        expected = state.found / max(watched, 1.0)
        activity = max(1.0, (state.found_lately + _PRIOR_ACTIVITY) / (expected + _PRIOR_ACTIVITY))
        state.found += row.novel
        state.found_lately += row.novel
        for side in range(2):
            habit = _habit_now(history, row.key[side] | 1, row.time, horizon)
            exposure = _exposure(row.time - habit.first, tau, horizon)
            own = (habit.found[side] + _PRIOR_FINDS) / (exposure + _PRIOR_FINDS / mean)
            row.usual[side] = max(_LEAST_USUAL, activity * (own if own_rates else mean))
            habit.found[side] += row.novel


@lean_kernel
def _pair_key(row: Record) -> int:
    """The same in either direction: a refund or a reply finds nobody new."""
    return mix(min(row.key[0], row.key[1]), max(row.key[0], row.key[1])) | 1


@lean_kernel
def _look_ahead(history: History, row: Record) -> None:
    prefetch(history.pairs, home_of(_pair_key(row), len(history.pairs)))
    for side in range(2):
        home = home_of(row.key[side] | 1, len(history.accounts))
        prefetch(history.accounts, home)
        prefetch(history.habits, home)


@lean_kernel
def _exposure(age: int, tau: int, horizon: int) -> float:
    """How many τ an account of this age has been watched, each weighed as its counterparties are."""
    return -math.expm1(-age / horizon) * horizon / tau


@lean_kernel
def _habit_now(history: History, key: int, now: int, horizon: int) -> Record:
    state, position = history.state[0], _position(history.accounts, key)
    account, habit = history.accounts[position], history.habits[position]
    fading = 0.0
    if account.key and account.last >= now - horizon:
        fading = math.exp((account.last - now) / horizon)
    else:
        state.accounts += not account.key
        habit.first = now
    account.key, account.last = key, now
    state.population += 1 - fading
    for side in range(2):
        habit.found[side] *= fading
    return habit
