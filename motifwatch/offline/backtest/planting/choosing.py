"""Planted rings found against the file's own alerts, for each τ and threshold, and the best of those."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.offline.backtest.labels import Ring
from motifwatch.times import format_duration

_STEP = 0.5
"""Between the thresholds that may be chosen."""
_SAMPLE = 5
_NAMED_ACCOUNTS = 20


class TradeOff(msgspec.Struct, frozen=True):
    """Of one τ and one threshold. `alerts` are those on the file as it is, with nothing planted."""

    tau: str
    window: str
    min_score: float
    found: int
    recall: float
    alerts: int
    alerts_per_day: float


class OwnAlert(msgspec.Struct, frozen=True):
    """An alert on the file as it is, in brief."""

    score: float
    typology: str
    first_seen: datetime
    moved: dict[str, float]
    reason: str
    accounts: list[str]


class Share(msgspec.Struct, frozen=True):
    planted: int
    found: int


class Planting(msgspec.Struct, frozen=True, kw_only=True):
    seed: int
    pace: str
    outcomes: list[TradeOff]
    daily_budget: float
    chosen: TradeOff
    kinds: dict[str, Share]
    """With the chosen settings, as are the two that follow."""
    disguises: dict[str, Share]
    just_under: list[OwnAlert]


class TauRun(NamedTuple):
    """One τ with no threshold, on the planted file and on the file as it is."""

    config: Config
    best_scores: Mapping[Ring, float]
    candidates: Sequence[OwnAlert]


def with_tau(config: Config, tau_us: int) -> Config:
    """A window that was set keeps its ratio to τ, and a history that was set still holds it."""
    window_us = config.window_us * tau_us // config.tau_us
    return replace(
        config,
        tau=format_duration(tau_us),
        window=config.window and format_duration(window_us),
        history=config.history and format_duration(max(config.history_us, window_us)),
    )


def candidates_of(revisions: Iterable[Alert]) -> list[OwnAlert]:
    """Each alert at its last revision, unless it merged into another. The best-scored come first."""
    last = {}
    for alert in revisions:
        accounts = [account.id for account in alert.accounts[:_NAMED_ACCOUNTS]]
        last[alert.id] = OwnAlert(
            alert.score, alert.typology, alert.first_seen, alert.moved, alert.reason, accounts
        )
        if alert.merged_into:
            del last[alert.id]
    return sorted(last.values(), key=lambda candidate: -candidate.score)


def outcome(run: TauRun, min_score: float, planted: int, days: float) -> TradeOff:
    found = sum(score >= min_score for score in run.best_scores.values())
    alerts = sum(candidate.score >= min_score for candidate in run.candidates)
    tau, window = map(format_duration, (run.config.tau_us, run.config.window_us))
    return TradeOff(tau, window, min_score, found, found / planted, alerts, alerts / max(days, 1))


def choose(
    runs: Sequence[TauRun], given: Config, planted: int, days: float, budget: float
) -> tuple[TauRun, TradeOff]:
    """The most rings within the budget; of those the fewest alerts; of those the nearest to `given`."""
    options = []
    for run in runs:
        scores = [*run.best_scores.values(), *(candidate.score for candidate in run.candidates)]
        # Nothing changes between two scores, so only the steps on either side of each are tried.
        steps = {math.floor(score / _STEP) + above for score in scores for above in (0, 1)}
        thresholds = {given.min_score, *(step * _STEP for step in steps)}
        options += [(run, outcome(run, threshold, planted, days)) for threshold in sorted(thresholds)]

    def cost(option: tuple[TauRun, TradeOff]) -> tuple[float, ...]:
        run, result = option
        change = abs(run.config.tau_us - given.tau_us), abs(result.min_score - given.min_score)
        return -result.found, result.alerts, *change

    return min((option for option in options if option[1].alerts_per_day <= budget), key=cost)


def shares(groups: Mapping[Ring, str], run: TauRun, min_score: float) -> dict[str, Share]:
    found = Counter(groups[ring] for ring, score in run.best_scores.items() if score >= min_score)
    return {group: Share(planted, found[group]) for group, planted in Counter(groups.values()).items()}


def just_under(run: TauRun, min_score: float) -> list[OwnAlert]:
    return [candidate for candidate in run.candidates if candidate.score < min_score][:_SAMPLE]
