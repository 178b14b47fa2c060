"""The middle stage, and the only one that changes the engine."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.stats import EngineStats
from motifwatch.core.arrays import Records
from motifwatch.core.matching.parts import Host, LocalParts
from motifwatch.stream.dead_letters import NO_PARTITION, Letter, one_for_each_record
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.formats.messages import encode_messages
from motifwatch.stream.order import LONG_AGO, too_old
from motifwatch.stream.service.carried_ids import CarriedId, carry_on
from motifwatch.stream.service.steps import Checkpoint, Snapshot, Step, Tally, Work, engine_arrays

Answer = TypeVar("Answer")
_PATIENCE_S = 10.0
_COUNTS = ("edges", "duplicates", "self_loops", "evicted", "withdrawn")
"""Those of the engine's counts that go on across a rebuild."""


@dataclass(frozen=True)
class Standing:
    """The counts after one step. They agree with each other, so every record is in exactly one place."""

    tally: Tally
    engine: EngineStats
    buffered: int
    clock_us: int | None
    config: Config


@dataclass(kw_only=True)
class Outcome:
    """A step on its way from the matcher to the recorder."""

    work: Work
    alerts: list[Alert]
    directed_at: tuple[int, int | None]
    """The payments taken, and the event time, when the step's directives and rates took effect."""
    standing: Standing
    taken: DetailedEdges
    rates: dict[str, float] | None
    """Given where they have changed."""
    letters: list[Letter]
    """Beside the step's own: edges that the window left behind while they were buffered."""
    cpu_seconds: float
    snapshot: Snapshot | None = None


class EngineDriver:
    """Begins with `restore`, or with a step that holds settings. Other threads may only `ask`."""

    engine: Engine

    def __init__(self, host: Host = LocalParts) -> None:
        self.config: Config | None = None
        """With the rates that are in force."""
        self.tally = Tally()
        self.carried_ids: dict[str, CarriedId] = {}
        self.host = host
        self._busy = threading.Lock()

    def restore(self, checkpoint: Checkpoint, arrays: Mapping[str, Records]) -> None:
        self._use(Engine.restore(checkpoint.config, engine_arrays(arrays), self.host), checkpoint.config)
        self.tally, self.carried_ids = checkpoint.tally, checkpoint.carried_ids

    def take_over(
        self, engine: Engine, config: Config, carried_ids: dict[str, CarriedId], alerts: list[Alert]
    ) -> None:
        """Go on with a rebuilt engine, from the old one's counts. `alerts` came of the change."""
        before, after = self._stats(), engine.stats()
        lost = {name: getattr(before, name) - getattr(after, name) for name in _COUNTS}
        revisions = self.tally.revisions + len(alerts)
        self.tally = msgspec.structs.replace(self.tally, before_rebuild=lost, revisions=revisions)
        self.carried_ids = carried_ids
        self._use(engine, config)

    @property
    def payments_taken(self) -> int:
        """Since the state's first start: the ledger's next `seq`."""
        return self.engine.edges_taken + self.tally.before_rebuild.get("edges", 0)

    def apply(self, work: Work) -> Outcome:
        with self._busy:
            work = self._sort_out_late(work)
            if len(work.step.letters) > 1:
                letters = one_for_each_record(work.step.letters)
                work = replace(work, step=msgspec.structs.replace(work.step, letters=letters))
            return self._apply(work)

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        """Between two steps. The question must leave the engine as it is."""
        if not self._busy.acquire(timeout=_PATIENCE_S):
            raise TimeoutError("the detector is busy; ask again")
        try:
            return question(self.engine)
        finally:
            self._busy.release()

    def standing(self, buffered: int) -> Standing:
        assert self.config
        return Standing(self.tally, self._stats(), buffered, self.engine.clock_us, self.config)

    def snapshot(self, work: Work) -> Snapshot:
        assert self.config and work.memory
        checkpoint = Checkpoint(
            config=self.config, place=work.step.place, tally=self.tally, carried_ids=dict(self.carried_ids)
        )
        with self._busy:
            return Snapshot(checkpoint, self.engine.snapshot(), work.memory)

    def _apply(self, work: Work) -> Outcome:
        began, step = time.thread_time(), work.step
        rates = self._take_settings(step)
        engine, alerts = self.engine, []
        directed_at = (self.payments_taken, engine.clock_us)
        for _, directive in step.directives:
            alerts += engine.direct(directive)
        if len(work.taken_back):
            alerts += engine.withdraw(work.taken_back)
        in_window, letters = self._within_window(work.released)
        taken = self._without_redeliveries(in_window)
        if len(taken):
            alerts += engine.feed(taken.edges)
        if step.place.order.watermark_us != LONG_AGO:
            alerts += engine.advance(step.place.order.watermark_us)
        if step.flush:
            alerts += engine.flush()
        if self.carried_ids:
            alerts = [carry_on(alert, self.carried_ids) for alert in alerts]
        self.tally = self.tally.after(_adding(step, letters, len(in_window) - len(taken)), alerts)
        return Outcome(
            work=work,
            alerts=alerts,
            directed_at=directed_at,
            standing=self.standing(work.buffered),
            taken=taken,
            rates=rates,
            letters=letters,
            cpu_seconds=time.thread_time() - began,
        )

    def _take_settings(self, step: Step) -> dict[str, float] | None:
        """Returns the rates, if they have changed."""
        before = self.config.rates if self.config else {}
        if step.config and self.tally == Tally():
            self._use(Engine(step.config, self.host), step.config)
        elif step.config and step.config != self.config:
            self._use(Engine.restore(step.config, self.engine.snapshot(), self.host), step.config)
        assert self.config
        if step.rates is not None:
            self._use(self.engine, msgspec.structs.replace(self.config, rates=step.rates))
        return None if self.config.rates == before else self.config.rates

    def _use(self, engine: Engine, config: Config) -> None:
        self.engine, self.config = engine, config
        engine.set_rates(config.rates)

    def _stats(self) -> EngineStats:
        stats, lost = self.engine.stats(), self.tally.before_rebuild
        return msgspec.structs.replace(stats, **{name: getattr(stats, name) + lost[name] for name in lost})

    def _within_window(self, released: DetailedEdges) -> tuple[DetailedEdges, list[Letter]]:
        """The reader has set aside what it knew to be too old. It cannot foresee an early eviction, say."""
        start_us, clock_us = self.engine.window_start_us, self.engine.clock_us
        if start_us is None or clock_us is None or not len(released) or released.time[0] >= start_us:
            return released, []
        cut = int(released.time.searchsorted(start_us))
        old = released.edges.rows(0, cut)
        first = self.tally.letters.get("late", 0)
        letters = [
            Letter(NO_PARTITION, first + row, "late", too_old(clock_us - int(old.time[row])), message)
            for row, message in enumerate(encode_messages(old))
        ]
        return released.rows(cut, len(released)), letters

    def _without_redeliveries(self, released: DetailedEdges) -> DetailedEdges:
        """The engine would drop them too, but the ledger must know which they are."""
        if not len(released):
            return released
        edges, clock_us = released.edges, self.engine.clock_us
        repeats = edges.repeats()
        if clock_us is not None and edges.time[0] <= clock_us:
            behind = int(edges.time.searchsorted(clock_us, "right"))
            repeats[:behind] |= self.engine.holds(edges.rows(0, behind))
        return released.where(~repeats)

    def _sort_out_late(self, work: Work) -> Work:
        if not work.late_letters:
            return work
        known = self.engine.holds(work.late).tolist()
        letters = [letter for letter, repeat in zip(work.late_letters, known, strict=True) if not repeat]
        return replace(work, step=_adding(work.step, letters, sum(known)))


def _adding(step: Step, letters: list[Letter], duplicates: int) -> Step:
    if not (letters or duplicates):
        return step
    counts = step.counts | {"duplicates": step.counts.get("duplicates", 0) + duplicates}
    return msgspec.structs.replace(step, letters=step.letters + letters, counts=counts)
