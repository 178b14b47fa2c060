"""The payments against time: a lane for each node of the picture, and an arrow from payer to payee."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from motifwatch.alerts.alert import Transaction
from motifwatch.alerts.spelling import counted, moment, money
from motifwatch.console.drawing.graph import RingGraph
from motifwatch.times import DAY, HOUR, MINUTE, SECOND, to_datetime, to_microseconds

_LEFT, _RIGHT = 190, 1130

_SLOT_WIDTH = 7
_MOST_MARKS = 600
_MOST_TICKS = 8
_BAR_WIDTH = 20
_COUNTABLE = 60
_TICK_SPACINGS = (
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 5, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(count * DAY for count in (1, 2, 4, 7)),
)


@dataclass(frozen=True)
class Mark:
    """The payments between two lanes that are too close in time to be told apart."""

    x: float
    ends: tuple[int, int]
    tooltip: str


@dataclass(frozen=True)
class Timeline:
    marks: list[Mark]
    ticks: list[tuple[float, str]]
    bars: list[tuple[float, int]]
    """How many payments fall near each x. Empty where they are few enough to count by their arrows."""


def plot_timeline(graph: RingGraph) -> Timeline | None:
    """None without payments. The axis spans the whole alert, even where the graph is a part of it."""
    if not graph.arrows and not graph.within:
        return None
    first, last = to_microseconds(min(graph.hop_numbers)), to_microseconds(max(graph.hop_numbers))

    def x_of(time_us: int) -> float:
        return _LEFT + (_RIGHT - _LEFT) * ((time_us - first) / (last - first) if last > first else 0.5)

    flows = graph.arrows | {(node, node): payments for node, payments in graph.within.items()}
    count = sum(map(len, flows.values()))
    slot_width = max(_SLOT_WIDTH, (count > _MOST_MARKS) * (_RIGHT - _LEFT) * len(flows) / _MOST_MARKS)
    slots: dict[int, dict[tuple[int, int], list[Transaction]]] = defaultdict(lambda: defaultdict(list))
    bars: Counter[float] = Counter()
    for ends, payments in flows.items():
        for payment in payments:
            x = x_of(to_microseconds(payment.time))
            slots[int(x / slot_width)][ends].append(payment)
            bars[(x // _BAR_WIDTH + 0.5) * _BAR_WIDTH] += 1

    marks = []
    for slot in slots.values():
        # Arrows of one moment stand side by side, as each would hide the others.
        spread = min(_SLOT_WIDTH, 44 / len(slot))
        for place, (ends, payments) in enumerate(slot.items()):
            x = x_of(to_microseconds(payments[0].time)) + spread * (place - (len(slot) - 1) / 2)
            facts = [moment(payments[0].time), counted(len(payments), "transaction"), money(payments, 3)]
            marks.append(Mark(x, ends, ", ".join(filter(None, facts))))
    ticks = [(x_of(time_us), text) for time_us, text in ticks_between(first, last)]
    return Timeline(marks, ticks, list(bars.items()) if count > _COUNTABLE else [])


def ticks_between(first: int, last: int) -> list[tuple[int, str]]:
    least = (last - first) // _MOST_TICKS
    spacing = next((size for size in _TICK_SPACINGS if size >= least), (least // (7 * DAY) + 1) * 7 * DAY)
    times = range(first + -first % spacing, last + 1, spacing) or [first]
    shown = slice(0, 10) if spacing >= DAY else slice(5, 16) if spacing >= MINUTE else slice(5, 19)
    return [(time_us, moment(to_datetime(time_us))[shown]) for time_us in times]
