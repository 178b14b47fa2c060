"""The first stage: read, decode, put in order, and make every decision that a replay could not repeat."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from motifwatch.alerts.config import Config
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.stream.buffer import ReorderBuffer
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.order import NEVER, EventOrder, Limits
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.idleness import Idleness
from motifwatch.stream.service.recorder import Checkpointer
from motifwatch.stream.service.seeds import Seeds
from motifwatch.stream.service.steps import Place, Step, Work
from motifwatch.stream.settings import Settings
from motifwatch.stream.sources import Fetched, PartitionStatus, Source
from motifwatch.times import SECOND

log = logging.getLogger(__name__)

STEP_RECORDS = 8192
"""An alert goes out at the end of its step."""
PAUSE_ABOVE_EDGES = 200_000
FOR_EVER = -NEVER
_POLL_S = 0.05
_SHORTEST_STEP_S = 0.05
"""A step has a fixed cost, so a trickle of records is left to gather for this long."""


@dataclass(frozen=True)
class Feed:
    """A source, with the way to read its records."""

    source: Source
    decode: Callable[[Fetched], Decoded]
    positions: Callable[[], Mapping[str, int]]
    """What `source.open` needs to carry on after the last poll."""
    is_unsorted: Callable[[Limits], bool] = lambda _: False


class Reader:
    def __init__(
        self,
        settings: Settings,
        feed: Feed,
        seeds: Seeds,
        control: Control,
        checkpointer: Checkpointer | None,
    ) -> None:
        service, config = settings.service, settings.detection
        self.place = Place()
        self.buffer = ReorderBuffer()
        self.reached_end = False
        self.status: Mapping[str, PartitionStatus] = {}
        self._settings = service
        self._feed = feed
        self._seeds = seeds
        self._control = control
        self._checkpointer = checkpointer
        self._limits = Limits(
            service.duration_us("lateness"),
            service.duration_us("max_ahead"),
            config.window_us,
            config.history_us,
        )
        self._order = EventOrder(self._limits, self.place.order)
        self._idleness = Idleness(0 if service.stop_at_end else service.duration_us("idle_after") / SECOND)
        self._polled_at = time.monotonic()
        self._committed: Place | None = None
        self._has_overflowed = False

    def replay(self, step: Step, admitted: EdgeBatch) -> Work:
        self.buffer.add(admitted)
        self.place = step.place
        return self._work(step, admitted, self.buffer.release(step.release_before_us))

    def reconfigure(self, config: Config) -> Work:
        return self._work(Step(place=self.place, config=config))

    def buffered(self) -> int:
        return len(self.buffer) + self.place.order.doubtful()

    def open(self) -> None:
        """Call once `place` and `buffer` have been recovered."""
        self._order = EventOrder(self._limits, self.place.order)
        self._feed.source.open(self.place.positions)
        self._seeds.open(self.place)

    def steps(self, *, unsaved: bool) -> Iterator[Work]:
        """Until the end of the input or a stop. `unsaved`: the last checkpoint is behind already."""
        checkpointer = self._checkpointer
        while not (self._control.stopping or self.reached_end):
            self._control.check()
            work = self._read()
            unsaved |= work is not None
            if checkpointer and checkpointer.is_due() and not self.reached_end:
                checkpointer.claim(changed=unsaved)
                self._committed = None
                if unsaved:
                    work, unsaved = self._with_checkpoint(work), False
            if work:
                yield work
            self.commit()
        if checkpointer and unsaved:
            yield self._with_checkpoint(None)

    def commit(self) -> None:
        """Publish the last checkpoint's offsets. Unchanged ones too, since brokers forget them."""
        durable = self._checkpointer.durable if self._checkpointer else None
        if durable and durable is not self._committed and self.status:
            self._feed.source.commit(durable.positions)
            self._seeds.commit(durable)
            self._committed = durable

    def _with_checkpoint(self, work: Work | None) -> Work:
        work = work or self._work(Step(place=self.place))
        work.buffer = self.buffer.runs()
        return work

    def _work(self, step: Step, admitted: EdgeBatch | None = None, released: EdgeBatch | None = None) -> Work:
        return Work(
            step=step,
            admitted=admitted or EdgeBatch.empty(),
            released=released or EdgeBatch.empty(),
            buffered=len(self.buffer) + step.place.order.doubtful(),
        )

    def _read(self) -> Work | None:
        """None if nothing has changed."""
        step = Step(place=replace(self.place), counts=Counter())
        self._seeds.collect(step)
        fetched = self._poll(step)
        awaited = self._awaited({records.partition for records in fetched if self._take(records, step)})
        with self._control.timing("order"):
            work = self._put_in_order(step, awaited)
        if not (step.counts or step.letters or step.place != self.place):
            return None
        self.place = step.place
        return work

    def _poll(self, step: Step) -> list[Fetched]:
        source = self._feed.source
        if self._seeds.catching_up(source_is_up=not source.trouble()):
            time.sleep(_SHORTEST_STEP_S)
            return []
        if not any(each.backlog for each in self.status.values()):
            time.sleep(max(self._polled_at + _SHORTEST_STEP_S - time.monotonic(), 0))
        fetched = source.poll(_POLL_S, STEP_RECORDS)
        self.status = source.status()
        step.place.positions = self.place.positions | dict(self._feed.positions())
        if lost := sum(max(gap.resumed_at - gap.first, 0) for gap in source.take_gaps()):
            step.counts["lost_offsets"] += lost
        if fetched and self.place.order.seen_us == self.place.order.admitted_us == NEVER:
            step.place.sorting = self.place.sorting or self._feed.is_unsorted(self._limits)
        return fetched

    def _awaited(self, heard: set[str]) -> dict[str, bool] | None:
        """None while the source has not been reached."""
        polled_before, self._polled_at = self._polled_at, time.monotonic()
        return (
            self._idleness.awaited(self.status, heard, self._polled_at - polled_before)
            if self.status
            else None
        )

    def _take(self, records: Fetched, step: Step) -> bool:
        """False if none was of use: a partition that gives only rubbish is as good as idle."""
        with self._control.timing("decode"):
            decoded = self._feed.decode(records)
        step.counts["records"] += len(records.payloads)
        step.counts["skipped"] += decoded.skipped
        step.letters += [Letter.of(records, *rejection) for rejection in decoded.rejected]
        with self._control.timing("order"):
            rule = self._order.admit_unordered if step.place.sorting else self._order.judge
            return rule(records, decoded.edges, decoded.rows, time.time_ns() // 1000)

    def _put_in_order(self, step: Step, awaited: dict[str, bool] | None) -> Work:
        place, order, quiet = step.place, self._order, awaited == {}
        self.reached_end = quiet and self._settings.stop_at_end and self._seeds.at_end()
        quiet &= self.reached_end or not self._settings.stop_at_end
        if awaited is not None:
            step.release_before_us = order.advance(awaited)
            place.sorting &= any(awaited.values())
        if quiet:
            order.settle(final=self.reached_end)

        rulings = order.take_rulings()
        admitted, late = EdgeBatch.concat(rulings.admitted), EdgeBatch.concat(rulings.late)
        step.letters += rulings.future
        self.buffer.add(admitted)
        fresh = ~self.buffer.holds(late)
        if not fresh.all():
            step.counts["duplicates"] += len(late) - int(fresh.sum())

        place.flushed &= not (len(admitted) or step.directives)
        if quiet and not place.flushed:
            step.release_before_us, step.flush, place.flushed = FOR_EVER, True, True
            step.counts["flushes"] += 1
        released = self._release(step)
        order.released(released)
        place.order = order.state()
        crowded = len(self.buffer) > min(PAUSE_ABOVE_EDGES, self._settings.max_buffered_edges // 4)
        self._feed.source.pause(order.ahead(awaited) if crowded and awaited else set())

        work = self._work(step, admitted, released)
        work.late = late.where(fresh)
        work.late_letters = [rulings.late_letters[row] for row in np.flatnonzero(fresh)]
        return work

    def _release(self, step: Step) -> EdgeBatch:
        released, most = self.buffer.release(step.release_before_us), self._settings.max_buffered_edges
        if len(self.buffer) <= most:
            return released
        if step.place.sorting:
            raise InputError(
                f"--follow: the file is not in time order, and has more than {most:,} edges to sort; use "
                "`motifwatch replay`, sort the file, or raise service.max_buffered_edges"
            )
        if not self._has_overflowed:
            log.warning(
                "more than %d edges wait for the watermark, so the oldest go ahead of it; raise "
                "service.max_buffered_edges, or the order in which they arrive may change results",
                most,
            )
        self._has_overflowed = True
        step.release_before_us = self.buffer.cut_leaving(most // 2)
        step.counts["early_releases"] += 1
        return EdgeBatch.concat([released, self.buffer.release(step.release_before_us)])
