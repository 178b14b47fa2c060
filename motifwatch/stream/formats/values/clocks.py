"""A date in one column and a time of day in another, joined into one text."""

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Problems, joined, replaced
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.settings import UNIT_NS
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.numbers import Decimals
from motifwatch.times import DAY

SERIAL_OF_1970, SERIAL_OF_1990 = 25_569, 32_874
"""A spreadsheet's serial dates. A smaller number counts days since 1970, as Debezium writes dates."""
_CLOCK_UNITS = ("ms", "us", "ns")
_DAY_IN_UNITS = np.array([1000 * DAY // UNIT_NS[unit] for unit in _CLOCK_UNITS])


def date_with_clock(
    date: Texts, clock: Texts, unit: str | None, survey: ValueSurvey, problems: Problems
) -> Texts:
    """`unit` is what a time of day counts that is a number, beside a date in days."""
    numbers = Decimals.of(date)
    counted = numbers.plain & (date.lengths() == 5) & (clock.lengths() > 0)
    in_days = counted & (numbers.whole < SERIAL_OF_1990)
    days = np.where(in_days, numbers.whole, numbers.whole - SERIAL_OF_1970)
    if in_days.any():
        clock = _spelled_clocks(clock, in_days, days, unit, survey, problems)
    if len(rows := np.flatnonzero(counted)):
        date = replaced(
            date, rows, Texts.of(np.datetime_as_string(days[rows].astype("datetime64[D]")).tolist())
        )
    # Where the second column is a whole timestamp and not a time of day, it is read alone.
    first_bytes = np.append(clock.data, np.zeros(3, np.uint8))[clock.offsets[:-1, None] + np.array([1, 2])]
    alone = np.flatnonzero((first_bytes != ord(":")).all(axis=1) & (clock.lengths() > 8))
    if len(alone):
        date = replaced(date, alone, Texts.blank(len(alone)))
    return joined([date, clock], b" ")


def _spelled_clocks(
    clock: Texts, in_days: Bools, days: Ints, unit: str | None, survey: ValueSurvey, problems: Problems
) -> Texts:
    numbers = Decimals.of(clock)
    counts = numbers.whole
    wanted = in_days & numbers.plain & ~numbers.negative & (counts < _DAY_IN_UNITS[-1])
    for per_day in (86_400, 86_400_000):
        # A whole timestamp on that date is no time of day.
        wanted &= np.abs(counts // per_day - days) > 1
    rows = np.flatnonzero(wanted)
    counts = counts[rows]
    # The coarsest unit in which each count stays within a day.
    coarsest = np.searchsorted(_DAY_IN_UNITS, counts, side="right")
    for index, name in enumerate(_CLOCK_UNITS):
        survey.add(f"clock in {name}", np.count_nonzero((coarsest == index) & (counts > 0)))
    if unit in UNIT_NS:
        unit_ns = np.full(len(rows), UNIT_NS[unit])
    else:
        unit_ns = np.array([UNIT_NS[name] for name in _CLOCK_UNITS])[coarsest]
        for row in rows[(coarsest == 0) & (counts > 0)].tolist():
            doubt = f"the time of day {shown(clock.at(row))} could count milliseconds or microseconds"
            problems.setdefault(row, ("ambiguous", f"{doubt}; set time_unit to ms or us"))
    within = counts < 1000 * DAY // unit_ns
    for row in rows[~within].tolist():
        problems.setdefault(row, ("bad_time", f"{shown(clock.at(row))} is no time of day in {unit}"))
    moments = (counts * within * unit_ns // 1000).astype("datetime64[us]")
    spelled = [moment.partition("T")[2] for moment in np.datetime_as_string(moments).tolist()]
    return replaced(clock, rows, Texts.of(spelled))
