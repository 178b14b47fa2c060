"""The owner of one part of the first stage, who gives its kernel memory."""

from collections.abc import Iterable, Mapping

import numpy as np

from motifwatch.core.arrays import NONE, Bools, Ints, Records, Slots, enlarged
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.first_stage import (
    DEFERRED,
    DONE,
    DUE,
    FULL,
    NEVER,
    PROGRESS,
    Part,
    part_of,
    run_part,
)
from motifwatch.core.matching.flows import (
    AccountFlows,
    account_flows,
    add_pair_flows,
    begin_account,
    is_service,
    sort_by_time,
)
from motifwatch.core.matching.matches import MATCH_COUNT, Flow, Matches, empty_matches, matches_with_room
from motifwatch.core.table import lookup
from motifwatch.core.window.arrivals import ID, Arrivals
from motifwatch.core.window.history import History, empty_history, history_of, history_with_room, remember
from motifwatch.core.window.layout import OUT, PAYMENTS, Window
from motifwatch.core.window.sliding import find_equal, learned_value, next_to_expire
from motifwatch.core.window.storage import Payment, empty_window, read_edges, read_payments, with_room
from motifwatch.errors import WindowFullError

part_of_key = getattr(part_of, "py_func", part_of)
"""`part_of`, for Python and for arrays."""


class AccountPart:
    """The window and history of the accounts for which `part_of` gives `number`."""

    def __init__(self, rules: Records, number: int, parts: int) -> None:
        progress, keys = np.zeros(1, PROGRESS), np.zeros(0, np.int64)
        progress["number"], progress["parts"], progress["scan"] = number, parts, NEVER
        self.part = Part(
            empty_window(), empty_history(), keys, keys, progress, rules, account_flows(64), empty_matches()
        )

    @property
    def next_scan(self) -> int:
        """The first scan that an account or a match waits for."""
        found, waiting = self.part.found, min(self.part.progress["scan"][0].tolist())
        return int(min(waiting, found.matches["scan"][0]) if found.counts[MATCH_COUNT] else waiting)

    def run(self, arrivals: Arrivals, action: int, until: int) -> Slots:
        """See `run_part`. The payments that left the window in earlier calls can no longer be read."""
        done, row = np.full(len(arrivals.rows), NONE, np.int32), 0
        if len(done) and (window := with_room(self.part.window, arrivals.rows)) is not self.part.window:
            self.part = self.part._replace(window=window)
        while True:
            row, outcome = run_part(self.part, arrivals, row, action, until, done)
            if outcome == DONE:
                return done
            if outcome == FULL:
                raise WindowFullError(
                    f"the window has reached its limit of {self.part.rules[0]['max_bytes']:,} bytes with "
                    f"{self.part.window.state[0]['queued']:,} edges; raise max_window_memory, shorten the "
                    'window, or set when_full = "evict" to let the oldest edges go early'
                )
            self._make_room()

    def take_matches(self, until: int) -> Matches:
        """Those of the scans up to a time. Use them before the next `run`."""
        found = self.part.found
        matches, flows = found.counts.tolist()
        all_matches = found.matches[:matches].copy()
        is_later = all_matches["scan"] > until  # these only undo earlier matches, and have no flows
        later = all_matches[is_later]
        found.matches[: len(later)], found.counts[:] = later, (len(later), 0)
        return Matches(
            all_matches[~is_later] if len(later) else all_matches, found.flows[:flows], found.counts
        )

    def holds(self, rows: Records) -> Bools:
        held = np.zeros(len(rows), np.bool_)
        _find_held(self.part.window, rows, held)
        return held

    def payments_of(self, flows: Iterable[Flow]) -> list[Payment]:
        spans = np.array([(flow.slot, flow.digest, flow.payments, flow.is_new) for flow in flows], np.int64)
        slots = np.empty((int(spans[:, 2].sum()), 2), np.int64)
        slots = slots[: _list_slots(self.part.window.payments, spans, slots)]
        return read_payments(self.part.window, slots[:, 0], slots[:, 1].astype(bool).tolist())

    def is_service(self, account: int) -> bool:
        """As of now. It changes nothing."""
        window = self.part.window
        slot = lookup(window.account_index, window.accounts, account) if len(window.accounts) else NONE
        own = account_flows(1 + (0 if slot == NONE else int(window.accounts[slot]["payments"])))
        return _is_service_now(window, self.part.history, self.part.rules, own, account, slot)

    def edges(self) -> EdgeBatch:
        """Those in the window whose payers are this part's."""
        window, progress = self.part.window, self.part.progress[0]
        slots = np.flatnonzero(~window.payments["gone"][: window.pools["used"][PAYMENTS]])
        payers = window.accounts["key"][window.pairs["end"][window.payments["pair"][slots], OUT]]
        return read_edges(window, slots[part_of_key(payers, progress["parts"]) == progress["number"]])

    def history_rows(self, before_us: int) -> tuple[Records, Records]:
        """Of its pairs and of its own accounts, as if the window began at a time, less those that dealt
        since."""
        window, rules, progress = self.part.window, self.part.rules[0], self.part.progress[0]
        payments = window.payments[: window.pools["used"][PAYMENTS]]
        payments = payments[~payments["gone"] & (payments["time"] < before_us)]
        payments = payments[~window.pairs["excluded"][payments["pair"]]]
        payments = payments[payments["time"].argsort(kind="stable")]
        pairs, accounts = (table[table["key"] != 0] for table in self.part.history[:2])
        history = history_of(pairs, accounts, room=2 * len(payments))
        _remember_all(window, history, payments, int(rules["history"]))
        pairs, accounts = (table[(table["key"] != 0) & (table["last"] < before_us)] for table in history[:2])
        return pairs, accounts[part_of_key(accounts["key"], progress["parts"]) == progress["number"]]

    def arrays(self) -> dict[str, Records]:
        """Everything that must outlive a restart. These are the live arrays, not copies."""
        part = self.part
        return (
            {f"window.{name}": array for name, array in part.window._asdict().items()}
            | {f"history.{name}": array for name, array in part.history._asdict().items()}
            | {"due": part.due, "deferred": part.deferred, "progress": part.progress}
            | {"pending": part.found.matches[: part.found.counts[MATCH_COUNT]]}
        )

    def restore(self, arrays: Mapping[str, Records]) -> None:
        found = matches_with_room(empty_matches(), len(arrays["pending"]))
        found.counts[MATCH_COUNT] = len(arrays["pending"])
        found.matches[: len(arrays["pending"])] = arrays["pending"]
        self.part = self.part._replace(
            window=Window(*(arrays[f"window.{name}"] for name in Window._fields)),
            history=History(*(arrays[f"history.{name}"] for name in History._fields)),
            found=found,
            due=arrays["due"],
            deferred=arrays["deferred"],
            progress=arrays["progress"],
        )

    def _make_room(self) -> None:
        part, window = self.part, self.part.window
        wanted, waiting = int(part.progress[0]["wanted"]), part.progress[0]["waiting"].tolist()
        payments, oldest = int(part.progress[0]["payments"]), next_to_expire(window)
        since = window.state[0]["start"] if oldest == NONE else window.payments[oldest]["time"]
        self.part = part._replace(
            history=history_with_room(
                part.history, min(since, window.state[0]["start"]) - part.rules[0]["history"]
            ),
            due=enlarged(part.due, 2 * waiting[DUE] + 64),
            deferred=enlarged(part.deferred, 2 * waiting[DEFERRED] + 64),
            own=part.own if payments < len(part.own.flows) else account_flows(payments + payments // 4 + 1),
            found=matches_with_room(part.found, wanted),
        )


@lean_kernel
def _find_held(window: Window, rows: Records, held: Bools) -> None:
    for row in range(len(rows) if len(window.pairs) else 0):
        held[row] = rows[row].text_length[ID] > 0 and find_equal(window, rows[row]) != NONE


@lean_kernel
def _list_slots(payments: Records, spans: Ints, slots: Ints) -> int:
    """For each flow's payments: the slot, and whether it is its pair's first. Returns how many there are."""
    count = 0
    for flow in range(len(spans)):
        slot = spans[flow, 0]
        for number in range(spans[flow, 2] if payments[slot].digest == spans[flow, 1] else 0):
            if slot != NONE:
                slots[count, 0], slots[count, 1] = slot, spans[flow, 3] and not number
                count, slot = count + 1, payments[slot].later
    return count


@lean_kernel
def _is_service_now(
    window: Window, history: History, rules: Records, own: AccountFlows, key: int, slot: int
) -> bool:
    begin_account(own, history, rules[0], key, window.state[0].clock)
    for side in range(0 if slot == NONE else 2):
        pair = window.accounts[slot].pairs[side]
        while pair != NONE:
            add_pair_flows(window, rules[0], window.pairs[pair], side, own)
            pair = window.pairs[pair].next[side]
        sort_by_time(own, side)
    return is_service(own, rules[0], window.state[0].clock)


@lean_kernel
def _remember_all(window: Window, history: History, payments: Records, horizon: int) -> None:
    for payment in payments:
        ends = window.pairs[payment.pair].end
        src, dst = window.accounts[ends[0]].key, window.accounts[ends[1]].key
        remember(history, src, dst, payment.time, learned_value(payment), horizon)
