"""The owner of one part of the first stage, who gives its kernel memory and answers questions about it."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from motifwatch.core.arrays import NONE, Bools, Ints, Records, Slots, copied, enlarged
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.changes import DEFERRED, DUE
from motifwatch.core.matching.dividing import redivided
from motifwatch.core.matching.first_stage import BEFORE_FIRST_ROW, DONE, FULL, WITHDRAW, run_part
from motifwatch.core.matching.flows import AccountFlows, account_flows, add_side, begin_account, is_service
from motifwatch.core.matching.matches import MATCH_COUNT, empty_matches, matches_with_room
from motifwatch.core.matching.part import TALLY, Part, empty_part, part_of
from motifwatch.core.table import lookup
from motifwatch.core.window.arrivals import ID, Arrivals
from motifwatch.core.window.history import (
    History,
    history_of,
    history_with_room,
    joined_history,
    remember,
    rows_of,
)
from motifwatch.core.window.layout import ACCOUNTS, OUT, PAYMENTS, Window
from motifwatch.core.window.payments import Payment, PaymentReader
from motifwatch.core.window.sliding import find_equal, learned_value, next_to_expire
from motifwatch.core.window.storage import read_edges, window_with_room
from motifwatch.errors import WindowFullError

_BOTH_SIDES = 3
_NO_SLOTS = np.zeros(0, np.int32)


class PartStanding(msgspec.Struct, gc=False):
    next_scan: int
    """The first that a change or a match waits for."""
    window_start: int
    window_edges: int
    edges: int


class PartResult(msgspec.Struct, gc=False):
    """Its arrays hold until the part's next run. From another process, they are read-only."""

    matches: Records
    """Those of the scans that were run."""
    flows: Records
    done: Slots
    standing: PartStanding


class PartOwner:
    """Keeps the window and history of the accounts for which `part_of` gives `number`."""

    _part: Part
    _reported: Ints

    def __init__(self, rules: Records, number: int, parts: int) -> None:
        self._take(empty_part(rules, number, parts))
        self._number, self._parts, self._payment_reader = number, parts, PaymentReader()

    def run(
        self, arrivals: Arrivals, action: int, until: int, in_alerts: Records, stream_rate: float
    ) -> PartResult:
        """See `run_part`. After a run with arrivals, payments that expired earlier can no longer be read."""
        done = np.full(len(arrivals.rows), NONE, np.int32) if action == WITHDRAW else _NO_SLOTS
        row = BEFORE_FIRST_ROW
        while True:
            row, outcome = run_part(self._part, arrivals, row, action, until, in_alerts, stream_rate, done)
            if outcome == DONE:
                break
            if outcome == FULL:
                raise WindowFullError(
                    f"the window has reached its limit of {self._part.rules[0]['max_bytes']:,} bytes with "
                    f"{self._part.window.state[0]['queued']:,} edges; raise max_window_memory, shorten the "
                    'window, or set when_full = "evict" to let the oldest edges go early'
                )
            if row == BEFORE_FIRST_ROW:
                self._part = self._part._replace(window=window_with_room(self._part.window, arrivals.rows))
            else:
                self._make_room()
        found, (ready, flows, next_scan, start, window_edges, edges) = (
            self._part.found,
            self._reported.tolist(),
        )
        standing = PartStanding(next_scan, start, window_edges, edges)
        return PartResult(found.matches[:ready], found.flows[: flows + 1], done, standing)

    def standing(self) -> PartStanding:
        return PartStanding(*self._reported[2:].tolist())

    def holds(self, rows: Records) -> Bools:
        held = np.zeros(len(rows), np.bool_)
        _find_held(self._part.window, rows, held)
        return held

    def payments_of(self, flows: Records) -> list[Payment]:
        return self._payment_reader.read(self._part.window, flows)

    def slots_of(self, pairs: Ints, digests: Ints) -> Slots:
        """Where each pair's first payment with a digest lies; 0 if it has none."""
        slots = np.zeros(len(pairs), np.int32)
        _find_slots(self._part.window, pairs, digests, slots)
        return slots

    def is_service(self, account: int) -> bool:
        """As of now. It changes nothing."""
        window = self._part.window
        slot = lookup(window.account_index, window.accounts, account) if len(window.accounts) else NONE
        own = account_flows(1 + (0 if slot == NONE else int(window.accounts[slot]["payments"])))
        return _is_service_now(window, self._part.history, self._part.rules, own, account, slot)

    def edges(self) -> EdgeBatch:
        """Those in the window whose payers are this part's."""
        window = self._part.window
        slots = np.flatnonzero(~window.payments["gone"][: window.pools["used"][PAYMENTS]])
        payers = window.accounts["key"][window.pairs["end"][window.payments["pair"][slots], OUT]]
        return read_edges(window, slots[self._is_own(payers)])

    def history_rows(self, before_us: int) -> tuple[Records, Records]:
        """Of its pairs and its accounts, as if the window began at a time, less those that dealt since."""
        window = self._part.window
        payments = window.payments[: window.pools["used"][PAYMENTS]]
        payments = payments[~payments["gone"] & (payments["time"] < before_us)]
        payments = payments[~window.pairs["excluded"][payments["pair"]]]
        payments = payments[payments["time"].argsort(kind="stable")]
        history = history_of(*rows_of(self._part.history), room=2 * len(payments))
        _remember_all(window, history, payments, int(self._part.rules[0]["history"]))
        pairs, accounts = (rows[rows["last"] < before_us] for rows in rows_of(history))
        return pairs, accounts[self._is_own(accounts["key"])]

    def inherit_history(self, pairs: Records, accounts: Records) -> None:
        """Add its own share of these rows to its history."""
        is_own = self._is_own(pairs["buckets"].astype(np.int64) << 8).any(axis=1) | np.isinf(pairs["total"])
        share = pairs[is_own], accounts[self._is_own(accounts["key"])]
        self._part = self._part._replace(history=joined_history([rows_of(self._part.history), share]))

    def set_tally(self, tally: Mapping[str, int]) -> None:
        """Of the whole first stage."""
        for name, count in tally.items():
            self._part.progress[name] = 0 if self._number else count

    def counts(self) -> dict[str, int]:
        """Its tallies and sizes."""
        part, window = self._part, self._part.window
        return {name: int(part.progress[name][0]) for name in ("window_edges", *TALLY)} | {
            "window_accounts": int(window.pools["live"][ACCOUNTS]),
            "window_bytes": sum(array.nbytes for array in window),
            "history_pairs": int(part.history.sizes[0]),
            "history_bytes": sum(array.nbytes for array in part.history),
        }

    def arrays(self) -> dict[str, Records]:
        """Everything that must outlive a restart. These are the live arrays, not copies."""
        part = self._part
        return (
            {f"window.{name}": array for name, array in part.window._asdict().items()}
            | {f"history.{name}": array for name, array in part.history._asdict().items()}
            | {"due": part.due, "deferred": part.deferred, "progress": part.progress}
            | {"pending": part.found.matches[part.progress["ready"][0] : part.found.counts[MATCH_COUNT]]}
        )

    def restore(self, saved: Sequence[Mapping[str, Records]]) -> None:
        """Copy in what `arrays` gave: of this very part, or else of every part of another division."""
        if saved[0]["progress"]["parts"][0] == self._parts:
            self._take(self._saved_part({name: copied(array) for name, array in saved[0].items()}))
            return
        old_parts = list(map(self._saved_part, saved))
        self._take(redivided(self._part, old_parts))
        for old in old_parts:
            self.inherit_history(*rows_of(old.history))

    def _take(self, part: Part) -> None:
        # A plain view, since reading a record takes numpy longer than a run of a few rows takes the kernel.
        self._part, self._reported = part, part.progress.view(np.int64)[:6]

    def _saved_part(self, arrays: Mapping[str, Records]) -> Part:
        found, progress = (
            matches_with_room(empty_matches(), len(arrays["pending"])),
            copied(arrays["progress"]),
        )
        found.counts[MATCH_COUNT], progress["ready"] = len(arrays["pending"]), 0
        found.matches[: len(arrays["pending"])] = arrays["pending"]
        return self._part._replace(
            window=Window(*(arrays[f"window.{name}"] for name in Window._fields)),
            history=History(*(arrays[f"history.{name}"] for name in History._fields)),
            found=found,
            due=arrays["due"],
            deferred=arrays["deferred"],
            progress=progress,
        )

    def _is_own(self, keys: Records) -> Bools:
        is_own: Bools = part_of(keys, self._parts) == self._number
        return is_own

    def _make_room(self) -> None:
        part, window = self._part, self._part.window
        wanted, waiting = int(part.progress[0]["wanted"]), part.progress[0]["waiting"].tolist()
        payments, oldest = int(part.progress[0]["payments"]), next_to_expire(window)
        since = window.state[0]["start"] if oldest == NONE else window.payments[oldest]["time"]
        own = part.own if payments < len(part.own.flows) else account_flows(payments + payments // 4 + 1)
        self._part = part._replace(
            history=history_with_room(
                part.history, min(since, window.state[0]["start"]) - part.rules[0]["history"]
            ),
            due=enlarged(part.due, 2 * waiting[DUE] + 64),
            deferred=enlarged(part.deferred, 2 * waiting[DEFERRED] + 64),
            own=own,
            found=matches_with_room(part.found, wanted),
        )


@lean_kernel
def _find_held(window: Window, rows: Records, held: Bools) -> None:
    for row in range(len(rows) if len(window.pairs) else 0):
        held[row] = rows[row].text_length[ID] > 0 and find_equal(window, rows[row]) != NONE


@lean_kernel
def _find_slots(window: Window, pairs: Ints, digests: Ints, slots: Slots) -> None:
    for number in range(len(pairs) if len(window.pairs) else 0):
        pair = lookup(window.pair_index, window.pairs, pairs[number])
        slot = NONE if pair == NONE else window.pairs[pair].oldest
        while slot != NONE and window.payments[slot].digest != digests[number]:
            slot = window.payments[slot].later
        slots[number] = max(slot, 0)


@lean_kernel
def _is_service_now(
    window: Window, history: History, rules: Records, own: AccountFlows, key: int, slot: int
) -> bool:
    begin_account(own, history, rules[0], key, window.state[0].clock)
    for side in range(0 if slot == NONE else 2):
        add_side(window, rules[0], window.accounts[slot], side, own)
    return is_service(own, rules[0], window.state[0].clock)


@lean_kernel
def _remember_all(window: Window, history: History, payments: Records, horizon: int) -> None:
    for payment in payments:
        ends = window.pairs[payment.pair].end
        src, dst = window.accounts[ends[0]].key, window.accounts[ends[1]].key
        remember(history, src, dst, payment.time, learned_value(payment), horizon, _BOTH_SIDES)
