"""The state that `replay --state` leaves, from which `run` carries on."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.store.provenance import Provenance, write_provenance
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.files.reading_report import ReadingReport
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.ledger.writer import LedgerWriter
from motifwatch.stream.order import LONG_AGO, OrderState
from motifwatch.stream.reconciling.reconciler import Remembered
from motifwatch.stream.service.steps import Checkpoint, Place, Snapshot, Step, Tally, WarmStart
from motifwatch.stream.settings import Settings
from motifwatch.stream.state.checkpoint import StateFolder, clear_state, is_state
from motifwatch.stream.state.unfinished import Unfinished, check_finished, mark_finished, mark_unfinished


def check_free(path: Path) -> None:
    """Refuse, before any long work, a folder that holds more than what an interrupted replay left."""
    if not check_finished(path, unless="replay") and is_state(path):
        raise InputError(f"--state: {path} holds the alerts of another run; choose a new folder or delete it")


class ReplayedState:
    """Marked as unfinished from its opening until `finish`. Use it in a `with` block."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._folder = StateFolder(path)
        self._config = settings.detection
        self._input_rules = settings.input.rules
        self._state_id = secrets.token_hex(8)
        self._tally = Tally()
        self._ledger = LedgerWriter(path / LEDGER_FOLDER) if settings.ledger.enabled else None
        check_free(path)
        with self._naming_failures():
            mark_unfinished(path, Unfinished("replay"))
            clear_state(path)
            if self._ledger:
                self._ledger.state_id = self._state_id
                self._ledger.resume(LedgerPosition())
                if self._config.rates:
                    self._ledger.add_rates(self._config.rates, None)
        self.store = Store(path / STORE_FILE, settings.store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.store.close()
        self._folder.__exit__()

    def recording(self, stream: FileStream) -> Iterator[EdgeBatch]:
        """The stream's batches, each put in the ledger first. Any one thread may run through them."""
        for edges, details in stream.with_extras():
            if self._ledger:
                self._ledger.add_payments(DetailedEdges(edges, details))
                if self._ledger.has_a_segment_ready():
                    with self._naming_failures():
                        self._ledger.save()
            yield edges

    def add_alerts(self, alerts: list[Alert]) -> None:
        self.store.add(alerts)
        self._tally = self._tally.after(Step(place=Place()), alerts)

    def finish(self, engine: Engine, report: ReadingReport) -> None:
        """The engine has been flushed."""
        clock_us = engine.clock_us
        place = Place(
            state_id=self._state_id,
            input_rules=self._input_rules,
            order=OrderState(released_us=LONG_AGO if clock_us is None else clock_us),
            warm_start=None if clock_us is None else WarmStart(engine.edges_taken, clock_us),
        )
        tally = self._tally
        tally.counts = {
            "records": report.rows,
            "skipped": report.skipped,
            "duplicates": report.duplicates,
            "withdrawals": report.withdrawn,
        }
        tally.letters = dict(report.reasons)
        position = self._ledger.position if self._ledger else None
        snapshot = Snapshot(
            Checkpoint(config=self._config, place=place, tally=tally, ledger=position),
            engine.snapshot(),
            Remembered.of_payments(engine.window_edges()).to_arrays,
        )
        write_provenance(self.store, Provenance(self._state_id, tally.revisions))
        with self._naming_failures():
            if self._ledger:
                self._ledger.save()
            self._folder.write_checkpoint(1, snapshot.checkpoint, snapshot.arrays(), compressed=True)
            mark_finished(self._folder.path)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MotifwatchError(f"--state: cannot write in {self._folder.path}: {error.strerror}") from None
