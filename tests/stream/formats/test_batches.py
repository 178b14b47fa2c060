import json

import pytest

from motifwatch.stream.formats import readers
from motifwatch.stream.formats.text import opening
from tests.stream.formats.reading import decode, hops, lines, paid, read

ITEMS = [{"from": "a", "to": "b", "time": 1, "amount": 5}, {"from": "b", "to": "c", "time": 2, "amount": 4}]
BOTH = ["a>b 5", "b>c 4"]


@pytest.mark.parametrize(
    "message",
    [
        ITEMS,
        {"id": "batch", "total": 9, "payments": ITEMS},
        {"source": "app", "destination": "core", "data": {"items": ITEMS}, "tags": [{"k": "v"}]},
        {"in": ITEMS[:1], "out": ITEMS[1:], "failed": [ITEMS[0] | {"to": "z"}]},
        {"payments": {"p1": ITEMS[0], "p2": ITEMS[1]}},
        {"groups": [{"payments": [item]} for item in ITEMS]},
        {"Records": [{"body": json.dumps(item)} for item in ITEMS]},
        json.dumps({"payments": json.dumps(ITEMS)}),
        {"database": "d", "table": "t", "ts": 1, "type": "INSERT", "data": ITEMS},
    ],
    ids=range(9),
)
def test_every_payment_of_a_message_is_read(tmp_path, message):
    decoded = decode(ITEMS[0], json.dumps(message).encode())
    assert (hops(decoded.edges), decoded.rows.tolist(), decoded.rejected) == (BOTH[:1] + BOTH, [0, 1, 1], [])
    assert paid(tmp_path, lines(message, message)) == sorted(BOTH * 2)


def test_a_batch_names_its_payer_and_time_once_and_its_sum_is_no_payments_amount():
    payouts = [{"to": "b", "amount": 5}, {"to": "b", "amount": 5}, {"to": "c"}]
    edges = decode({"id": "b1", "from": "a", "time": 1, "amount": 19, "payouts": payouts}).edges
    assert hops(edges) == ["a>b 5", "a>b 5", "a>c nan"]
    assert not edges.sorted().repeats().any()


def test_a_bad_payment_costs_no_other_and_is_counted():
    decoded = decode({"payments": [ITEMS[0], ITEMS[1] | {"time": "soon"}, {"note": 1}, 7, ITEMS[1]]})
    assert (hops(decoded.edges), decoded.records) == (BOTH, 5)
    assert sorted(fault.detail[:9] for fault in decoded.rejected) == ["payment 2", "payment 3", "payment 4"]


def test_a_payments_own_lists_are_no_payments():
    history = [{"from": "new", "to": "done", "time": 1}, {"id": "1", "status": "failed"}]
    assert hops(decode(ITEMS[0] | {"history": history}).edges) == BOTH[:1]
    assert hops(decode({"from": "a", "to": "b", "time": 1, "history": history}).edges) == ["a>b nan"]


@pytest.mark.parametrize("src", ["wer", "rows[].wer"])
def test_columns_are_named_from_the_item_or_from_the_top(src):
    rows = [{"wer": item["from"], "wem": item["to"], "time": 1, "amount": item["amount"]} for item in ITEMS]
    assert hops(decode({"rows": rows}, columns={"src": src, "dst": "wem"}).edges) == BOTH


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("limit", [300, 2**20])
def test_every_list_of_a_document_is_read_whatever_its_size(tmp_path, monkeypatch, indent, limit):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 97)
    monkeypatch.setattr(readers, "_HEAD_BYTES", 400 if limit == 300 else 2**20)
    document = {
        "first": [ITEMS[0]] * 40,
        "fees": [{"amount": 1}] * 40,
        "failed": [ITEMS[0]],
        "more": {"second": [ITEMS[1]] * 30},
    }
    edges, report = read(tmp_path, json.dumps(document, indent=indent), max_record_bytes=limit)
    assert (hops(edges), report.rows, report.skipped) == (BOTH[:1] * 40 + BOTH[1:] * 30, 71, 1)
    assert "'fees'" in report.notices[0]


def test_a_batch_cannot_multiply_the_work_without_bound():
    wide = {f"k{n}": 1 for n in range(5000)} | {"items": [{}] * 100_000}
    varied = {"items": [{f"k{n}": 1} for n in range(5000)]}
    assert [fault.reason for fault in decode(wide, varied).rejected] == ["too_large"] * 2
