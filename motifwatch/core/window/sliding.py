"""Moving the window: payments enter at any time within it, and leave when they expire or are withdrawn."""

from motifwatch.core.arrays import NONE, Bytes, Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import lookup, put, remove
from motifwatch.core.texts import move_text
from motifwatch.core.window.arrivals import DST, ID, SRC
from motifwatch.core.window.history import LONG_AGO, History, past_pair, remember
from motifwatch.core.window.layout import (
    ACCOUNTS,
    PAIRS,
    PAYMENTS,
    Window,
    free_slot,
    pair_key,
    take_slot,
)


@lean_kernel
def find_equal(window: Window, row: Record) -> int:
    """The last payment that equals an arrival in every field, or NONE."""
    # The settings that exclude an edge may have changed since it came.
    for excluded in (False, True):
        pair = lookup(window.pair_index, window.pairs, pair_key(row.key[SRC], row.key[DST], excluded))
        slot = NONE if pair == NONE else _last_up_to(window, window.pairs[pair], row)
        if slot != NONE and window.payments[slot].digest == row.digest:
            return slot
    return NONE


@lean_kernel
def insert(window: Window, history: History, row: Record, text: Bytes) -> int:
    """Returns the arrival's slot, or NONE if it has an id and an equal payment is here. There must be
    room."""
    state, payments = window.state[0], window.payments
    equal = NONE
    if state.queued and (row.time, row.digest) <= _last_place(window):
        equal = find_equal(window, row)
        if equal != NONE and row.text_length[ID]:
            return NONE
    pair_slot = _enter_pair(window, history, row, text)
    pair, slot = window.pairs[pair_slot], take_slot(window.pools[PAYMENTS], payments)
    payment, earlier = payments[slot], _last_up_to(window, pair, row)
    payment.time, payment.digest, payment.amount, payment.value = row.time, row.digest, row.amount, row.value
    payment.currency_key, payment.identity, payment.pair = row.currency_key, row.identity, pair_slot
    payment.occurrence = 0 if equal == NONE else payments[equal].occurrence + 1
    payment.duration, payment.sign = row.duration, row.sign
    payment.in_alert = payment.gone = False
    payment.text_start = state.text_used
    for field in range(3):
        start, length = row.text_start[ID + field], row.text_length[ID + field]
        payment.text_length[field] = length
        state.text_used = move_text(text, start, length, window.text, state.text_used)
        state.text_live += length

    later = pair.oldest if earlier == NONE else payments[earlier].later
    _join(payments, pair, earlier, slot)
    _join(payments, pair, slot, later)
    pair.payments += 1
    for side in range(2):
        window.accounts[pair.end[side]].payments += 1
    _queue(window, slot)
    return slot


@lean_kernel
def take_out(window: Window, slot: int) -> None:
    """Remove a payment, and the pair and the accounts that it leaves without one."""
    state, payment = window.state[0], window.payments[slot]
    pair = window.pairs[payment.pair]
    _join(window.payments, pair, payment.earlier, payment.later)
    payment.gone, pair.payments = True, pair.payments - 1
    for field in range(3):
        state.text_live -= payment.text_length[field]
    if not pair.payments:
        remove(window.pair_index, window.pairs, payment.pair)
        free_slot(window.pools[PAIRS], window.pairs, payment.pair)
    for side in range(2):
        account = window.accounts[pair.end[side]]
        if not pair.payments and not pair.excluded:
            account.degree[side] -= 1
            if pair.previous[side] == NONE:
                account.pairs[side] = pair.next[side]
            else:
                window.pairs[pair.previous[side]].next[side] = pair.next[side]
            if pair.next[side] != NONE:
                window.pairs[pair.next[side]].previous[side] = pair.previous[side]
        account.payments -= 1
        if not account.payments:
            remove(window.account_index, window.accounts, pair.end[side])
            free_slot(window.pools[ACCOUNTS], window.accounts, pair.end[side])
            state.names_live -= account.name_length


@lean_kernel
def next_to_expire(window: Window) -> int:
    """The oldest payment, or NONE. One that was withdrawn keeps its place in the queue."""
    state = window.state[0]
    if state.late and (state.oldest == NONE or _precedes(window.payments, window.late[0], state.oldest)):
        return int(window.late[0])
    return int(state.oldest)


@lean_kernel
def dequeue(window: Window, slot: int) -> None:
    """Free the slot that `next_to_expire` gave."""
    state, late = window.state[0], window.late
    state.queued -= 1
    if slot == state.oldest:
        state.oldest = window.payments[slot].link
    else:
        state.late -= 1
        moved, place = late[state.late], 0
        while 2 * place + 1 < state.late:
            child = 2 * place + 1
            child += child + 1 < state.late and _precedes(window.payments, late[child + 1], late[child])
            if not _precedes(window.payments, late[child], moved):
                break
            late[place], place = late[child], child
        late[place] = moved
    free_slot(window.pools[PAYMENTS], window.payments, slot)


@lean_kernel
def move_to_history(window: Window, history: History, slot: int, horizon: int, sides: int) -> None:
    payment = window.payments[slot]
    pair = window.pairs[payment.pair]
    src, dst = window.accounts[pair.end[SRC]].key, window.accounts[pair.end[DST]].key
    past = remember(history, src, dst, payment.time, learned_value(payment), horizon, sides)
    pair.past_last, pair.past_total = past.last, past.total
    pair.total = max(0.0, pair.total - learned_value(payment))
    reverse = lookup(window.pair_index, window.pairs, pair_key(dst, src, False))
    if reverse != NONE:
        window.pairs[reverse].past_last, window.pairs[reverse].past_total = past.last, past.total


@lean_kernel
def counted_value(payment: Record) -> float:
    """Where there are no amounts, payments are counted."""
    return float(payment.value) if payment.value > 0 else 1.0 * (payment.amount != 0)


@lean_kernel
def learned_value(payment: Record) -> float:
    return 0.0 if payment.in_alert else counted_value(payment)


@lean_kernel
def _last_place(window: Window) -> tuple[int, int]:
    """The time and digest after which an arrival is in order."""
    state = window.state[0]
    if state.oldest == NONE:
        return state.clock, 2**63 - 1
    return window.payments[state.newest].time, window.payments[state.newest].digest


@lean_kernel
def _last_up_to(window: Window, pair: Record, row: Record) -> int:
    payments, slot = window.payments, int(pair.newest)
    while slot != NONE and (payments[slot].time, payments[slot].digest) > (row.time, row.digest):
        slot = payments[slot].earlier
    return slot


@lean_kernel
def _precedes(payments: Records, slot: int, other_slot: int) -> bool:
    one, other = payments[slot], payments[other_slot]
    return bool((one.time, one.digest, one.occurrence) < (other.time, other.digest, other.occurrence))


@lean_kernel
def _join(payments: Records, pair: Record, earlier: int, later: int) -> None:
    if earlier == NONE:
        pair.oldest = later
    else:
        payments[earlier].later = later
    if later == NONE:
        pair.newest = earlier
    else:
        payments[later].earlier = earlier


@lean_kernel
def _queue(window: Window, slot: int) -> None:
    state, payments, late = window.state[0], window.payments, window.late
    state.queued += 1
    payments[slot].link = NONE
    if state.oldest == NONE:
        state.oldest = state.newest = slot
    elif not _precedes(payments, slot, state.newest):
        payments[state.newest].link, state.newest = slot, slot
    else:
        place = state.late
        state.late += 1
        while place and _precedes(payments, slot, late[(place - 1) // 2]):
            late[place], place = late[(place - 1) // 2], (place - 1) // 2
        late[place] = slot


@lean_kernel
def _enter_pair(window: Window, history: History, row: Record, text: Bytes) -> int:
    key = pair_key(row.key[SRC], row.key[DST], row.excluded)
    slot = lookup(window.pair_index, window.pairs, key)
    if slot != NONE:
        return slot
    slot = take_slot(window.pools[PAIRS], window.pairs)
    pair, past = window.pairs[slot], past_pair(history, row.key[SRC], row.key[DST])
    pair.key, pair.excluded, pair.total = key, row.excluded, 0.0
    pair.past_last, pair.past_total = past.last if past.key else LONG_AGO, past.total
    pair.oldest = pair.newest = NONE
    pair.payments = pair.waits = 0
    pair.has_late_payment = pair.reported = False
    put(window.pair_index, window.pairs, slot)
    for side in range(2):
        pair.end[side] = _enter_account(window, row, text, side)
        account = window.accounts[pair.end[side]]
        if not row.excluded:
            pair.previous[side], pair.next[side] = NONE, account.pairs[side]
            if account.pairs[side] != NONE:
                window.pairs[account.pairs[side]].previous[side] = slot
            account.pairs[side], account.degree[side] = slot, account.degree[side] + 1
    return slot


@lean_kernel
def _enter_account(window: Window, row: Record, text: Bytes, side: int) -> int:
    state, slot = window.state[0], lookup(window.account_index, window.accounts, row.key[side])
    if slot == NONE:
        slot = take_slot(window.pools[ACCOUNTS], window.accounts)
        account = window.accounts[slot]
        account.key, account.name_start = row.key[side], state.names_used
        account.name_length = row.text_length[side]
        account.pairs[0] = account.pairs[1] = NONE
        account.payments = account.changes = account.waits = account.degree[0] = account.degree[1] = 0
        for group in range(len(account.reported)):
            account.reported[group] = account.roughly_reported[group] = 0
        account.changed_value = account.matched_value = 0.0
        account.is_restless = account.is_service = False
        put(window.account_index, window.accounts, slot)
        state.names_used = move_text(
            text, row.text_start[side], account.name_length, window.names, state.names_used
        )
        state.names_live += account.name_length
    return slot
