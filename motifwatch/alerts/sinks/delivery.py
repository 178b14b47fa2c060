"""A thread for each sink, which carries revisions from its outbox to its receiver."""

import logging
import random
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.sinks.sink import ChokedError, RefusedError, Sink, SinkError
from motifwatch.alerts.store.database import StoreUnavailableError
from motifwatch.alerts.store.outbox import Outbox, Undelivered
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.printing import printable
from motifwatch.secrets import ReloadWatch, redact

log = logging.getLogger(__name__)

# Adding an alert wakes the threads at once. This only serves timers, and a resend by another process.
_IDLE_S = 1.0
_PRUNE_EVERY_S = 600.0
_PRUNE_PAUSE_S = 0.05
_LONGEST_RETRY_AFTER_S = 3600.0
_CHOKES_BEFORE_DOUBT = 8
_LOOK_AHEAD = 100
_LONGEST_ERROR = 500


class Backoff(NamedTuple):
    first_s: float = 0.25
    longest_s: float = 15.0

    def after(self, failures: int) -> float:
        """Doubles with each failure in a row, less up to a quarter, so that monitors do not retry in step."""
        return min(self.first_s * 2.0 ** min(failures - 1, 40), self.longest_s) * random.uniform(0.75, 1)


class SinkStats(msgspec.Struct, frozen=True):
    name: str
    delivered: int
    """Revisions that the receiver took, since this process started."""
    failures: int
    """Attempts that failed and were due to be made again, since this process started."""
    refused: int
    """Revisions parked since this process started."""
    waiting: int
    parked: int
    oldest_waiting_s: float
    error: str | None
    """Why the last attempt failed. `None` while the sink is well."""


class Delivery:
    """Delivers from `start` to `stop`, or inside a `with` block. It also applies the store's retention.

    `enrich` is given each revision on its way to a sink, to add what the store does not keep.
    """

    def __init__(
        self,
        store: Store,
        sinks: Sequence[Sink],
        backoff: Backoff | None = None,
        *,
        enrich: Callable[[Alert], Alert] = lambda alert: alert,
    ) -> None:
        self._store = store
        self._started = False
        self._stopping = threading.Event()
        self._couriers = [
            _Courier(sink, store.outbox(sink.name, enrich), backoff or Backoff(), self._stopping)
            for sink in sinks
        ]
        jobs: dict[str, Callable[[], None]] = {f"sink-{c.sink.name}": c.run for c in self._couriers}
        jobs["retention"] = self._prune
        # Daemons, so that a receiver that hangs cannot keep the process alive.
        self._threads = [threading.Thread(target=job, name=name, daemon=True) for name, job in jobs.items()]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._started = True
        for thread in self._threads:
            thread.start()

    def drain(self, timeout_s: float | None = None) -> bool:
        """Wait until every revision is delivered or parked. False if the time ran out first."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        return all(courier.wait_until_empty(deadline) for courier in self._couriers)

    def stop(self, timeout_s: float = 5.0) -> None:
        """Give the sinks that are well this long to finish. What is left waits for the next start."""
        deadline = time.monotonic() + timeout_s
        self._stopping.set()
        for courier in self._couriers:
            courier.deadline = deadline
            courier.outbox.wake.set()
            if not self._started:
                courier.sink.close()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(deadline - time.monotonic(), 0) + 0.5)

    def stats(self) -> list[SinkStats]:
        return [courier.stats() for courier in self._couriers]

    def _prune(self) -> None:
        while not self._stopping.is_set():
            try:
                deleted = self._store.prune()
            except MotifwatchError as error:
                log.warning("retention: %s", error)
                deleted = 0
            self._stopping.wait(_PRUNE_PAUSE_S if deleted else _PRUNE_EVERY_S)


class _Courier:
    def __init__(self, sink: Sink, outbox: Outbox, backoff: Backoff, stopping: threading.Event) -> None:
        self.sink = sink
        self.outbox = outbox
        self.deadline = float("inf")
        self._backoff = backoff
        self._stopping = stopping
        self._emptied = threading.Condition()
        self._looks = self._last_empty_look = 0
        self._delivered = self._failures = self._refused = self._failures_in_a_row = 0
        self._error: str | None = None
        self._singly_until = 0
        self._reload = ReloadWatch()

    def run(self) -> None:
        try:
            while time.monotonic() < self.deadline:
                self.outbox.wake.clear()
                last_round = self._stopping.is_set()
                try:
                    if not self._step():
                        if last_round:
                            return
                        self.outbox.wake.wait(_IDLE_S)
                except Exception as error:
                    if time.monotonic() >= self.deadline or not self._pause(error) or last_round:
                        return
        finally:
            self.sink.close()

    def wait_until_empty(self, deadline: float | None) -> bool:
        with self._emptied:
            before = self._looks
            self.outbox.wake.set()
            timeout_s = None if deadline is None else deadline - time.monotonic()
            return self._emptied.wait_for(lambda: self._last_empty_look > before, timeout_s)

    def stats(self) -> SinkStats:
        totals = (self._delivered, self._failures, self._refused)
        return SinkStats(self.sink.name, *totals, *self.outbox.backlog(), self._error)

    def _step(self) -> bool:
        """Deliver or park one batch. False if there was none."""
        self._looks += 1
        if self._reload.take():
            try:
                self.sink.reload()
            except InputError as error:
                log.error("sink %s keeps its old secrets: %s", self.sink.name, _describe(error))
        self.sink.prepare(self.outbox)
        batch = self.outbox.peek(self.sink.batch_size)
        if batch:
            self._deliver(batch[:1] if batch[0].seq <= self._singly_until else batch)
        if self._error:
            log.info("sink %s works again", self.sink.name)
        self._failures_in_a_row, self._error = 0, None
        if not batch:
            with self._emptied:
                self._last_empty_look = self._looks
                self._emptied.notify_all()
        return bool(batch)

    def _deliver(self, batch: list[Undelivered]) -> None:
        try:
            self._send(batch)
        except RefusedError as error:
            if len(batch) > 1:
                self._singly_until = batch[-1].seq
                return
            reason, alert = _describe(error), batch[0].alert
            self._record(lambda: self.outbox.park(batch[0], reason))
            self._refused += 1
            log.error(
                "sink %s: parked alert %s, revision %d: %s", self.sink.name, alert.id, alert.revision, reason
            )
        else:
            self._record(lambda: self.outbox.delivered(batch))
            self._delivered += len(batch)

    def _send(self, batch: list[Undelivered]) -> None:
        alerts = [alert for _, alert in batch]
        try:
            self.sink.send(alerts)
        except ChokedError:
            if self._failures_in_a_row < _CHOKES_BEFORE_DOUBT:
                raise
            # Is it the receiver or the message? Another alert tells. It is sent again in its turn.
            ours = {alert.id for alert in alerts}
            other = next((alert for _, alert in self.outbox.peek(_LOOK_AHEAD) if alert.id not in ours), None)
            if other is None:
                raise
            with suppress(RefusedError):
                self.sink.send([other])
            try:
                self.sink.send(alerts)
            except ChokedError as error:
                raise RefusedError(f"{error}, again and again, while it took another alert") from None

    def _record(self, outcome: Callable[[], None]) -> None:
        """Wait for room in the store, rather than send the same batch again and again."""
        while True:
            try:
                return outcome()
            except StoreUnavailableError as error:
                if self._stopping.is_set():
                    raise
                self._pause(error)

    def _pause(self, error: Exception) -> bool:
        """Count a failure and wait. False if a stop came while the receiver had asked to be left alone."""
        self._failures += 1
        self._failures_in_a_row += 1
        self._error = _describe(error)
        asked_s = min(error.retry_after_s, _LONGEST_RETRY_AFTER_S) if isinstance(error, SinkError) else 0
        wait_s = max(self._backoff.after(self._failures_in_a_row), asked_s)
        when = "at the next start" if self._stopping.is_set() else f"in {wait_s:.1f} s"
        log.warning("sink %s: %s; next attempt %s", self.sink.name, self._error, when)
        return not (self._stopping.wait(wait_s) and asked_s)


def _describe(error: Exception) -> str:
    """One printable line without secrets: a receiver's reply may hold anything."""
    text = redact(str(error) if isinstance(error, MotifwatchError) else f"{type(error).__name__}: {error}")
    return printable(" ".join(text.split())[:_LONGEST_ERROR])
