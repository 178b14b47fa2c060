"""The service on a real broker."""

import json
import signal

from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.kafka.source import KafkaSource
from tests.outside import run_cli
from tests.stream.service.harness import (
    Process,
    lines_of,
    ring,
    run_to_end,
    running,
    settings_in,
    strangers,
    wait_for,
)


def test_a_file_produced_to_four_partitions_gives_the_alerts_of_replay(tmp_path, broker):
    path, topic, out = tmp_path / "bank.csv", broker.topic(partitions=4), tmp_path / "out.jsonl"
    path.write_text("\n".join(generate_bank(20_000, rings=15, days=40, seed=5).csv_lines()))
    expected = run_cli("replay", path, "--out", "-").stdout.splitlines()
    assert len(expected) >= 10
    source = ("--kafka", broker.servers, "--topic", topic)
    run_cli("produce", path, *source)
    with Process(*source, "--out", out, "--stop-at-end") as run:
        assert run.end() == 0, run.log
    assert lines_of(out) == expected
    out.unlink()
    with Process(*source, "--out", out) as run:
        run.until("edges_total", 20_000)
        metrics = run.metrics()
        assert run.end(signal.SIGTERM) == 0
    assert (metrics["edges_total"], metrics["records_total"]) == (20_000, 20_000)
    assert [metrics["source_lag", f"{topic}/{number}"] for number in range(4)] == [0] * 4
    assert lines_of(out) == expected


def test_seeds_come_from_a_topic_and_alerts_and_dead_letters_go_to_theirs(tmp_path, broker):
    edges, seeds, dead, alerts = (broker.topic() for _ in range(4))
    broker.send(edges, [b"oops", *ring()])
    broker.send(seeds, [b"r3", b'{"acount": "r1"}'])
    flags = {"kafka.servers": broker.servers, "kafka.seeds_topic": seeds, "kafka.dead_letter_topic": dead}
    flags["sinks"] = [{"type": "kafka", "topic": alerts}]
    run_to_end(tmp_path, KafkaSource(settings_in(tmp_path, flags).kafka, [edges]), flags)
    *_, alert = (json.loads(message.value) for message in broker.read(alerts))
    assert "watchlist" in [term["kind"] for term in alert["evidence"]]
    letters = {message.key.decode(): json.loads(message.value)["reason"] for message in broker.read(dead)}
    assert letters == {f"{edges}/0/0": "not_json", f"{seeds}/0/1": "bad_seed"}


def test_offsets_are_committed_behind_checkpoints_and_a_gap_is_counted(tmp_path, broker):
    topic = broker.topic()
    flags = {"kafka.servers": broker.servers, "kafka.group": f"group-{topic}"}
    settings = settings_in(tmp_path, flags, checkpoint_every="200ms")
    with running(settings, KafkaSource(settings.kafka, [topic])):
        for hour in range(2):
            broker.send(topic, strangers([hour]))
            wait_for(lambda hour=hour: broker.committed(f"group-{topic}", topic) == {0: hour + 1})
    broker.send(topic, strangers(range(2, 10)))
    broker.delete_records(topic, before=7)
    summary = run_to_end(tmp_path, KafkaSource(settings.kafka, [topic]), flags)
    assert (summary.taken, summary.lost_offsets) == (5, 5)
    assert broker.committed(f"group-{topic}", topic) == {0: 10}
