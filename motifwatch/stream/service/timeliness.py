"""How late each partition's edges come, and how soon a ring's last payment is followed by its alert."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping

from motifwatch.alerts.alert import Alert
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.metrics import Distribution, Metric, Readings
from motifwatch.stream.order import LONG_AGO, Arrival
from motifwatch.times import SECOND

DELAY_BOUNDS_S = (1, 2, 3, 5, 10, 30, 60, 300, 3600, 86_400)
_PEAKS_LAST_S = 60.0
"""Longer than a usual scrape interval, so that no peak goes unseen."""


class Timeliness:
    """The reader notes arrivals and the recorder the rest. Any thread may ask for the readings."""

    def __init__(self) -> None:
        self._out_of_order: Counter[str] = Counter()
        self._late: Counter[str] = Counter()
        self._delay_s: dict[str, float] = {}
        self._peaks: dict[str, tuple[float, float]] = {}
        """When each partition's worst lateness was seen, and that lateness."""
        self._alert_delays = [0] * (len(DELAY_BOUNDS_S) + 1)
        self._alert_delay_sum_s = 0.0

    def note_arrivals(self, arrivals: Mapping[str, Arrival | None]) -> None:
        for name, arrival in arrivals.items():
            if arrival and arrival.newest_us != LONG_AGO:
                self._out_of_order[name] += arrival.out_of_order
                self._delay_s[name] = time.time() - arrival.newest_us / SECOND
                if arrival.lateness_us / SECOND >= self._lateness_s(name):
                    self._peaks[name] = (time.monotonic(), arrival.lateness_us / SECOND)

    def note_recorded(self, alerts: Iterable[Alert], letters: Iterable[Letter]) -> None:
        self._late.update(letter.partition for letter in letters if letter.reason == "late")
        for alert in alerts:
            if alert.revision == 1:
                delay_s = max(time.time() - alert.last_seen.timestamp(), 0)
                self._alert_delays[bisect_left(DELAY_BOUNDS_S, delay_s)] += 1
                self._alert_delay_sum_s += delay_s

    def readings(self, partitions: Iterable[str]) -> Readings:
        names = list(partitions)
        return {
            Metric.SOURCE_DELAY_SECONDS: dict(self._delay_s),
            Metric.SOURCE_LATENESS_SECONDS: {name: self._lateness_s(name) for name in names},
            Metric.SOURCE_OUT_OF_ORDER_TOTAL: {name: self._out_of_order[name] for name in names},
            Metric.SOURCE_LATE_TOTAL: {name: self._late[name] for name in names},
            Metric.ALERT_DELAY_SECONDS: Distribution(
                DELAY_BOUNDS_S, list(self._alert_delays), self._alert_delay_sum_s
            ),
        }

    def _lateness_s(self, name: str) -> float:
        seen_at, lateness_s = self._peaks.get(name, (0.0, 0.0))
        return lateness_s if time.monotonic() < seen_at + _PEAKS_LAST_S else 0.0
