"""The last stage: each step goes to the journal, and only then do its alerts and dead letters go out."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.store import Store
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.dead_letters import DeadLetterFile, Letter
from motifwatch.stream.kafka.client import Message, TooLarge
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.matcher import Outcome, Standing
from motifwatch.stream.service.steps import Place, Snapshot
from motifwatch.stream.state.checkpoint import StateFolder

log = logging.getLogger(__name__)

JOURNAL_LIMIT_BYTES = 256 * 2**20
TOPIC_LETTER_BYTES = 100_000


class Checkpointer:
    """Says when a checkpoint is due, and writes it on a thread of its own, one at a time."""

    def __init__(self, state: StateFolder, every_s: float, control: Control) -> None:
        self.durable: Place | None = None
        """The place in the last checkpoint. Offsets may be committed up to it."""
        self.count = 0
        self.size_bytes: int | None = None
        self.seconds: float | None = None
        self.current_at: float | None = None
        """When, by the wall clock, a checkpoint last held everything that had been read."""
        self._state = state
        self._every_s = every_s
        self._control = control
        self._due_at = 0.0
        self._claimed_at: float | None = None
        self._thread: threading.Thread | None = None

    def resume(self, place: Place | None) -> None:
        """After a crash the first checkpoint is due at once, so that a second crash has no more to replay."""
        self.durable = place
        if self._state.step == self._state.checkpoint_step:
            self._due_at = time.monotonic() + self._every_s

    def is_due(self) -> bool:
        journal_is_long = self._state.journal_bytes > max(JOURNAL_LIMIT_BYTES, self.size_bytes or 0)
        return self._claimed_at is None and (journal_is_long or time.monotonic() >= self._due_at)

    def claim(self, *, changed: bool) -> None:
        """The reader starts a checkpoint or, where nothing has changed, lets the last one stand for it."""
        self._due_at = time.monotonic() + self._every_s
        if changed:
            self._claimed_at = time.time()
        else:
            self.current_at = time.time()

    def write(self, snapshot: Snapshot) -> None:
        self.wait()
        step = self._control.persist("journal", self._state.cut)
        self._thread = self._control.spawn("checkpoint", partial(self._write, step, snapshot))

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def _write(self, step: int, snapshot: Snapshot) -> None:
        began = time.perf_counter()
        with self._control.timing("checkpoint"):
            arrays = {f"engine/{name}": array for name, array in snapshot.engine.items()}
            buffered = EdgeBatch.concat(snapshot.buffer).to_arrays()
            arrays |= {f"buffer/{name}": array for name, array in buffered.items()}
            write = partial(self._state.write_checkpoint, step, snapshot.checkpoint, arrays)
            self.size_bytes = self._control.persist("checkpoint", write)
        self.seconds = time.perf_counter() - began
        log.debug("wrote checkpoint %d: %d bytes in %.2f s", step, self.size_bytes, self.seconds)
        self.count += 1
        self.durable = snapshot.checkpoint.place
        self.current_at, self._claimed_at = self._claimed_at or time.time(), None


class DeadLetterTopic:
    """At least once, keyed by the record's position."""

    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self._producer = Producer(settings)
        self._topic = topic

    def write(self, letters: list[Letter]) -> None:
        messages = [
            Message(letter.to_json(TOPIC_LETTER_BYTES), key=f"{letter.partition}/{letter.offset}".encode())
            for letter in letters
        ]
        try:
            self._producer.send(self._topic, messages)
        except TooLarge:
            if len(letters) == 1:
                log.error("%s refuses a dead letter as too large; it is in the file only", self._topic)
                return
            self.write(letters[: len(letters) // 2])
            self.write(letters[len(letters) // 2 :])

    def close(self) -> None:
        self._producer.close()


@dataclass(kw_only=True)
class Recorder:
    control: Control
    store: Store
    state: StateFolder | None
    checkpointer: Checkpointer | None
    dead_letters: DeadLetterFile
    dead_letter_topic: DeadLetterTopic | None
    on_alerts: Callable[[list[Alert]], object] | None
    standing: Standing | None = None
    """As of the last step whose effects are all out. None until the state has been recovered."""

    def record(self, outcome: Outcome) -> None:
        step = outcome.work.step
        with self.control.timing("record"):
            if self.state:
                has_effects = bool(outcome.alerts or step.letters or step.directives)
                edges = outcome.work.admitted.to_arrays() if len(outcome.work.admitted) else {}
                self.control.persist("journal", partial(self.state.append, step, edges, durable=has_effects))
            self.publish(outcome)
        self.standing = outcome.standing
        if outcome.snapshot and self.checkpointer:
            checkpoint = replace(outcome.snapshot.checkpoint, dead_letter_bytes=self.dead_letters.size())
            self.checkpointer.write(Snapshot(checkpoint, outcome.snapshot.engine, outcome.snapshot.buffer))

    def publish(self, outcome: Outcome) -> None:
        """Safe to repeat for a step that is replayed from the journal."""
        step, persist = outcome.work.step, self.control.persist
        new = persist("store", partial(self.store.add, outcome.alerts))
        for seq, _ in step.directives:
            persist("store", partial(self.store.journal.stamp, seq, *outcome.directed_at))
        if step.letters:
            persist("dead_letters", partial(self.dead_letters.write, step.letters))
            if self.dead_letter_topic:
                persist("dead_letters", partial(self.dead_letter_topic.write, step.letters))
        if self.on_alerts and (delivered := [alert for alert in new if not alert.held]):
            self.on_alerts(delivered)
