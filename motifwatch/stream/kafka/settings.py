"""The `[kafka]` table. It says where a secret is kept, and never holds one."""

import re
from typing import Literal

import msgspec

from motifwatch.errors import InputError
from motifwatch.secrets import check_reference

_SERVER = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})")
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


class KafkaSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    servers: str | None = None
    """`HOST:PORT` of one broker, or of several with commas between."""
    topics: tuple[str, ...] = ()
    """The topics of edges. All their partitions form one graph."""
    seeds_topic: str | None = None
    dead_letter_topic: str | None = None
    group: str = "motifwatch"
    """Positions are committed under this name for lag dashboards. The group is never joined."""
    client: Literal["auto", "kafka-python", "confluent"] = "auto"
    """`auto` is confluent-kafka where it is installed."""
    tls: bool = False
    ca_file: str | None = None
    """Default: the system's authorities."""
    cert_file: str | None = None
    key_file: str | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: str | None = None
    """`env:NAME` or `file:PATH`."""

    def __post_init__(self) -> None:
        if self.servers is not None:
            _check_servers(self.servers)
        for topic in self.named_topics:
            check_topic(topic)
            if self.named_topics.count(topic) > 1:
                raise InputError(
                    f"kafka: topic {topic} has two uses; keep edges, seeds and dead letters apart"
                )
        self._check_security()

    @property
    def named_topics(self) -> list[str]:
        named = (*dict.fromkeys(self.topics), self.seeds_topic, self.dead_letter_topic)
        return [topic for topic in named if topic is not None]

    def _check_security(self) -> None:
        for name in ("ca_file", "cert_file", "key_file"):
            if getattr(self, name) and not self.tls:
                raise InputError(f"kafka.{name}: has no effect without TLS; set kafka.tls = true")
        if bool(self.cert_file) != bool(self.key_file):
            raise InputError("kafka.cert_file and kafka.key_file: set both or neither")
        if not self.sasl_mechanism:
            if self.username or self.password:
                raise InputError(
                    "kafka.sasl_mechanism: needed to log in; use PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512"
                )
        elif not self.username or not self.password:
            raise InputError(f"kafka.username and kafka.password: {self.sasl_mechanism} needs both")
        else:
            check_reference(self.password, "kafka.password")


def check_topic(topic: str) -> None:
    if not _TOPIC.fullmatch(topic) or topic in (".", ".."):
        raise InputError(
            f"{topic!r} cannot be a Kafka topic; use up to 249 letters, digits, '.', '_' and '-'"
        )


def _check_servers(servers: str) -> None:
    # The value is not shown: written as a URL, it may hold a password.
    for server in servers.split(","):
        address = _SERVER.fullmatch(server.strip())
        if not address or not 0 < int(address[1]) < 2**16:
            raise InputError(
                "--kafka or kafka.servers: write HOST:PORT, as in localhost:9092, with no scheme"
            )
