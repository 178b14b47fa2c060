"""Files to a topic, for `motifwatch produce`."""

import time
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from motifwatch.errors import InputError
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.messages import encode_messages
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.kafka.admin import Admin
from motifwatch.stream.kafka.client import TIMEOUT_S, KafkaFault, Message
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.terminal import progress, tell

_BATCH_SIZE = 10_000
_BATCH_TIMEOUT_S = 60.0


def upload(
    paths: Sequence[Path], reading: InputSettings, kafka: KafkaSettings, partitions: int | None
) -> str:
    """Deal the edges to the partitions in turn, so that each is sorted. Returns a line for the user."""
    connector = Connector(kafka)
    if len(kafka.topics) != 1:
        raise InputError("produce writes to one topic; pass --topic NAME")
    topic = kafka.topics[0]
    with FileStream(paths, reading, batch_size=_BATCH_SIZE) as stream:
        with closing(connector.admin()) as admin:
            count = _find_or_create(admin, topic, partitions)
        if partitions not in (None, count):
            tell(f"Topic {topic} exists, and keeps its number of partitions: {count}.")
        sent = 0
        with (
            closing(Producer(kafka, _BATCH_TIMEOUT_S)) as producer,
            progress("Producing", stream.report.edges) as advance,
        ):
            for batch in stream:
                payloads = enumerate(encode_messages(batch), sent)
                try:
                    producer.send(topic, [Message(value, None, (), row % count) for row, value in payloads])
                except KafkaFault as fault:
                    raise KafkaFault(f"{fault}. At least {sent:,} edges were sent before that") from None
                sent += len(batch)
                advance(len(batch))
        tell(stream.report.summary())
    return f"Sent {sent:,} edges to {topic} ({count} partition{'s' * (count > 1)})."


def _find_or_create(admin: Admin, topic: str, partitions: int | None) -> int:
    """The topic's number of partitions."""
    if topic not in admin.layout([topic]).topics:
        admin.create(topic, partitions)
    deadline = time.monotonic() + TIMEOUT_S
    while time.monotonic() < deadline:
        # The brokers hear of a new topic one by one, and disagree until then.
        with suppress(KafkaFault):
            if found := admin.layout([topic]).topics.get(topic):
                return len(found.leaders)
        time.sleep(0.05)
    raise KafkaFault(f"topic {topic} was created, and the brokers do not list it yet; try again")
