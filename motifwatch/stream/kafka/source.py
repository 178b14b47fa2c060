"""Every partition of some topics, as one `Source`.

A thread fetches ahead into a queue for each partition, and looks at the topics twice a second. After any
fault it connects afresh and carries on from its own positions, so the two libraries recover alike.
"""

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.kafka.client import (
    Consumer,
    KafkaFault,
    Refused,
    split_partition,
)
from motifwatch.stream.kafka.commits import Committer
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.leadership import ClusterView, out_of_date, without_leader
from motifwatch.stream.kafka.read_ahead import ReadAhead
from motifwatch.stream.kafka.settings import KafkaSettings, check_topic
from motifwatch.stream.sources import Fetched, Gap, PartitionStatus

if TYPE_CHECKING:
    from motifwatch.stream.kafka.admin import Admin

log = logging.getLogger(__name__)

READ_AHEAD_BYTES = 16 * 2**20
_SURVEY_EVERY_S = 0.5
_STALE_AFTER_S = 2.0
_STALLED_AFTER_S = 60.0
_LONGEST_BACKOFF_S = 2.0
_CONNECTING = "connecting to Kafka"
_TOPIC_ID = "/topic-id"


class MissingTopic(KafkaFault):
    exit_status = 2


class KafkaSource:
    """With `must_exist`, a topic that is missing at the start is an error. Otherwise it is waited for."""

    def __init__(self, settings: KafkaSettings, topics: Sequence[str], *, must_exist: bool = False) -> None:
        if not topics:
            raise InputError("no Kafka topic is named; pass --topic NAME or set kafka.topics")
        for topic in topics:
            check_topic(topic)
        self._topics = sorted(set(topics))
        self._lasting = (Refused, MissingTopic) if must_exist else (Refused,)
        self._connector = Connector(settings)
        self._committer = Committer(Connector(settings))
        self._thread = threading.Thread(target=self._run, name="kafka-source", daemon=True)
        self._status: dict[str, PartitionStatus] = {}
        self._topic_ids: dict[str, int] = {}
        self._gaps: list[Gap] = []
        self._turn = 0
        # The thread's own.
        self._stored: dict[str, int] = {}
        self._layout = ClusterView({}, {})
        self._reconnecting = False
        self._has_worked = False
        # Shared, under the condition's lock.
        self._changed = threading.Condition()
        self._partitions: dict[str, ReadAhead] = {}
        self._paused: set[str] = set()
        self._leaderless: set[str] = set()
        self._new_gaps: list[Gap] = []
        self._surveyed_at = 0.0
        self._trouble: str | None = _CONNECTING
        self._failure: Exception | None = None
        self._closed = False

    def open(self, positions: Mapping[str, int]) -> None:
        self._stored = dict(positions)
        self._thread.start()

    def poll(self, timeout_s: float, max_records: int) -> list[Fetched]:
        with self._changed:
            self._changed.wait_for(lambda: self._ready() or self._failure, timeout_s)
            if self._failure:
                raise self._failure
            fetched = self._take_evenly(max_records)
            self._status = {
                name: PartitionStatus(
                    ahead.position, None if name in self._leaderless else self._backlog(ahead)
                )
                for name, ahead in self._partitions.items()
            }
            self._gaps, self._new_gaps = self._gaps + self._new_gaps, []
            self._topic_ids = {name + _TOPIC_ID: ahead.topic_id for name, ahead in self._partitions.items()}
            self._changed.notify_all()
        return fetched

    def status(self) -> dict[str, PartitionStatus]:
        return self._status

    def bookmark(self) -> dict[str, int]:
        """What `open` needs to carry on after the last poll: the positions, with their topics' ids."""
        return {name: status.position for name, status in self._status.items()} | self._topic_ids

    def pause(self, partitions: set[str]) -> None:
        with self._changed:
            self._paused = set(partitions)
            self._changed.notify_all()

    def take_gaps(self) -> list[Gap]:
        gaps, self._gaps = self._gaps, []
        return gaps

    def commit(self, positions: Mapping[str, int]) -> None:
        self._committer.submit({name: at for name, at in positions.items() if name in self._status})

    def trouble(self) -> str | None:
        leaderless = self._leaderless
        return self._trouble or (str(without_leader(leaderless)) if leaderless else None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._committer.close(wait=self._trouble is None)
        if self._thread.is_alive():
            self._thread.join(2)

    def _backlog(self, ahead: ReadAhead) -> int | None:
        """A broker that hangs must not pass for a quiet stream while its time-out runs."""
        stale = time.monotonic() - self._surveyed_at > _STALE_AFTER_S
        return None if self._trouble or (stale and not ahead.backlog) else ahead.backlog

    def _ready(self) -> list[str]:
        return [
            name for name, ahead in self._partitions.items() if ahead.records and name not in self._paused
        ]

    def _take_evenly(self, most: int) -> list[Fetched]:
        """The watermark waits for the slowest partition, so each gets its share."""
        ready = self._ready()
        if len(ready) > most:
            self._turn = (self._turn + most) % len(ready)
            ready = (ready + ready)[self._turn : self._turn + most]
        fetched = []
        for served, name in enumerate(sorted(ready, key=lambda name: self._partitions[name].records)):
            fetched.append(self._partitions[name].take(name, most // (len(ready) - served)))
            most -= len(fetched[-1].payloads)
        return fetched

    def _run(self) -> None:
        failures = 0
        while not self._closed:
            try:
                with closing(self._connector.admin()) as admin:
                    self._reconnecting = False
                    while not (self._closed or self._reconnecting):
                        positions = self._find_positions(admin)
                        # Starting from the leaders, the consumer never hears of a broker that was cut off.
                        layout = self._layout
                        servers = sorted({layout.brokers[each.broker] for each in layout.readable.values()})
                        with closing(self._connector.consumer(servers, positions)) as consumer:
                            self._read(admin, consumer)
            except Exception as fault:
                passing = isinstance(fault, MotifwatchError)
                with self._changed:
                    if not passing or (isinstance(fault, self._lasting) and not self._has_worked):
                        self._failure, self._trouble = fault, str(fault)
                        self._changed.notify_all()
                        return
                    failures = failures + 1 if self._trouble else 0
                    self._report(fault, first=not failures)
                    self._changed.wait_for(lambda: self._closed, min(0.1 * failures**2, _LONGEST_BACKOFF_S))

    def _report(self, fault: Exception, first: bool) -> None:
        if first:
            # A leader has moved or retention has passed, most likely. Speak up if connecting does not help.
            log.info("reconnecting: %s", fault)
            self._trouble = _CONNECTING
        elif str(fault) != self._trouble:
            log.warning("waiting for Kafka: %s", fault)
            self._trouble = str(fault)

    def _find_positions(self, admin: "Admin") -> dict[str, int]:
        """Where to read each partition from, with a gap wherever that is not where it was left."""
        layout = self._look_up(admin)
        firsts, ends = admin.offsets(layout, "first"), admin.offsets(layout, "end")
        names, topic_ids = layout.leaders.keys(), layout.topic_ids
        leaderless = names - ends.keys()
        with self._changed:
            left_at = self._stored | {name: ahead.fetch_at for name, ahead in self._partitions.items()}
            if not ends or leaderless - left_at.keys():
                raise without_leader(leaderless)
            for name, end in ends.items():
                if layout.silent and left_at.get(name, 0) > end:
                    raise out_of_date(layout, f"{name} seems to end before records that were read")
            for name in self._partitions.keys() - names:  # it may be back, if the brokers' lists are old
                gone = self._partitions[name]
                self._stored |= {name: gone.position, name + _TOPIC_ID: gone.topic_id}
            for name in leaderless:
                # Nothing is known of it, so it stays as it is.
                firsts[name] = ends[name] = left_at[name]
            self._surveyed_at, self._leaderless = time.monotonic(), leaderless
            ids = {name: 0 if name in leaderless else topic_ids[split_partition(name)[0]] for name in names}
            self._partitions = {
                name: self._resume(name, ids[name], firsts[name], ends[name]) for name in names
            }
        if leaderless:
            log.warning("%s; the other partitions are read meanwhile", without_leader(leaderless))
        self._adopt(layout)
        return {name: self._partitions[name].fetch_at for name in layout.readable}

    def _look_up(self, admin: "Admin") -> ClusterView:
        layout = admin.layout(self._topics)
        for topic in self._topics:
            if topic not in layout.topics:
                raise MissingTopic(
                    f"topic {topic} does not exist at {self._connector.settings.servers}; "
                    "create it, or correct the name"
                )
        # If every broker says so, the cluster itself has gone back, as after a restore.
        if layout.silent and layout.is_behind(self._layout):
            raise out_of_date(layout, "Kafka names a leader that has since been replaced")
        return layout

    def _adopt(self, layout: ClusterView) -> None:
        if layout.leaders.keys() != self._layout.leaders.keys():
            log.info("reading every partition of %s, %d in all", ", ".join(self._topics), len(layout.leaders))
        if layout.silent - self._layout.silent:
            log.warning("no answer from %s, so a change of leader may go unnoticed", layout.name_silent())
        self._layout = layout

    def _resume(self, name: str, topic_id: int, first: int, end: int) -> ReadAhead:
        ahead = self._partitions.get(name) or ReadAhead(
            self._stored.pop(name + _TOPIC_ID, topic_id), self._stored.pop(name, first)
        )
        if gap := ahead.fit_to_log(name, topic_id, first, end):
            self._new_gaps.append(gap)
        return ahead

    def _read(self, admin: "Admin", consumer: Consumer) -> None:
        """Returns when the topics or their leaders have changed, or the secrets are to be read again."""
        held: set[str] = set()
        progressed = time.monotonic()
        while not self._closed:
            fetching = self._wait_for_room()
            if fetching:
                held = self._hold_back(consumer, held)
                if self._fetch(consumer):
                    progressed = time.monotonic()
            if time.monotonic() - self._surveyed_at < _SURVEY_EVERY_S:
                continue
            if self._connector.should_reconnect():
                log.info("reconnecting to Kafka, with the secrets as they are now")
                self._reconnecting = True
                return
            owed = fetching and any(
                ahead.fetch_at < ahead.end and name not in held for name, ahead in self._partitions.items()
            )
            if not self._survey(admin):
                return
            if not owed:
                progressed = self._surveyed_at
                self._works()
            elif self._surveyed_at - progressed > _STALLED_AFTER_S:
                raise KafkaFault("Kafka has records and does not send them; check the partitions' leaders")

    def _wait_for_room(self) -> bool:
        def has_room() -> bool:
            waiting = sum(self._partitions[name].size_bytes for name in self._ready())
            return waiting < READ_AHEAD_BYTES or self._closed

        with self._changed:
            return self._changed.wait_for(has_room, _SURVEY_EVERY_S)

    def _hold_back(self, consumer: Consumer, held: set[str]) -> set[str]:
        """Pausing in the client throws fetched records away, so a paused partition first fills its share."""
        share = READ_AHEAD_BYTES // len(self._partitions)
        unwanted = (self._paused | held) - self._leaderless
        full = {
            name for name, ahead in self._partitions.items() if name in unwanted and ahead.size_bytes > share
        }
        if full - held:
            consumer.pause(full - held)
        if held - full:
            consumer.resume({name: self._partitions[name].fetch_at for name in held - full})
        return full

    def _fetch(self, consumer: Consumer) -> bool:
        fetched, moved = consumer.fetch()
        if not moved:
            return False
        with self._changed:
            for records in fetched:
                self._partitions[records.partition].put(records)
            for name, position in moved.items():
                self._partitions[name].fetch_at = position
            if fetched:
                self._works()
            self._changed.notify_all()
        return True

    def _survey(self, admin: "Admin") -> bool:
        """Renew the ends. False if the partitions are or their leaders are no longer the ones being read."""
        if admin.doubts(self._layout):
            layout = self._look_up(admin)
            if (layout.topics, layout.readable) != (self._layout.topics, self._layout.readable):
                return False
            self._adopt(layout)
        ends = admin.offsets(self._layout, "end")
        with self._changed:
            self._surveyed_at = time.monotonic()
            for name, end in ends.items():
                self._partitions[name].end = end
        return all(ahead.fetch_at <= ahead.end for ahead in self._partitions.values())

    def _works(self) -> None:
        if self._trouble not in (None, _CONNECTING):
            log.info("Kafka can be read again")
        self._trouble, self._has_worked = None, True
