"""What the loop's threads share: the wish to stop, the first failure, and the writes that are stuck."""

import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

from motifwatch.alerts.store.database import StoreUnavailableError
from motifwatch.errors import MotifwatchError
from motifwatch.stream.kafka.client import KafkaFault

log = logging.getLogger(__name__)

Item = TypeVar("Item")
STAGES = ("decode", "order", "match", "snapshot", "record", "checkpoint")
TARGETS = ("journal", "store", "dead_letters", "checkpoint", "ledger")
_LONGEST_RETRY_S = 1.0
_PATIENCE_WHEN_STOPPING_S = 3.0


class AbandonedError(Exception):
    """Another thread has failed, so this one ends too."""


class Control:
    def __init__(self) -> None:
        self.stop_asked_at: float | None = None
        self.failure: BaseException | None = None
        self.stuck: dict[str, str] = {}
        """By thread, what cannot be written or reached at the moment."""
        self.write_failures = Counter(dict.fromkeys(TARGETS, 0))
        self.stage_seconds = dict.fromkeys(STAGES, 0.0)

    @property
    def stopping(self) -> bool:
        return self.stop_asked_at is not None

    def stop(self) -> None:
        """Takes no lock, so that a signal handler may call it."""
        self.stop_asked_at = self.stop_asked_at or time.monotonic()

    def spawn(self, name: str, job: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=self.guard, args=(job,), name=name, daemon=True)
        thread.start()
        return thread

    def guard(self, job: Callable[[], None]) -> None:
        """Run a job. If it fails, the others are abandoned, and no checkpoint of a broken state is made."""
        try:
            job()
        except BaseException as error:
            self.failure = self.failure or error

    def check(self) -> None:
        if self.failure:
            raise AbandonedError

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.stage_seconds[stage] += time.perf_counter() - began

    def persist(self, target: str, write: Callable[[], Item]) -> Item:
        """Try a write until it succeeds. Meanwhile reading stops and the service is not ready."""
        what = target.replace("_", " ")

        def note(error: Exception) -> str:
            self.write_failures[target] += 1
            cause = error.strerror if isinstance(error, OSError) else None
            return f"cannot write the {what}: {cause or error}"

        faults = (OSError, StoreUnavailableError, KafkaFault)
        return self.wait_out(write, faults, note, f"the {what} can be written again")

    def wait_out(
        self,
        attempt: Callable[[], Item],
        faults: type[Exception] | tuple[type[Exception], ...],
        describe: Callable[[Exception], str],
        recovered: str,
    ) -> Item:
        """Try until none of these faults is raised. Meanwhile the service is not ready."""
        thread, failures = threading.current_thread().name, 0
        while True:
            try:
                result = attempt()
            except faults as error:
                problem = describe(error)
            else:
                if self.stuck.pop(thread, None):
                    log.info("%s", recovered)
                return result
            if self.stuck.get(thread) != problem:
                log.error("%s; nothing is lost, and it is tried again until it works", problem)
            self.stuck[thread] = problem
            if self.stop_asked_at and time.monotonic() > self.stop_asked_at + _PATIENCE_WHEN_STOPPING_S:
                raise MotifwatchError(f"{problem}; put that right, and the next start carries on from here")
            self.check()
            time.sleep(min(0.05 * 2 ** min(failures, 10), _LONGEST_RETRY_S))
            failures += 1


class Channel(Generic[Item]):
    """A bounded queue from one stage to the next. Both ends give up once any stage has failed."""

    def __init__(self, control: Control, size: int) -> None:
        self._control = control
        self._queue: queue.Queue[Item | None] = queue.Queue(size)

    def put(self, item: Item | None) -> None:
        """None ends the channel."""
        while True:
            self._control.check()
            with suppress(queue.Full):
                return self._queue.put(item, timeout=0.2)

    def __iter__(self) -> Iterator[Item]:
        while True:
            try:
                item = self._queue.get(timeout=0.2)
            except queue.Empty:
                self._control.check()
                continue
            if item is None:
                return
            yield item
