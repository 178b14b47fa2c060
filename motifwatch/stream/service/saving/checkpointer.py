"""When the state is saved, and the writing of checkpoints.

The journal holds everything already. A *sync* makes it and the ledger outlast a power cut, which is cheap
and done often. A checkpoint is as large as the window, and only shortens a restart.
"""

import logging
import threading
import time
from functools import partial

from motifwatch.stream.service.control import Control
from motifwatch.stream.service.steps import Place, Snapshot
from motifwatch.stream.state.checkpoint import StateFolder

log = logging.getLogger(__name__)

SYNC_EVERY_S = 30.0
LONGEST_REPLAY_S = 15.0
"""What a restart may spend on the journal, judged by the CPU time that its steps took the first time."""
JOURNAL_LIMIT_BYTES = 256 * 2**20
_READING_A_STEP_S = 0.0002
_LEAST_REPLAY_PER_WRITE = 4
"""Where checkpoints are slow to write, they may still take only about a fifth of the time."""


class Checkpointer:
    """The reader asks what is due and claims it. The recorder then does it, one at a time.

    Without `every_s`, a checkpoint is due when the journal would take too long to replay.
    """

    def __init__(self, state: StateFolder, every_s: float | None, control: Control) -> None:
        self.durable: Place | None = None
        """The place at the last checkpoint or sync. Offsets may be committed up to it."""
        self.count = 0
        self.size_bytes: int | None = None
        self.seconds: float | None = None
        self.current_at: float | None = None
        """When, by the wall clock, the disk last held everything that had been read."""
        self.replay_s = 0.0
        """About how long the steps since the last checkpoint would take to repeat."""
        self._state = state
        self._every_s = every_s
        self._control = control
        self._checkpoint_at = self._sync_at = 0.0
        self._claimed_at: float | None = None
        self._thread: threading.Thread | None = None

    def resume(self, place: Place, *, after_a_crash: bool) -> None:
        """After a crash, `every_s` counts as over, so that a second crash has no more to replay."""
        self.durable, self.current_at = place, time.time()
        self._sync_at = time.monotonic() + SYNC_EVERY_S
        self._checkpoint_at = 0.0 if after_a_crash else time.monotonic() + (self._every_s or 0)

    def checkpoint_is_due(self) -> bool:
        if self._every_s is None:
            is_time = self.replay_s > max(LONGEST_REPLAY_S, _LEAST_REPLAY_PER_WRITE * (self.seconds or 0))
        else:
            is_time = time.monotonic() >= self._checkpoint_at
        journal_is_long = self._state.journal_bytes > max(JOURNAL_LIMIT_BYTES, self.size_bytes or 0)
        return self._claimed_at is None and (is_time or journal_is_long)

    def sync_is_due(self) -> bool:
        return self._claimed_at is None and time.monotonic() >= self._sync_at

    def claim(self, *, checkpoint: bool, changed: bool) -> None:
        """The reader starts a checkpoint or a sync. Where nothing has changed, the last one stands for it."""
        self._sync_at = time.monotonic() + SYNC_EVERY_S
        if checkpoint:
            self._checkpoint_at = time.monotonic() + (self._every_s or 0)
        if changed:
            self._claimed_at = time.time()
        else:
            self.current_at = time.time()

    def note_step(self, cpu_seconds: float) -> None:
        self.replay_s += cpu_seconds + _READING_A_STEP_S

    def note_synced(self, place: Place) -> None:
        self.durable = place
        self.current_at, self._claimed_at = self._claimed_at or time.time(), None

    def write(self, snapshot: Snapshot) -> None:
        """On a thread of its own."""
        self.wait()
        step = self._cut()
        self._thread = self._control.spawn("checkpoint", partial(self._write, step, snapshot))

    def write_now(self, snapshot: Snapshot) -> None:
        self._write(self._cut(), snapshot)

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def _cut(self) -> int:
        self.replay_s = 0.0
        return self._control.persist("journal", self._state.cut)

    def _write(self, step: int, snapshot: Snapshot) -> None:
        began = time.perf_counter()
        with self._control.timing("checkpoint"):
            # A fixed spacing may be too short to spend on compressing.
            write = partial(
                self._state.write_checkpoint,
                step,
                snapshot.checkpoint,
                snapshot.arrays(),
                compressed=self._every_s is None,
            )
            self.size_bytes = self._control.persist("checkpoint", write)
        self.seconds = time.perf_counter() - began
        log.debug("wrote checkpoint %d: %d bytes in %.2f s", step, self.size_bytes, self.seconds)
        self.count += 1
        self.note_synced(snapshot.checkpoint.place)
