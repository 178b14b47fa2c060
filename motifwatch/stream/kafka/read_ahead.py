"""The records that have been fetched and not yet handed to the service."""

import logging
from collections import deque
from dataclasses import astuple, dataclass, field

import numpy as np

from motifwatch.stream.sources import Fetched, Gap

log = logging.getLogger(__name__)

_BYTES_PER_RECORD = 50
"""Beside the payload: its object, its place in a list and its offset."""


@dataclass
class ReadAhead:
    """One partition.

    ──── handed over ────┬──── queued ────┬──── with the broker ────┐
                      position        fetch_at                     end
    """

    topic_id: int
    fetch_at: int
    end: int = 0
    records: int = 0
    size_bytes: int = 0
    _queue: deque[Fetched] = field(default_factory=deque)

    def put(self, fetched: Fetched) -> None:
        self._queue.append(fetched)
        self.records += len(fetched.payloads)
        self.size_bytes += _size(fetched.payloads)

    def take(self, partition: str, most: int) -> Fetched:
        """At least one record must be queued."""
        payloads: list[bytes | None] = []
        offsets = []
        while self._queue and (room := most - len(payloads)):
            head = self._queue.popleft()
            if len(head.payloads) > room:
                self._queue.appendleft(Fetched(partition, head.payloads[room:], head.offsets[room:]))
            payloads += head.payloads[:room]
            offsets.append(head.offsets[:room])
        self.records -= len(payloads)
        self.size_bytes -= _size(payloads) if self._queue else self.size_bytes
        return Fetched(partition, payloads, np.concatenate(offsets))

    def fit_to_log(self, partition: str, topic_id: int, first: int, end: int) -> Gap | None:
        """Move to where the broker's log lets reading go on, if that is elsewhere. An id of 0 is unknown."""
        gap = None
        if (self.topic_id not in (topic_id, 0) and topic_id != 0) or self.fetch_at > end:
            gap = Gap(partition, self.position, first)
            log.warning("%s was recreated or truncated at offset %d; reading it from %d", *astuple(gap))
            self._queue.clear()
            self.records = self.size_bytes = 0
        elif self.fetch_at < first:
            gap = Gap(partition, self.fetch_at, first)
            log.warning(
                "%s: offsets %d to %d were deleted before they were read", partition, gap.first, first - 1
            )
        self.topic_id, self.end = topic_id or self.topic_id, end
        self.fetch_at = first if gap else self.fetch_at
        return gap

    @property
    def position(self) -> int:
        return int(self._queue[0].offsets[0]) if self._queue else self.fetch_at

    @property
    def backlog(self) -> int:
        return self.records + max(0, self.end - self.fetch_at)


def _size(payloads: list[bytes | None]) -> int:
    return sum(map(len, filter(None, payloads))) + _BYTES_PER_RECORD * len(payloads)
