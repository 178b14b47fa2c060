"""The accounts and payments of a generated bank. Times are seconds since its first day began."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from motifwatch.core.arrays import Floats, Ints

HOUR_S = 3600
DAY_S = 24 * HOUR_S
FIRST_DAY = np.datetime64("2025-01-01")
ORDINARY = -1

_BUSY_HOURS = np.array([2, 1, 1, 1, 1, 2, 4, 8, 13, 14, 15, 17, 22, 21, 17, 16, 18, 22, 22, 18, 14, 10, 6, 3])


class Payments(NamedTuple):
    src: Ints
    dst: Ints
    time_s: Ints
    amount: Floats
    ring: Ints
    """The number of the planted ring, or `ORDINARY`."""


class Books:
    def __init__(self, days: int, random: np.random.Generator) -> None:
        self.days = days
        self.end_s = days * DAY_S
        self.random = random
        self.opened_s: Ints = np.empty(0, np.int64)
        self._parts: list[Payments] = []

    def __len__(self) -> int:
        return sum(len(part.src) for part in self._parts)

    def open_accounts(self, count: int, opened_s: ArrayLike = 0) -> Ints:
        first = len(self.opened_s)
        self.opened_s = np.append(self.opened_s, np.full(count, opened_s, np.int64))
        return np.arange(first, first + count)

    def pay(
        self, src: ArrayLike, dst: ArrayLike, time_s: ArrayLike, amount: ArrayLike, ring: int = ORDINARY
    ) -> None:
        """Book payments, broadcast together. Those before an account opened or after the end never happen."""
        src, dst, time_s, amount = (part.ravel() for part in np.broadcast_arrays(src, dst, time_s, amount))
        both_open_s = np.maximum(self.opened_s[src], self.opened_s[dst])
        made = (both_open_s <= time_s) & (time_s < self.end_s) & (src != dst)
        cents = np.maximum(amount[made].astype(np.float64).round(2), 0.5)
        labels = np.full(len(cents), ring)
        self._parts.append(Payments(src[made], dst[made], time_s[made].astype(np.int64), cents, labels))

    def payments(self) -> Payments:
        """Every payment, by time."""
        columns = Payments(*map(np.concatenate, zip(*self._parts, strict=True)))
        order = np.lexsort((self.random.random(len(columns.src)), columns.time_s))
        return Payments._make(np.asarray(column)[order] for column in columns)

    def waking_times(self, days: Ints) -> Ints:
        """A moment in each of these days, mostly while people are up."""
        hours = self.random.choice(24, days.shape, p=_BUSY_HOURS / _BUSY_HOURS.sum())
        return days * DAY_S + hours * HOUR_S + self.random.integers(0, HOUR_S, days.shape)

    def any_times(self, count: int) -> Ints:
        return self.waking_times(self.random.integers(0, self.days, count))

    def monthly(self, day_of_month: Ints) -> Ints:
        """For each day of the month (from 1), a row of its days in every month, moved off weekends."""
        months = FIRST_DAY.astype("datetime64[M]") + np.arange(self.days // 28 + 1)
        dates = months.astype("datetime64[D]") + (day_of_month[:, None] - 1)
        days: Ints = (np.busday_offset(dates, 0, roll="forward") - FIRST_DAY).astype(np.int64)
        return days

    def fridays(self) -> Ints:
        first = np.busday_offset(FIRST_DAY, 0, roll="forward", weekmask="Fri")
        return np.arange((first - FIRST_DAY).astype(int), self.days, 7)

    def weekdays(self) -> Ints:
        return np.flatnonzero(np.is_busday(FIRST_DAY + np.arange(self.days)))

    def around(self, median: ArrayLike, spread: float, size: int | tuple[int, ...]) -> Floats:
        """Log-normal values, as amounts and waits tend to be."""
        values: Floats = np.asarray(median) * self.random.lognormal(0, spread, size)
        return values

    def by_rank(self, choices: int, size: int | tuple[int, ...]) -> Ints:
        """Numbers below `choices` by Zipf's law: the first is picked most, and the tail is long."""
        weights = 1 / np.arange(1, choices + 1)
        return self.random.choice(choices, size, p=weights / weights.sum())
