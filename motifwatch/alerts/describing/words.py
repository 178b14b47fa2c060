"""How a reason spells sums, counts, spans and names."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from motifwatch.core.window.payments import Payment
from motifwatch.times import DAY, HOUR, MINUTE, SECOND

_LONGEST_NAME = 80
_MOST_CURRENCIES = 3
_UNITS = ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (SECOND, "second"))


@lru_cache(4096)
def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}…"


def party(accounts: Collection[str]) -> str:
    return named(next(iter(accounts))) if len(accounts) == 1 else counted(len(accounts), "account")


def amount(size: float, currency: str = "") -> str:
    number = f"{size:,.0f}" if 99.95 <= size < 1e15 else f"{size:.3g}"
    return f"{number} {named(currency)}".rstrip()


def money(sums: Mapping[str, float]) -> str:
    """Such as `9,800 USD and 200 EUR`. Empty if there are no amounts."""
    if len(sums) > _MOST_CURRENCIES:
        return f"sums in {len(sums)} currencies"
    return " and ".join([amount(sums[currency], currency) for currency in sorted(sums)])


def span(payments: Sequence[Payment]) -> str:
    """They are in time order."""
    length = payments[-1].time - payments[0].time
    if length < SECOND:
        return "within a second" if length else "at one time"
    size, unit = _unit_for(length)
    return f"in {counted(round(length / size), unit)}"


def at_least(length_us: int) -> str:
    """A length of a second or more, rounded down."""
    size, unit = _unit_for(length_us)
    return counted(length_us // size, unit)


def _unit_for(length_us: int) -> tuple[int, str]:
    for size, unit in _UNITS:
        if length_us >= 2 * size or length_us == size:
            return size, unit
    return _UNITS[-1]
