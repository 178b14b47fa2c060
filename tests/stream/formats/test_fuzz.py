"""Damaged input of every format ends in edges, rejections or a message, and never in a traceback."""

import io
import json
import lzma
import random
import re
from contextlib import suppress

import fastavro
import pyarrow as pa
import pytest

from motifwatch import Monitor
from motifwatch.errors import InputError
from motifwatch.printing import printable
from motifwatch.stream.formats.growing_file import LineDecoder
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.reconciling.reconciler import Reconciler
from tests.schema_registry import AVRO, Registry, as_protobuf, compiled_proto
from tests.stream.formats import iso_samples as iso
from tests.stream.formats.reading import lines, read, write
from tests.stream.formats.test_debezium import CAPTURES
from tests.stream.formats.test_direction import STATEMENTS
from tests.stream.formats.test_schemas import RECORDS
from tests.stream.formats.test_tables import NAMES, ROWS, parquet, workbook
from tests.stream.reconciling.test_reconciler import STORIES

ROUNDS = 8
PIECES = [
    *(b'"', b",", b"\n", b"{", b"}", b"[", b"]", b"<", b">", b"-", b"\\", b"\0", b"\xff", b"\xc2\xa0", b"."),
    *(
        b"null",
        b"{}",
        b"[]",
        b"[{}]",
        b'""',
        b"1e999",
        b"-0",
        b"9" * 25,
        b"20528",
        b"true",
        b"failed",
        b"credit",
    ),
    *(b"\\ud800", b'"{\\"a\\":[{}]}"', b"amount", b"id", b"account", b"status", b"tz", b"decimals", b"op"),
]
ENTRIES = [iso.entry("DBIT", 9, 3, iso.details("Cdtr", "c", 6), iso.details("Cdtr", "d", 3))]
XML = [iso.pacs008(iso.transfer("t", "a", "b", 5)), iso.pacs002("t", "RJCT"), iso.camt053(a=ENTRIES)]
JSON = [json.dumps(record) for records, _ in STORIES.values() for record in records]
JSON += [json.dumps({"from": "a", "time": 1, "payouts": [{"to": "b", "value": 5, "decimals": 2}] * 2})]
JSON += [lzma.decompress(path.read_bytes()).decode().splitlines()[0] for path in CAPTURES]


def damaged(rng, data):
    for _ in range(rng.randint(1, 3)):
        words = [word.span() for word in re.finditer(rb'"[^"]*"|\w+', data)]
        at = rng.randint(0, len(data))
        start, stop = rng.choice(words) if words and rng.random() < 0.7 else (at, at + rng.randint(0, 3))
        other = data[slice(*rng.choice(words))] if words else b""
        data = (
            data[:start] + rng.choice([rng.choice(PIECES), other, other, rng.randbytes(1), b""]) + data[stop:]
        )
    return data


def sample_files():
    container = io.BytesIO()
    fastavro.writer(container, AVRO, RECORDS)
    texts = [*STATEMENTS.values(), *XML, *(lines(*records) for records, _ in list(STORIES.values())[::4])]
    texts += [
        "transaction_id,date,time,tz,account,debit,credit\n1,20528,36000000000,PDT,a,5,\n1,20528,5,,b,,5\n"
    ]
    binary = [container.getvalue(), parquet(pa.Table.from_pylist(RECORDS)), workbook(Payments=[NAMES, *ROWS])]
    return [text.encode() for text in texts] + binary


def test_files(tmp_path, seed=0):
    rng, readable = random.Random(seed), 0
    for content in [damaged(rng, sample) for sample in sample_files() for _ in range(ROUNDS)]:
        with suppress(InputError):
            edges, report = read(tmp_path, content)
            assert len(edges) == report.edges and min(report.duplicates, report.skipped) >= 0, content
            readable += 1
        with suppress(InputError):
            if decoder := LineDecoder.for_file(write(tmp_path, content), InputSettings()):
                records, offsets, _ = decoder.split(content[decoder.start :], final=True)
                assert decoder.decode(records, decoder.start + offsets).records >= len(records), content
    assert readable > ROUNDS


@pytest.fixture(scope="module")
def binary_messages(tmp_path_factory):
    proto = compiled_proto(tmp_path_factory.mktemp("proto"))
    with Registry() as registry:
        messages = [
            registry.avro()(RECORDS[0]),
            registry.protobuf(proto.Payment)(as_protobuf(proto, RECORDS[0])),
        ]
        yield registry.url, messages


def test_messages(binary_messages, seed=0):
    rng, (url, binary), reconciler = random.Random(seed), binary_messages, Reconciler()
    decoder = MessageDecoder(InputSettings(schema_registry=url))
    for _ in range(ROUNDS):
        messages = [damaged(rng, text.encode()) for text in JSON + XML * 5]
        messages += [message[:5] + damaged(rng, message[5:]) for message in binary * 30]
        decoded = decoder.decode(messages)
        assert decoded.records >= len(messages)
        assert all(printable(fault.detail) == fault.detail for fault in decoded.rejected)
        reconciled = reconciler.reconcile(decoded, 0)
        reconciler.remember(reconciled.remembered)
        assert reconciled.decoded.records + reconciled.duplicates >= decoded.records
        assert all(reconciled.decoded.edges.src.strings() + reconciled.decoded.edges.dst.strings())


def test_records_for_a_monitor(seed=0):
    rng, monitor, taken = random.Random(seed), Monitor(lateness="36500d"), 0
    for text in JSON * (ROUNDS // 4):
        with suppress(InputError, json.JSONDecodeError, UnicodeDecodeError):
            monitor.feed([json.loads(damaged(rng, text.encode()))])
            taken += 1
    assert taken > ROUNDS
