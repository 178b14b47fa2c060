"""Leaders that are cut off or killed. These take some minutes, and run with MOTIFWATCH_LONG=1."""

import signal

import pytest

from motifwatch.stream.sources import PartitionStatus
from tests.alerts.delivery.receiver import Receiver
from tests.kafka_cluster import Cluster
from tests.stream.kafka.conftest import numbered
from tests.stream.service.test_crashes import consuming, long_form

pytestmark = [long_form, pytest.mark.timeout(3600)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


def test_a_leader_that_is_cut_off_is_left_and_nothing_is_read_twice(cluster, open_source, kafka_client):
    topic = cluster.topic()
    name, stale = f"{topic}/0", cluster.partition(topic).leader
    at_stale = {"servers": cluster.brokers[stale].servers}
    cluster.send(topic, numbered(0, 100))
    running = [open_source(kafka_client, topic, **at_stale) for _ in range(3)]
    for reading in running:
        reading.until_caught_up(100)
    with cluster.cut_off(stale):
        restarted = open_source(kafka_client, topic, positions={name: 100}, **at_stale)
        cluster.send(topic, numbered(100, 200))
        ahead = [open_source(kafka_client, topic, positions={name: 200}, **at_stale) for _ in range(3)]
        for reading in ahead:
            reading.until(lambda reading=reading: reading.source.status())
        cluster.send(topic, numbered(200, 210))
        for reading, first in [
            *((each, 200) for each in ahead),
            (restarted, 100),
            *((r, 0) for r in running),
        ]:
            reading.until(lambda reading=reading: reading.source.status().get(name))
            assert reading.source.take_gaps() == []
            reading.until_caught_up(210 - first)
            assert (reading.payloads[name], reading.source.take_gaps()) == (numbered(first, 210), [])
    cluster.wait_until_in_sync(topic)


def test_a_stale_leader_that_alone_can_be_reached_is_not_believed(cluster, open_source, kafka_client):
    topic = cluster.topic()
    name, stale = f"{topic}/0", cluster.partition(topic).leader
    others = [broker for number, broker in cluster.brokers.items() if number != stale]
    cluster.send(topic, numbered(0, 100))
    with cluster.cut_off(stale):
        cluster.send(topic, numbered(100, 200))
        for broker in others:
            broker.kill()
        try:
            reading = open_source(kafka_client, topic, positions={name: 150}, servers=cluster.servers)
            reading.until(lambda: reading.payloads or "cut off" in (reading.source.trouble() or ""))
        finally:
            for broker in others:
                broker.start()
        reading.until_caught_up(50)
        assert (reading.payloads[name], reading.source.take_gaps()) == (numbered(150, 200), [])
    cluster.wait_until_in_sync(topic)


def test_a_partition_without_a_leader_holds_up_no_other(cluster, open_source, kafka_client):
    topic = cluster.topic(2, replica_assignment=[[1], [2]], config={"min.insync.replicas": 1})
    lost, live = f"{topic}/0", f"{topic}/1"
    cluster.send(topic, numbered(0, 5))
    reading = open_source(kafka_client, topic, servers=cluster.servers)
    reading.until_caught_up(5)
    cluster.brokers[1].kill()
    try:
        reading.until_trouble(f"there is no leader for {lost}")
        cluster.send(topic, numbered(0, 3), partition=1)
        reading.until(
            lambda: reading.source.status() == {lost: PartitionStatus(5, None), live: PartitionStatus(3, 0)}
        )
    finally:
        cluster.brokers[1].start()
    cluster.send(topic, numbered(5, 9))
    reading.until_caught_up(12)
    assert reading.payloads == {lost: numbered(0, 9), live: numbered(0, 3)}
    assert (reading.source.take_gaps(), reading.source.trouble()) == ([], None)


def test_leaders_and_the_service_are_killed_and_no_ring_changes(cluster, tmp_path, kafka_client):
    with Receiver() as receiver:
        trial = consuming(tmp_path, receiver, cluster)
        with (tmp_path / "run.toml").open("a") as settings:
            settings.write(f'\n[kafka]\nclient = "{kafka_client}"\n')
        topic, rounds = cluster.last_topic, 4
        for turn in range(rounds):
            with trial.start() as run:
                run.until("ready", 1)
                trial.send_until((turn + 0.4) / (rounds + 1))
                leader = cluster.brokers[cluster.partition(topic, turn).leader]
                leader.kill()
                trial.send_until((turn + 1) / (rounds + 1))
                # Every other time the service has to find the new leaders by itself.
                if turn % 2 == 0:
                    run.until("records_total", trial.sent)
                assert run.end(signal.SIGKILL) == -signal.SIGKILL, run.log
                assert "truncated" not in run.log
            leader.start()
            cluster.wait_until_in_sync(topic)
        trial.finish()
