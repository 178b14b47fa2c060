"""Asking the processor for the memory that the next rows will need, which changes no result.

The window is far larger than any cache, and matching an account follows its lists one record at a time.
"""

from motifwatch.core.arrays import NONE, Ints, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.matching.part import Part
from motifwatch.core.table import guess, prefetch_cell
from motifwatch.core.window import history
from motifwatch.core.window.layout import IN, OUT, pair_key

_FITS_THE_CACHE = 2048  # pairs


@lean_kernel
def prefetch_arriving(part: Part, rows: Records, number: int) -> None:
    """Of two rows after this one: the index cells of the farther, and the records of the nearer."""
    window, far, near = (
        part.window,
        rows[min(number + 4, len(rows) - 1)],
        rows[min(number + 2, len(rows) - 1)],
    )
    prefetch_cell(window.pair_index, pair_key(far.key[OUT], far.key[IN], False))
    prefetch_cell(part.history.pairs, history.past_pair_key(far.key[OUT], far.key[IN]))
    prefetch(window.pairs, guess(window.pair_index, pair_key(near.key[OUT], near.key[IN], False)))
    for side in range(2):
        prefetch_cell(window.account_index, far.key[side])
        prefetch_cell(part.history.accounts, near.key[side] | 1)
        prefetch(window.accounts, guess(window.account_index, near.key[side]))


@lean_kernel
def prefetch_lists(part: Part, changes: Ints) -> None:
    """Walk the lists of up to ACCOUNTS_AT_ONCE changed accounts in step, so that their waits overlap."""
    window, walks, count = part.window, part.walks, 0
    for change in changes:
        for side in range(0 if change & 1 else 2):
            account = window.accounts[change >> 1]
            longest = part.rules[0].service_payees if account.is_service else _FITS_THE_CACHE
            if account.payments and 0 < account.degree[side] <= longest:
                walks[count], count = 2 * account.pairs[side] + side, count + 1
    while count:
        going_on = 0
        for walk in walks[:count]:
            pair, side = window.pairs[walk >> 1], walk & 1
            prefetch(window.pairs, pair.next[side])
            prefetch(window.payments, pair.oldest)
            prefetch(window.payments, pair.newest)
            prefetch(window.accounts, pair.end[1 - side])
            walks[going_on] = 2 * pair.next[side] + side
            going_on += pair.next[side] != NONE
        count = going_on


@lean_kernel
def prefetch_expiring(part: Part, slot: int) -> None:
    """Each of the next payments to expire gets one step further: the payment, its pair, accounts, history."""
    window = part.window
    for step in range(4):
        if slot == NONE:
            return
        payment = window.payments[slot]
        if step == 0:
            pair = window.pairs[payment.pair]
            src, dst = window.accounts[pair.end[OUT]].key, window.accounts[pair.end[IN]].key
            prefetch_cell(part.history.pairs, history.past_pair_key(src, dst))
            prefetch_cell(part.history.accounts, src | 1)
            prefetch_cell(window.pair_index, pair_key(dst, src, False))
        elif step == 1:
            pair = window.pairs[payment.pair]
            prefetch_cell(window.pair_index, pair.key)
            for side in range(2):
                prefetch(window.accounts, pair.end[side])
                prefetch(window.pairs, pair.next[side])
                prefetch(window.pairs, pair.previous[side])
        elif step == 2:
            prefetch(window.pairs, payment.pair)
            prefetch(window.payments, payment.later)
        else:
            prefetch(window.payments, payment.link)
        slot = payment.link
