"""The client interface over kafka-python, which is pure Python and always installed."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import kafka
import numpy as np
from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.net.selector import NetworkSelector

from motifwatch.stream.kafka.client import (
    CLIENT_ID,
    FETCH_MIN_BYTES,
    FETCH_WAIT_MS,
    TIMEOUT_S,
    KafkaFault,
    Message,
    TooLarge,
    login_refused,
    not_permitted,
    partition_name,
    split_partition,
)
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.unpacking import PartitionPairs
from motifwatch.stream.sources import Fetched

# The library logs its configuration, password included, and an outage many times a second.
logging.getLogger("kafka").setLevel(logging.CRITICAL)

_TIMEOUT_MS = int(TIMEOUT_S * 1000)
_RECORDS_PER_FETCH = 5000
_LOGIN_FAILED = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)


class Consumer:
    def __init__(self, connector: Connector, servers: Sequence[str], positions: Mapping[str, int]) -> None:
        self._client = connect(
            kafka.KafkaConsumer,
            connector,
            bootstrap_servers=list(servers),
            enable_auto_commit=False,
            auto_offset_reset="none",
            allow_auto_create_topics=False,
            isolation_level="read_committed",
            fetch_min_bytes=FETCH_MIN_BYTES,
            fetch_max_wait_ms=FETCH_WAIT_MS,
            metrics_enabled=False,
        )
        self._client._fetcher.PartitionRecords = PartitionPairs
        self._positions = {_partition(name): position for name, position in positions.items()}
        self._reading = f"read {', '.join(sorted({partition.topic for partition in self._positions}))}"
        self._client.assign(list(self._positions))
        for partition, position in self._positions.items():
            self._client.seek(partition, position)

    def fetch(self) -> tuple[list[Fetched], dict[str, int]]:
        with explained(self._reading):
            polled = self._client.poll(2 * FETCH_WAIT_MS, _RECORDS_PER_FETCH)
        moved = {}
        for partition, before in self._positions.items():
            # The public `position` goes through every partition each time that it is called.
            position = self._client._subscription.position(partition).offset
            if position > before:
                moved[partition_name(*partition)] = self._positions[partition] = position
        fetched = [
            Fetched(
                partition_name(*partition),
                [value for _, value in records],
                np.array([offset for offset, _ in records], np.int64),
            )
            for partition, records in polled.items()
        ]
        return fetched, moved

    def pause(self, partitions: Collection[str]) -> None:
        self._client.pause(*map(_partition, partitions))

    def resume(self, positions: Mapping[str, int]) -> None:
        self._client.resume(*map(_partition, positions))

    def close(self) -> None:
        self._client.close(autocommit=False, timeout_ms=0)


class Writer:
    def __init__(self, connector: Connector, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._client = connect(
            kafka.KafkaProducer,
            connector,
            batch_size=2**18,
            linger_ms=100,
            max_block_ms=int(timeout_s * 1000),
            metrics_enabled=False,
        )

    def write(self, topic: str, messages: Sequence[Message]) -> None:
        with explained(f"write to topic {topic}"):
            receipts = [
                self._client.send(topic, value, key, list(headers), partition)
                for value, key, headers, partition in messages
            ]
            self._client.flush(self._timeout_s)
            for receipt in receipts:
                receipt.get(timeout=0)

    def close(self) -> None:
        # The library's `close` flushes first, and if that times out it raises and leaves the sender running.
        sender = self._client._sender
        sender.force_close()
        sender.join(TIMEOUT_S)
        with suppress(errors.KafkaError):
            self._client.close(timeout=0)


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, connector: Connector) -> None:
        self._connector = connector

    def token(self) -> str | None:
        return self._connector.tokens.current().value if self._connector.tokens else None

    def extensions(self) -> dict[str, str]:
        return self._connector.settings.oauth_extensions


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Mends three faults of kafka-python 3.0.

    It drops `allow_auto_create_topics`, so a consumer brings a deleted topic back. It takes a refused login
    for a broker that is down. And it loses a reply, such as that refusal, that comes with the hang-up.
    """

    def __init__(self, net: Any, **config: object) -> None:
        super().__init__(net, **config)
        self.cluster.config["allow_auto_create_topics"] = config.get("allow_auto_create_topics", False)
        self._first_connections: list[Any] = []

    def get_connection(self, node_id: object, **options: object) -> Any:
        if self.bootstrapped:
            return super().get_connection(node_id, **options)
        for earlier in self._first_connections:
            if isinstance(earlier.init_future.exception, _LOGIN_FAILED):
                raise earlier.init_future.exception
        self._first_connections.append(super().get_connection(node_id, **options))
        return self._first_connections[-1]

    async def _build_transport(self, *arguments: object, **options: object) -> Any:
        transport = await super()._build_transport(*arguments, **options)
        receive = transport._sock_recv

        def reply_first() -> tuple[bytes, object]:
            data, error = receive()
            return data, None if data else error  # the next read meets the hang-up again

        transport._sock_recv = reply_first
        return transport


def connect(kind: Any, connector: Connector, **options: object) -> Any:
    # A constructor that fails leaves its network thread running, so keep hold of that.
    networks = []

    def network(**config: object) -> Any:
        selector = NetworkSelector(**config)
        networks.append(KafkaNetClient(selector, _Connections(selector, **config)))
        return networks[-1]

    try:
        return kind(
            client_id=CLIENT_ID,
            security_protocol=connector.protocol,
            ssl_context=connector.tls_context(),
            sasl_mechanism=connector.settings.sasl_mechanism,
            sasl_plain_username=connector.settings.username,
            sasl_plain_password=connector.password(),
            bootstrap_timeout_ms=_TIMEOUT_MS // 2,
            reconnect_backoff_max_ms=1000,
            kafka_client=network,
            sasl_oauth_token_provider=_TokenProvider(connector),
            **{"bootstrap_servers": connector.servers, **options},
        )
    except errors.KafkaError as error:
        for started in networks:
            started.close()
        raise (login_refused() if isinstance(error, _LOGIN_FAILED) else connector.no_answer()) from None


@contextmanager
def explained(doing: str) -> Iterator[None]:
    try:
        yield
    except _LOGIN_FAILED:
        raise login_refused() from None
    except errors.AuthorizationError:
        raise not_permitted(doing) from None
    except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
        raise TooLarge(f"cannot {doing}: a message is too large") from None
    except (errors.KafkaError, OSError) as error:
        raise KafkaFault(f"cannot {doing}: {type(error).__name__}") from None


def _partition(name: str) -> Any:
    return kafka.TopicPartition(*split_partition(name))
