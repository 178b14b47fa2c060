import base64
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.formats.cells import packed
from motifwatch.stream.formats.decoded import REASONS
from motifwatch.stream.formats.messages import MessageDecoder, encode_messages
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text.json_scan import UNUSUAL, scan_objects
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.formats.values.instants import EARLIEST, LATEST
from motifwatch.times import LONGEST_DURATION
from tests.stream.formats.reading import at, decode, plain, read, rejected

SEEDED = settings(derandomize=True, deadline=None, max_examples=80)
GOOD = {"src": "a", "dst": "b", "time": 1773500940, "amount": 5}
EDGE = ("a", "b", 1773500940_000000, 5)


def nested(depth):
    return b'{"src":"a","dst":"b","time":1,"x":' + b'{"x":' * (depth - 1) + b"1" + b"}" * depth


BAD = [
    (None, "tombstone"),
    (b"", "empty"),
    (b" \n", "empty"),
    (b"a,b,1", "not_json"),
    (b'{"src":"a","dst":"b","time":1', "not_json"),
    (b'{"src":"a","dst":"b","time":1} x', "not_json"),
    (b"[1, 2]", "not_json"),
    (b"\0\0\0\0\x07\x02a", "not_json"),
    (b'{"src":"a\xff","dst":"b","time":1}', "not_utf8"),
    (b'{"src":"a","dst":"b","time":1,"memo":"\xc3"}', "not_utf8"),
    (b"{}", "missing_field"),
    ({"src": "a", "time": 1}, "missing_field"),
    (GOOD | {"dst": None}, "missing_field"),
    (GOOD | {"time": ""}, "missing_field"),
    (GOOD | {"motifwatch_v2": True}, "missing_field"),
    (GOOD | {"amount": float("nan")}, "bad_number"),
    (GOOD | {"time": "\x1b[2Jsoon"}, "bad_time"),
    (GOOD | {"time": "03/04/2026"}, "ambiguous"),
    (GOOD | {"src": "x" * 257}, "id_too_long"),
    (GOOD | {"memo": "x" * 2**20}, "too_large"),
    (nested(33), "too_deep"),
    (b'{"x":' + b"[" * 100_000, "too_deep"),
]


def test_a_bad_message_gets_its_reason_and_the_rest_go_on():
    decoded = decode(*(message for bad, _ in BAD for message in (GOOD, bad)))
    assert [fault[:2] for fault in decoded.rejected] == [
        (2 * n + 1, reason) for n, (_, reason) in enumerate(BAD)
    ]
    assert all(fault.reason in REASONS and fault.detail.isprintable() for fault in decoded.rejected)
    assert plain(decoded.edges) == [EDGE] * len(BAD)
    assert decoded.rows.tolist() == list(range(0, 2 * len(BAD), 2))


def test_the_limits_are_inclusive():
    assert len(decode(nested(32), GOOD | {"src": "é" * 128}).edges) == 2
    assert len(decode(GOOD, max_record_bytes=len(json.dumps(GOOD))).edges) == 1


def test_no_messages():
    assert len(decode().edges) == 0


VALID = [
    b'{"src":"a","dst":"b","time":1,"memo":"x"}',
    b'{"src":"a","dst":"b","time":1,"memo":"\\ud800"}',
    b'{ "src" : "\\u00e9\\"" , "dst":7, "time":-1.5e1, "m":{"a":null,"b":{"c":true}}, "amount":0.25 }',
    b'{"src":"a","src":"c","dst":"b","time":"2026-03-14T15:09:00Z","tags":[1,{"a":2}],"amount":"1,5"}',
    '{"from":"é","to":"0xAB","date":"14/03/2026","status":"failed"}'.encode(),
]


@st.composite
def damaged(draw):
    message = draw(st.sampled_from(VALID))
    start = draw(st.integers(0, len(message)))
    patch = draw(st.lists(st.sampled_from(b'{}[]",:\\ -.e01nu\xff\n'), max_size=2))
    return message[:start] + bytes(patch) + message[start + draw(st.integers(0, 2)) :]


@SEEDED
@given(st.lists(damaged(), min_size=20, max_size=30))
def test_whatever_the_kernel_accepts_is_json(messages):
    data, offsets = packed(messages)
    shapes = scan_objects(data, offsets[:-1], offsets[1:], 32, 1000).shapes
    for message, shape in zip(messages, shapes, strict=True):
        assert shape == UNUSUAL or isinstance(json.loads(message.decode("latin-1")), dict)


@settings(SEEDED, max_examples=40)
@given(st.lists(damaged() | st.sampled_from(VALID), min_size=5, max_size=15))
def test_a_messages_result_depends_on_no_other(messages):
    together, alone = decode(*messages), [decode(message) for message in messages]
    assert together.edges.digests.tolist() == [
        digest for one in alone for digest in one.edges.digests.tolist()
    ]
    assert together.rejected == [
        fault._replace(row=n) for n, one in enumerate(alone) for fault in one.rejected
    ]
    assert len(together.edges) + len(together.rejected) + together.skipped == len(messages)


NAMES = st.text(max_size=5).map(account_id)
FIELDS = {
    "src": NAMES.filter(bool),
    "dst": NAMES.filter(bool),
    "time": st.integers(EARLIEST, LATEST) | st.just(0),
    "id": NAMES,
    "amount": st.floats(allow_infinity=False) | st.just(1.234),
    "currency": NAMES,
    "duration": st.integers(-1, LONGEST_DURATION),
    "kind": NAMES,
    "sign": st.integers(-1, 1),
}


@settings(SEEDED, max_examples=50)
@given(st.lists(st.fixed_dictionaries(FIELDS), min_size=1, max_size=6))
def test_encoded_edges_come_back_exactly_under_any_settings(records):
    edges = EdgeBatch.of(**{field: [record[field] for record in records] for field in FIELDS})
    foreign = InputSettings(columns={"src": "payer"}, time_unit="h", timezone="Asia/Tokyo", decimal="comma")
    assert np.array_equal(MessageDecoder(foreign).decode(encode_messages(edges)).edges.digests, edges.digests)


def test_nested_paths():
    message = {"parties": [{"bank": "01", "no": 7}, {"bank": "02", "no": 8}], "meta": {"at": 5}}
    columns = {
        "src": "parties[0].bank+parties[0].no",
        "dst": "$.parties.1.no",
        "time": "meta.at",
        "amount": "sum",
    }
    assert plain(decode(message, columns=columns).edges) == [("01:7", "8", 5_000_000, None)]


def test_json_behind_a_schema_registrys_prefix():
    assert plain(decode(b"\0\0\0\0\x07" + json.dumps(GOOD).encode()).edges) == [EDGE]


@pytest.mark.parametrize("columns", [{}, {"src": "src"}, {"src": "after.src", "dst": "after.dst"}])
@pytest.mark.parametrize("wrapped", [False, True])
def test_debezium_gives_an_edge_for_each_new_row(columns, wrapped):
    old = GOOD | {"src": "old"}
    changes = [("c", None, GOOD), ("r", None, GOOD), ("u", old, GOOD), ("d", old, None)]
    source = {"ts_ms": 1, "txId": 9, "table": "payments"}
    events = [{"before": a, "after": b, "source": source, "op": op, "ts_ms": 2} for op, a, b in changes]
    messages = [{"schema": {"fields": []}, "payload": event} for event in events] if wrapped else events
    decoded = decode(*messages, columns=columns)
    assert (plain(decoded.edges), decoded.skipped, decoded.rejected) == ([EDGE, EDGE], 2, [])


def test_debeziums_decimals_and_dates_are_read_by_their_schema():
    encoded = base64.b64encode((980050).to_bytes(3)).decode()
    row = {"src": "a", "dst": "b", "date": 20526, "amount": encoded}
    fields = [
        {"field": "date", "name": "io.debezium.time.Date"},
        {"field": "amount", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
    ]
    decoded = decode(
        {"schema": {"fields": [{"field": "after", "fields": fields}]}, "payload": {"op": "c", "after": row}},
        {"op": "c", "after": row | {"date": "2026-03-14", "amount": {"scale": 2, "value": encoded}}},
        {"op": "c", "after": row},
    )
    assert plain(decoded.edges) == [("a", "b", at("2026-03-14"), 9800.5)] * 2
    assert [fault.reason for fault in decoded.rejected] == ["ambiguous"]


@pytest.mark.parametrize(
    ("fields", "edges"),
    [
        ({"id": "t1"}, 1),
        ({"tx_hash": "0xA"}, 2),
        ({"hash": "0xA", "log_index": 3}, 1),
        ({"hash": "0xA", "nonce": 3}, 1),
    ],
)
def test_only_a_real_id_makes_a_repeat_a_redelivery(fields, edges):
    repeats = decode(GOOD | fields, GOOD | fields).edges.sorted().repeats()
    assert np.count_nonzero(~repeats) == edges


RECORDS = [GOOD | {"time": time, "memo": 'a "}], {['} for time in (1, 2, 3)]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        "// an export\r\n" + LINES.replace("\n", "\r\n \r\n").rstrip(),
        LINES.encode("utf-16"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        "".join(json.dumps(record, indent=2) for record in RECORDS),
        json.dumps({"nodes": [{"id": "a"}], "result": RECORDS[:2], "more": RECORDS[2:]}),
        json.dumps({"data": {"rows": RECORDS}}, indent=1),
    ],
    ids=range(8),
)
def test_forms_of_a_json_file(tmp_path, text):
    edges, report = read(tmp_path, text)
    assert (edges.time.tolist(), report.rows) == ([1_000_000, 2_000_000, 3_000_000], 3)


def test_bad_records_in_json_files_are_reported_by_line_or_by_number(tmp_path):
    assert rejected(read(tmp_path, "oops\n\n" + LINES + '{"src":')[1]) == [(1, "not_json"), (6, "not_json")]
    assert rejected(read(tmp_path, json.dumps([GOOD, 5, GOOD, GOOD])[:-9])[1]) == [
        (2, "not_json"),
        (4, "not_json"),
    ]
