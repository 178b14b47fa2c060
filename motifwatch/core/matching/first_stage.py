"""The first stage: a window and a history for some of the accounts, and the motifs that lie at one account.

An account whose payments have changed is matched anew at the next scan, from all that it has in the window.
So it makes no difference whether the change was a new, a late or a withdrawn payment. A busy account waits
until it has changed by a share of its payments or of its money, or else for the next window scan.

Every part sees every row, for its time, and keeps those that touch an account of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching import matches
from motifwatch.core.matching.flows import (
    AccountFlows,
    add_pair_flows,
    begin_account,
    is_service,
    sort_by_time,
)
from motifwatch.core.matching.limits import MOST_LEAVES
from motifwatch.core.matching.matches import (
    ACCOUNT,
    FLOW_COUNT,
    MATCH_COUNT,
    PAIR_FLOW,
    STARS,
    Matches,
    add_flow,
    add_match,
    seal_match,
)
from motifwatch.core.matching.relays import MOST_RELAYS, find_relays
from motifwatch.core.matching.rules import NOT_WATCHED
from motifwatch.core.matching.stars import find_fans, find_gather_scatter, find_split, find_structuring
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
_ALWAYS_DUE = 40  # payments
_DUE_SHARE = 1 / 8
_EXACT_LEAVES = 8
_NOTED_GROWTH = 0.3

TALLY = ("edges", "duplicates", "self_loops", "withdrawn", "evicted", "cut_offs")
PROGRESS = np.dtype(
    [
        *((name, "i8") for name in ("number", "parts", "wanted", *TALLY)),
        ("waiting", "i8", 2),  # by DUE and DEFERRED
        ("scan", "i8", 2),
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
    if pair.reported:
        add_match(part.found, PAIR_FLOW, pair.key, scan, state.start)
    has_changed = not pair.excluded and (is_withdrawn or (pair.reported and pair.oldest != NONE))
    pair.changed, pair.reported = pair.changed or has_changed, False
    for side in range(2):
        account = window.accounts[pair.end[side]]
        if not account.payments and account.reported:
            add_match(part.found, ACCOUNT, account.key, scan, state.start)
            account.reported = 0
        elif is_withdrawn or (has_changed and side == OUT):
            if is_withdrawn and account.reported:  # what is left of its matches must be passed on again
                account.reported, account.roughly_reported = account.reported + 1, 0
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
    progress.wanted = 6 * payments + MOST_RELAYS + 16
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
                    _match_account(part, account, progress.scan[kind], kind == DUE)
                account.due &= kind != DUE
                account.deferred &= kind != DEFERRED
            progress.waiting[kind] -= 1
        progress.scan[kind] = NEVER
    return True


@lean_kernel
def _match_account(part: Part, account: Record, scan: int, may_wait: bool) -> None:
    window, own, found, rules, state = part.window, part.own, part.found, part.rules[0], part.window.state[0]
    begin_account(own, part.history, rules, account.key, state.clock)
    for side in range(2):
        slot = account.pairs[side]
        while slot != NONE:
            pair = window.pairs[slot]
            latest = add_pair_flows(window, rules, pair, side, own)
            if side == OUT and pair.changed:
                if pair.reported or latest != NONE:
                    report = add_match(found, PAIR_FLOW, pair.key, scan, state.start)
                    if latest != NONE:
                        add_flow(found, report, own.flows, latest)
                pair.changed, pair.reported = False, latest != NONE
            slot = pair.next[side]
        sort_by_time(own, side)
    account.changes, account.changed_value, account.matched_value = 0, 0.0, own.summary[0].value

    header, before = add_match(found, ACCOUNT, account.key, scan, state.start), found.counts[MATCH_COUNT]
    header.detail = is_service(own, rules, state.clock)
    if not header.detail:
        for side in range(2):
            find_fans(own, rules, side, header, found)
            part.progress[0].cut_offs += own.summary[0].count[side] > MOST_LEAVES
            if rules.structuring != NOT_WATCHED:
                find_structuring(own, side, header, found)
        find_gather_scatter(own, rules, header, found)
        if rules.relay != NOT_WATCHED:
            find_relays(own, rules, header, found)
            find_split(own, rules, header, found)
    _report_if_changed(part, account, before, may_wait)


@lean_kernel
def _report_if_changed(part: Part, account: Record, first_match: int, may_wait: bool) -> None:
    """Take back the account's matches if they are those last passed on, or if only a large star has grown a
    little."""
    found, header = part.found, part.found.matches[first_match - 1]
    exact = rough = int(header.detail)  # so both are 0 for an account that has no match and is no service
    for number in range(first_match, found.counts[MATCH_COUNT]):
        match = found.matches[number]
        seal_match(found, match)
        is_rough = match.kind in STARS and match.flows > _EXACT_LEAVES
        exact = mix(exact, match.digest)
        rough = mix(
            rough,
            mix(match.kind, int(math.log(match.flows) / math.log1p(_NOTED_GROWTH)))
            if is_rough
            else match.digest,
        )
    if exact == account.reported or (may_wait and rough == account.roughly_reported and account.reported):
        found.counts[MATCH_COUNT], found.counts[FLOW_COUNT] = first_match - 1, header.first_flow
        if exact != account.reported:
            account.changes = 1
            _defer(part, account)
    else:
        account.reported, account.roughly_reported = exact, rough
