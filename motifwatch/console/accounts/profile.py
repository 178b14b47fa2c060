"""What is usual for an account: its money in and out over time, and whom it deals with."""

from datetime import datetime
from typing import Annotated

import msgspec
import numpy as np

from motifwatch.console.accounts.subtotals import Counterparties, Subtotal, add_up, main_currency
from motifwatch.console.inputs import OneAccount
from motifwatch.core.arrays import Bools, Ints
from motifwatch.stream.ledger.lookups import Activity
from motifwatch.times import DAY, HOUR, MINUTE, format_duration, to_datetime, to_microseconds

_NEW_FOR = 7 * DAY
_MOST_LISTED = 10
_MOST_PERIODS = 110
_PERIODS = (MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY)


class ProfileQuery(OneAccount, frozen=True, kw_only=True):
    currency: Annotated[str | None, msgspec.Meta(description="Of `periods`. Default: the commonest.")] = None
    new_since: Annotated[
        datetime | None,
        msgspec.Meta(description="Who came first from then on is new. Default: its last 7 days."),
    ] = None


class Period(msgspec.Struct, frozen=True):
    start: datetime
    received: float
    paid: float


class MoneyOverTime(msgspec.Struct, frozen=True):
    """Sums in `currency` or, where that is null, numbers of payments. Each period is `every` long."""

    currency: str | None
    every: str
    periods: list[Period]


class Counterparty(msgspec.Struct, frozen=True):
    account: str
    received: Subtotal | None
    paid: Subtotal | None


class Foremost(msgspec.Struct, frozen=True):
    """The foremost counterparties, of `total`."""

    total: int
    counterparties: list[Counterparty]


class Dealings(msgspec.Struct, frozen=True):
    """`usual` are by their number of payments, and `new` by their money."""

    received: Subtotal | None
    paid: Subtotal | None
    history: MoneyOverTime
    new_since: datetime
    usual: Foremost
    new: Foremost


class Profile(msgspec.Struct, frozen=True):
    """`dealings` is null if the ledger has no payment of it, and `is_service` if the engine cannot say."""

    account: str
    attributes: dict[str, str]
    is_service: bool | None
    alerts: int
    dealings: Dealings | None


def dealings_of(activity: Activity, query: ProfileQuery) -> Dealings | None:
    if not len(activity.time):
        return None
    everything = np.ones(len(activity.time), np.bool_)
    currency = query.currency
    if currency not in activity.currencies:
        currency = main_currency(activity, np.flatnonzero(everything))
    first_us, last_us = activity.time[[0, -1]].tolist()
    new_since_us = to_microseconds(query.new_since) if query.new_since else max(last_us - _NEW_FOR, first_us)
    others = Counterparties.among(activity, everything)
    is_new = others.first_times() >= new_since_us
    counts, sums = others.counts(), np.abs(others.sums(currency or ""))
    return Dealings(
        *_both_ways(activity, others.rows),
        _history(activity, currency),
        to_datetime(new_since_us),
        usual=_foremost(others, ~is_new, np.lexsort((-sums, -counts))),
        new=_foremost(others, is_new, np.lexsort((-counts, -sums))),
    )


def _both_ways(activity: Activity, rows: Ints) -> tuple[Subtotal | None, Subtotal | None]:
    """What it received, and what it paid."""
    paid = activity.outgoing[rows]
    return add_up(activity, rows[~paid]), add_up(activity, rows[paid])


def _foremost(others: Counterparties, wanted: Bools, ranked: Ints) -> Foremost:
    listed = ranked[wanted[ranked]][:_MOST_LISTED]
    activity = others.activity
    counterparties = [
        Counterparty(name, *_both_ways(activity, others.rows_of(each)))
        for each, name in zip(listed.tolist(), activity.names(others.keys[listed]), strict=True)
    ]
    return Foremost(int(wanted.sum()), counterparties)


def _history(activity: Activity, currency: str | None) -> MoneyOverTime:
    first_us, last_us = activity.time[[0, -1]].tolist()
    least = (last_us - first_us) // _MOST_PERIODS + 1
    every = next((size for size in _PERIODS if size >= least), (least // DAY + 1) * DAY)
    start_us = max(first_us - first_us % every, to_microseconds(datetime.min))
    period = (activity.time - start_us) // every
    sizes = np.ones(len(period))
    if currency is not None:
        in_currency = activity.currency == activity.currencies.index(currency)
        sizes = np.where(in_currency, np.nan_to_num(activity.amount), 0)
    received, paid = (
        np.bincount(period, np.where(side, sizes, 0)).tolist()
        for side in (~activity.outgoing, activity.outgoing)
    )
    periods = [
        Period(to_datetime(start_us + number * every), *sums)
        for number, sums in enumerate(zip(received, paid, strict=True))
    ]
    return MoneyOverTime(currency, format_duration(every), periods)
