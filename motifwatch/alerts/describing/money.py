"""Sums of money: what some payments add up to, and what went through a ring."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Mapping
from itertools import compress, groupby
from operator import attrgetter, eq

from motifwatch.core.window.payments import BY_TIME, TIME, Payment

_CURRENCY = attrgetter("currency")


def size_of(payment: Payment) -> float | None:
    return abs(payment.amount) if payment.amount is not None and math.isfinite(payment.amount) else None


def totals_of(payments: Collection[Payment]) -> dict[str, float]:
    """By currency. Empty unless every payment has an amount."""
    totals: dict[str, float] = {}
    for currency, alike in groupby(payments, _CURRENCY):
        total = totals.get(currency, 0.0)
        for payment in alike:
            if (amount := payment.amount) is None or not math.isfinite(amount):
                return {}
            total += abs(amount)
        totals[currency] = total
    return totals


def rate_of(currency: str, rates: Mapping[str, float]) -> float | None:
    for name, rate in rates.items():
        if currency in (name, name.upper()):
            return rate
    return None


def worth(sums: Mapping[str, float], rates: Mapping[str, float]) -> float:
    """In the common unit. A currency without a rate counts at 1."""
    if not rates:
        return sum(sums.values())
    return sum(amount * (rate_of(currency, rates) or 1.0) for currency, amount in sums.items())


def moved_through(payments: Collection[Payment], rates: Mapping[str, float]) -> dict[str, float]:
    """By currency, the money that entered these payments from outside, so that each unit counts once.

    A payer first spends what it has received in them, and what that does not cover is new money. With no rate
    between two currencies, a payment in one is taken to be the change of what its payer holds in the other.
    """
    balances: dict[str, dict[str, float]] = {}
    moved: dict[str, float] = {}
    priced = sorted([each for each in payments if each.amount and math.isfinite(each.amount)], key=BY_TIME)
    times = list(map(TIME, priced))
    for time in set(compress(times, map(eq, times, times[1:]))):
        tied = slice(bisect_left(times, time), bisect_right(times, time))
        priced[tied] = _receipts_first(priced[tied])
    for payment in priced:
        currency, size = payment.currency, abs(payment.amount or 0.0)
        held = balances.get(payment.src)
        if lacking := _spend(held, currency, size, rates) if held else size:
            moved[currency] = moved.get(currency, 0.0) + lacking
        if held := balances.get(payment.dst):
            held[currency] = held.get(currency, 0.0) + size
        else:
            balances[payment.dst] = {currency: size}
    return rounded(moved)


def rounded(sums: dict[str, float]) -> dict[str, float]:
    """Without the noise that summing leaves in the last digits."""
    return {currency: min(float(f"{amount:.12g}"), 1e308) for currency, amount in sorted(sums.items())}


def _spend(held: dict[str, float], currency: str, size: float, rates: Mapping[str, float]) -> float:
    """Returns how much of the payment the balances do not cover."""
    if (own := min(size, held.get(currency, 0.0))) > 0:
        held[currency], size = held[currency] - own, size - own
    for other in held:
        if other == currency or size <= 0 or held[other] <= 0:
            continue
        own_rate, other_rate = rate_of(currency, rates), rate_of(other, rates)
        if own_rate and other_rate:
            covered = min(size, held[other] * other_rate / own_rate)
            held[other], size = held[other] - covered * own_rate / other_rate, size - covered
        else:
            held[other] = size = 0.0
    return size


def _receipts_first(payments: list[Payment]) -> list[Payment]:
    """Payments of one moment, each after those to its payer. A circle is entered at its largest payment."""
    awaited: dict[str, int] = {}
    leaving: dict[str, list[Payment]] = {}
    for payment in sorted(payments, key=lambda payment: -(size_of(payment) or 0.0)):
        awaited[payment.dst] = awaited.get(payment.dst, 0) + 1
        leaving.setdefault(payment.src, []).append(payment)
    ordered, ready, payers = [], [payer for payer in leaving if payer not in awaited], iter(list(leaving))
    while leaving:
        for payment in leaving.pop(ready.pop() if ready else next(payers), ()):
            ordered.append(payment)
            awaited[payment.dst] -= 1
            ready += [payment.dst] * (not awaited[payment.dst])
    return ordered
