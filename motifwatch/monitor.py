"""The monitor as a Python object: edges in, alerts out."""

import logging
import time
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import msgspec
import numpy as np

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.engine import Engine
from motifwatch.core.edges import EdgeBatch, combined, unmatched
from motifwatch.errors import InputError
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.objects import ObjectDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.order import LONG_AGO, QUORUM
from motifwatch.stream.reconciling.reconciler import Reconciled, Reconciler
from motifwatch.times import DAY, parse_duration, to_datetime

log = logging.getLogger(__name__)

_FOR_FILES_AND_TOPICS = ("encoding", "sheet", "keep", "strict", "schema_", "registry_")
_INPUT_SETTINGS = [
    name for name in InputSettings.__struct_fields__ if not name.startswith(_FOR_FILES_AND_TOPICS)
]


class Monitor:
    """Finds rings among the edges that it is fed. It gives the alerts that `motifwatch replay` would.

    Settings are those of `Config`, given as one or by name, and those that say how values are read, such as
    `timezone` and `date_order`. `columns` maps an edge's fields to the input's own names, as in
    `{"src": "payer"}`, where they are not found by themselves. `lateness` is how far behind the newest edge
    a later call's edges may be. A wrong setting or record raises `ValueError` and changes nothing. Use it
    from one thread.

    >>> monitor = Monitor(tau="2d", timezone="Europe/Berlin")
    >>> hops = [(src, dst, f"2026-03-01 1{n}:00", 9000) for n, (src, dst) in enumerate(zip("ABCDE", "BCDEA"))]
    >>> [(alert.typology, len(alert.accounts)) for alert in monitor.feed(hops) + monitor.flush()]
    [('loop', 5)]
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        lateness: str | timedelta = "0",
        **settings: Any,
    ) -> None:
        reading = {name: settings.pop(name) for name in _INPUT_SETTINGS if name in settings}
        try:
            self._input = msgspec.convert(reading | {"columns": dict(columns or {})}, InputSettings)
        except msgspec.ValidationError as error:
            raise InputError(str(error.__cause__ or error).replace("$.", "")) from None
        config = Config(**msgspec.structs.asdict(config or Config()) | settings)
        lists = {name: tuple(map(self._account, getattr(config, name))) for name in ("watchlist", "allow")}
        self._engine = Engine(msgspec.structs.replace(config, **lists))
        self._decoder = ObjectDecoder(self._input)
        self._reconciler = Reconciler()
        self._lateness_us = parse_duration(lateness, "lateness")
        self._waiting = self._future = EdgeBatch.empty()
        self._watermark_us = self._newest_us = LONG_AGO
        self._believed = 0

    @property
    def config(self) -> Config:
        return self._engine.config

    def feed(self, edges: Any) -> list[Alert]:
        """Take records, a pandas or polars frame or an Arrow table, in any order. Returns the revisions due.

        A record is a mapping, a dataclass, `(src, dst, time[, amount])`, or a message of JSON or XML. The
        newest edges wait for later ones or for `flush`, so that equal times are taken together.
        """
        decoded, since_us = self._decoder.decode(edges), self._watermark_us - self.config.window_us
        reconciled = self._reconciler.reconcile(decoded, since_us)
        self._refuse_late(decoded, reconciled)
        self._reconciler.remember(reconciled.remembered)
        self._reconciler.forget(since_us)
        alerts = self._withdraw(reconciled.withdrawn)
        batch = reconciled.decoded.edges
        batch = self._without_the_future(batch.where(batch.time >= since_us))
        if not len(batch):
            return _delivered(alerts)
        waiting = EdgeBatch.concat([self._waiting, batch]).sorted()
        self._watermark_us = max(self._watermark_us, self._newest_us - self._lateness_us)
        ready = int(waiting.time.searchsorted(self._watermark_us))
        self._waiting = waiting.rows(ready, len(waiting))
        alerts += self._engine.feed(waiting.rows(0, ready)) + self._engine.advance(self._watermark_us)
        return _delivered(alerts)

    def flush(self) -> list[Alert]:
        """The input has ended or gone quiet: take the waiting edges and run their scans. More may follow."""
        waiting, self._waiting = self._waiting, EdgeBatch.empty()
        return _delivered(self._engine.feed(waiting) + self._engine.flush())

    def flag(self, account: str) -> None:
        """Put an account on the watchlist. The next scan starts from it."""
        self._engine.direct(Directive("flag", self._account(account)))

    def snooze(self, account: str, duration: str | timedelta) -> None:
        """Hold back, for this much event time, the alerts in which the account has a central role."""
        self._engine.direct(Directive("snooze", self._account(account), parse_duration(duration, "duration")))

    def _account(self, name: str) -> str:
        return account_id(name, self._input.rules)

    def _withdraw(self, edges: EdgeBatch) -> list[Alert]:
        if not len(edges):
            return []
        taken = edges.where(unmatched(edges.digests, self._waiting.digests))
        self._waiting = self._waiting.where(unmatched(self._waiting.digests, edges.digests))
        self._future = self._future.where(unmatched(self._future.digests, edges.digests))
        return self._engine.withdraw(taken) if len(taken) else []

    def _without_the_future(self, batch: EdgeBatch) -> EdgeBatch:
        """Holds back edges far past both the clock and the stream, unless most of the stream is."""
        held_before, edges = len(self._future), EdgeBatch.concat([self._future, batch])
        times = np.sort(edges.time)
        reach = np.maximum(np.append(LONG_AGO, times[:-1]), max(self._newest_us, time.time_ns() // 1000))
        leaps = np.flatnonzero(times > reach + max(DAY, self.config.window_us))
        sound = int(leaps[0]) if len(leaps) else len(times)
        if len(times) - sound >= max(QUORUM, self._believed + sound + 1):
            # A simulation, say. It is believed up to its own first leap.
            sound = int(next((leap for leap in leaps if leap - sound >= QUORUM), len(times)))
        self._believed += sound
        self._newest_us = max(self._newest_us, int(times[sound - 1]) if sound else LONG_AGO)
        self._future = edges.where(edges.time > self._newest_us)
        if len(self._future) > held_before:
            latest = to_datetime(int(times[-1])).date()
            log.warning(
                "an edge dated %s lies far in the future, and is set aside until the stream gets there",
                latest,
            )
        return edges.where(edges.time <= self._newest_us)

    def _refuse_late(self, decoded: Decoded, reconciled: Reconciled) -> None:
        """A late record is no fault if it only tells more of a payment that came on time."""
        batch, rows = reconciled.decoded.edges, reconciled.decoded.rows
        late = (batch.time < self._watermark_us) & np.isin(
            rows, decoded.rows[decoded.edges.time < self._watermark_us]
        )
        if not late.any():
            return
        pairs, replaced = (
            combined(each.src.keys(), each.dst.keys()) for each in (batch, reconciled.withdrawn)
        )
        late &= ~self._engine.holds(batch) & ~np.isin(pairs, replaced)
        if late.any():
            first = int(late.argmax())
            raise InputError(
                f"row {rows[first]}: {to_datetime(int(batch.time[first]))} is before "
                f"{to_datetime(self._watermark_us)}, which earlier calls have passed; "
                "feed the edges in time order, or raise `lateness`"
            )


def _delivered(alerts: list[Alert]) -> list[Alert]:
    return [alert for alert in alerts if not alert.held]
