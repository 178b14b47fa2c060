"""When the first stage matches a changed pair or account anew.

Most are *due* at the next scan. Matching a busy one takes long, so it is due only once it has changed by a
share of its payments or of its money. Until then it is *deferred* to a window scan, and a very busy account
to the first window scan by which it has come to rest.
"""

import math

from motifwatch.core.arrays import NEVER, Record
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching import matches
from motifwatch.core.matching.accounts import add_motifs, gather_flows, is_lone, report_pair
from motifwatch.core.matching.limits import MOST_LEAVES
from motifwatch.core.matching.lookahead import outgrows_cache, prefetch_changed, walk_on
from motifwatch.core.matching.matches import ACCOUNT, add_match
from motifwatch.core.matching.part import Part, is_own
from motifwatch.core.matching.relays import MOST_RELAYS
from motifwatch.core.matching.urgency import is_account_due, is_pair_due
from motifwatch.core.window.layout import IN, OUT, PAIRS

DUE, DEFERRED = range(2)
_VERY_BUSY = 32  # payments
_PREFETCHED_AT_ONCE = 16


@lean_kernel
def boundary_after(time: int, spacing: int) -> int:
    return (time // spacing + 1) * spacing


@lean_kernel
def has_room(part: Part, payments: int) -> bool:
    """For one change, and for matching an account with so many payments."""
    progress = part.progress[0]
    progress.wanted = payments + 5 * min(payments, 2 * MOST_LEAVES) + MOST_RELAYS + 16
    progress.payments = payments
    spare = min(len(part.due) - progress.waiting[DUE], len(part.deferred) - progress.waiting[DEFERRED])
    return bool(
        spare >= 4 and payments < len(part.own.flows) and matches.has_room(part.found, progress.wanted)
    )


@lean_kernel
def note_change(part: Part, slot: int, value: float) -> None:
    """The pair in this slot has had a payment of this value, which may be unusual."""
    pair = part.window.pairs[slot]
    note_pair(part, slot, value, False)
    for side in range(0 if pair.excluded else 2):
        note_account(part, pair.end[side], value, False)


@lean_kernel
def note_pair(part: Part, slot: int, value: float, is_urgent: bool) -> None:
    """The payer's part reports a pair's flow."""
    pair = part.window.pairs[slot]
    if (
        pair.payments
        and not pair.excluded
        and is_own(part.progress[0], part.window.accounts[pair.end[OUT]].key)
    ):
        kind = DUE if is_urgent or is_pair_due(pair, value) else DEFERRED
        pair.waits = _enlist(part, 2 * slot + 1, pair.waits, kind)


@lean_kernel
def note_account(part: Part, slot: int, value: float, is_urgent: bool) -> None:
    account = part.window.accounts[slot]
    if is_own(part.progress[0], account.key):
        account.changes, account.changed_value = account.changes + 1, account.changed_value + value
        is_due = is_urgent or is_account_due(account, 0, 0.0)
        account.is_restless = account.payments > _VERY_BUSY
        account.waits = _enlist(part, 2 * slot, account.waits, DUE if is_due else DEFERRED)


@lean_kernel
def _enlist(part: Part, change: int, waits: int, kind: int) -> int:
    """Returns the record's `waits`."""
    progress, rules = part.progress[0], part.rules[0]
    if not waits >> kind & 1:
        (part.due if kind == DUE else part.deferred)[progress.waiting[kind]] = change
        progress.waiting[kind] += 1
        if progress.scan[kind] == NEVER:
            clock = part.window.state[0].clock
            progress.scan[kind] = (
                boundary_after(clock, rules.scan_every)
                if kind == DUE
                else boundary_after(max(clock, progress.scanned_to), rules.window_scan_every)
            )
    return waits | 1 << kind


@lean_kernel
def match_waiting(part: Part, until: int) -> bool:
    """Match what waits for a scan at or before a time. False if that needs more room."""
    progress = part.progress[0]
    while min(progress.scan[DUE], progress.scan[DEFERRED]) <= until:
        kind = DUE if progress.scan[DUE] <= progress.scan[DEFERRED] else DEFERRED
        changes = part.due if kind == DUE else part.deferred
        while progress.taken < progress.waiting[kind]:
            if progress.taken % _PREFETCHED_AT_ONCE == 0 and outgrows_cache(part.window.pools[PAIRS]):
                coming = changes[progress.taken : progress.waiting[kind]]
                prefetch_changed(part, coming[:_PREFETCHED_AT_ONCE], kind == DUE)
            slot, is_pair = divmod(changes[progress.taken], 2)
            if not (_take_pair(part, slot, kind) if is_pair else _take_account(part, slot, kind)):
                return False
            walk_on(part)
            progress.taken += 1
        for place in range(progress.kept):
            part.window.accounts[changes[place] >> 1].waits |= 1 << DEFERRED
        progress.scan[kind] = (
            progress.scan[kind] + part.rules[0].window_scan_every if progress.kept else NEVER
        )
        progress.waiting[kind], progress.taken, progress.kept = progress.kept, 0, 0
    return True


@lean_kernel
def _take_pair(part: Part, slot: int, kind: int) -> bool:
    """False if that needs more room. Since it was listed, the slot may have fallen free or been reused."""
    pair = part.window.pairs[slot]
    if pair.payments and pair.waits >> kind & 1:
        if not has_room(part, pair.payments):
            return False
        report_pair(part.window, part.rules[0], pair, part.progress[0].scan[kind], part.own, part.found)
        pair.waits &= ~(1 << kind)
    return True


@lean_kernel
def _take_account(part: Part, slot: int, kind: int) -> bool:
    account, progress = part.window.accounts[slot], part.progress[0]
    if not (account.payments and account.waits >> kind & 1):
        return True
    if not has_room(part, account.payments):
        return False
    account.waits &= ~(1 << kind)
    if kind == DEFERRED and account.is_restless:
        account.is_restless, part.deferred[progress.kept] = False, 2 * slot
        progress.kept += 1
    elif account.changes and _match_account(part, account, kind):
        account.changes, account.waits = 1, _enlist(part, 2 * slot, account.waits, DEFERRED)
    return True


@lean_kernel
def _match_account(part: Part, account: Record, kind: int) -> bool:
    """True if a star of it has grown too little to be passed on before the window scan."""
    own, rules, progress, summary = part.own, part.rules[0], part.progress[0], part.own.summary[0]
    account.changes, account.changed_value, account.matched_value = 0, 0.0, 0.0
    if is_lone(account, part.history, rules):
        return False
    header = add_match(part.found, ACCOUNT, account.key, progress.scan[kind], part.window.state[0].start)
    header.detail = gather_flows(part.window, part.history, rules, account, own)
    walk_on(part)
    account.matched_value = math.inf if header.detail else summary.value
    progress.cut_offs += max(summary.count[OUT], summary.count[IN]) > MOST_LEAVES and not header.detail
    return add_motifs(own, rules, account, header, kind == DUE, part.found)
