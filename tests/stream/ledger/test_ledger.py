"""The ledger's files and its reader, against a plain list of payments."""

import random
import threading
from pathlib import Path

import numpy as np
import pandas
import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.ledger import lookup_columns, segments, series
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.ledger.writer import LedgerWriter
from motifwatch.times import to_microseconds

ACCOUNTS = ["a", "b", "José", "007", "x' OR 1=1"]


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    for module in (segments, series):
        monkeypatch.setattr(module, "GROUP_ROWS", 4)
    monkeypatch.setattr(segments, "FULL_SEGMENT_ROWS", 40)
    monkeypatch.setattr(lookup_columns, "KEPT_ROWS", 150)


def made_up(chance, first, count):
    """Rows of (id, src, dst, time, amount, currency, memo), a little out of order."""
    return [
        (
            f"t{number}",
            *chance.choices(ACCOUNTS, k=2),
            number - chance.randrange(5),
            chance.choice([None, 0.0, number + 0.25]),
            chance.choice([None, "EUR", "USD"]),
            chance.choice(["", f"<b>{number}</b>"]),
        )
        for number in range(first, first + count)
    ]


def batch(rows):
    ids, src, dst, time, amount, currency, memo = zip(*rows, strict=True)
    amounts = [np.nan if each is None else each for each in amount]
    edges = EdgeBatch.of(src, dst, time, id=ids, amount=amounts, currency=[each or "" for each in currency])
    return DetailedEdges(edges, {"memo": Texts.of(memo)} if any(memo) else {})


def as_row(payment):
    time_us, memo = to_microseconds(payment.time), payment.details.get("memo", "")
    return payment.id, payment.src, payment.dst, time_us, payment.amount, payment.currency, memo


def opened(folder, position=None):
    writer = LedgerWriter(folder / "ledger")
    writer.resume(position or LedgerPosition())
    return writer


def filled(folder, count, step=10):
    writer, rows = opened(folder), made_up(random.Random(0), 0, count)
    for first in range(0, count, step):
        writer.add_payments(batch(rows[first : first + step]))
        writer.save()
    return writer, rows


@pytest.mark.parametrize("seed", range(4))
def test_any_run_of_saves_and_crashes_reads_back_as_the_list_of_payments(tmp_path, seed):
    chance, writer, rows, withdrawn = random.Random(seed), opened(tmp_path), [], []
    checkpoint = writer.position
    for _ in range(60):
        rows += (new := made_up(chance, len(rows), chance.randint(1, 12)))
        writer.add_payments(batch(new))
        if chance.random() < 0.3 and (row := chance.choice(rows)) not in withdrawn:
            withdrawn.append(row)
            writer.add_withdrawals(batch([row]).edges)
        if chance.random() < 0.5:
            writer.save()
            checkpoint = writer.position if chance.random() < 0.5 else checkpoint
        if chance.random() < 0.1:
            writer = opened(tmp_path, checkpoint)
            del rows[checkpoint.payments :], withdrawn[checkpoint.withdrawals :]

    ledger = writer.reader()
    assert ledger.span() == (min(row[3] for row in rows), max(row[3] for row in rows))
    for account in ACCOUNTS:
        since, until = sorted(chance.sample(range(len(rows)), 2))
        for direction, ends in ((None, (1, 2)), ("out", (1,)), ("in", (2,))):
            own = [row for row in rows if account in [row[end] for end in ends] and since <= row[3] <= until]
            own = sorted(own, key=lambda row: row[3])[::-1]
            page = ledger.payments(
                account, since_us=since, until_us=until, direction=direction, limit=9, offset=2
            )
            assert (list(map(as_row, page.payments)), page.total) == (own[2:11], len(own))
            assert [each.withdrawn for each in page.payments] == [row in withdrawn for row in own[2:11]]

        standing = sorted(
            (r for r in rows if account in r[1:3] and r not in withdrawn), key=lambda row: row[3]
        )
        activity = ledger.activity(account)
        assert activity.time.tolist() == [row[3] for row in standing]
        assert activity.names(activity.counterparty) == [row[1 + (row[1] == account)] for row in standing]
        assert [activity.currencies[code] or None for code in activity.currency] == [
            row[5] for row in standing
        ]
        assert np.nansum(activity.amount[activity.outgoing]) == sum(
            r[4] or 0 for r in standing if r[1] == account
        )
    assert (ledger.payments("nobody").total, len(ledger.activity("nobody").time)) == (0, 0)

    writer.save()
    table = pandas.read_parquet(tmp_path / "ledger" / "payments")
    assert (table["seq"].tolist(), table["id"].tolist()) == (list(range(len(rows))), [row[0] for row in rows])
    assert table["amount"].isna().tolist() == [row[4] is None for row in rows]


def test_a_slow_stream_leaves_few_files(tmp_path):
    filled(tmp_path, 39, step=1)
    assert len(list(tmp_path.glob("ledger/payments/*"))) <= 4


def test_a_crash_in_the_middle_of_a_merge_doubles_nothing(tmp_path, monkeypatch):
    with monkeypatch.context() as crashing:
        crashing.setattr(Path, "unlink", lambda *_, **__: None)
        writer, rows = filled(tmp_path, 13, step=1)
    assert len(pandas.read_parquet(tmp_path / "ledger" / "payments")) > 13
    assert LedgerReader.of_state(tmp_path).payments("a").total == sum("a" in row[1:3] for row in rows)
    opened(tmp_path, writer.position)
    assert pandas.read_parquet(tmp_path / "ledger" / "payments")["seq"].tolist() == list(range(13))


def test_a_reader_sees_every_payment_once_while_files_are_merged(tmp_path):
    writer, totals = opened(tmp_path), []
    ledger = writer.reader()

    def write():
        for number in range(150):
            writer.add_payments(batch([(f"t{number}", "a", "b", number, 1.0, None, "")]))
            writer.save()

    thread = threading.Thread(target=write)
    thread.start()
    while thread.is_alive() or not totals or totals[-1] < 150:
        page = ledger.payments("a", newest_first=False, limit=1000)
        assert [each.id for each in page.payments] == [f"t{number}" for number in range(page.total)]
        totals.append(page.total)
    assert totals == sorted(totals)


def test_retention_drops_what_is_older_and_nothing_else(tmp_path):
    writer, rows = filled(tmp_path, 200)
    writer.prune(clock_us=199, retention_us=96)
    kept = pandas.read_parquet(tmp_path / "ledger" / "payments")["id"].tolist()
    assert {row[0] for row in rows if row[3] >= 103} <= set(kept)
    assert kept == [row[0] for row in rows[-len(kept) :]]
    assert len(kept) <= 96 + 96 // 32 + 5


def test_going_back_to_before_all_that_retention_left_is_no_loss(tmp_path):
    writer, _ = filled(tmp_path, 200)
    writer.prune(clock_us=199, retention_us=50)
    assert opened(tmp_path, LedgerPosition(payments=20)).folders["payments"].stop() == 20


def test_a_further_column_that_is_not_utf8_is_kept_readable(tmp_path):
    memo = Texts(np.frombuffer(bytearray(b"okcaf\xe9"), np.uint8), np.array([0, 2, 6]))
    writer = opened(tmp_path)
    writer.add_payments(DetailedEdges(EdgeBatch.of(["a", "a"], ["b", "b"], [1, 0]), {"a.b": memo}))
    writer.save()
    assert [each.details for each in writer.reader().payments("a").payments] == [
        {"a.b": "ok"},
        {"a.b": "caf\ufffd"},
    ]


def flip_a_byte(data):
    at = max(data.find(key.tobytes()) for key in list(Texts.of(ACCOUNTS).keys()))
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("damage", [lambda data: data[:-20], flip_a_byte], ids=["cut", "flipped"])
def test_a_damaged_file_is_named(tmp_path, damage):
    filled(tmp_path, 10)
    (path,) = tmp_path.glob("ledger/payments/*")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=rf"{path} is damaged.*backup"):
        LedgerReader.of_state(tmp_path).payments("a")


def test_a_newer_ledger_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(segments, "LEDGER_VERSION", segments.LEDGER_VERSION + 1)
        filled(tmp_path, 10)
    with pytest.raises(InputError, match="upgrade motifwatch"):
        LedgerReader.of_state(tmp_path).span()
