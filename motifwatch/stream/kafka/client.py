"""Reading and writing records, as `kafka_python` and `confluent` provide it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from motifwatch.errors import MotifwatchError
from motifwatch.stream.sources import Fetched

CLIENT_ID = "motifwatch"
TIMEOUT_S = 10.0
"""How long a call may wait for the broker."""
FETCH_WAIT_MS = 50
"""How long the broker holds a fetch that finds too little. No other partition is fetched meanwhile."""
FETCH_MIN_BYTES = 2**18
"""Without it a steady stream is fetched a few records at a time, which costs the broker and the engine."""


class KafkaFault(MotifwatchError):
    """A call failed. The client that made it is closed, and a new one may succeed."""


class Refused(KafkaFault):
    """The login, a certificate or a permission is wrong."""


class TooLarge(KafkaFault):
    """A message is larger than the client or the topic allows."""


class Message(NamedTuple):
    value: bytes
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes]] = ()
    partition: int | None = None
    """Default: by the key, as the Java client chooses."""


class Consumer(Protocol):
    """Reads committed records from fixed partitions. It joins no group, so none is ever taken from it."""

    def fetch(self) -> tuple[list[Fetched], dict[str, int]]:
        """The records that come within a moment, and the positions that moved, past any markers."""

    def pause(self, partitions: Collection[str]) -> None: ...

    def resume(self, positions: Mapping[str, int]) -> None:
        """The positions are those that `fetch` last gave."""

    def close(self) -> None: ...


class Writer(Protocol):
    def write(self, topic: str, messages: Sequence[Message]) -> None:
        """Returns when every replica in sync has all the messages."""

    def close(self) -> None: ...


def partition_name(topic: str, number: int) -> str:
    """How a partition is named throughout."""
    return f"{topic}/{number}"


def split_partition(name: str) -> tuple[str, int]:
    topic, _, number = name.rpartition("/")
    return topic, int(number)


def login_refused() -> Refused:
    return Refused("Kafka refused the login; check kafka.username, its password and kafka.sasl_mechanism")


def not_permitted(doing: str) -> Refused:
    return Refused(f"Kafka does not permit this user to {doing}; ask for the ACL, or check the name")
