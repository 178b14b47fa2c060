"""Stages, batches and schemas, through the running service."""

import json
import signal
import tarfile

import pytest

from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.kafka.source import KafkaSource
from tests.cli.in_process import command
from tests.outside import run_cli
from tests.schema_registry import Registry, as_protobuf, compiled_proto, records_of
from tests.stream.service.harness import (
    Partitions,
    Process,
    append,
    lines_of,
    payment,
    ring,
    run_to_end,
    running,
    settings_in,
    strangers,
    wait_for,
)
from tests.stream.service.test_released_state import ARCHIVES

PLACES = ("edges_total", "duplicates_total", "late_total", "skipped_total", "buffered_edges")


def staged(messages, status, later_s=0):
    records = map(json.loads, messages)
    return [
        json.dumps(each | {"status": status, "time": each["time"] + later_s}).encode() for each in records
    ]


def last_revisions(path):
    return list({alert["id"]: alert for alert in map(json.loads, lines_of(path))}.values())


def assert_every_record_has_a_place(metrics):
    rejected = sum(count for name, count in metrics.items() if name[0] == "rejected_total")
    assert metrics["records_total"] == sum(metrics[name] for name in PLACES) + rejected


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM], ids=["journal", "checkpoint"])
def test_what_is_known_of_a_payment_outlasts_the_process(tmp_path, ending):
    path, out = append(tmp_path / "pay.jsonl", staged(ring(), "pending")), tmp_path / "out.jsonl"
    arguments = ("--follow", path, "--state", tmp_path / "state", "--out", out)
    with Process(*arguments) as run:
        wait_for(lambda: lines_of(out))
        run.end(ending)
    append(path, staged(ring(), "completed", 5))
    with Process(*arguments) as run:
        run.until("records_total", 10)
        assert [(alert["status"], len(alert["transactions"])) for alert in last_revisions(out)] == [
            ("open", 5)
        ]
        append(path, staged(ring()[1:4], "reversed", 86_400))
        wait_for(lambda: last_revisions(out)[0]["status"] == "closed")
        run.end(ending)
    with Process(*arguments) as run:
        run.until("records_total", 13)
        metrics = run.metrics()
        payments = run.request("GET", "/api/payments", params={"account": "r1"})
    assert [alert["closed_because"] for alert in last_revisions(out)] == ["withdrawn"]
    assert [metrics[name] for name in ("edges_total", "duplicates_total", "withdrawals_total")] == [5, 5, 3]
    assert [each["withdrawn"] for each in payments.json()["payments"]] == [True, False]
    assert_every_record_has_a_place(metrics)


@pytest.mark.parametrize("at_a_time", [1, 100])
def test_a_payment_that_fails_before_it_is_due_never_reaches_the_detector(tmp_path, at_a_time):
    pairs = zip(staged(ring(), "pending"), staged(ring(), "failed", 5), strict=True)
    source = Partitions({"p": [message for pair in pairs for message in pair]}, {"p": at_a_time})
    summary = run_to_end(tmp_path, source)
    assert (summary.records, summary.taken, summary.withdrawals, summary.buffered) == (10, 0, 5, 0)
    assert summary.skipped + summary.duplicates == 10


def test_a_batch_counts_for_each_payment_and_is_set_aside_once(tmp_path):
    good, bad = list(map(json.loads, ring())), [json.loads(payment("a", "", hour)) for hour in range(50)]
    summary = run_to_end(tmp_path, Partitions({"p": [json.dumps({"payments": good + bad}).encode()]}))
    assert (summary.records, summary.taken, summary.rejected, summary.alerts) == (55, 5, 50, 1)
    (letter,) = map(json.loads, lines_of(tmp_path / "state" / "dead-letters.jsonl"))
    assert "49 more" in letter["detail"]


def test_run_knows_the_payments_of_the_replay_that_began_its_state(tmp_path):
    command(
        "replay",
        append(tmp_path / "past.jsonl", staged(ring(), "pending")),
        "--state",
        tmp_path / "state",
        "--out",
        tmp_path / "past",
    )
    summary = run_to_end(
        tmp_path, Partitions({"p": staged(ring()[:1], "completed", 5) + staged(ring()[1:4], "failed", 5)})
    )
    assert (summary.taken, summary.duplicates, summary.withdrawals) == (5, 1, 3)
    assert [alert["closed_because"] for alert in last_revisions(tmp_path / "out.jsonl")] == ["withdrawn"]


def test_erasing_an_account_reaches_a_payment_that_failed(tmp_path):
    failed = [payment("only-in-a-failure", "b", 0)]
    run_to_end(
        tmp_path,
        Partitions({"p": staged(failed, "pending") + staged(failed, "failed") + strangers(range(3))}),
    )

    def is_stored():
        return any(
            b"only-in-a-failure" in path.read_bytes()
            for path in (tmp_path / "state").rglob("*")
            if path.is_file()
        )

    assert is_stored()
    command("erase", tmp_path / "state", "--account", "only-in-a-failure")
    assert not is_stored()


def test_a_released_state_keeps_its_spellings_and_says_so(tmp_path):
    with tarfile.open(ARCHIVES[-1]) as stored:
        stored.extractall(tmp_path, filter="data")
    printed = "DE89 3704 0044 0532 0130 00"
    (tmp_path / "flagged").write_text(printed)
    arguments = ["--follow", "pay.jsonl", "--state", "state", "--out", "out.jsonl", "--watchlist", "flagged"]
    messages = [message.replace(b'"new0"', f'"{printed}"'.encode()) for message in ring("new", 20)]
    for some in (messages[:2], messages[2:]):
        append(tmp_path / "pay.jsonl", some)
        done = run_cli("run", *arguments, "--listen", "127.0.0.1:0", "--stop-at-end", cwd=tmp_path)
        assert "spellings of accounts that it was built with" in done.stderr
    assert [printed] in [alert["seeds"] for alert in last_revisions(tmp_path / "out.jsonl")]


def test_an_outage_of_the_registry_is_waited_out(tmp_path):
    with Registry() as registry:
        messages = list(
            map(registry.avro(), records_of(generate_bank(1300, rings=1, days=20).edges().sorted()))
        )
        registry.status = 503
        settings = settings_in(tmp_path, {"input.schema_registry": registry.url})
        with running(settings, Partitions({"p": messages})) as run:
            wait_for(lambda: "answers 503" in (run.service.why_not_ready() or ""))
            assert run.metrics()["records_total"] == 0
            registry.status = None
            run.until("edges_total", len(messages))
            assert run.service.why_not_ready() is None
    assert not lines_of(tmp_path / "state" / "dead-letters.jsonl")


def test_on_kafka_avro_and_protobuf_give_the_alerts_of_json(tmp_path, broker):
    records, proto = (
        records_of(generate_bank(4000, rings=6, days=40, seed=5).edges().sorted()),
        compiled_proto(tmp_path),
    )
    alerts = {}
    with Registry() as registry:
        protobuf = registry.protobuf(proto.Payment)
        writers = {
            "json": lambda record: json.dumps(record, default=str).encode(),
            "avro": registry.avro(),
            "protobuf": lambda record: protobuf(as_protobuf(proto, record)),
        }
        for name, write in writers.items():
            topic, folder = broker.topic(), tmp_path / name
            folder.mkdir()
            broker.send(topic, list(map(write, records)))
            flags = {"kafka.servers": broker.servers, "input.schema_registry": registry.url}
            summary = run_to_end(folder, KafkaSource(settings_in(folder, flags).kafka, [topic]), flags)
            assert summary.taken == len(records)
            alerts[name] = lines_of(folder / "out.jsonl")
    assert alerts["json"] == alerts["avro"] == alerts["protobuf"] != []
