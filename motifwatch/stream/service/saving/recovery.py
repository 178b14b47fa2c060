"""Bringing a state folder back to life: its checkpoint, then its journal, then today's settings."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.store.provenance import read_provenance
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching.parts import LocalParts
from motifwatch.errors import MotifwatchError
from motifwatch.stream.dead_letters import DeadLetterFile
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.reconciling.reconciler import Remembered
from motifwatch.stream.service.engine_driver import EngineDriver
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.service.saving import belonging
from motifwatch.stream.service.saving.recorder import Recorder
from motifwatch.stream.service.steps import Checkpoint, Place, Snapshot, Step
from motifwatch.stream.state.checkpoint import StateFolder, numbered_files
from motifwatch.stream.state.frames import DamagedFrameError, read_frame
from motifwatch.times import to_datetime

if TYPE_CHECKING:
    from motifwatch.stream.ledger.writer import LedgerWriter

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Recovery:
    """Drives the three stages' parts on one thread, before the loop starts or in place of it."""

    memory: ReaderMemory
    matcher: EngineDriver
    recorder: Recorder
    ledger: "LedgerWriter | None"
    will_rebuild: bool = False
    letters_at: Callable[[Place], DeadLetterFile] | None = None
    """For a caller that does not know where the service kept its dead letters."""

    def recover(self, state: StateFolder, config: Config) -> None:
        """The last checkpoint, then the journal under the settings of its time. A new state gets `config`."""
        try:
            self._recover(state, config)
        except OSError as error:
            raise MotifwatchError(f"cannot load the state: {error}; check its disk and owner") from None

    def take_settings(self, config: Config, dead_letter_file: str | None) -> None:
        """Raises `InputError` for settings that need a rebuild."""
        place = replace(self.memory.place, dead_letter_file=dead_letter_file)
        if config != self.matcher.config or place != self.memory.place:
            self.record(Step(place=place, config=config))

    def record(self, step: Step, remembered: Remembered | None = None) -> None:
        work = self.memory.work(step)
        work.remembered = remembered or Remembered()
        self.memory.reconciler.remember(work.remembered)
        self.recorder.record(self.matcher.apply(work))
        self.memory.place = step.place

    def checkpoint(self, unstored: Sequence[Alert] = (), *, afresh: bool = False) -> None:
        """Save a change that no step of the journal describes, and then store the alerts that came of it.

        `afresh` leaves no checkpoint from before the change, by writing a second one to fall back on.
        """
        recorder, work = self.recorder, self.memory.work()
        assert recorder.state and recorder.checkpointer
        work.memory = self.memory.frozen()
        recorder.save_ledger()
        snapshot = self.matcher.snapshot(work)
        with recorder.state.between_backups(wait=afresh):
            for alerts in [list(unstored), []][: 1 + afresh]:
                recorder.control.persist(
                    "journal", partial(recorder.state.append, work.step, {}, durable=True)
                )
                checkpoint = replace(snapshot.checkpoint, unstored=alerts)
                recorder.checkpointer.write_now(
                    recorder.completed(Snapshot(checkpoint, snapshot.engine, snapshot.memory))
                )
                self._store(alerts)

    def _recover(self, state: StateFolder, config: Config) -> None:
        memory, matcher, recorder = self.memory, self.matcher, self.recorder
        checkpoint = self._load_checkpoint(state)
        journal = state.replay(Step)
        first = next(journal, None)
        state_id = (first[0].place if first else memory.place).state_id
        belonging.check_store(recorder.store, state, state_id, checkpoint, may_lack=self.will_rebuild)
        ledger_had = self._resume_ledger(state, state_id, checkpoint, is_blank=not (checkpoint or first))
        self._follow_letters(memory.place)
        recorder.dead_letters.square(checkpoint.dead_letter_bytes if checkpoint else 0)
        stored = read_provenance(recorder.store)
        # Before states had ids, the store's count could skip numbers.
        store_had = stored.revisions if stored.state_id or not state.step else 0

        began = time.monotonic()
        self._store(checkpoint.unstored if checkpoint else [])
        for step, arrays in chain([first] if first else [], journal):
            if step.place.dead_letter_file != memory.place.dead_letter_file and self._follow_letters(
                step.place
            ):
                recorder.dead_letters.square(0)
            recorder.publish(matcher.apply(memory.replay(step, arrays)))
        replayed = state.step - state.checkpoint_step
        if state.step:
            log.info(
                "resumed from checkpoint %d and %d steps of the journal, which took %.1f s",
                state.checkpoint_step,
                replayed,
                time.monotonic() - began,
            )
        taken = matcher.payments_taken if matcher.config else 0
        belonging.warn_if_ahead(state, store_had - matcher.tally.revisions, ledger_had - taken)

        self._name_the_state(config)
        if self.ledger and not recorder.ledger:
            self._begin_ledger(self.ledger)
        assert recorder.checkpointer
        recorder.checkpointer.resume(memory.place, after_a_crash=bool(replayed))

    def _follow_letters(self, place: Place) -> bool:
        if self.letters_at:
            self.recorder.dead_letters = self.letters_at(place)
        return self.letters_at is not None

    def _load_checkpoint(self, state: StateFolder) -> Checkpoint | None:
        if not (loaded := state.load(Checkpoint, spool=self.matcher.host is not LocalParts)):
            return None
        checkpoint, arrays = loaded
        self.matcher.restore(checkpoint, arrays)
        self.memory.restore(checkpoint.place, arrays)
        return checkpoint

    def _resume_ledger(
        self, state: StateFolder, state_id: str, checkpoint: Checkpoint | None, *, is_blank: bool
    ) -> int:
        """Cut it back to the checkpoint, if it reaches there. Returns how many payments it had counted."""
        path, position = state.path / LEDGER_FOLDER, checkpoint.ledger if checkpoint else LedgerPosition()
        if not self.ledger:
            if path.exists():
                log.warning("the ledger is turned off, so %s is neither written nor pruned; delete it", path)
            return 0
        if position and position.payments and not path.exists():
            log.warning("%s is missing, and with it the payments from before the window", path)
            position = None
        had = belonging.check_ledger(self.ledger, state_id, position, is_blank=is_blank)
        self.ledger.state_id = state_id
        if position:
            self.ledger.resume(position)
            self.recorder.ledger = self.ledger
        return had

    def _name_the_state(self, config: Config) -> None:
        """The journal learns of a new id before the store and the ledger do."""
        memory, recorder = self.memory, self.recorder
        if not memory.place.state_id:
            place = replace(memory.place, state_id=secrets.token_hex(8))
            # A state from before ids is from before the reconciler too.
            taken = [self.matcher.engine.window_edges()] if self.matcher.config else []
            payments = EdgeBatch.concat([*taken, *(run.edges for run in memory.buffer.runs())])
            self.record(
                Step(place=place, config=self.matcher.config or config), Remembered.of_payments(payments)
            )
        recorder.note_provenance(memory.place, self.matcher.tally.revisions)
        if self.ledger:
            self.ledger.state_id = memory.place.state_id

    def _begin_ledger(self, ledger: "LedgerWriter") -> None:
        engine, config = self.matcher.engine, self.matcher.config
        ledger.begin_with(engine.window_edges(), self.matcher.payments_taken)
        if config and (config.rates or ledger.position.rates):
            ledger.add_rates(config.rates, engine.clock_us)
        self.recorder.ledger = ledger
        self.checkpoint()
        if span := ledger.reader().span():
            since = f"{to_datetime(span[0]):%Y-%m-%d %H:%M}"
            log.info(
                "the state had no ledger; a new one begins with its window, which goes back to %s", since
            )

    def _store(self, alerts: list[Alert]) -> None:
        if alerts:
            self.recorder.control.persist("store", lambda: self.recorder.store.add(alerts))
            self.recorder.note_provenance(self.memory.place, self.matcher.tally.revisions)


def load_engine(folder: Path) -> Engine | None:
    """The engine in a state's newest sound checkpoint, to be asked questions. The folder is only read."""
    for path in reversed(numbered_files(folder, "checkpoint")):
        try:
            with path.open("rb") as file:
                checkpoint, arrays = read_frame(file, Checkpoint)
        except (DamagedFrameError, FileNotFoundError):
            continue
        matcher = EngineDriver()
        matcher.restore(checkpoint, arrays)
        return matcher.engine
    return None
