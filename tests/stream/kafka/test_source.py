"""Reading from real Kafka, with each client."""

import gc
import sys
import threading
import time
from contextlib import suppress

import pytest
from kafka.record.memory_records import MemoryRecords

from motifwatch.errors import MotifwatchError
from motifwatch.stream.kafka import source as source_module
from motifwatch.stream.sources import Gap, PartitionStatus
from tests.kafka_broker import PATIENCE_S, wait_until
from tests.stream.kafka.conftest import numbered


def test_every_partition_of_several_topics_is_read_in_order(broker, read):
    cards, wires = broker.topic(3), broker.topic(1)
    broker.send(cards, numbered(0, 3000), partition=0)
    broker.send(cards, [b"", None, b"\xff"], partition=2)
    broker.send(wires, numbered(5, 9))
    reading = read(cards, wires)
    reading.until_caught_up(3007)
    assert reading.payloads == {
        f"{cards}/0": numbered(0, 3000),
        f"{cards}/2": [b"", None, b"\xff"],
        f"{wires}/0": numbered(5, 9),
    }
    assert reading.offsets[f"{cards}/0"] == list(range(3000))
    assert reading.positions() == {f"{cards}/0": 3000, f"{cards}/1": 0, f"{cards}/2": 3, f"{wires}/0": 4}
    assert reading.source.take_gaps() == []


def test_a_position_covers_only_what_was_handed_over(broker, read):
    topic = broker.topic()
    broker.send(topic, numbered(0, 100))
    first = read(topic)
    wait_until(lambda: first.poll(max_records=30))
    taken = first.payloads[f"{topic}/0"]
    assert 0 < len(taken) <= 30
    assert first.source.status() == {f"{topic}/0": PartitionStatus(len(taken), 100 - len(taken))}

    second = read(topic, positions=first.positions())
    second.until_caught_up(1)
    assert taken + second.payloads[f"{topic}/0"] == numbered(0, 100)


def test_all_four_codecs(broker, read):
    topic = broker.topic()
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        producer = broker.producer(compression_type=codec)
        broker.send(topic, numbered(100 * number, 100 * number + 100, width=200), producer=producer)
    reading = read(topic)
    reading.until_caught_up(400)
    assert reading.payloads[f"{topic}/0"] == numbered(0, 400, width=200)


def test_a_record_larger_than_a_fetch_does_not_block_its_partition(broker, read):
    topic = broker.topic(config={"max.message.bytes": 10**7})
    payloads = [b"a", b"x" * 5_000_000, b"b"]
    broker.send(topic, payloads, producer=broker.producer(message_max_bytes=10**7))
    reading = read(topic)
    reading.until_caught_up(3)
    assert reading.payloads[f"{topic}/0"] == payloads


def test_only_committed_transactions_are_read_and_markers_leave_no_backlog(broker, read):
    topic = broker.topic()
    name = f"{topic}/0"
    producer = broker.producer(transactional_id=topic)
    producer.init_transactions()

    def begin(*payloads):
        producer.begin_transaction()
        broker.send(topic, payloads, producer=producer)

    begin(b"kept", b"kept too")
    producer.commit_transaction()
    begin(b"aborted")
    producer.abort_transaction()
    begin(b"open")
    reading = read(topic)
    reading.until(lambda: reading.source.status() == {name: PartitionStatus(position=5, backlog=0)})
    assert reading.payloads[name] == [b"kept", b"kept too"]

    producer.commit_transaction()
    reading.until(lambda: reading.source.status() == {name: PartitionStatus(position=7, backlog=0)})
    assert reading.payloads[name] == [b"kept", b"kept too", b"open"]
    assert reading.offsets[name] == [0, 1, 5]


def test_a_marker_that_compaction_has_emptied_is_passed(broker, reader):
    eager = {"delete.retention.ms": 0, "segment.ms": 1, "min.cleanable.dirty.ratio": 0}
    topic = broker.topic(config={"cleanup.policy": "compact", **eager})
    transactional, plain = broker.producer(transactional_id=topic), broker.producer()
    transactional.init_transactions()
    transactional.begin_transaction()
    transactional.produce(topic, b"aborted", b"key")
    transactional.flush()
    # Its successor aborts the transaction under a new epoch, and the broker keeps that marker's batch.
    broker.producer(transactional_id=topic).init_transactions()

    def has_an_empty_marker():
        plain.produce(topic, b"kept", b"key")
        plain.flush()
        time.sleep(0.2)
        with suppress(FileNotFoundError):
            oldest = MemoryRecords(min((broker.data / f"{topic}-0").glob("*.log")).read_bytes())
            batches = iter(oldest.next_batch, None)
            return any(batch.is_control_batch and not batch.records_count for batch in batches)

    wait_until(has_an_empty_marker, patience_s=60)
    for client in ("kafka-python", "confluent"):
        reading = reader(client, topic)
        reading.until_caught_up(1)
        assert set(reading.payloads[f"{topic}/0"]) == {b"kept"}


def test_partitions_added_while_running_are_read_from_their_start(broker, read):
    topic = broker.topic(1)
    broker.send(topic, [b"a"])
    reading = read(topic)
    reading.until_caught_up(1)
    broker.add_partitions(topic, 3)
    broker.send(topic, [b"b"], partition=2)
    broker.send(topic, [b"c"], partition=0)
    reading.until_caught_up(3)
    assert reading.payloads == {f"{topic}/0": [b"a", b"c"], f"{topic}/2": [b"b"]}
    assert len(reading.source.status()) == 3


def test_two_instances_of_one_group_each_read_the_whole_graph(broker, read):
    topic = broker.topic(4)
    readings = [read(topic, group="shared"), read(topic, group="shared")]
    for partition in range(4):
        broker.send(topic, [b"%d" % partition], partition)
    for reading in readings:
        reading.until_caught_up(4)
        assert reading.payloads == {f"{topic}/{n}": [b"%d" % n] for n in range(4)}


def test_a_missing_topic_is_named_awaited_and_not_created(broker, read, caplog):
    present, absent = broker.topic(), broker.new_name()
    reading = read(present, absent)
    reading.until_trouble(f"topic {absent} does not exist")
    assert f"topic {absent} does not exist" in caplog.text
    assert reading.source.status() == {}
    assert broker.partitions(absent) == 0

    broker.send(broker.topic(name=absent), [b"a"])
    reading.until_caught_up(1)
    assert reading.source.trouble() is None


def test_a_topic_that_must_exist(broker, read):
    with pytest.raises(MotifwatchError, match="topic paymnets does not exist") as raised:
        read("paymnets", must_exist=True).until_caught_up(0)
    assert raised.value.exit_status == 2


def test_a_position_that_retention_has_passed_is_a_gap(broker, read, caplog):
    topic = broker.topic(2)
    for partition in (0, 1):
        broker.send(topic, numbered(0, 50), partition)
        broker.delete_records(topic, 30, partition)
    reading = read(topic, positions={f"{topic}/0": 10})
    reading.until_caught_up(40)
    assert reading.payloads == {f"{topic}/0": numbered(30, 50), f"{topic}/1": numbered(30, 50)}
    assert reading.source.take_gaps() == [Gap(f"{topic}/0", 10, 30)]
    assert reading.source.take_gaps() == []
    assert "offsets 10 to 29 were deleted" in caplog.text


def test_a_position_past_the_end_starts_again_and_says_so(broker, read):
    topic = broker.topic()
    broker.send(topic, numbered(0, 5))
    reading = read(topic, positions={f"{topic}/0": 900, "no-longer-read/0": 7})
    reading.until_caught_up(5)
    assert reading.payloads[f"{topic}/0"] == numbered(0, 5)
    assert reading.source.take_gaps() == [Gap(f"{topic}/0", 900, 0)]
    assert reading.positions() == {f"{topic}/0": 5}


def test_a_topic_recreated_while_running_is_read_from_its_start(broker, read):
    topic = broker.topic(2)
    broker.send(topic, numbered(0, 3))
    reading = read(topic)
    reading.until_caught_up(3)
    broker.delete_topic(topic)
    reading.until_trouble("does not exist")
    assert broker.partitions(topic) == 0

    broker.send(broker.topic(1, name=topic), numbered(3, 10))
    reading.until_caught_up(10)
    assert reading.payloads[f"{topic}/0"] == numbered(0, 10)
    assert reading.source.take_gaps() == [Gap(f"{topic}/0", 3, 0)]
    assert reading.positions() == {f"{topic}/0": 7}


@pytest.mark.parametrize("clients", [("kafka-python", "confluent"), ("confluent", "kafka-python")])
def test_a_bookmark_knows_its_topic_from_a_longer_one_of_the_same_name(broker, reader, clients):
    topic = broker.topic()
    name = f"{topic}/0"
    broker.send(topic, numbered(0, 3))
    before = reader(clients[0], topic)
    before.until_caught_up(3)
    same = reader(clients[1], topic, positions=before.source.bookmark())
    same.until_caught_up(0)
    assert (same.payloads, same.source.take_gaps()) == ({}, [])

    broker.delete_topic(topic)
    broker.send(broker.topic(name=topic), numbered(3, 10))
    after = reader(clients[1], topic, positions=before.source.bookmark())
    after.until_caught_up(1)
    assert (after.payloads, after.source.take_gaps()) == ({name: numbered(3, 10)}, [Gap(name, 3, 0)])


def test_a_paused_partition_keeps_its_backlog_while_the_others_go_on(broker, read, monkeypatch):
    monkeypatch.setattr(source_module, "READ_AHEAD_BYTES", 100_000)
    topic = broker.topic(2)
    ahead, behind = f"{topic}/0", f"{topic}/1"
    payloads = numbered(0, 4000, width=2000)
    broker.send(topic, payloads, 0)
    reading = read(topic)
    reading.source.pause({ahead})
    broker.send(topic, payloads, 1)
    reading.until(lambda: len(reading.payloads[behind]) == 4000)
    assert reading.payloads[ahead] == []
    assert reading.source.status()[ahead] == PartitionStatus(0, 4000)

    for turn in range(20):
        reading.source.pause({ahead} if turn % 2 == 0 else set())
        reading.poll(max_records=500)
    reading.until_caught_up(8000)
    assert reading.payloads[ahead] == payloads


def test_retention_overtakes_a_partition_that_is_held_back(broker, read, monkeypatch):
    monkeypatch.setattr(source_module, "READ_AHEAD_BYTES", 1)
    topic = broker.topic(2)
    name = f"{topic}/0"
    reading = read(topic)
    reading.source.pause({name})
    broker.send(topic, [b"first"])
    reading.until(lambda: reading.source.status().get(name) == PartitionStatus(0, 1))
    for count in (1, 2, 3):  # by then the first record has been fetched, and its partition let go
        broker.send(topic, [b"other"], partition=1)
        reading.until(lambda count=count: len(reading.payloads[f"{topic}/1"]) == count)
    broker.send(topic, numbered(1, 10))
    broker.delete_records(topic, 8)
    reading.source.pause(set())
    reading.until(lambda: reading.source.status()[name] == PartitionStatus(10, 0))
    assert reading.payloads[name] == [b"first", b"8", b"9"]
    assert reading.source.take_gaps() == [Gap(name, 1, 8)]


def test_a_long_scan_costs_no_partition_record_or_commit(broker, read, monkeypatch):
    """There is no poll interval to exceed, since no group is joined: the broker knows of no member."""
    monkeypatch.setattr(source_module, "READ_AHEAD_BYTES", 1)
    topic = broker.topic()
    reading = read(topic, group=topic)
    reading.until_caught_up(0)
    broker.send(topic, numbered(0, 5))
    broker.send(topic, numbered(5, 10))
    time.sleep(1.5)
    reading.until_caught_up(10)
    reading.source.commit(reading.positions())
    wait_until(lambda: broker.committed(topic, topic) == {0: 10})
    assert reading.payloads[f"{topic}/0"] == numbered(0, 10)
    assert broker.members(topic) == []


def test_offsets_are_committed_when_asked_and_only_then(broker, read):
    topic = broker.topic(2)
    broker.send(topic, [b"a"])
    reading = read(topic, group=topic)
    reading.until_caught_up(1)
    reading.source.commit(reading.positions())
    # Nothing is polled and nothing arrives, as on an idle topic.
    wait_until(lambda: broker.committed(topic, topic) == {0: 1, 1: 0})

    broker.send(topic, [b"b", b"c"])
    reading.until_caught_up(3)
    reading.source.commit({f"{topic}/0": 2})
    reading.source.close()
    assert broker.committed(topic, topic) == {0: 2, 1: 0}

    again = read(topic, group=topic)
    again.until_caught_up(3)
    assert again.offsets[f"{topic}/0"] == [0, 1, 2]


def test_a_broker_that_restarts_or_is_down_at_the_start(broker, reader, caplog):
    """One test for both clients, since a restart is slow."""
    topic = broker.topic()
    name = f"{topic}/0"
    clients = ("kafka-python", "confluent")
    broker.send(topic, numbered(0, 5))
    running = [reader(client, topic, group=f"{topic}-{client}") for client in clients]
    for reading in running:
        reading.until_caught_up(5)
    with broker.down():
        starting = [reader(client, topic) for client in clients]
        for reading in running + starting:
            reading.until_trouble(f"cannot reach Kafka at {broker.servers}: Connection refused")
        for reading in running:
            assert reading.source.status() == {name: PartitionStatus(5, backlog=None)}
            reading.source.commit({name: 5})
        assert [reading.source.status() for reading in starting] == [{}, {}]
    broker.send(topic, numbered(5, 10))
    for reading in running + starting:
        reading.until_caught_up(10)
        assert reading.payloads[name] == numbered(0, 10)
        assert reading.source.take_gaps() == []
    for client in clients:
        wait_until(lambda client=client: broker.committed(f"{topic}-{client}", topic) == {0: 5})
    assert "waiting for Kafka" in caplog.text


def test_a_broker_that_hangs_does_not_pass_for_a_quiet_stream(broker, read, monkeypatch):
    monkeypatch.setattr(source_module, "_STALE_AFTER_S", 1)
    topic = broker.topic()
    reading = read(topic)
    reading.until_caught_up(0)
    with broker.frozen():
        reading.until(lambda: reading.source.status()[f"{topic}/0"].backlog is None)
        assert reading.source.trouble() is None  # no call has timed out yet
    broker.send(topic, [b"a"])
    reading.until_caught_up(1)


def test_closing_leaves_no_thread(broker, read):
    before = set(threading.enumerate())
    reading = read(broker.topic())
    reading.until_caught_up(0)
    reading.source.commit(reading.positions())
    assert set(threading.enumerate()) > before
    reading.source.close()
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_watching_the_topics_keeps_no_memory(broker, reader, monkeypatch):
    """confluent-kafka's `describe_topics` keeps some for each topic at each call."""
    topics, surveys = [broker.topic() for _ in range(6)], threading.Semaphore(0)
    survey, blocks, turns = source_module.KafkaSource._survey, [], iter(range(10**9))

    def counted(*arguments):
        if next(turns) in (20, 120):
            gc.collect()
            blocks.append(sys.getallocatedblocks())
            surveys.release()
        return survey(*arguments)

    monkeypatch.setattr(source_module, "_SURVEY_EVERY_S", 0.001)
    monkeypatch.setattr(source_module.KafkaSource, "_survey", counted)
    reader("confluent", *topics)
    assert surveys.acquire(timeout=PATIENCE_S) and surveys.acquire(timeout=PATIENCE_S)
    assert blocks[1] - blocks[0] < 100 * len(topics) / 2
