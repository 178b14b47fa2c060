"""The middle stage, and the only one that touches the engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.stats import EngineStats
from motifwatch.core.arrays import Records
from motifwatch.stream.order import NEVER
from motifwatch.stream.service.steps import Checkpoint, Snapshot, Tally, Work

WrapEngine = Callable[[Engine], Engine]


@dataclass(frozen=True)
class Standing:
    """The counts after one step. They agree with each other, so every record is in exactly one place."""

    tally: Tally
    engine: EngineStats
    buffered: int
    clock_us: int | None


@dataclass
class Outcome:
    """A step on its way from the matcher to the recorder."""

    work: Work
    alerts: list[Alert]
    directed_at: tuple[int, int | None]
    """The edges taken, and the event time, when the step's directives took effect."""
    standing: Standing
    snapshot: Snapshot | None = None


class Matcher:
    """Begins with `restore`, or with a step that holds settings."""

    _engine: Engine

    def __init__(self, wrap_engine: WrapEngine | None) -> None:
        self.config: Config | None = None
        self._wrap = wrap_engine or (lambda engine: engine)
        self._tally = Tally()

    def restore(self, checkpoint: Checkpoint, arrays: dict[str, Records]) -> None:
        self._engine = self._wrap(Engine.restore(checkpoint.config, arrays))
        self.config, self._tally = checkpoint.config, checkpoint.tally

    def apply(self, work: Work) -> Outcome:
        work = self._sort_out_late(work)
        step = work.step
        if step.config:
            self._reconfigure(step.config)
        engine, alerts = self._engine, []
        directed_at = (engine.edges_taken, engine.clock_us)
        for _, directive in step.directives:
            alerts += engine.direct(directive)
        if len(work.released):
            alerts += engine.feed(work.released)
        if step.place.order.watermark_us != NEVER:
            alerts += engine.advance(step.place.order.watermark_us)
        if step.flush:
            alerts += engine.flush()
        self._tally = self._tally.after(step, alerts)
        return Outcome(work, alerts, directed_at, self.standing(work.buffered))

    def standing(self, buffered: int) -> Standing:
        return Standing(self._tally, self._engine.stats(), buffered, self._engine.clock_us)

    def snapshot(self, work: Work) -> Snapshot:
        checkpoint = Checkpoint(config=self._engine.config, place=work.step.place, tally=self._tally)
        return Snapshot(checkpoint, self._engine.snapshot(), work.buffer or [])

    def _reconfigure(self, config: Config) -> None:
        if self._tally == Tally():
            self._engine = self._wrap(Engine(config))
        else:
            self._engine = self._wrap(Engine.restore(config, self._engine.snapshot()))
        self.config = config

    def _sort_out_late(self, work: Work) -> Work:
        if not work.late_letters:
            return work
        step, known = work.step, self._engine.holds(work.late).tolist()
        letters = [letter for letter, repeat in zip(work.late_letters, known, strict=True) if not repeat]
        counts = step.counts | {"duplicates": step.counts.get("duplicates", 0) + sum(known)}
        return replace(
            work, step=msgspec.structs.replace(step, letters=step.letters + letters, counts=counts)
        )
