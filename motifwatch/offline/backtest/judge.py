"""Alerts against labelled rings: which found one, which did not, and how soon."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np

from motifwatch.alerts.alert import Alert
from motifwatch.offline.backtest.labels import Ring
from motifwatch.times import SECOND, to_microseconds

_LEAST_F1 = 0.5


class Claim(NamedTuple):
    """What one revision of an alert says, whether the monitor or a fixed rule raised it."""

    id: str
    typology: str
    score: float
    accounts: Set[str]
    first_us: int
    last_us: int
    raised_us: int


class Delay(msgspec.Struct, frozen=True):
    """From a ring's completing edge to the first revision that matches it; negative if that came first."""

    median_s: float
    p90_s: float
    early: int
    """The rings that had an alert before their completing edge."""


class TypologyFigures(msgspec.Struct, frozen=True):
    """Rings go by their label's typology, and alerts by their own."""

    targets: int
    found: int
    recall: float | None
    alerts: int
    precision: float | None
    other_rings: int
    other_rings_found: int


class Figures(msgspec.Struct, frozen=True):
    """A share of nothing is None."""

    min_score: float | None
    alerts: int
    """Without those set aside."""
    true_alerts: int
    set_aside: int
    """The alerts that match only rings which are no targets."""
    found: int
    recall: float | None
    precision: float | None
    recall_at_n: float | None
    """With N targets, the recall of the N best-scored alerts."""
    alerts_per_day: float
    """With those set aside, since somebody has to read them."""
    delay: Delay | None
    typologies: dict[str, TypologyFigures]


class Point(msgspec.Struct, frozen=True):
    score: float
    alerts: int
    recall: float
    precision: float


class _Standing(NamedTuple):
    typology: str
    score: float
    rings: frozenset[Ring]


class _Step(NamedTuple):
    """One judged alert, in the order of their scores."""

    alert: _Standing
    is_true: bool
    found_so_far: int


class Judge:
    """An alert's last revision matches a ring if their times overlap and their accounts' F1 is ½ or more.

    It is true if it is the best-scored alert to match some target. A second alert on a ring is a false one.
    """

    def __init__(self, rings: Sequence[Ring], targets: Set[Ring]) -> None:
        self._rings = rings
        self._targets = targets
        self._rings_of: dict[str, list[Ring]] = defaultdict(list)
        for ring in rings:
            for account in ring.accounts:
                self._rings_of[account].append(ring)
        self._standing: dict[str, _Standing] = {}
        self._sightings: dict[Ring, list[tuple[float, int]]] = defaultdict(list)

    def add_alerts(self, alerts: Iterable[Alert]) -> None:
        """Revisions, in the order in which they were raised. Held ones reach nobody, so they do not count."""
        for alert in alerts:
            if alert.held:
                continue
            if alert.merged_into:
                self._standing.pop(alert.id, None)
            else:
                accounts = {account.id for account in alert.accounts}
                times = map(to_microseconds, (alert.first_seen, alert.last_seen, alert.raised_at))
                self.add(Claim(alert.id, alert.typology, alert.score, accounts, *times))

    def add(self, claim: Claim) -> None:
        shared = Counter(ring for account in claim.accounts for ring in self._rings_of.get(account, ()))
        matched = frozenset(
            ring
            for ring, count in shared.items()
            if 2 * count >= _LEAST_F1 * (len(claim.accounts) + len(ring.accounts))
            and claim.first_us <= ring.last_us
            and claim.last_us >= ring.first_us
        )
        self._standing[claim.id] = _Standing(claim.typology, claim.score, matched)
        for ring in matched:
            self._sightings[ring].append((claim.score, claim.raised_us))

    def figures(self, days: float, min_score: float | None = None) -> Figures:
        """Of the alerts that score `min_score` or more, raised over so many days, or at least one."""
        alerts = self._ranked(min_score or 0)
        steps = list(self._steps(alerts))
        matched = {ring for alert in alerts for ring in alert.rings}
        found, targets = matched & self._targets, len(self._targets)
        true_alerts = sum(step.is_true for step in steps)
        return Figures(
            min_score=min_score,
            alerts=len(steps),
            true_alerts=true_alerts,
            set_aside=len(alerts) - len(steps),
            found=len(found),
            recall=_share(len(found), targets),
            precision=_share(true_alerts, len(steps)),
            recall_at_n=_share(max((step.found_so_far for step in steps[:targets]), default=0), targets),
            alerts_per_day=len(alerts) / max(days, 1),
            delay=self._delay(found, min_score or 0) if found else None,
            typologies=self._by_typology(steps, matched),
        )

    def best_scores(self) -> dict[Ring, float]:
        """For each ring that was found, the highest threshold at which it still is."""
        return {ring: alert.score for alert in reversed(self._ranked(0)) for ring in alert.rings}

    def curve(self) -> list[Point]:
        """Recall and precision as the threshold falls; of a run of points with one recall, only its ends."""
        points, true_alerts = [], 0
        steps = list(self._steps(self._ranked(0))) if self._targets else []
        for count, step in enumerate(steps, 1):
            true_alerts += step.is_true
            if count == len(steps) or steps[count].alert.score < step.alert.score:
                recall = step.found_so_far / len(self._targets)
                points.append(Point(step.alert.score, count, recall, true_alerts / count))
        runs = (list(run) for _, run in groupby(points, lambda point: point.recall))
        return [point for run in runs for point in run[:1] + run[1:][-1:]]

    def _ranked(self, min_score: float) -> list[_Standing]:
        ranked = sorted(self._standing.items(), key=lambda item: (-item[1].score, item[0]))
        return [alert for _, alert in ranked if alert.score >= min_score]

    def _steps(self, alerts: list[_Standing]) -> Iterator[_Step]:
        found: set[Ring] = set()
        for alert in alerts:
            targets = {ring for ring in alert.rings if ring in self._targets}
            if targets or not alert.rings:
                is_true = not targets <= found
                found |= targets
                yield _Step(alert, is_true, len(found))

    def _delay(self, found: set[Ring], min_score: float) -> Delay:
        delays = np.array(
            [
                min(raised_us for score, raised_us in self._sightings[ring] if score >= min_score)
                - ring.last_us
                for ring in found
            ]
        )
        median_s, p90_s = np.percentile(delays / SECOND, [50, 90]).tolist()
        return Delay(median_s, p90_s, int((delays < 0).sum()))

    def _by_typology(self, steps: list[_Step], matched: set[Ring]) -> dict[str, TypologyFigures]:
        rings = Counter((ring.typology, ring in self._targets) for ring in self._rings)
        found = Counter((ring.typology, ring in self._targets) for ring in matched)
        alerts = Counter(step.alert.typology for step in steps)
        true_alerts = Counter(step.alert.typology for step in steps if step.is_true)
        return {
            name: TypologyFigures(
                targets=rings[name, True],
                found=found[name, True],
                recall=_share(found[name, True], rings[name, True]),
                alerts=alerts[name],
                precision=_share(true_alerts[name], alerts[name]),
                other_rings=rings[name, False],
                other_rings_found=found[name, False],
            )
            for name in sorted({name for name, _ in rings} | alerts.keys())
        }


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None
