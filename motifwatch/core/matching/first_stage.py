"""The first stage: a window and a history for some of the accounts, and the motifs that lie at one account.

An account whose payments have changed is matched anew at the next scan, from all that it has in the window.
So it makes no difference whether the change was a new, a late or a withdrawn payment. A busy account waits
until it has changed by a share of its payments or of its money, or else for the next window scan.

Every part sees every row, for its time, and keeps those that touch an account of its own.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching import matches
from motifwatch.core.matching.accounts import add_motifs, match_account
from motifwatch.core.matching.flows import (
    AccountFlows,
)
from motifwatch.core.matching.limits import MOST_LEAVES
from motifwatch.core.matching.matches import (
    ACCOUNT,
    GROUPS,
    MATCH_COUNT,
    PAIR_FLOW,
    Matches,
    add_match,
)
from motifwatch.core.matching.relays import MOST_RELAYS
from motifwatch.core.table import lookup
from motifwatch.core.window import history
from motifwatch.core.window.arrivals import Arrivals
from motifwatch.core.window.history import History
from motifwatch.core.window.layout import IN, OUT, Window, window_bytes
from motifwatch.core.window.sliding import (
    counted_value,
    dequeue,
    find_equal,
    insert,
    move_to_history,
    next_to_expire,
    take_out,
)

NEVER = 2**62
DONE, NEEDS_ROOM, FULL = range(3)
"""How a call ended. After NEEDS_ROOM, give the part room for `wanted` and call again from the row
returned."""
INSERT, WITHDRAW, MARK_IN_ALERT = range(3)
"""What to do with the rows."""
DUE, DEFERRED = range(2)
"""The lists of changed accounts: for the next scan, and for the next window scan."""
_ALWAYS_DUE = 16  # payments
_DUE_SHARE = 1 / 8

TALLY = ("edges", "duplicates", "self_loops", "withdrawn", "evicted", "cut_offs")
PROGRESS = np.dtype(
    [
        *((name, "i8") for name in ("number", "parts", "wanted", "payments", *TALLY)),
        ("waiting", "i8", 2),  # by DUE and DEFERRED
        ("scan", "i8", 2),
        ("stream_rate", "f8"),  # as the second stage had it at the last epoch
    ]
)


class Part(NamedTuple):
    window: Window
    history: History
    due: Records
    """The keys of accounts."""
    deferred: Records
    progress: Records
    rules: Records
    own: AccountFlows
    found: Matches


@lean_kernel
def part_of(key: int, parts: int) -> int:
    return (key >> 8) % parts


@lean_kernel
def boundary_after(time: int, spacing: int) -> int:
    return (time // spacing + 1) * spacing


@lean_kernel
def run_part(
    part: Part, arrivals: Arrivals, start: int, action: int, until: int, done: Slots
) -> tuple[int, int]:
    """Apply the rows from `start` on, and then run the scans up to `until`. Returns a row and an outcome.

    `done[row]` becomes the occurrence of the payment that the row withdrew.
    """
    progress, rows = part.progress[0], arrivals.rows
    for number in range(start, len(rows) + 1):
        is_row = number < len(rows)
        if (not is_row or action == INSERT) and not _scan_until(part, rows[number].time if is_row else until):
            return number, NEEDS_ROOM
        if not is_row:
            break
        row = rows[number]
        is_payer = part_of(row.key[OUT], progress.parts) == progress.number
        is_own = is_payer or part_of(row.key[IN], progress.parts) == progress.number
        outcome = _slide(part, row.time) if action == INSERT else DONE
        if outcome != DONE:
            return number, outcome
        if not _has_room(part, 0):
            return number, NEEDS_ROOM
        if is_own and action == INSERT:
            _insert(part, row, arrivals, is_payer)
        elif is_own:
            slot = find_equal(part.window, row)
            if slot != NONE and action == WITHDRAW:
                done[number] = part.window.payments[slot].occurrence
                progress.withdrawn += is_payer
                _remove(part, slot, True)
            elif slot != NONE:
                _mark_in_alert(part, slot)
    return len(rows), DONE


@lean_kernel
def _insert(part: Part, row: Record, arrivals: Arrivals, is_payer: bool) -> None:
    window, progress, rules = part.window, part.progress[0], part.rules[0]
    is_too_old = row.time < window.state[0].start
    slot = NONE if is_too_old else insert(window, part.history, row, arrivals.text)
    if is_payer:
        progress.edges += slot != NONE or is_too_old
        progress.evicted += is_too_old
        progress.duplicates += slot == NONE and not is_too_old
        progress.self_loops += slot != NONE and row.key[OUT] == row.key[IN]
    if slot != NONE:
        payment = window.payments[slot]
        pair = window.pairs[payment.pair]
        pair.total += counted_value(payment)
        pair.has_late_payment |= row.time < window.state[0].clock
        is_known = pair.past_last >= window.state[0].clock - rules.history
        is_usual = is_known and pair.total < rules.unusual_factor * pair.past_total
        if not is_usual:
            _note_change(part, pair, counted_value(payment))


@lean_kernel
def _mark_in_alert(part: Part, slot: int) -> None:
    """Also the equal payments before it."""
    payments, digest = part.window.payments, part.window.payments[slot].digest
    pair = part.window.pairs[payments[slot].pair]
    if payments[slot].later != NONE and not payments[slot].in_alert:
        _note_change(part, pair, 0.0)  # a later flow may have been usual beside it
    while slot != NONE and payments[slot].digest == digest:
        payments[slot].in_alert, slot = True, payments[slot].earlier


@lean_kernel
def _slide(part: Part, time: int) -> int:
    """Let the payments expire that are too old by this time, or that there is no room for."""
    window, rules, progress, state = part.window, part.rules[0], part.progress[0], part.window.state[0]
    state.clock = max(state.clock, time)
    state.start = max(state.start, state.clock - rules.window)
    while state.queued:
        slot = next_to_expire(window)
        payment = window.payments[slot]
        if payment.time >= state.start:
            if window_bytes(window) * progress.parts <= rules.max_bytes:
                break
            if not rules.evict:
                return FULL
            state.start = payment.time + 1
        if not (_has_room(part, 0) and history.has_room(part.history)):
            return NEEDS_ROOM
        if not payment.gone:
            pair = window.pairs[payment.pair]
            if payment.time >= state.clock - rules.window:
                progress.evicted += (
                    part_of(window.accounts[pair.end[OUT]].key, progress.parts) == progress.number
                )
            if rules.history and not pair.excluded:
                move_to_history(window, part.history, slot, rules.history)
            _remove(part, slot, False)
        dequeue(window, slot)
    return DONE


@lean_kernel
def _remove(part: Part, slot: int, is_withdrawn: bool) -> None:
    window, rules, state = part.window, part.rules[0], part.window.state[0]
    payment = window.payments[slot]
    pair, scan = window.pairs[payment.pair], boundary_after(state.clock, rules.scan_every)
    take_out(window, slot)
    pair.has_late_payment |= is_withdrawn
    if pair.reported:
        add_match(part.found, PAIR_FLOW, pair.key, scan, state.start)
    has_changed = not pair.excluded and (is_withdrawn or (pair.reported and pair.oldest != NONE))
    pair.changed, pair.reported = pair.changed or has_changed, False
    for side in range(2):
        account = window.accounts[pair.end[side]]
        if not account.payments:
            header = add_match(part.found, ACCOUNT, account.key, scan, state.start)
            for group in range(GROUPS):
                header.replaces |= (account.reported[group] != 0) << group
                account.reported[group] = 0
            part.found.counts[MATCH_COUNT] -= not (header.replaces or account.is_service)
            account.is_service = False
        elif is_withdrawn or (has_changed and side == OUT):
            # What is left of its matches must be passed on again. No digest is even.
            for group in range(GROUPS * is_withdrawn):
                account.reported[group], account.roughly_reported[group] = (
                    2 * (account.reported[group] != 0),
                    0,
                )
            _note_account(part, account, 0.0, is_withdrawn)


@lean_kernel
def _note_change(part: Part, pair: Record, value: float) -> None:
    if not pair.excluded:
        pair.changed = True
        for side in range(2):
            _note_account(part, part.window.accounts[pair.end[side]], value, False)


@lean_kernel
def _note_account(part: Part, account: Record, value: float, is_urgent: bool) -> None:
    progress, rules, clock = part.progress[0], part.rules[0], part.window.state[0].clock
    if not account.payments or part_of(account.key, progress.parts) != progress.number:
        return
    account.changes, account.changed_value = account.changes + 1, account.changed_value + value
    has_grown = account.changes >= _DUE_SHARE * (account.payments - _ALWAYS_DUE)
    if is_urgent or has_grown or account.changed_value > _DUE_SHARE * account.matched_value:
        if not account.due:
            account.due, part.due[progress.waiting[DUE]] = True, account.key
            progress.waiting[DUE] += 1
            progress.scan[DUE] = min(progress.scan[DUE], boundary_after(clock, rules.scan_every))
    else:
        _defer(part, account)


@lean_kernel
def _defer(part: Part, account: Record) -> None:
    progress = part.progress[0]
    if not account.deferred:
        account.deferred, part.deferred[progress.waiting[DEFERRED]] = True, account.key
        progress.waiting[DEFERRED] += 1
        scan = boundary_after(part.window.state[0].clock, part.rules[0].window_scan_every)
        progress.scan[DEFERRED] = min(progress.scan[DEFERRED], scan)


@lean_kernel
def _has_room(part: Part, payments: int) -> bool:
    """For one change, and for matching an account with so many payments."""
    progress = part.progress[0]
    progress.wanted = payments + 5 * min(payments, 2 * MOST_LEAVES) + MOST_RELAYS + 16
    progress.payments = payments
    spare = min(len(part.due) - progress.waiting[DUE], len(part.deferred) - progress.waiting[DEFERRED])
    return bool(
        spare >= 4 and payments < len(part.own.flows) and matches.has_room(part.found, progress.wanted)
    )


@lean_kernel
def _scan_until(part: Part, until: int) -> bool:
    """Match the accounts that wait for a scan at or before a time. False if that needs more room."""
    window, progress = part.window, part.progress[0]
    while min(progress.scan[DUE], progress.scan[DEFERRED]) <= until:
        kind = DUE if progress.scan[DUE] <= progress.scan[DEFERRED] else DEFERRED
        keys = part.due if kind == DUE else part.deferred
        while progress.waiting[kind]:
            slot = lookup(window.account_index, window.accounts, keys[progress.waiting[kind] - 1])
            if slot != NONE:
                account = window.accounts[slot]
                if account.changes and not _has_room(part, account.payments):
                    return False
                if account.changes:
                    _match(part, account, kind)
                account.due &= kind != DUE
                account.deferred &= kind != DEFERRED
            progress.waiting[kind] -= 1
        progress.scan[kind] = NEVER
    return True


@lean_kernel
def _match(part: Part, account: Record, kind: int) -> None:
    own, rules, progress = part.own, part.rules[0], part.progress[0]
    header = match_account(part.window, part.history, rules, account, progress.scan[kind], own, part.found)
    own.summary[0].stream_rate = max(rules.usual_rate, progress.stream_rate)
    progress.cut_offs += (
        max(own.summary[0].count[OUT], own.summary[0].count[IN]) > MOST_LEAVES and not header.detail
    )
    if add_motifs(own, rules, account, header, kind == DUE, part.found):
        account.changes = 1
        _defer(part, account)
