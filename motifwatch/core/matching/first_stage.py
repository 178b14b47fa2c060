"""The first stage: a window and a history for some of the accounts, and the motifs that lie at one account.

A pair or an account whose payments have changed is matched anew, from all that it has in the window. So it
makes no difference whether the change was a new, a late or a withdrawn payment. `changes` says when.

Every part sees every row, for its time, and keeps those that touch an account of its own.
"""

from motifwatch.core.arrays import NEVER, NONE, Record, Records, Slots
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types
from motifwatch.core.matching.changes import (
    DEFERRED,
    DUE,
    boundary_after,
    has_room,
    match_waiting,
    note_account,
    note_change,
    note_pair,
)
from motifwatch.core.matching.lookahead import prefetch_arriving, prefetch_expiring, walk_on
from motifwatch.core.matching.matches import (
    ACCOUNT,
    FLOW_COUNT,
    GROUPS,
    MATCH_COUNT,
    PAIR_FLOW,
    add_match,
)
from motifwatch.core.matching.part import Part, is_own
from motifwatch.core.matching.urgency import is_pair_usual
from motifwatch.core.table import lookup
from motifwatch.core.window import history
from motifwatch.core.window.arrivals import Arrivals
from motifwatch.core.window.layout import IN, OUT, pair_key, window_bytes
from motifwatch.core.window.sliding import (
    counted_value,
    dequeue,
    find_equal,
    insert,
    move_to_history,
    next_to_expire,
    take_out,
)
from motifwatch.core.window.storage import make_ready

DONE, NEEDS_ROOM, FULL = range(3)
"""How a call ended. After NEEDS_ROOM, give the part room and call again from the row returned."""
INSERT, WITHDRAW = range(2)
"""What to do with the rows."""
BEFORE_FIRST_ROW = -1


@of_fixed_types
@lean_kernel
def run_part(
    part: Part,
    arrivals: Arrivals,
    start: int,
    action: int,
    until: int,
    in_alerts: Records,
    stream_rate: float,
    done: Slots,
) -> tuple[int, int]:
    """Apply the rows from `start` on, and then run the scans up to `until`. Returns a row and an outcome.

    The payments of the flows `in_alerts` are marked so just before the first row. `done[row]` becomes the
    occurrence of the payment that the row withdrew, if it did.
    """
    progress, rows = part.progress[0], arrivals.rows
    part.own.summary[0].stream_rate = max(stream_rate, part.rules[0].usual_rate)
    part.walks[0].head = part.walks[0].tail
    if start == BEFORE_FIRST_ROW:
        _drop_taken_matches(part)
        if len(rows) and not make_ready(part.window, rows):
            return start, NEEDS_ROOM
    for number in range(len(in_alerts) * (start <= 0)):  # to mark one again changes nothing
        if not has_room(part, 0):
            return 0, NEEDS_ROOM
        _mark_in_alert(part, in_alerts[number], rows[0].time)
    for number in range(max(start, 0), len(rows) + 1):
        is_row = number < len(rows)
        if (not is_row or action == INSERT) and not match_waiting(
            part, rows[number].time if is_row else until
        ):
            return number, NEEDS_ROOM
        if not is_row:
            break
        row = rows[number]
        prefetch_arriving(part, rows, number)
        outcome = _slide(part, row.time) if action == INSERT else DONE
        if outcome != DONE:
            return number, outcome
        walk_on(part)
        if not has_room(part, 0):
            return number, NEEDS_ROOM
        if not (is_own(progress, row.key[OUT]) or is_own(progress, row.key[IN])):
            continue
        if action == INSERT:
            _insert(part, row, arrivals)
            continue
        slot = find_equal(part.window, row)
        if slot != NONE:
            done[number] = part.window.payments[slot].occurrence
            progress.withdrawn += is_own(progress, row.key[OUT])
            _remove(part, slot, True)
    _note_ready_matches(part, until)
    if until < NEVER - 1:
        progress.scanned_to = max(progress.scanned_to, until)
    return len(rows), DONE


@lean_kernel
def _drop_taken_matches(part: Part) -> None:
    found, progress = part.found, part.progress[0]
    found.counts[MATCH_COUNT] -= progress.ready
    for place in range(found.counts[MATCH_COUNT]):
        found.matches[place] = found.matches[progress.ready + place]
    found.counts[FLOW_COUNT] = progress.ready = 0


@lean_kernel
def _note_ready_matches(part: Part, until: int) -> None:
    """Those of a later scan only undo earlier matches. They come last, and have no flows."""
    found, progress = part.found, part.progress[0]
    progress.ready, progress.next_scan = (
        found.counts[MATCH_COUNT],
        min(progress.scan[DUE], progress.scan[DEFERRED]),
    )
    progress.ready_flows, progress.window_start = found.counts[FLOW_COUNT], part.window.state[0].start
    while progress.ready and found.matches[progress.ready - 1].scan > until:
        progress.ready -= 1
        progress.next_scan = min(progress.next_scan, found.matches[progress.ready].scan)


@lean_kernel
def _insert(part: Part, row: Record, arrivals: Arrivals) -> None:
    window, progress, rules = part.window, part.progress[0], part.rules[0]
    is_too_old = row.time < window.state[0].start
    slot = NONE if is_too_old else insert(window, part.history, row, arrivals.text)
    if is_own(progress, row.key[OUT]):
        progress.edges += slot != NONE or is_too_old
        progress.window_edges += slot != NONE
        progress.evicted += is_too_old
        progress.duplicates += slot == NONE and not is_too_old
        progress.self_loops += slot != NONE and row.key[OUT] == row.key[IN]
    if slot != NONE:
        payment = window.payments[slot]
        pair = window.pairs[payment.pair]
        pair.total += counted_value(payment)
        pair.has_late_payment |= row.time < window.state[0].clock
        if not is_pair_usual(pair, rules, window.state[0].clock):
            note_change(part, payment.pair, counted_value(payment))


@lean_kernel
def _mark_in_alert(part: Part, flow: Record, now: int) -> None:
    window, state = part.window, part.window.state[0]
    state.clock = max(state.clock, now)  # the scans up to then have been run
    pair = lookup(window.pair_index, window.pairs, flow.pair)
    slot = NONE if pair == NONE else window.pairs[pair].newest
    while slot != NONE and window.payments[slot].time >= flow.first:
        payment = window.payments[slot]
        if payment.time <= flow.last and not payment.in_alert:
            payment.in_alert = True
            if payment.later != NONE:
                note_change(part, pair, 0.0)  # a later flow may have been usual beside it
        slot = payment.earlier
    if flow.first < state.start:
        _unlearn(part, flow)


@lean_kernel
def _unlearn(part: Part, flow: Record) -> None:
    """It began to leave the window before its mark came. The rest of its pair's past was small beside it."""
    window = part.window
    history.past_pair(part.history, flow.src, flow.dst).total = 0.0
    for key in (flow.pair, pair_key(flow.dst, flow.src, False)):
        slot = lookup(window.pair_index, window.pairs, key)
        if slot != NONE and window.pairs[slot].past_total:
            window.pairs[slot].past_total = 0.0
            note_change(part, slot, 0.0)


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
            if window_bytes(window) <= rules.max_bytes:
                break
            if not rules.evict:
                return FULL
            state.start = payment.time + 1
        if not (has_room(part, 0) and history.has_room(part.history)):
            return NEEDS_ROOM
        prefetch_expiring(part, payment.link)
        if not payment.gone:
            pair = window.pairs[payment.pair]
            pays = is_own(progress, window.accounts[pair.end[OUT]].key)
            progress.evicted += pays and payment.time >= state.clock - rules.window
            if rules.history and not pair.excluded:
                is_paid = is_own(progress, window.accounts[pair.end[IN]].key)
                move_to_history(window, part.history, slot, rules.history, pays + 2 * is_paid)
            _remove(part, slot, False)
        dequeue(window, slot)
    return DONE


@lean_kernel
def _remove(part: Part, slot: int, is_withdrawn: bool) -> None:
    window, rules, state = part.window, part.rules[0], part.window.state[0]
    payment = window.payments[slot]
    pair, scan = window.pairs[payment.pair], boundary_after(state.clock, rules.scan_every)
    take_out(window, slot)
    part.progress[0].window_edges -= is_own(part.progress[0], window.accounts[pair.end[OUT]].key)
    pair.has_late_payment |= is_withdrawn
    if pair.reported and (is_withdrawn or not pair.payments):
        add_match(part.found, PAIR_FLOW, pair.key, scan, state.start)
        pair.reported = False
    if is_withdrawn or pair.reported:
        note_pair(part, payment.pair, 0.0, is_withdrawn)
    for side in range(2):
        account = window.accounts[pair.end[side]]
        if not account.payments:
            header = add_match(part.found, ACCOUNT, account.key, scan, state.start)
            for group in range(GROUPS):
                header.replaces |= (account.reported[group] != 0) << group
                account.reported[group] = 0
            part.found.counts[MATCH_COUNT] -= not (header.replaces or account.is_service)
            account.is_service = False
        elif is_withdrawn:
            # What is left of its matches must be passed on again. No digest is even.
            for group in range(GROUPS):
                account.reported[group] = 2 * (account.reported[group] != 0)
                account.roughly_reported[group] = 0
            note_account(part, pair.end[side], 0.0, True)
