"""The client interface over confluent-kafka, the `fast` extra."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from types import NoneType
from typing import Any

import confluent_kafka as confluent
import numpy as np
from confluent_kafka import KafkaError, KafkaException

from motifwatch.stream.kafka.client import (
    CLIENT_ID,
    FETCH_MIN_BYTES,
    FETCH_WAIT_MS,
    KafkaFault,
    Message,
    TooLarge,
    login_refused,
    not_permitted,
    partition_name,
    split_partition,
)
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.sources import Fetched

_RECORDS_PER_FETCH = 20_000
_MOMENT_S = 0.02
_LOGIN_FAILED = (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED)
_FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)


class Consumer:
    def __init__(self, connector: Connector, servers: Sequence[str], positions: Mapping[str, int]) -> None:
        self._topics = sorted({split_partition(name)[0] for name in positions})
        self._reading = f"read {', '.join(self._topics)}"
        options = {
            "bootstrap.servers": ",".join(servers),
            "group.id": connector.settings.group,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "error",
            "allow.auto.create.topics": False,
            "isolation.level": "read_committed",
            "enable.partition.eof": True,
            "check.crcs": True,
            "fetch.min.bytes": FETCH_MIN_BYTES,
            "fetch.wait.max.ms": FETCH_WAIT_MS,
            # By default a full queue stops the fetching for a second, and is empty long before that.
            "fetch.queue.backoff.ms": 10,
        }
        with _faults(self._reading):
            self._client = confluent.Consumer(_config(connector) | options)
        self.resume(positions)

    def fetch(self) -> tuple[list[Fetched], dict[str, int]]:
        with _faults(self._reading):
            messages = self._client.consume(_RECORDS_PER_FETCH, _MOMENT_S)
        moved = {}
        errors = list(map(confluent.Message.error, messages))
        if set(map(type, errors)) - {NoneType}:
            for event, error in zip(messages, errors, strict=True):
                if error is None or error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    continue  # the group is needed for commits only
                if error.code() != KafkaError._PARTITION_EOF:
                    raise _fault(error, self._reading)
                moved[partition_name(event.topic(), event.partition())] = event.offset()
            messages = [message for message, error in zip(messages, errors, strict=True) if error is None]
        fetched = self._split(messages) if messages else []
        for records in fetched:
            moved[records.partition] = max(moved.get(records.partition, 0), int(records.offsets[-1]) + 1)
        return fetched, moved

    def _split(self, messages: list[Any]) -> list[Fetched]:
        """Into runs of one partition, with no Python statement per message."""
        payloads = list(map(confluent.Message.value, messages))
        offsets = np.fromiter(map(confluent.Message.offset, messages), np.int64, len(messages))
        numbers = np.fromiter(map(confluent.Message.partition, messages), np.int64, len(messages))
        changes = numbers[1:] != numbers[:-1]
        if len(self._topics) > 1:
            topics = np.array(list(map(confluent.Message.topic, messages)), object)
            changes |= topics[1:] != topics[:-1]
        return [
            Fetched(
                partition_name(messages[start].topic(), messages[start].partition()),
                payloads[start:stop],
                offsets[start:stop],
            )
            for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(messages)])
        ]

    def pause(self, partitions: Collection[str]) -> None:
        # Not librdkafka's pause, which chooses by itself where to carry on.
        with _faults(self._reading):
            self._client.incremental_unassign(list(map(_partition, partitions)))

    def resume(self, positions: Mapping[str, int]) -> None:
        with _faults(self._reading):
            self._client.incremental_assign([_partition(*at) for at in positions.items()])

    def close(self) -> None:
        self._client.close()


class Writer:
    def __init__(self, connector: Connector, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._events: list[Any] = []
        self._failures: list[Any] = []
        failures = self._failures
        options = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "queue.buffering.max.messages": 0,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
            "error_cb": self._events.append,
        }
        with _faults("connect to Kafka"):
            self._client = confluent.Producer(_config(connector) | options)

    def write(self, topic: str, messages: Sequence[Message]) -> None:
        doing = f"write to topic {topic}"
        deadline = time.monotonic() + self._timeout_s
        self._events.clear()
        with _faults(doing):
            for value, key, headers, partition in messages:
                number = -1 if partition is None else partition
                self._client.produce(topic, value, key, number, headers=list(headers))
            while self._client.flush(0.1) and not self._failures:
                if any(event.code() in _LOGIN_FAILED for event in self._events):
                    raise login_refused()
                if time.monotonic() > deadline:
                    raise KafkaFault(f"cannot {doing}: timed out")
        if self._failures:
            raise _fault(self._failures[0], doing)

    def close(self) -> None:
        self._client.purge()
        self._client = None


def _config(connector: Connector) -> dict[str, object]:
    settings = connector.settings
    config: dict[str, object] = {
        "bootstrap.servers": ",".join(connector.servers),
        "client.id": CLIENT_ID,
        "security.protocol": connector.protocol,
        "ssl.ca.location": settings.ca_file,
        "ssl.certificate.location": settings.cert_file,
        "ssl.key.location": settings.key_file,
        "sasl.mechanism": settings.sasl_mechanism,
        "reconnect.backoff.max.ms": 1000,
        "socket.nagle.disable": True,
        # librdkafka would write its own lines between ours. Its faults reach the log as exceptions.
        "log_level": 0,
    }
    if tokens := connector.tokens:

        def token(_: str) -> tuple[str, float, str, dict[str, str]]:
            value, _issued_at, expires_at = tokens.current()
            return value, expires_at, settings.username or "", settings.oauth_extensions

        config["oauth_cb"] = token
    else:
        config |= {"sasl.username": settings.username, "sasl.password": connector.password()}
    return {name: value for name, value in config.items() if value is not None}


@contextmanager
def _faults(doing: str) -> Iterator[None]:
    try:
        yield
    except KafkaException as exception:
        raise _fault(exception.args[0], doing) from None


def _fault(error: Any, doing: str) -> KafkaFault:
    if error.code() in _LOGIN_FAILED:
        return login_refused()
    if error.code() in _FORBIDDEN:
        return not_permitted(doing)
    if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
        return TooLarge(f"cannot {doing}: a message is too large")
    return KafkaFault(f"cannot {doing}: {error.str()}")


def _partition(name: str, *offset: int) -> Any:
    return confluent.TopicPartition(*split_partition(name), *offset)
