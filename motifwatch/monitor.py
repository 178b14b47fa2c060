"""The monitor as a Python object: edges in, alerts out."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.engine import Engine
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.typed.tables import edges_from
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.times import parse_duration, to_datetime


class Monitor:
    """Finds rings among the edges that it is fed. It gives the alerts that `motifwatch replay` would.

        monitor = Monitor(tau="4d")
        alerts = monitor.feed(payments) + monitor.flush()

    Settings are those of `Config`, given as one or by name. `columns` maps an edge's fields to the
    input's own names, as in `{"src": "payer"}`, where they are not found by themselves. `lateness` is how
    far behind the newest edge a later call's edges may be. A wrong setting or record raises `ValueError`
    and changes nothing. Use it from one thread.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        lateness: str | timedelta = "0",
        **settings: Any,
    ) -> None:
        config = Config(**msgspec.structs.asdict(config or Config()) | settings)
        lists = {name: tuple(map(account_id, getattr(config, name))) for name in ("watchlist", "allow")}
        self._engine = Engine(msgspec.structs.replace(config, **lists))
        self._input = InputSettings(columns=dict(columns or {}))
        self._lateness_us = parse_duration(lateness, "lateness")
        self._waiting = EdgeBatch.empty()
        self._watermark_us: int | None = None

    @property
    def config(self) -> Config:
        return self._engine.config

    def feed(self, edges: Any) -> list[Alert]:
        """Take records, a pandas DataFrame or an Arrow table, in any order. Returns the revisions now due.

        A record is a mapping, a dataclass or `(src, dst, time[, amount])`. The newest edges wait until later
        ones arrive or `flush` is called, so that equal times are taken together.
        """
        batch = edges_from(edges, self._input)
        self._refuse_late(batch)
        if not len(batch):
            return []
        waiting = EdgeBatch.concat([self._waiting, batch]).sorted()
        watermark = int(waiting.time[-1]) - self._lateness_us
        self._watermark_us = watermark if self._watermark_us is None else max(watermark, self._watermark_us)
        ready = int(waiting.time.searchsorted(self._watermark_us))
        self._waiting = waiting.rows(ready, len(waiting))
        alerts = self._engine.feed(waiting.rows(0, ready)) + self._engine.advance(self._watermark_us)
        return _delivered(alerts)

    def flush(self) -> list[Alert]:
        """The input has ended or gone quiet: take the waiting edges and run their scans. More may follow."""
        waiting, self._waiting = self._waiting, EdgeBatch.empty()
        return _delivered(self._engine.feed(waiting) + self._engine.flush())

    def flag(self, account: str) -> None:
        """Put an account on the watchlist. The next scan starts from it."""
        self._engine.direct(Directive("flag", account_id(account)))

    def snooze(self, account: str, duration: str | timedelta) -> None:
        """Hold back, for this much event time, the alerts in which the account has a central role."""
        self._engine.direct(Directive("snooze", account_id(account), parse_duration(duration, "duration")))

    def _refuse_late(self, batch: EdgeBatch) -> None:
        if self._watermark_us is None or not len(batch) or batch.time.min() >= self._watermark_us:
            return
        late = (batch.time < self._watermark_us) & ~self._engine.holds(batch)
        if late.any():
            row = int(late.argmax())
            raise InputError(
                f"row {row}: {to_datetime(int(batch.time[row]))} is before "
                f"{to_datetime(self._watermark_us)}, which earlier calls have passed; "
                "feed the edges in time order, or raise `lateness`"
            )


def _delivered(alerts: list[Alert]) -> list[Alert]:
    return [alert for alert in alerts if not alert.held]
