"""The last stage: each step goes to the journal, and only then do its alerts and dead letters go out."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.provenance import Provenance, write_provenance
from motifwatch.alerts.store.store import Store
from motifwatch.stream.dead_letters import DeadLetterFile, Letter
from motifwatch.stream.kafka.client import Message, TooLarge
from motifwatch.stream.kafka.producer import Producer
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.ledger.settings import LedgerSettings
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.engine_driver import Outcome, Standing
from motifwatch.stream.service.intake.refeeding import close_request
from motifwatch.stream.service.saving.checkpointer import Checkpointer
from motifwatch.stream.service.steps import Place, Snapshot
from motifwatch.stream.state.checkpoint import StateFolder

if TYPE_CHECKING:
    from motifwatch.stream.ledger.writer import LedgerWriter

log = logging.getLogger(__name__)

TOPIC_LETTER_BYTES = 100_000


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
    dead_letter_topic: DeadLetterTopic | None = None
    on_alerts: Callable[[list[Alert]], object] | None = None
    ledger: "LedgerWriter | None" = None
    """Set once it has been brought back to where the state stands."""
    ledger_settings: LedgerSettings | None = None
    """Without them nothing is pruned."""
    ledger_bytes: int | None = None
    standing: Standing | None = None
    """As of the last step whose effects are all out. None until the state has been recovered."""
    _journaled: Place = field(default_factory=Place)

    def record(self, outcome: Outcome) -> None:
        work = outcome.work
        with self.control.timing("record"):
            if self.state:
                self._journal(self.state, outcome)
            self.publish(outcome)
            if work.sync or outcome.snapshot:
                self.save_ledger()
                self._prune_ledger(outcome)
        self.standing = outcome.standing
        if self.checkpointer and outcome.snapshot:
            self.checkpointer.write(self.completed(outcome.snapshot))
        elif self.checkpointer and work.sync:
            self.checkpointer.note_synced(work.step.place)

    def publish(self, outcome: Outcome) -> None:
        """Safe to repeat for a step that is replayed from the journal."""
        began, step, persist = time.thread_time(), outcome.work.step, self.control.persist
        letters = step.letters + outcome.letters
        new = persist("store", partial(self.store.add, outcome.alerts))
        if new:
            self.note_provenance(step.place, outcome.standing.tally.revisions, durable=False)
        for seq, _ in step.directives:
            persist("store", partial(self.store.journal.stamp, seq, *outcome.directed_at))
        if letters:
            persist("dead_letters", partial(self.dead_letters.write, letters))
            if self.dead_letter_topic:
                persist("dead_letters", partial(self.dead_letter_topic.write, letters))
        if self.state and step.refeed_report:
            persist("dead_letters", partial(close_request, self.state.path, step.refeed_report))
        if self.ledger:
            self._add_to_ledger(self.ledger, outcome)
        if self.checkpointer:
            self.checkpointer.note_step(outcome.cpu_seconds + time.thread_time() - began)
        if self.on_alerts and (delivered := [each for each in new if not (each.held or each.backfilled)]):
            self.on_alerts(delivered)

    def note_provenance(self, place: Place, revisions: int, *, durable: bool = True) -> None:
        if self.state:
            provenance = Provenance(place.state_id, revisions)
            self.control.persist("store", partial(write_provenance, self.store, provenance, durable=durable))

    def save_ledger(self) -> None:
        """The journal goes first, so that the ledger on disk is never ahead of it."""
        if not self.state:
            return
        self.control.persist("journal", self.state.sync)
        if self.ledger:
            with self.state.between_backups() as may_merge:
                self.control.persist("ledger", partial(self.ledger.save, merge=may_merge))
            self.ledger_bytes = self.ledger.size_bytes()

    def completed(self, snapshot: Snapshot) -> Snapshot:
        """With what only this stage knows. The ledger must have been saved."""
        checkpoint = snapshot.checkpoint
        self.note_provenance(checkpoint.place, checkpoint.tally.revisions - len(checkpoint.unstored))
        position = self.ledger.position if self.ledger else None
        checkpoint = replace(checkpoint, dead_letter_bytes=self.dead_letters.size(), ledger=position)
        return Snapshot(checkpoint, snapshot.engine, snapshot.memory)

    def _journal(self, state: StateFolder, outcome: Outcome) -> None:
        work = outcome.work
        step = replace(work.step, place=work.step.place.changes_since(self._journaled))
        effects = (outcome.alerts, outcome.letters, step.letters, step.directives, step.refeed_report)
        append = partial(state.append, step, work.arrays(), durable=bool(any(effects) or step.config))
        self.control.persist("journal", append)
        self._journaled = work.step.place

    def _add_to_ledger(self, ledger: "LedgerWriter", outcome: Outcome) -> None:
        if outcome.rates is not None:
            ledger.add_rates(outcome.rates, outcome.directed_at[1])
        ledger.add_withdrawals(outcome.work.taken_back)
        ledger.add_payments(outcome.taken)
        if ledger.has_a_segment_ready():
            self.save_ledger()

    def _prune_ledger(self, outcome: Outcome) -> None:
        clock_us, config = outcome.standing.clock_us, outcome.standing.config
        if not (self.state and self.ledger and self.ledger_settings) or clock_us is None:
            return
        # The replay's payments stay while the source may bring them again.
        if not outcome.work.step.place.warm_start:
            retention_us = self.ledger_settings.retention_us(config)
            with self.state.between_backups() as may_delete:
                if may_delete:
                    self.control.persist("ledger", partial(self.ledger.prune, clock_us, retention_us))
