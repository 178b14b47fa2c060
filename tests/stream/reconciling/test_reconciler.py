import json
import random
from collections import Counter

import pytest

from motifwatch.stream.files import sorting
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.reconciling.reconciler import Reconciler, Remembered
from motifwatch.times import SECOND
from tests.stream.formats.reading import lines, plain, read

FIELDS = ("src", "dst", "time", "amount")


class Stream:
    """What stands after each batch. Between two batches, the reconciler is saved and loaded."""

    def __init__(self):
        self.standing, self.saved, self.records, self.withdrawals = Counter(), {}, 0, 0
        self._decoder = MessageDecoder(InputSettings())

    def take(self, *records, since_us=0):
        reconciler = Reconciler()
        reconciler.remember(Remembered.from_arrays(self.saved))
        result = reconciler.reconcile(
            self._decoder.decode([json.dumps(r).encode() for r in records]), since_us
        )
        reconciler.remember(result.remembered)
        reconciler.forget(since_us)
        self.saved = reconciler.snapshot().to_arrays()
        self.standing.subtract(plain(result.withdrawn, *FIELDS))
        assert min(self.standing.values(), default=0) >= 0
        self.standing.update(plain(result.decoded.edges, *FIELDS))
        self.records += result.decoded.records + result.duplicates
        self.withdrawals += result.withdrawals
        return sorted(self.standing.elements())


def told(status, time, amount=5, **more):
    return {"id": "p", "from": "a", "to": "b", "time": time, "amount": amount, "status": status} | more


def change(op, status, amount=5):
    return {"op": op, "before": None, "after": told(status, 1, amount)}


def edge(time=1, amount=5, dst="b"):
    return ("a", dst, time * SECOND, amount)


def event(kind, time, **data):
    return {"id": f"event-{time}", "type": kind, "time": time, "data": {"transfer_id": "p"} | data}


PARTIES = {"from": "a", "to": "b", "amount": 5}
STORIES = {
    "three stages": ([told("pending", 1), told("processing", 2), told("completed", 3)], [edge()]),
    "newest first": ([told("completed", 3), told("pending", 1)], [edge()]),
    "fails": ([told("pending", 1), told("failed", 2)], []),
    "failure arrives first": ([told("failed", 1), told("pending", 1)], []),
    "reversed": ([told("completed", 1), told("reversed", 9)], []),
    "reversed the other way round": (
        [told("completed", 1), told("reversed", 9) | {"from": "b", "to": "a"}],
        [],
    ),
    "reversed under another id": ([told("completed", 1), told("completed", 9, id="q", reversal_of="p")], []),
    "a refund is a payment": (
        [told("ok", 1), told("ok", 9, id="q", original_id="p", to="c")],
        [edge(), edge(9, dst="c")],
    ),
    "retried": ([told("pending", 1), told("failed", 2), told("completed", 3)], [edge()]),
    "captured in part": ([told("authorized", 1), told("captured", 2, 4)], [edge(1, 4)]),
    "redelivered": ([told("completed", 1), told("completed", 1), told("completed", 2)], [edge()]),
    "an id used again": (
        [told("completed", 1), told("completed", 2, 6), told("completed", 90_000, 6)],
        [edge(), edge(2, 6), edge(90_000, 6)],
    ),
    "one id, two payees": ([told("completed", 1), told("failed", 1, to="c")], [edge()]),
    "only the id fails": ([PARTIES | {"id": "p", "time": 1}, {"id": "p", "status": "failed"}], []),
    "only the id completes": ([told("pending", 1), {"id": "p", "status": "completed", "time": 2}], [edge()]),
    "events": ([event("transfer.created", 1, **PARTIES), event("transfer.settled", 2, **PARTIES)], [edge()]),
    "events about a subject": (
        [
            {"specversion": "1.0", "id": n, "subject": "p", "type": kind, "time": n, "data": PARTIES}
            for n, kind in ((1, "payment.created"), (2, "payment.settled"))
        ],
        [edge()],
    ),
    "events in a header": (
        [
            {"header": {"eventType": kind, "timestamp": n}, "body": PARTIES | {"id": "p"}}
            for n, kind in ((1, "PaymentSent"), (2, "PaymentFailed"))
        ],
        [],
    ),
    "a bare event fails": ([event("transfer.created", 1, **PARTIES), event("transfer.failed", 2)], []),
    "two phases, voided": ([told("pending", 1, pending_id=0), told("voided", 2, id="q", pending_id="p")], []),
    "a hash": (
        [PARTIES | {"tx_hash": "0xa", "time": t, "status": s} for t, s in ((1, "pending"), (2, "confirmed"))],
        [edge()],
    ),
    "a reference used again": (
        [PARTIES | {"end_to_end_id": "rent", "time": n, "amount": n, "status": "pending"} for n in (1, 2)],
        [edge(1, 1), edge(2, 2)],
    ),
    "a hash twice": ([PARTIES | {"tx_hash": "0xa", "time": 1, "status": "confirmed"}] * 2, [edge()] * 2),
    "row updated and deleted": (
        [change("c", "new"), change("u", "done", 6), change("d", "failed")],
        [edge(1, 6)],
    ),
    "row fails": ([change("c", "done"), change("u", "failed")], []),
    "row is retried": ([change("c", "new"), change("u", "failed"), change("u", "new")], [edge()]),
    "row seen first in an update": ([change("u", "done")], [edge()]),
}


@pytest.mark.parametrize("name", STORIES)
def test_a_payments_life_in_a_file_in_one_batch_and_a_record_at_a_time(tmp_path, name):
    records, expected = STORIES[name]
    edges, report = read(tmp_path, lines(*records))
    assert (plain(edges, *FIELDS), report.rows, report.rejected) == (expected, len(records), 0)
    assert Stream().take(*records) == expected
    stream = Stream()
    assert [stream.take(record) for record in records][-1] == expected
    assert stream.records == len(records)


def test_an_amendment_is_not_counted_as_a_withdrawal():
    stream = Stream()
    for record, count in ((told("pending", 1), 0), (told("settled", 2, 4), 0), (told("returned", 3), 1)):
        stream.take(record)
        assert stream.withdrawals == count


def test_the_memory_reaches_no_further_than_the_window():
    stream = Stream()
    for start in range(0, 2000, 100):
        batch = [told("pending", time, id=str(time)) for time in range(start, start + 100)]
        stream.take(*batch, since_us=(start - 200) * SECOND)
    assert 300 <= len(stream.saved["reconciler/stages/time"]) <= 600
    late = [told("failed", 2000, id=name) for name in ("5", "1900")]
    assert len(stream.take(*late, change("u", "done"), since_us=1700 * SECOND)) == 1999


def simulate(rng):
    """Payments, and records of them as four kinds of system write them. Returns those, and what stands."""
    records, standing = [], []
    for number in range(150):
        src, dst = rng.sample("abcd", 2)
        time, amount, fails = 10 * number + 1, rng.choice([5, 6]), rng.random() < 0.3
        form = number % 4
        if form == 0:
            stages = ["pending", *["processing"] * rng.randint(0, 1), "failed" if fails else "completed"]
            records += [
                {"id": number, "from": src, "to": dst, "time": time + n, "amount": amount, "status": s}
                for n, s in enumerate(stages)
            ]
        elif form == 1:
            for n, status in enumerate(["pending", "reversed" if fails else "booked"]):
                for account, other, side in ((src, dst, "debit"), (dst, src, "credit")):
                    row = {"id": number, "account": account, "counterparty": other, "direction": side}
                    records.append(row | {"time": time + n, "amount": amount, "status": status})
        elif form == 2:
            fails, amount = False, 100 + number
            for account, other, side in ((src, dst, "debit"), (dst, src, "credit")):
                row = {"id": f"{side}{number}", "account": account, "counterparty": other, "direction": side}
                records.append(row | {"time": time + (side == "credit"), "amount": amount})
        else:
            for n, status in enumerate(["posted", "reversed"][: 1 + fails]):
                for account, side, part in (
                    (src, "debit", amount + 1),
                    (dst, "credit", amount),
                    ("fees", "credit", 1),
                ):
                    row = {"transaction_id": number, "account": account, "direction": side, "status": status}
                    records.append(row | {"time": time + n, "amount": part})
            standing += [(src, "fees", time * SECOND, 1)] * (not fails)
        standing += [(src, dst, time * SECOND, amount)] * (not fails)
    return records, sorted(standing)


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_any_cut_leave_the_payments_that_were_made(tmp_path, monkeypatch, seed):
    for name, value in (("MEMORY_BYTES", 0), ("PAGE_ROWS", 8), ("RUN_ROWS", 16)):
        monkeypatch.setattr(sorting, name, value)
    rng = random.Random(seed)
    records, expected = simulate(rng)
    rng.shuffle(records)
    edges, report = read(tmp_path, lines(*records))
    assert (sorted(plain(edges, *FIELDS)), report.rows, report.edges) == (
        expected,
        len(records),
        len(expected),
    )
    stream = Stream()
    while records:
        size = rng.randint(1, 40)
        standing, records = stream.take(*records[:size]), records[size:]
    assert standing == expected
