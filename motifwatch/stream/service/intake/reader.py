"""The first stage: read, decode, put in order, and make every decision that a replay could not repeat."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from motifwatch.errors import InputError
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.order import LONG_AGO, Arrival, EventOrder, Limits
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.intake.admission import Admission, OpenLedger
from motifwatch.stream.service.intake.feed import Feed
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.service.intake.refeeding import Inbox
from motifwatch.stream.service.intake.seeds import Seeds
from motifwatch.stream.service.intake.waiting import Poll, Waiting
from motifwatch.stream.service.intake.watched_file import WatchedFile
from motifwatch.stream.service.saving.checkpointer import Checkpointer
from motifwatch.stream.service.steps import Place, Step, Work
from motifwatch.stream.service.timeliness import Timeliness
from motifwatch.stream.settings import Settings
from motifwatch.stream.sources import Fetched, PartitionStatus
from motifwatch.times import MINUTE

log = logging.getLogger(__name__)

STEP_RECORDS = 8192
"""An alert goes out at the end of its step."""
PAUSE_ABOVE_EDGES = 200_000
FOR_EVER = -LONG_AGO
_POLL_S = 0.05
_SHORTEST_STEP_S = 0.05
"""A step has a fixed cost, so a trickle of records is left to gather for this long."""
_SLOW_STEP_S = 0.2
_SLOW_STEP_RECORDS = 40
"""Fewer records than this gather for longer, since a restart has to pay each step's fixed cost again."""
_LEAST_BETWEEN_FLUSHES_S = 1.0
"""Edges that come out of order do not end a quiet spell, and each of them needs a scan."""


class Reader:
    """Call `open` once `memory` has been recovered, and then run through `steps`."""

    def __init__(
        self,
        settings: Settings,
        feed: Feed,
        memory: ReaderMemory,
        *,
        seeds: Seeds,
        rates: WatchedFile[dict[str, float]] | None,
        control: Control,
        checkpointer: Checkpointer | None,
        open_ledger: OpenLedger | None,
    ) -> None:
        service, config = settings.service, settings.detection
        self.reached_end = False
        self.status: Mapping[str, PartitionStatus] = {}
        self.timeliness = Timeliness()
        self._settings = service
        self._feed = feed
        self._memory = memory
        self._seeds = seeds
        self._rates, self._fixed_rates = rates, config.rates
        self._control = control
        self._checkpointer = checkpointer
        self._limits = Limits(
            service.duration_us("lateness"),
            service.duration_us("max_ahead"),
            config.window_us,
            config.history_us,
        )
        self._admission = partial(Admission, feed, settings.input, memory, control, open_ledger)
        self._waiting = Waiting(
            self._limits, None if service.stop_at_end else service.duration_us("idle_after")
        )
        self._paused: set[str] = set()
        self._polled_at = self._flushed_at = 0.0
        self._gather_s = _SHORTEST_STEP_S
        self._committed: Place | None = None
        self._has_overflowed = False

    def open(self) -> None:
        place, state = self._memory.place, self._settings.state
        self._order = EventOrder(self._limits, place.order)
        self._admit = self._admission(self._order)
        self._inbox = Inbox(Path(state), self._memory.refed) if state else None
        self._feed.source.open(place.positions)
        self._seeds.open(place)

    def steps(self, *, unsaved: bool) -> Iterator[Work]:
        """Until the end of the input or a stop. `unsaved`: the last checkpoint is behind already."""
        checkpointer, unsynced = self._checkpointer, False
        while not (self._control.stopping or self.reached_end):
            self._control.check()
            work = self._read()
            unsaved |= work is not None
            unsynced |= work is not None
            if checkpointer and checkpointer.checkpoint_is_due() and not self.reached_end:
                checkpointer.claim(checkpoint=True, changed=unsaved)
                if unsaved:
                    work = self._with_checkpoint(work)
                self._committed, unsaved, unsynced = None, False, False
            elif checkpointer and checkpointer.sync_is_due() and not self.reached_end:
                checkpointer.claim(checkpoint=False, changed=unsynced)
                if unsynced:
                    work = work or self._memory.work()
                    work.sync = True
                self._committed, unsynced = None, False
            if work:
                yield work
            self.commit()
        if checkpointer and unsaved:
            yield self._with_checkpoint(None)

    def commit(self) -> None:
        """Publish the offsets that are safe on disk. Unchanged ones too, since brokers forget them."""
        durable = self._checkpointer.durable if self._checkpointer else None
        if durable and durable is not self._committed and self.status:
            self._feed.source.commit(durable.positions)
            self._seeds.commit(durable)
            self._committed = durable

    def _with_checkpoint(self, work: Work | None) -> Work:
        work = work or self._memory.work()
        work.memory = self._memory.frozen()
        return work

    def _read(self) -> Work | None:
        """None if nothing has changed."""
        step = Step(place=replace(self._memory.place), counts=Counter())
        self._seeds.collect(step)
        if self._rates and self._rates.reread():
            step.rates = self._fixed_rates | self._rates.content
        fetched = self._poll(step)
        self._polled_at = time.monotonic()
        arrivals = {records.partition: self._admit.records(records, step) for records in fetched}
        if self._inbox and self._has_letters():
            self._inbox.feed(step, partial(self._admit.letters, step=step))
        with self._control.timing("order"):
            work = self._put_in_order(step, arrivals)
        has_news = step.counts or step.letters or step.rates or step.refed or step.refeed_report
        if not (has_news or len(work.released) or step.place != self._memory.place):
            return None
        self._memory.place = step.place
        return work

    def _poll(self, step: Step) -> list[Fetched]:
        source, place = self._feed.source, step.place
        if self._seeds.catching_up(source_is_up=not source.trouble()):
            time.sleep(_SHORTEST_STEP_S)
            return []
        if not any(each.backlog for each in self.status.values()):
            time.sleep(max(self._polled_at + self._gather_s - time.monotonic(), 0))
        fetched = source.poll(_POLL_S, STEP_RECORDS)
        is_slow = 0 < sum(len(records.payloads) for records in fetched) < _SLOW_STEP_RECORDS
        self._gather_s = _SLOW_STEP_S if is_slow else _SHORTEST_STEP_S
        self.status = source.status()
        place.positions = place.positions | dict(self._feed.positions())
        if lost := sum(max(gap.resumed_at - gap.first, 0) for gap in source.take_gaps()):
            step.counts["lost_offsets"] += lost
        if fetched and place.order.seen_us == place.order.admitted_us == LONG_AGO:
            # A stream's own slight disorder is no reason to hold the whole file in memory.
            slack_us = max(self._limits.lateness_us, MINUTE)
            limits = self._limits._replace(lateness_us=slack_us, window_us=slack_us)
            place.sorting = place.sorting or self._feed.is_unsorted(limits)
        return fetched

    def _has_letters(self) -> bool:
        can_decode = bool(self.status) and self._feed.knows_its_format()
        return bool(self._inbox and can_decode and self._inbox.has_letters())

    def _put_in_order(self, step: Step, arrivals: Mapping[str, Arrival | None]) -> Work:
        place, order, memory = step.place, self._order, self._memory
        self.timeliness.note_arrivals(arrivals)
        # Nothing is known to be complete while the source has not been reached.
        awaited = None
        if self.status:
            awaited = self._waiting.awaited(
                Poll(time.monotonic_ns() // 1000, self.status, arrivals, self._paused)
            )
            order.advance(awaited, LONG_AGO if place.sorting else self._waiting.deadline_us(order.state()))
            step.release_before_us = order.state().reached_us
            place.sorting &= any(awaited.values())
        quiet = awaited == {}
        if self._settings.stop_at_end:
            quiet = self.reached_end = quiet and self._seeds.at_end() and not self._has_letters()
        if quiet:
            order.settle(final=self.reached_end)

        admitted, late, late_letters, withdrawn, remembered = self._admit.take(step)
        taken_back = memory.buffer.withdraw(withdrawn)
        if len(taken_back) < len(withdrawn):
            step.counts["skipped"] += len(withdrawn) - len(taken_back)
        memory.buffer.add(admitted)
        self._waiting.note_admitted(admitted.time, order.state(), time.time_ns() // 1000)
        place.flushed &= not (len(admitted) or len(taken_back) or step.directives)
        may_flush = self.reached_end or time.monotonic() > self._flushed_at + _LEAST_BETWEEN_FLUSHES_S
        if quiet and may_flush and not place.flushed:
            step.release_before_us, step.flush, place.flushed = FOR_EVER, True, True
            step.counts["flushes"] += 1
            self._flushed_at = time.monotonic()
        released = self._release(step)
        order.released(released.edges)
        place.order = order.state()
        if place.warm_start and place.order.reached_us > place.warm_start.until_us + self._limits.window_us:
            place.warm_start = None
        crowded = len(memory.buffer) > min(PAUSE_ABOVE_EDGES, self._settings.max_buffered_edges // 4)
        self._paused = order.ahead(awaited) if crowded and awaited else set()
        self._feed.source.pause(self._paused)

        work = memory.work(step, admitted, released)
        work.late, work.late_letters = late, late_letters
        work.withdrawn, work.taken_back, work.remembered = withdrawn, taken_back, remembered
        return work

    def _release(self, step: Step) -> DetailedEdges:
        buffer, most = self._memory.buffer, self._settings.max_buffered_edges
        released = buffer.release(step.release_before_us)
        if len(buffer) <= most:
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
        step.release_before_us = buffer.cut_leaving(most // 2)
        step.counts["early_releases"] += 1
        return DetailedEdges.concat([released, buffer.release(step.release_before_us)])
