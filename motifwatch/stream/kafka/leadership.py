"""Which broker leads each partition, decided from what several brokers say.

A broker that is cut off from the controller goes on answering with what it last knew: it takes itself for
the leader, and gives an old end offset. Two things give it away. The other brokers no longer list it, and
its leader epochs, which rise at each change of leader (KIP-320), are lower than theirs.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from motifwatch.stream.kafka.client import KafkaFault, partition_name


class Leader(NamedTuple):
    epoch: int
    """-1 before Kafka 2.4."""
    broker: int
    """-1 while there is none."""


class Topic(NamedTuple):
    id: int
    """Differs after the topic has been deleted and created again. 0 before Kafka 2.8."""
    leaders: tuple[Leader, ...]
    """By partition."""


@dataclass(frozen=True)
class ClusterView:
    brokers: Mapping[int, str]
    """`HOST:PORT` of each live broker, by its id."""
    topics: Mapping[str, Topic]
    """Those that were asked for and exist."""
    silent: frozenset[int] = frozenset()
    """The live brokers that did not answer. While there is one, this layout may be out of date."""

    @property
    def leaders(self) -> dict[str, Leader]:
        return {
            partition_name(name, number): leader
            for name, topic in sorted(self.topics.items())
            for number, leader in enumerate(topic.leaders)
        }

    @property
    def readable(self) -> dict[str, Leader]:
        """The partitions that have a live leader."""
        return {name: leader for name, leader in self.leaders.items() if leader.broker in self.brokers}

    @property
    def topic_ids(self) -> dict[str, int]:
        return {name: topic.id for name, topic in self.topics.items()}

    def is_behind(self, earlier: "ClusterView") -> bool:
        """Whether it gives some partition an older leader than `earlier` did."""
        return any(
            ours.epoch < theirs.epoch
            for name, topic in self.topics.items()
            if name in earlier.topics and earlier.topics[name].id == topic.id
            for ours, theirs in zip(topic.leaders, earlier.topics[name].leaders, strict=False)
        )

    def name_silent(self) -> str:
        return ", ".join(f"broker {broker} ({self.brokers[broker]})" for broker in sorted(self.silent))


def newest(answers: Mapping[int, ClusterView]) -> ClusterView:
    """One layout from those that these brokers gave at one moment."""
    listed_by_all = [
        answer
        for broker, answer in answers.items()
        if all(broker in other.brokers for other in answers.values())
    ]
    first, *others = current = listed_by_all or list(answers.values())
    if any(other.topic_ids != first.topic_ids for other in others):
        raise KafkaFault("the brokers do not agree on which topics exist; one may be cut off from the others")
    topics = {}
    for name, topic in first.topics.items():
        claims = zip_longest(*(answer.topics[name].leaders for answer in current))
        topics[name] = Topic(topic.id, tuple(max(filter(None, leaders)) for leaders in claims))
    brokers = {broker: address for answer in current for broker, address in answer.brokers.items()}
    return ClusterView(brokers, topics, frozenset(brokers.keys() - answers.keys()))


def out_of_date(layout: ClusterView, sign: str) -> KafkaFault:
    return KafkaFault(
        f"{sign}, and there is no answer from {layout.name_silent()}; "
        "the brokers that do answer may be cut off from the controller"
    )


def without_leader(partitions: Collection[str]) -> KafkaFault:
    return KafkaFault(
        f"there is no leader for {', '.join(sorted(partitions))}; start a broker with a replica"
    )
