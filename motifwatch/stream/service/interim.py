"""The engine, with the methods that the service needs of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from motifwatch.alerts import engine
from motifwatch.alerts.alert import Alert
from motifwatch.core.edges import EdgeBatch


class _Engine(engine.Engine):
    @property
    def window_start_us(self) -> int | None:
        return None if self.clock_us is None else self.clock_us - self.config.window_us

    def set_rates(self, rates: Mapping[str, float]) -> None:
        pass

    def window_edges(self) -> EdgeBatch:
        return EdgeBatch.empty()

    def withdraw(self, batch: EdgeBatch) -> list[Alert]:
        return []

    def inherit_history(self, old: "Engine", before_us: int) -> None:
        pass

    def is_service(self, account: str) -> bool:
        return False

    def cluster_around(self, account: str) -> list[Alert]:
        return []


if TYPE_CHECKING:
    Engine = Any
else:
    Engine = _Engine
