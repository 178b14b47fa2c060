"""Avro and Protobuf, as confluent-kafka's serializers write them."""

import base64
import io
import json
import sys
import tracemalloc

import fastavro._write_py
import pytest
import zstandard

from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError, RegistryUnavailable
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.typed import avro_blocks
from tests.schema_registry import AVRO, PROTO, Registry, as_protobuf, compiled_proto, records_of
from tests.stream.formats.reading import at, decode, hops, plain, read

EDGES = EdgeBatch.of(
    ["a", "Zoë"],
    ["b", "c"],
    [at("2026-03-16T10:00:00.25"), 5],
    id=["", "t2"],
    amount=[1234.56, 4],
    currency=["EUR", ""],
)
RECORDS = records_of(EDGES)


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


@pytest.fixture(scope="module")
def proto(tmp_path_factory):
    return compiled_proto(tmp_path_factory.mktemp("proto"))


def same(decoded):
    return not decoded.rejected and decoded.edges.digests.tolist() == EDGES.digests.tolist()


def bare_avro(record, schema=AVRO):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, record)
    return buffer.getvalue()


def test_formats_and_versions_mix_on_one_topic_and_each_schema_is_fetched_once(registry, proto):
    later = AVRO | {"fields": [{"name": "memo", "type": "string", "default": "x"}, *AVRO["fields"][::-1]]}
    as_json = registry.add("json", schemaType="JSON", schema="{}")
    writers = [
        registry.avro(),
        registry.avro(later),
        lambda record: registry.protobuf(proto.Payment)(as_protobuf(proto, record)),
        lambda record: as_json + json.dumps(record, default=str).encode(),
        lambda record: json.dumps(record, default=str).encode(),
    ]
    # No setting about how text is written may touch a value that has a type.
    decoder = MessageDecoder(
        InputSettings(schema_registry=registry.url, time_unit="h", timezone="Asia/Tokyo")
    )
    for write in writers * 2:
        assert same(decoder.decode(list(map(write, RECORDS))))
    assert sorted(registry.fetches) == [1, 2, 3, 4]


def test_a_registry_that_serves_proto_files_as_text_with_references(registry, proto):
    party = "message Party { string account_id = 1; }"
    registry.add("a/party", schemaType="PROTOBUF", schema=f'syntax = "proto3"; package bank; {party}')
    references = [{"name": "bank/party.proto", "subject": "a/party", "version": 1}]
    text = PROTO.replace(party, 'import "bank/party.proto"; import "confluent/meta.proto";')
    prefix = registry.add("payments", schemaType="PROTOBUF", schema=text, references=references)
    messages = [as_protobuf(proto, record) for record in (*RECORDS, RECORDS[0])]
    messages[2].status = proto.Payment.STATUS_FAILED
    decoded = decode(
        *(prefix + b"\0" + each.SerializeToString() for each in messages), schema_registry=registry.url
    )
    assert (same(decoded), decoded.skipped) == (True, 1)


def test_debeziums_avro_with_a_reference(registry):
    def column(name, kind, logical):
        return {"name": name, "type": {"type": kind, "connect.name": f"io.debezium.time.{logical}"}}

    decimal = {
        "type": "record",
        "name": "VariableScaleDecimal",
        "fields": [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}],
    }
    accounts = [{"name": name, "type": "bytes"} for name in ("payer", "payee")]
    fields = [
        *accounts,
        column("date", "int", "Date"),
        column("time", "long", "MicroTime"),
        {"name": "amount", "type": decimal},
    ]
    row = {"type": "record", "name": "Value", "fields": fields}

    def envelope(after):
        return {
            "type": "record",
            "name": "Envelope",
            "fields": [{"name": "after", "type": ["null", after]}, {"name": "op", "type": "string"}],
        }

    registry.add("row", schema=json.dumps(row))
    prefix = registry.add(
        "change",
        schema=json.dumps(envelope("Value")),
        references=[{"name": "Value", "subject": "row", "version": 1}],
    )
    after = {
        "payer": b"a",
        "payee": b"\xab\xcd",
        "date": 20528,
        "time": 36_000_000,
        "amount": {"scale": 2, "value": (980050).to_bytes(3)},
    }
    decoded = decode(
        prefix + bare_avro({"after": after, "op": "c"}, envelope(row)), schema_registry=registry.url
    )
    assert plain(decoded.edges) == [("a", "0xabcd", at("2026-03-16T00:00:36"), 9800.5)]


def test_local_schema_files(tmp_path, registry, proto):
    (avsc := tmp_path / "payment.avsc").write_text(json.dumps(AVRO))
    (text := tmp_path / "payment.proto").write_text(PROTO)
    messages = [as_protobuf(proto, record) for record in RECORDS]
    assert same(decode(*map(bare_avro, RECORDS), schema_file=str(avsc)))
    assert same(decode(*map(registry.avro(), RECORDS), schema_file=str(avsc)))
    assert same(
        decode(
            messages[0].SerializeToString(),
            registry.protobuf(proto.Payment)(messages[1]),
            schema_file=str(text),
        )
    )
    text.write_text(PROTO + "message Other {}")
    with pytest.raises(InputError, match=r"--schema-message: .*bank\.Payment"):
        decode(schema_file=str(text))
    assert same(
        decode(
            *(each.SerializeToString() for each in messages), schema_file=str(text), schema_message="Payment"
        )
    )
    text.write_text("message {")
    with pytest.raises(InputError, match=r"payment\.proto:1"):
        decode(schema_file=str(text))


CODECS = ["null", "deflate", "bzip2", "xz", "snappy", "zstandard", "lz4"]


@pytest.fixture
def avro_file(monkeypatch):
    def write_zstandard(encoder, block, _level):  # fastavro's needs a further package
        encoder.write_bytes(zstandard.compress(block))

    monkeypatch.setitem(fastavro._write_py.BLOCK_WRITERS, "zstandard", write_zstandard)

    def written(records, codec, block_bytes):
        buffer = io.BytesIO()
        fastavro._write_py.writer(buffer, AVRO, records, codec=codec, sync_interval=block_bytes)
        return buffer.getvalue()

    return written


@pytest.mark.parametrize("codec", CODECS)
def test_an_avro_file(tmp_path, avro_file, codec):
    content = avro_file(RECORDS, codec, 1)
    assert hops(read(tmp_path, content)[0]) == hops(EDGES)[::-1]
    for missing in (1, 16, 20):
        with pytest.raises(InputError, match="cut short"):
            read(tmp_path, content[:-missing])


@pytest.mark.parametrize("codec", CODECS)
def test_an_avro_block_is_unpacked_no_further_than_the_limit(tmp_path, avro_file, monkeypatch, codec):
    monkeypatch.setattr(avro_blocks, "MOST_BLOCK_BYTES", 2**20)
    content = avro_file([RECORDS[0] | {"from_account": "a" * 2**25}], codec, 1)
    (tmp_path / "large.avro").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 1 MiB"):
            FileStream([tmp_path / "large.avro"], InputSettings())
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("status", [500, 503, 429, 401, 404])
def test_only_the_registrys_own_word_makes_a_message_unreadable(registry, status):
    messages = list(map(registry.avro(), RECORDS))
    decoder = MessageDecoder(InputSettings(schema_registry=registry.url))
    registry.status = status
    with pytest.raises(RegistryUnavailable, match=f"answers {status}"):
        decoder.decode(messages)
    registry.status = None
    assert same(decoder.decode(messages))
    registry.status = status
    assert same(decoder.decode(messages))


def test_credentials(registry, monkeypatch):
    messages = list(map(registry.avro(), RECORDS))
    monkeypatch.setenv("SECRET", "open sesame")
    basic = f"Basic {base64.b64encode(b'ana:open sesame').decode()}"
    for registry.authorization, settings in (
        (basic, {"registry_user": "ana", "registry_password": "env:SECRET"}),
        ("Bearer open sesame", {"registry_token": "env:SECRET"}),
    ):
        assert same(decode(*messages, schema_registry=registry.url, **settings))
    with pytest.raises(RegistryUnavailable, match="check registry_user"):
        decode(*messages, schema_registry=registry.url)
    for wrong in ({"registry_token": "sesame"}, {"schema_registry": "http://ana:sesame@registry"}):
        with pytest.raises(InputError) as refusal:
            InputSettings(**wrong)
        assert "sesame" not in str(refusal.value)


def test_bad_messages_get_their_reasons(registry, proto):
    def record(*fields):
        return json.dumps(
            {"type": "record", "name": "R", "fields": [{"name": "f", "type": each} for each in fields]}
        )

    avro, protobuf = (
        registry.avro()(RECORDS[0]),
        registry.protobuf(proto.Payment)(as_protobuf(proto, RECORDS[0])),
    )
    escape = [{"name": "../up.proto", "subject": "text", "version": 1}]
    registry.add("text", schemaType="PROTOBUF", schema='syntax = "proto3";')
    bad = [
        (avro[:-3], "bad_encoding"),
        (avro + b"more", "bad_encoding"),
        (protobuf[:-3], "bad_encoding"),
        (protobuf[:5] + b"\x02\x7e", "bad_encoding"),
        (avro + bytes(2**20), "too_large"),
        ((99).to_bytes(5) + b"x", "unknown_schema"),
        ((99).to_bytes(5) + b"y", "unknown_schema"),
        (registry.add("s", schema="{") + b"x", "unknown_schema"),
        (registry.add("s", schema=record(["null", "R"])) + b"\x02" * 500_000, "too_deep"),
        (
            registry.add("s", schema=record({"type": "array", "items": "null"})) + b"\xfe" * 8 + b"\x01",
            "unknown_schema",
        ),
        (
            registry.add("s", schemaType="PROTOBUF", schema='syntax = "proto3";', references=escape) + b"\0",
            "unknown_schema",
        ),
        (None, "tombstone"),
    ]
    decoded = decode(*(message for message, _ in bad), avro, schema_registry=registry.url)
    assert ([fault.reason for fault in decoded.rejected], len(decoded.edges)) == (
        [reason for _, reason in bad],
        1,
    )
    assert registry.fetches.count(99) == 1
    assert "--schema-registry" in decode(avro).rejected[0].detail


def test_without_the_extra_the_install_command_is_named(registry, monkeypatch):
    message = registry.avro()(RECORDS[0])
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(InputError, match="pip install fastavro"):
        decode(message, schema_registry=registry.url)
