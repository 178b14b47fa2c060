"""Dividing a saved first stage among another number of parts, so that it goes on as it would have."""

from collections.abc import Sequence

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Ints, Records, enlarged
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.changes import DEFERRED, DUE
from motifwatch.core.matching.matches import MATCH_COUNT, matches_with_room
from motifwatch.core.matching.part import TALLY, Part, is_own, part_of
from motifwatch.core.table import lookup
from motifwatch.core.texts import move_text
from motifwatch.core.window.arrivals import ARRIVAL, ID
from motifwatch.core.window.layout import ACCOUNTS, IN, OUT, PAIRS, Window
from motifwatch.core.window.sliding import insert
from motifwatch.core.window.storage import window_with_room

_PAYMENTS_AT_ONCE = 65_536


def redivided(part: Part, old_parts: Sequence[Part]) -> Part:
    """An empty part, given the payments, pairs and accounts of the old ones that are now its own.

    An old part has the last word on the accounts that it owned, and on the pairs that they paid.
    """
    for old in old_parts:
        part = _with_payments(part, old)
    for old in old_parts:
        part = _with_list_room(part, int(old.window.pools["live"][ACCOUNTS]))
        _copy_accounts(part, old.window, old.progress)
    return part


def _with_payments(part: Part, old: Part) -> Part:
    progress, before, window = part.progress[0], old.progress[0], old.window
    pairs = np.flatnonzero(window.pairs["payments"][: window.pools["used"][PAIRS]])
    ends = window.accounts["key"][window.pairs["end"][pairs]]
    was_paying = part_of(ends[:, OUT], before["parts"]) == before["number"]
    pairs = pairs[was_paying & (part_of(ends, progress["parts"]) == progress["number"]).any(axis=1)]
    for name in ("clock", "start"):
        part.window.state[name] = max(part.window.state[name][0], window.state[name][0])
    batches = window.pairs["payments"][pairs].cumsum() // _PAYMENTS_AT_ONCE
    for batch in np.split(pairs, np.flatnonzero(np.diff(batches)) + 1):
        part = _with_pairs(part, window, batch)

    progress["scan"] = np.minimum(progress["scan"], before["scan"])
    progress["next_scan"] = min(progress["next_scan"], before["next_scan"])
    progress["scanned_to"], progress["window_start"] = before["scanned_to"], part.window.state["start"][0]
    if progress["number"] == 0:
        # These come before whatever any part reports of the same pair or account.
        pending, count = old.found.matches[: old.found.counts[MATCH_COUNT]], part.found.counts[MATCH_COUNT]
        part = part._replace(found=matches_with_room(part.found, len(pending)))
        part.found.matches[count : count + len(pending)] = pending
        part.found.counts[MATCH_COUNT] += len(pending)
        for name in TALLY:
            progress[name] += before[name]
    return part


def _with_pairs(part: Part, old: Window, pairs: Ints) -> Part:
    rows = np.zeros(int(old.pairs["payments"][pairs].sum()), ARRIVAL)
    slots = np.empty(len(rows), np.int64)
    text = np.empty(_list_payments(old, pairs, rows, slots), np.uint8)
    part = _with_list_room(part._replace(window=window_with_room(part.window, rows)), len(pairs))
    _copy_payments(part, old, rows, slots, text)
    return part


def _with_list_room(part: Part, changes: int) -> Part:
    due, deferred = (part.progress["waiting"][0] + changes).tolist()
    return part._replace(due=enlarged(part.due, due), deferred=enlarged(part.deferred, deferred))


@lean_kernel
def _list_payments(old: Window, pairs: Ints, rows: Records, slots: Ints) -> int:
    """The pairs' payments as arrivals. Returns the length of their text."""
    count = used = 0
    for number in pairs:
        pair = old.pairs[number]
        slot = pair.oldest
        while slot != NONE:
            payment, row = old.payments[slot], rows[count]
            row.time, row.digest, row.amount, row.value = (
                payment.time,
                payment.digest,
                payment.amount,
                payment.value,
            )
            row.duration, row.sign, row.excluded = payment.duration, payment.sign, pair.excluded
            row.currency_key, row.identity = payment.currency_key, payment.identity
            for side in range(2):
                row.key[side] = old.accounts[pair.end[side]].key
                row.text_length[side] = old.accounts[pair.end[side]].name_length
            for field in range(3):
                row.text_length[ID + field] = payment.text_length[field]
            for field in range(5):
                row.text_start[field], used = used, used + row.text_length[field]
            slots[count], count, slot = slot, count + 1, payment.later
    return used


@lean_kernel
def _copy_payments(part: Part, old: Window, rows: Records, slots: Ints, text: Bytes) -> None:
    window, progress = part.window, part.progress[0]
    for number in range(len(rows)):
        row, before = rows[number], old.payments[slots[number]]
        old_pair, is_paying = old.pairs[before.pair], is_own(progress, row.key[OUT])
        for side in (OUT, IN):
            start = old.accounts[old_pair.end[side]].name_start
            move_text(old.names, start, row.text_length[side], text, row.text_start[side])
        length = int(row.text_length[ID]) + int(row.text_length[ID + 1]) + int(row.text_length[ID + 2])
        move_text(old.text, before.text_start, length, text, row.text_start[ID])
        payment = window.payments[insert(window, part.history, row, text)]
        payment.in_alert, payment.occurrence = before.in_alert, before.occurrence
        progress.window_edges += is_paying
        if before.later == NONE:
            pair = window.pairs[payment.pair]
            pair.past_last, pair.past_total, pair.total = (
                old_pair.past_last,
                old_pair.past_total,
                old_pair.total,
            )
            if is_paying:
                pair.has_late_payment, pair.reported = old_pair.has_late_payment, old_pair.reported
                pair.waits = _relist(part, 2 * payment.pair + 1, old_pair.waits)


@lean_kernel
def _copy_accounts(part: Part, old: Window, old_progress: Records) -> None:
    window = part.window
    for before in old.accounts[: old.pools[ACCOUNTS].used]:
        if before.payments and is_own(old_progress[0], before.key) and is_own(part.progress[0], before.key):
            slot = lookup(window.account_index, window.accounts, before.key)
            account = window.accounts[slot]
            for group in range(len(account.reported)):
                account.reported[group] = before.reported[group]
                account.roughly_reported[group] = before.roughly_reported[group]
            account.changes, account.changed_value = before.changes, before.changed_value
            account.matched_value, account.is_service = before.matched_value, before.is_service
            account.is_restless, account.waits = before.is_restless, _relist(part, 2 * slot, before.waits)


@lean_kernel
def _relist(part: Part, change: int, waits: int) -> int:
    waiting = part.progress[0].waiting
    for kind in (DUE, DEFERRED):
        if waits >> kind & 1:
            (part.due if kind == DUE else part.deferred)[waiting[kind]] = change
            waiting[kind] += 1
    return waits
