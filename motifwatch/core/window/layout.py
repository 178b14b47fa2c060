"""The window: the payments of the recent past, by account and by pair.

    account ──pairs[side]──▶ pair ──next[side]──▶ pair …
                              └─oldest──▶ payment ──later──▶ payment …     by time, then by content

Each record lies in a *slot* of its array. A slot that falls free keeps its content until `storage.make_ready`
is next called, so a payment can still be read by those who are some thousands of edges behind the window.
No result depends on which slot a record has.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Record, Records, Slots, with_alias
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch
from motifwatch.core.table import CELL
from motifwatch.core.window.arrivals import DST, SRC

OUT, IN = SRC, DST
"""An account's sides. A pair lies on side OUT of `end[OUT]`, its payer."""
PAYMENTS, PAIRS, ACCOUNTS = range(3)
"""The pools of slots."""

PAYMENT = np.dtype(
    [
        # Matching reads only the first MATCHED_BYTES, unless a payment has no value.
        ("time", "i8"),
        ("digest", "i8"),
        ("value", "f4"),
        ("currency_key", "i4"),
        ("later", "i4"),
        ("sign", "i1"),
        ("identity", "?"),
        ("in_alert", "?"),  # never learned as normal
        ("gone", "?"),  # expired or withdrawn
        ("amount", "f8"),
        ("duration", "i8"),
        ("text_start", "i8"),  # of its id, currency and kind
        ("occurrence", "i4"),  # how many equal payments came before it
        ("pair", "i4"),
        ("earlier", "i4"),
        ("link", "i4"),  # the next to expire or, in a free slot, the next free one
        ("text_length", "u2", 3),
    ],
    align=True,
)
MATCHED_BYTES = 32
PAIR = np.dtype(
    [
        ("key", "i8"),
        ("past_last", "i8"),  # with `past_total`, a copy of its row in the history
        ("past_total", "f4"),
        ("total", "f4"),  # of the values that have entered since it did, less those that became its past
        ("end", "i4", 2),
        ("next", "i4", 2),
        ("previous", "i4", 2),
        ("oldest", "i4"),
        ("newest", "i4"),
        ("payments", "i4"),  # 0 in a free slot
        ("excluded", "?"),  # in no account's list
        ("waits", "u1"),  # a bit for each list of changes that it is in
        ("has_late_payment", "?"),  # or has lost one, since its flow was last reported
        ("reported", "?"),  # the second stage has a flow of it
    ],
    align=True,
)
PAIR = with_alias(PAIR, "newest", "link", "i4")
ACCOUNT = np.dtype(
    [
        ("key", "i8"),
        ("name_start", "i8"),
        ("reported", "i4", 4),  # by group, a digest of the matches that were last passed on; 0 for none
        ("roughly_reported", "i4", 4),
        ("pairs", "i4", 2),
        ("degree", "i4", 2),  # the lengths of those lists
        ("payments", "i4"),  # 0 in a free slot
        ("changes", "i4"),  # with `changed_value`, since it was last matched
        ("changed_value", "f4"),
        ("matched_value", "f4"),  # of all its flows, when it was last matched
        ("link", "i4"),
        ("name_length", "u2"),
        ("waits", "u1"),
        ("is_restless", "?"),  # it has changed since the last window scan
        ("is_service", "?"),
    ],
    align=True,
)
POOL = np.dtype([(name, "i8") for name in ("live", "used", "free", "freed", "last_freed")])
STATE = np.dtype(
    [
        (name, "i8")
        for name in (
            *("clock", "start", "oldest", "newest", "late", "queued"),
            *("text_used", "text_live", "names_used", "names_live"),
        )
    ]
)
_FACTOR = np.uint64(0xD6E8FEB86659FD93)
_OVER_FACTOR = np.uint64(pow(int(_FACTOR), -1, 2**64))
_PAIR_BYTES = PAIR.itemsize + 2 * CELL.itemsize
_ACCOUNT_BYTES = ACCOUNT.itemsize + 2 * CELL.itemsize
_PAYMENT_BYTES = PAYMENT.itemsize


class Window(NamedTuple):
    payments: Records
    pairs: Records
    accounts: Records
    pair_index: Records
    account_index: Records
    late: Slots
    """A heap of the payments that came out of order. The others wait to expire in a list, by `link`."""
    text: Bytes
    names: Bytes
    pools: Records
    state: Records
    """One STATE. No payment is older than its `start`."""


@lean_kernel
def window_bytes(window: Window) -> int:
    """The memory that the content needs, whatever is allocated."""
    pools, state = window.pools, window.state[0]
    records = state.queued * _PAYMENT_BYTES + pools[PAIRS].live * _PAIR_BYTES
    return int(records + pools[ACCOUNTS].live * _ACCOUNT_BYTES + state.text_live + state.names_live)


@lean_kernel
def pair_key(src: int, dst: int, excluded: bool) -> int:
    """The accounts' keys are hashes already."""
    return int(np.int64(np.uint64(src) * _FACTOR + np.uint64(dst) + np.uint64(excluded)))


@lean_kernel
def ends_of(pair: Record, account: int, side: int) -> tuple[int, int]:
    """Its payer's and its payee's keys, from that on one side. To fetch the other would take longer."""
    both, known = np.uint64(pair.key) - np.uint64(pair.excluded), np.uint64(account)
    other = int(np.int64(both - known * _FACTOR if side == OUT else (both - known) * _OVER_FACTOR))
    return (account, other) if side == OUT else (other, account)


@lean_kernel
def bucket_of(key: int) -> int:
    """Accounts are divided among the parts of the first stage in 256 buckets."""
    return key >> 8 & 255


@lean_kernel
def take_slot(pool: Record, records: Records) -> int:
    slot: int = pool.free
    if slot == NONE:
        slot = pool.used
        pool.used += 1
    else:
        pool.free = records[slot].link
    prefetch(records, pool.used + 1 if pool.free == NONE else pool.free)
    pool.live += 1
    return slot


@lean_kernel
def free_slot(pool: Record, records: Records, slot: int) -> None:
    """It is not given out again before `reuse_freed`."""
    records[slot].link = NONE
    if pool.freed == NONE:
        pool.freed = slot
    else:
        records[pool.last_freed].link = slot
    pool.last_freed = slot
    pool.live -= 1


@lean_kernel
def reuse_freed(pool: Record, records: Records) -> None:
    if pool.freed != NONE:
        records[pool.last_freed].link, pool.free, pool.freed = pool.free, pool.freed, NONE
