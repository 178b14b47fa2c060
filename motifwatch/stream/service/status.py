"""What the service says of itself while it runs: readiness, metrics and the console's hooks."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.sinks.delivery import Delivery
from motifwatch.alerts.store.database import StoreUnavailableError
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.metrics import Exposition, Metric, Readings
from motifwatch.stream.service.console_hooks import Hooks, Progress
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.engine_driver import Answer
from motifwatch.stream.service.intake.reader import Reader
from motifwatch.stream.service.intake.seeds import Seeds
from motifwatch.stream.service.readings import checkpoint_readings, sink_readings, stream_readings
from motifwatch.stream.service.saving.recovery import Recovery
from motifwatch.stream.sources import Source
from motifwatch.times import to_datetime


@dataclass(kw_only=True)
class ServiceStatus:
    """Any thread may call any method."""

    config: Config
    control: Control
    source: Source
    seeds: Seeds
    reader: Reader
    stages: Recovery
    delivery: Delivery
    accounts: AccountDirectory
    starting: str | None = "loading the kernels and the state"
    """What the start is busy with. None once reading has begun."""

    def __post_init__(self) -> None:
        self.metrics = Exposition(self._readings).render

    def why_not_ready(self) -> str | None:
        if self.control.stopping or self.control.failure:
            return "stopping"
        if stuck := list(self.control.stuck.values()):
            return stuck[0]
        if starting := self.starting:
            return f"starting: {starting}"
        reached = None if self.reader.status else "starting: reaching the source"
        return self.source.trouble() or self.seeds.trouble() or reached

    def rates(self) -> Mapping[str, float]:
        standing = self.stages.recorder.standing
        return (standing.config if standing else self.config).rates

    def hooks(self) -> Hooks:
        return Hooks(
            metrics=self.metrics,
            why_unhealthy=lambda: "the loop has failed" if self.control.failure else None,
            why_not_ready=self.why_not_ready,
            progress=self._progress,
            rates=self.rates,
            accounts=self.accounts,
            ledger=self.stages.ledger.reader() if self.stages.ledger else None,
            is_service=self._is_service,
            cluster_around=lambda account: self._ask(lambda engine: engine.cluster_around(account)),
        )

    def _progress(self) -> Progress:
        if not (standing := self.stages.recorder.standing):
            return Progress()
        clock = None if standing.clock_us is None else to_datetime(standing.clock_us)
        return Progress(edges=standing.engine.edges, clock=clock, warming_up=standing.engine.warming_up)

    def _ask(self, question: Callable[[Engine], Answer]) -> Answer:
        if self.starting or self.control.failure:
            raise TimeoutError("the detector is not running yet; ask again")
        return self.stages.matcher.ask(question)

    def _is_service(self, account: str) -> bool | None:
        with suppress(TimeoutError):
            return self._ask(lambda engine: engine.is_service(account))
        return None

    def _readings(self) -> Readings:
        partitions, recorder = self.reader.status, self.stages.recorder
        readings: Readings = {
            Metric.READY: self.why_not_ready() is None,
            Metric.SOURCE_UP: bool(partitions) and self.source.trouble() is None,
            Metric.SOURCE_LAG: {
                name: each.backlog for name, each in partitions.items() if each.backlog is not None
            },
            Metric.WINDOW_LIMIT_BYTES: self.config.max_window_bytes,
            Metric.WRITE_FAILURES_TOTAL: dict(self.control.write_failures),
            Metric.STAGE_SECONDS_TOTAL: dict(self.control.stage_seconds),
            Metric.LEDGER_BYTES: recorder.ledger_bytes,
        }
        readings |= self.reader.timeliness.readings(partitions)
        readings |= stream_readings(recorder.standing) if recorder.standing else {}
        readings |= checkpoint_readings(recorder.checkpointer) if recorder.checkpointer else {}
        with suppress(StoreUnavailableError):
            readings |= sink_readings(self.delivery.stats())
        return readings
