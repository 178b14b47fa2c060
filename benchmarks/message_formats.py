"""JSON, Avro and Protobuf side by side, for `python -m benchmarks.from_kafka --formats`."""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import confluent_kafka
import msgspec

from benchmarks.measuring import medians, print_table, rate
from benchmarks.starting import seconds_of
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.service.intake.reader import STEP_RECORDS
from tests.schema_registry import Registry, as_protobuf, compiled_proto, records_of

PARTITIONS = 4


def report_formats(folder, servers, transactions, rounds):
    """True if all formats raise the same alerts. Each has a topic, and one of a single message."""
    records = records_of(generate_bank(transactions, rings=transactions // 2000).edges().sorted())
    proto = compiled_proto(folder)
    # Without idempotence, a batch that a new topic turns away is sent again out of order.
    options = {"bootstrap.servers": servers, "queue.buffering.max.messages": 0, "enable.idempotence": True}
    producer = confluent_kafka.Producer(options)
    with Registry() as registry, closing(Connector(KafkaSettings(servers=servers)).admin()) as admin:
        protobuf = registry.protobuf(proto.Payment)
        writers = {
            "JSON": msgspec.json.Encoder(decimal_format="number").encode,
            "Avro": registry.avro(),
            "Protobuf": lambda record: protobuf(as_protobuf(proto, record)),
        }
        messages = {name: list(map(write, records)) for name, write in writers.items()}
        for name, payloads in messages.items():
            for topic, some in ((name, payloads), (f"{name}-one", payloads[:1])):
                admin.create(topic, PARTITIONS)
                producer.list_topics(topic)
                for row, payload in enumerate(some):
                    producer.produce(topic, payload, None, row % PARTITIONS)
        producer.flush()

        def run_seconds(topic):
            state = Path(tempfile.mkdtemp(dir=folder))
            source = ["--kafka", servers, "--topic", topic, "--schema-registry", registry.url]
            seconds = seconds_of("run", *source, "--state", state, "--out", state / "out", "--stop-at-end")
            if (letters := state / "dead-letters.jsonl").exists() and letters.stat().st_size:
                sys.exit(f"run set aside a message of {topic}: {letters.read_text()[:300]}")
            return seconds, (state / "out").read_bytes()

        def measure(name):
            decoder = MessageDecoder(InputSettings(schema_registry=registry.url))
            decoder.decode(messages[name][:1])
            began = time.process_time()
            for start in range(0, len(records), STEP_RECORDS):
                decoder.decode(messages[name][start : start + STEP_RECORDS])
            decoding = len(records) / (time.process_time() - began)
            (whole, alerts), (overhead, _) = run_seconds(name), run_seconds(f"{name}-one")
            outputs.add(alerts)
            return {"decode": decoding, "run": len(records) / (whole - overhead)}

        outputs = set()
        by_round = [{name: measure(name) for name in writers} for _ in range(rounds)]
    figures = {name: medians([each[name] for each in by_round]) for name in writers}
    rows = [
        {
            "Format": name,
            "Bytes": f"{sum(map(len, messages[name])) / len(records):.0f}",
            "Decoding, by CPU time": rate(each["decode"]),
            "`run`": rate(each["run"]),
            "Of JSON's": f"{each['run'] / figures['JSON']['run']:.0%}",
        }
        for name, each in figures.items()
    ]
    print_table(f"{len(records):,} messages in {PARTITIONS} partitions, a second:", rows)
    print("The alerts are the same." if len(outputs) == 1 else "The formats raised different alerts.")
    return len(outputs) == 1
