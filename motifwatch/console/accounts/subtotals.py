"""An account's payments, added up by counterparty."""

from dataclasses import dataclass
from datetime import datetime

import msgspec
import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.stream.ledger.lookups import Activity
from motifwatch.times import to_datetime


class Subtotal(msgspec.Struct, frozen=True):
    """Some payments, added up. `amounts` is by currency, "" for none."""

    payments: int
    amounts: dict[str, float]
    first: datetime
    last: datetime


def add_up(activity: Activity, rows: Ints) -> Subtotal | None:
    """`rows` rise. None if there is none."""
    if not len(rows):
        return None
    priced = rows[~np.isnan(activity.amount[rows])]
    totals = np.bincount(activity.currency[priced], activity.amount[priced])
    # Fourteen digits, since the last of a sum are noise.
    amounts = {
        activity.currencies[currency]: float(f"{totals[currency]:.14g}")
        for currency in np.flatnonzero(np.bincount(activity.currency[priced])).tolist()
    }
    return Subtotal(
        len(rows), amounts, *(to_datetime(int(activity.time[row])) for row in (rows[0], rows[-1]))
    )


@dataclass(frozen=True)
class Counterparties:
    """Some rows of an activity, grouped. A counterparty is an index into `keys`."""

    activity: Activity
    rows: Ints
    keys: Ints
    of_row: Ints

    @staticmethod
    def among(activity: Activity, wanted: Bools) -> "Counterparties":
        rows = np.flatnonzero(wanted)
        keys, of_row = np.unique(activity.counterparty[rows], return_inverse=True)
        return Counterparties(activity, rows, keys, of_row)

    def counts(self) -> Ints:
        return np.bincount(self.of_row, minlength=len(self.keys))

    def sums(self, currency: str) -> Floats:
        activity = self.activity
        index = activity.currencies.index(currency) if currency in activity.currencies else -1
        amounts = np.where(
            activity.currency[self.rows] == index, np.nan_to_num(activity.amount[self.rows]), 0
        )
        return np.bincount(self.of_row, amounts, minlength=len(self.keys)).astype(np.float64)

    def first_times(self) -> Ints:
        times = np.full(len(self.keys), np.iinfo(np.int64).max)
        np.minimum.at(times, self.of_row, self.activity.time[self.rows])
        return times

    def rows_of(self, counterparties: Ints | int) -> Ints:
        rows: Ints = self.rows[np.isin(self.of_row, counterparties)]
        return rows


def main_currency(activity: Activity, rows: Ints) -> str | None:
    """That of most of these payments. None if they have no amounts."""
    counts = np.bincount(activity.currency[rows][~np.isnan(activity.amount[rows])])
    return activity.currencies[int(counts.argmax())] if len(counts) else None
