"""Which brokers are believed. `test_three_brokers.py` has the same on a real cluster."""

from itertools import permutations

import pytest

from motifwatch.stream.kafka.client import KafkaFault
from motifwatch.stream.kafka.leadership import ClusterView, Leader, Topic, newest

OLD, NEW = Leader(epoch=4, broker=1), Leader(epoch=5, broker=2)


def answer(brokers, *leaders, topic_id=7):
    return ClusterView(
        {broker: f"kafka-{broker}:9092" for broker in brokers}, {"t": Topic(topic_id, leaders)}
    )


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ({1: answer([1, 2], OLD), 2: answer([1, 2], NEW, OLD)}, answer([1, 2], NEW, OLD)),
        ({1: answer([1, 2], Leader(9, 1), topic_id=6), 2: answer([2], NEW)}, answer([2], NEW)),
        ({1: answer([1], OLD), 2: answer([2], NEW)}, answer([1, 2], NEW)),
    ],
    ids=["one lags", "one is cut off, and the topic is new", "each omits the other"],
)
def test_the_latest_word_wins_whoever_speaks_first(answers, expected):
    for order in permutations(answers):
        assert newest({broker: answers[broker] for broker in order}) == expected


def test_a_broker_that_alone_answers_is_not_confirmed():
    layout = newest({1: answer([1, 2, 3], OLD)})
    assert layout.name_silent() == "broker 2 (kafka-2:9092), broker 3 (kafka-3:9092)"
    assert layout.is_behind(answer([2, 3], NEW))
    assert not layout.is_behind(answer([2, 3], NEW, topic_id=6))


def test_live_brokers_that_disagree_on_the_topic_are_asked_again():
    with pytest.raises(KafkaFault, match="do not agree"):
        newest({1: answer([1, 2], OLD, topic_id=6), 2: answer([1, 2], NEW)})
