"""`produce` and the alert sink, on real Kafka."""

import json
import random
import threading
from contextlib import closing

import pytest

from motifwatch.alerts.sinks.settings import KafkaSinkSettings
from motifwatch.alerts.sinks.sink import RefusedError, SinkError
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.kafka.sink import KafkaSink
from motifwatch.stream.kafka.upload import upload
from motifwatch.times import SECOND
from tests.alerts.delivery.samples import AWKWARD_NAMES, alert
from tests.kafka_broker import wait_until
from tests.outside import free_port, run_cli

START = 1_700_000_000


@pytest.fixture
def kafka(broker, kafka_client):
    return lambda *topics: KafkaSettings(servers=broker.servers, client=kafka_client, topics=topics)


def payments(path, count):
    """Payment n is at second n, and the rows are shuffled."""
    rows = [f"00{n},b{n},{START + n},{n}.25\n" for n in range(count)]
    random.Random(1).shuffle(rows)
    path.write_text("src,dst,time,amount\n" + "".join(rows))
    return path


def test_a_file_is_dealt_to_the_partitions_in_time_order(broker, kafka, tmp_path, monkeypatch):
    monkeypatch.setattr("motifwatch.stream.kafka.upload._BATCH_SIZE", 100)
    topic = broker.new_name()
    said = upload([payments(tmp_path / "a.csv", 500)], InputSettings(), kafka(topic), partitions=3)
    assert said == f"Sent 500 edges to {topic} (3 partitions)."
    messages = broker.read(topic)
    for partition in range(3):
        values = [message.value for message in messages if message.partition == partition]
        edges = MessageDecoder(InputSettings()).decode(values).edges
        expected = range(partition, 500, 3)
        assert edges.src.strings() == [f"00{n}" for n in expected]
        assert edges.time.tolist() == [(START + n) * SECOND for n in expected]
        assert edges.amount.tolist() == [n + 0.25 for n in expected]


def test_the_command_keeps_the_partitions_of_a_topic_that_exists(broker, tmp_path):
    topic = broker.topic(2)
    file = payments(tmp_path / "a.csv", 5)
    done = run_cli("produce", file, "--kafka", broker.servers, "--topic", topic, "--partitions", 7)
    assert done.stdout == f"Sent 5 edges to {topic} (2 partitions).\n"
    assert "keeps its number of partitions: 2" in done.stderr
    assert [message.partition for message in broker.read(topic)] == [0, 0, 0, 1, 1]


def test_an_unusable_file_creates_no_topic(broker, tmp_path):
    topic = broker.new_name()
    with pytest.raises(InputError, match=r"absent\.csv"):
        upload(
            [tmp_path / "absent.csv"],
            InputSettings(),
            KafkaSettings(servers=broker.servers, topics=(topic,)),
            1,
        )
    assert broker.partitions(topic) == 0


def test_producing_to_a_closed_port_fails_at_once(tmp_path):
    settings = KafkaSettings(servers=f"127.0.0.1:{free_port()}", topics=("payments",))
    with pytest.raises(MotifwatchError, match=f"cannot reach Kafka at {settings.servers}") as raised:
        upload([payments(tmp_path / "a.csv", 5)], InputSettings(), settings, None)
    assert raised.value.exit_status == 1


def test_a_repeated_alert_has_the_same_key_and_partition_with_either_client(broker):
    topic = broker.topic(5)
    alerts = [alert(f"ring-{n}", revision, AWKWARD_NAMES) for n in range(8) for revision in (1, 2)]
    for client in ("kafka-python", "confluent"):
        kafka = KafkaSettings(servers=broker.servers, client=client)
        with closing(KafkaSink(KafkaSinkSettings(topic=topic), kafka)) as sink:
            sink.send(alerts)
    messages = broker.read(topic)
    assert len({message.partition for message in messages}) > 1
    for n in range(8):
        ring = [message for message in messages if message.key == b"ring-%d" % n]
        assert len({message.partition for message in ring}) == 1
        assert [message.value.decode() for message in ring] == [
            a.to_json() for a in alerts[2 * n : 2 * n + 2]
        ] * 2
        keys = [dict(message.headers)["idempotency-key"] for message in ring]
        assert keys == [b"ring-%d-1" % n, b"ring-%d-2" % n] * 2


@pytest.mark.parametrize("name_length", [1000, 100_000], ids=["for the topic", "for the client"])
def test_an_alert_that_is_too_large_is_refused_and_the_next_is_sent(broker, kafka, name_length):
    topic = broker.topic(config={"max.message.bytes": 5000})
    with closing(KafkaSink(KafkaSinkSettings(topic=topic, max_items=10), kafka())) as sink:
        with pytest.raises(RefusedError, match=r"too large; lower sinks\.kafka\.max_items"):
            sink.send([alert("large", names=[letter * name_length for letter in "ABCDEFGH"])])
        sink.send([alert("long", names=[str(n) for n in range(500)])])
    (sent,) = (json.loads(message.value) for message in broker.read(topic))
    assert (sent["id"], len(sent["accounts"]), sent["totals"]["accounts"]) == ("long", 10, 500)


def test_a_failed_write_leaves_no_producer_to_send_it_later(broker, kafka):
    topic = broker.topic()
    threads = set(threading.enumerate())
    with closing(KafkaSink(KafkaSinkSettings(topic=topic, timeout="2s"), kafka())) as sink:
        sink.send([alert(revision=1)])
        with broker.frozen():
            with pytest.raises(SinkError):
                sink.send([alert(revision=2)])
            wait_until(lambda: set(threading.enumerate()) <= threads, patience_s=10)
        sink.send([alert(revision=2), alert(revision=3)])
    revisions = [json.loads(message.value)["revision"] for message in broker.read(topic)]
    assert revisions in ([1, 2, 3], [1, 2, 2, 3])


def test_a_sink_without_a_broker_asks_for_a_retry(kafka_client):
    kafka = KafkaSettings(servers=f"127.0.0.1:{free_port()}", client=kafka_client)
    with pytest.raises(SinkError, match="cannot reach Kafka"):
        KafkaSink(KafkaSinkSettings(topic="alerts"), kafka).send([alert()])


def test_alerts_may_not_go_to_the_topic_of_edges():
    with pytest.raises(InputError, match="another use"):
        KafkaSink(KafkaSinkSettings(topic="payments"), KafkaSettings(servers="a:1", topics=("payments",)))
