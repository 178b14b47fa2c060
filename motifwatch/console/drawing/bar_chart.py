"""An account's money over time: what came in above a line, and what went out below it."""

from dataclasses import dataclass
from datetime import datetime

from motifwatch.console.accounts.profile import MoneyOverTime, Period
from motifwatch.console.drawing.timeline import ticks_between
from motifwatch.times import parse_duration, to_datetime, to_microseconds

_LEFT, _RIGHT = 90, 1140
_TALLEST = 80
_LEAST_VISIBLE = 1.5
_FEWEST_PLACES = 12


@dataclass(frozen=True)
class Bar:
    period: Period
    end: datetime
    """Inclusive."""
    left: float
    width: float
    above: float
    below: float


@dataclass(frozen=True)
class Chart:
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    largest: float
    """What the tallest bar stands for."""


def plot_history(history: MoneyOverTime) -> Chart:
    periods, every_us = history.periods, parse_duration(history.every, "every")
    width = (_RIGHT - _LEFT) / max(len(periods), _FEWEST_PLACES)
    largest = max(abs(size) for period in periods for size in (period.received, period.paid))
    start_us, latest_us = to_microseconds(periods[0].start), to_microseconds(datetime.max)

    def height(size: float) -> float:
        return max(_LEAST_VISIBLE, _TALLEST * min(1, abs(size) / largest)) if size else 0

    def end_us(place: int) -> int:
        return min(start_us + (place + 1) * every_us - 1, latest_us)

    bars = [
        Bar(
            each,
            to_datetime(end_us(place)),
            _LEFT + place * width,
            width,
            *map(height, (each.received, each.paid)),
        )
        for place, each in enumerate(periods)
        if each.received or each.paid
    ]
    ticks = ticks_between(start_us, end_us(len(periods) - 1))
    return Chart(bars, [(_LEFT + width * (at - start_us) / every_us, text) for at, text in ticks], largest)
