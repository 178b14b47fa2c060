"""What the service asks of anything that it reads records from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Fetched:
    """Consecutive records of one partition, not yet decoded."""

    partition: str
    """`topic/number`, or a file's name."""
    payloads: list[bytes | None]
    """None is a tombstone."""
    offsets: NDArray[np.int64]
    """Where each record lies, for the dead letters."""


@dataclass(frozen=True)
class PartitionStatus:
    position: int
    """The offset to read next. A checkpoint stores this."""
    backlog: int | None
    """How much lies past `position`. None while that is unknown, as when the broker cannot be reached."""


@dataclass(frozen=True)
class Gap:
    """Offsets from `first` up to, and without, `resumed_at` were deleted before they were read."""

    partition: str
    first: int
    resumed_at: int


class Source(Protocol):
    """Used from one thread. An outage is logged and retried; a lasting fault raises `MotifwatchError`."""

    def open(self, positions: Mapping[str, int]) -> None:
        """Start from a checkpoint's positions; any other partition is read from its start. Does not block."""

    def poll(self, timeout_s: float, max_records: int) -> list[Fetched]:
        """Blocks for about `timeout_s` at most. Empty during an outage."""

    def status(self) -> dict[str, PartitionStatus]:
        """Every known partition, as of the last `poll`. Cheap. Empty until the source has been reached."""

    def pause(self, partitions: set[str]) -> None:
        """Hold back exactly these partitions, which have run ahead of the others."""

    def take_gaps(self) -> list[Gap]:
        """The gaps found since the last call."""

    def commit(self, positions: Mapping[str, int]) -> None:
        """Publish a finished checkpoint's positions. A failure is logged: the checkpoint is the truth."""

    def trouble(self) -> str | None:
        """Why records cannot be read now, in words for `/readyz`."""

    def close(self) -> None: ...
