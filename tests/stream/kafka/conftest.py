from collections import defaultdict
from functools import partial

import pytest

from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.kafka.source import KafkaSource
from tests.kafka_broker import PASSWORD, USER, wait_until


def numbered(start, stop, width=1):
    return [b"%*d" % (width, number) for number in range(start, stop)]


class Reading:
    """A source, and everything that it has handed over."""

    def __init__(self, source):
        self.source = source
        self.payloads = defaultdict(list)
        self.offsets = defaultdict(list)

    def poll(self, max_records=10_000):
        fetched = self.source.poll(0.02, max_records)
        for records in fetched:
            self.payloads[records.partition] += records.payloads
            self.offsets[records.partition] += records.offsets.tolist()
        return fetched

    def until(self, condition):
        wait_until(lambda: [self.poll(), condition()][1])

    def until_caught_up(self, records):
        def caught_up():
            backlogs = {status.backlog for status in self.source.status().values()}
            return backlogs == {0} and sum(map(len, self.payloads.values())) >= records

        self.until(caught_up)

    def until_trouble(self, words):
        self.until(lambda: words in (self.source.trouble() or ""))

    def positions(self):
        return {name: status.position for name, status in self.source.status().items()}


@pytest.fixture
def open_source():
    """Opens sources, which are closed after the test."""
    sources = []

    def open_source(client, *topics, positions=(), must_exist=False, **settings):
        sources.append(KafkaSource(KafkaSettings(client=client, **settings), topics, must_exist=must_exist))
        sources[-1].open(dict(positions))
        return Reading(sources[-1])

    yield open_source
    for source in sources:
        source.close()


@pytest.fixture
def reader(broker, open_source):
    return partial(open_source, servers=broker.servers)


@pytest.fixture
def read(reader, kafka_client):
    """Like `reader`, and runs the test with each client."""
    return lambda *topics, **options: reader(kafka_client, *topics, **options)


@pytest.fixture
def login(broker, monkeypatch):
    """The settings of a user who logs in."""
    monkeypatch.setenv("KAFKA_PASSWORD", PASSWORD)
    return {
        "servers": broker.secure["LOGIN"],
        "sasl_mechanism": "PLAIN",
        "username": USER,
        "password": "env:KAFKA_PASSWORD",
    }
