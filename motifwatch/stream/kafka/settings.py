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
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    username: str | None = None
    """With OAUTHBEARER, the client's id."""
    password: str | None = None
    """`env:NAME` or `file:PATH`. With OAUTHBEARER, the client's secret."""
    oauth_token_url: str | None = None
    oauth_parameters: dict[str, str] = {}
    """Further fields of the request for a token, such as `scope` or `audience`."""
    oauth_extensions: dict[str, str] = {}
    """Sent to the broker with the token, such as `logicalCluster`."""
    oauth_ca_file: str | None = None
    """The authorities to trust for `oauth_token_url`. Default: the public ones."""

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
        self._check_oauth()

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
                    "kafka.sasl_mechanism: needed to log in; "
                    "use PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER"
                )
        elif not self.username or not self.password:
            raise InputError(f"kafka.username and kafka.password: {self.sasl_mechanism} needs both")
        else:
            check_reference(self.password, "kafka.password")

    def _check_oauth(self) -> None:
        if self.sasl_mechanism != "OAUTHBEARER":
            for name in self.__struct_fields__:
                if name.startswith("oauth_") and getattr(self, name):
                    raise InputError(f'kafka.{name}: has no effect without sasl_mechanism = "OAUTHBEARER"')
        elif not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", self.oauth_token_url or ""):
            raise InputError(
                "kafka.oauth_token_url: OAUTHBEARER needs the address that gives tokens, without a login "
                "in it, such as https://login.example.com/oauth2/token"
            )
        for name, value in self.oauth_extensions.items():
            if not re.fullmatch("[A-Za-z]+", name) or name == "auth" or not re.fullmatch("[ -~]+", value):
                raise InputError(
                    f"kafka.oauth_extensions: {name!r} cannot be sent; a name is letters, a value ASCII"
                )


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
