"""All that is asked of Kafka beside records: leaders, offsets, commits and new topics.

This always goes through kafka-python. confluent-kafka cannot put a question to a broker of our choice, and
its admin calls leak memory.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from time import monotonic
from typing import Any, Literal

import kafka
from kafka import errors
from kafka.protocol.consumer import ListOffsetsRequest, OffsetSpec
from kafka.protocol.metadata import MetadataRequest

from motifwatch.stream.kafka.client import TIMEOUT_S, partition_name, split_partition
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.kafka_python import connect, explained
from motifwatch.stream.kafka.leadership import ClusterView, Leader, Topic, newest

_STRAGGLERS_S = 2.0
"""How long the other brokers are waited for, once one has answered."""
_GLANCE_S = 0.05
_READ_COMMITTED = 1
_RELIABLE_EPOCHS = 9
"""Earlier versions of the metadata reply may give an old epoch (KAFKA-9212)."""


class Admin:
    """Used from one thread. Every call but `close` may raise `KafkaFault`."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._client = connect(kafka.KafkaAdminClient, connector, request_timeout_ms=int(TIMEOUT_S * 1000))
        self._network = self._client._manager
        cluster = self._network.cluster
        # The library's own list of brokers comes from any one of them, so ours goes first.
        known = self._brokers = {broker.node_id: broker for broker in cluster.brokers()}
        look_up = cluster.broker_metadata
        cluster.broker_metadata = lambda broker: known.get(broker) or look_up(broker)
        self._asked: dict[int, Future[Any]] = {}
        self._turn = 0

    def layout(self, topics: Collection[str]) -> ClusterView:
        """Ask every broker, and believe the ones that are up to date. Creates no topic."""
        self._asked = {}
        asked: dict[int, Future[Any]] = {}
        answers: dict[int, ClusterView] = {}
        while unasked := self._brokers.keys() - asked.keys():
            asked |= {broker: self._ask_layout(broker, topics) for broker in unasked}
            _wait_for_answers(asked.values())
            answers = {broker: self._read(reply.result()) for broker, reply in asked.items() if _came(reply)}
        if not answers:
            self._result(next(iter(asked.values())), "look up the topics", 0)
            return self.layout(topics)  # that answer came at the last moment
        return newest(answers)

    def doubts(self, layout: ClusterView) -> bool:
        """Ask the next broker in turn, and say whether any has contradicted `layout`. Hardly blocks."""
        self._turn += 1
        broker = sorted(layout.brokers)[self._turn % len(layout.brokers)]
        if broker not in self._asked:
            self._asked[broker] = self._ask_layout(broker, layout.topics)
            wait([self._asked[broker]], _GLANCE_S)
        for broker, reply in list(self._asked.items()):
            if reply.done():
                del self._asked[broker]
                if _came(reply) == (broker in layout.silent):
                    return True
                answer = self._read(reply.result()) if _came(reply) else layout
                if (answer.brokers, answer.topics) != (layout.brokers, layout.topics):
                    return True
        return False

    def offsets(self, layout: ClusterView, which: Literal["first", "end"]) -> dict[str, int]:
        """Of the readable partitions. The end follows the last record that no open transaction holds back.

        Each question names the leader's epoch, so a broker that is ahead of `layout`, or behind it, refuses.
        """
        topic_type = ListOffsetsRequest.ListOffsetsTopic
        spec = OffsetSpec.EARLIEST if which == "first" else OffsetSpec.LATEST
        wanted: dict[int, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for name, leader in layout.readable.items():
            topic, number = split_partition(name)
            wanted[leader.broker][topic].append(
                topic_type.ListOffsetsPartition(
                    partition_index=number, current_leader_epoch=leader.epoch, timestamp=spec
                )
            )
        replies = {}
        for broker, topics in wanted.items():
            request = ListOffsetsRequest(
                isolation_level=_READ_COMMITTED,
                topics=[topic_type(name=name, partitions=each) for name, each in topics.items()],
                min_version=2,
            )
            replies[broker] = self._ask(broker, request)
        offsets = {}
        for broker, reply in replies.items():
            doing = f"look up offsets at broker {broker} ({layout.brokers[broker]})"
            for topic in self._result(reply, doing, TIMEOUT_S).topics:
                for partition in topic.partitions:
                    _check(partition.error_code, doing)
                    offsets[partition_name(topic.name, partition.partition_index)] = partition.offset
        return offsets

    def commit(self, group: str, positions: Mapping[str, int]) -> None:
        offsets = {
            kafka.TopicPartition(*split_partition(name)): kafka.OffsetAndMetadata(at, "", -1)
            for name, at in positions.items()
        }
        with explained(f"commit offsets for group {group}"):
            for error in self._client.alter_group_offsets(group, offsets).values():
                if error is not errors.NoError:
                    raise error()

    def create(self, topic: str, partitions: int | None) -> None:
        """Does nothing if the topic exists. None leaves the number to the broker."""
        with explained(f"create topic {topic}"), suppress(errors.TopicAlreadyExistsError):
            self._client.create_topics({topic: {"num_partitions": partitions or -1}})

    def close(self) -> None:
        self._client.close()

    def _ask_layout(self, broker: int, topics: Collection[str]) -> "Future[Any]":
        named = [MetadataRequest.MetadataRequestTopic(name=topic) for topic in topics]
        return self._ask(broker, MetadataRequest(topics=named, allow_auto_topic_creation=False))

    def _ask(self, broker: int, request: Any) -> "Future[Any]":
        reply: Future[Any] = Future()

        async def exchange() -> None:
            try:
                reply.set_result(await self._network.send(request, node_id=broker))
            except Exception as error:
                reply.set_exception(error)

        self._network.call_soon(exchange)
        return reply

    def _result(self, reply: "Future[Any]", doing: str, timeout_s: float) -> Any:
        if not wait([reply], timeout_s).done:
            raise self._connector.no_answer()
        with explained(doing):
            return reply.result()

    def _read(self, metadata: Any) -> ClusterView:
        self._brokers.update({broker.node_id: broker for broker in metadata.brokers})
        has_epochs = metadata.API_VERSION >= _RELIABLE_EPOCHS
        topics = {}
        for topic in metadata.topics:
            if topic.error_code != errors.UnknownTopicOrPartitionError.errno:
                _check(topic.error_code, f"describe topic {topic.name}")
                partitions = sorted(topic.partitions, key=lambda each: each.partition_index)
                leaders = (
                    Leader(each.leader_epoch if has_epochs else -1, each.leader_id) for each in partitions
                )
                # The low bits of its UUID fit in a checkpoint as an offset does.
                topics[topic.name] = Topic(topic.topic_id.int % 2**53 if topic.topic_id else 0, (*leaders,))
        brokers = {
            each.node_id: f"[{each.host}]:{each.port}" if ":" in each.host else f"{each.host}:{each.port}"
            for each in metadata.brokers
        }
        return ClusterView(brokers, topics)


def _came(reply: "Future[Any]") -> bool:
    return reply.done() and not reply.exception()


def _wait_for_answers(replies: Collection["Future[Any]"]) -> None:
    deadline = monotonic() + TIMEOUT_S
    while not any(map(_came, replies)) and (pending := [reply for reply in replies if not reply.done()]):
        if not wait(pending, deadline - monotonic(), FIRST_COMPLETED).done:
            return
    wait(replies, _STRAGGLERS_S)


def _check(error_code: int, doing: str) -> None:
    if error_code:
        with explained(doing):
            raise errors.for_code(error_code)()
