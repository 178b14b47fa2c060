"""How pages and messages spell names, amounts, times and an alert's state."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from unicodedata import east_asian_width

from motifwatch.alerts.alert import Alert, ClosedBecause, Totals, Transaction

ENDINGS: dict[ClosedBecause, tuple[str, str]] = {
    "ended": ("Activity ended", "Its activity has ended, which says nothing of whether it was reviewed."),
    "merged": ("Merged", "It has merged into another alert, and goes on there."),
    "withdrawn": ("Payments withdrawn", "Payments on which it rested have failed or been reversed."),
    "rebuilt": ("Dropped by new settings", "The detection settings have changed, and no longer raise it."),
}
"""For each reason why an alert closes, a label and a sentence."""


def ending(closed_because: ClosedBecause | None, merged_into: str | None) -> tuple[str, str]:
    """Of a closed alert. Those of early releases give no reason."""
    return ENDINGS[closed_because or ("merged" if merged_into else "ended")]


def visible(text: str) -> str:
    """Spell out what would hide in, or reorder, the text around it: controls, bidi marks, odd spaces."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def text_width(text: str) -> int:
    """In the cells of a monospaced font."""
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)


def shortened(name: str, cells: int) -> str:
    """Cut from the middle, because account numbers tend to differ at their ends."""
    name = visible(name)
    if len(name) <= cells and text_width(name) <= cells:
        return name
    for kept in range(min(cells, len(name)) - 1, 1, -1):
        short = f"{name[: kept // 2]}…{name[kept // 2 - kept :]}"
        if text_width(short) <= cells:
            return short
    return "…"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def full_amount(amount: float) -> str:
    """Two decimals, or all that the amount has."""
    if 1e-4 <= abs(amount) < 1e15 and round(amount, 2) != amount:
        return f"{amount:,}"
    return f"{amount:,.2f}" if amount == 0 or 1e-4 <= abs(amount) < 1e15 else repr(amount)


def round_amount(amount: float) -> str:
    """At most seven characters for any usual amount: 0.25, 9,800, 182k, 1.25M."""
    size = abs(amount)
    if not 1 <= size < 1e15:
        return f"{amount:.3g}"
    if size < 100:
        return f"{amount:.2f}"
    for unit, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size >= 0.9995 * unit:
            return f"{amount / unit:.3g}{suffix}"
    return f"{amount / 1000:.0f}k" if size >= 1e5 else f"{amount:,.0f}"


def totals_of(alert: Alert) -> Totals:
    """How many accounts and transactions it has, even if its lists were cut."""
    return alert.totals or Totals(len(alert.accounts), len(alert.transactions))


def sums(transactions: Iterable[Transaction]) -> dict[str, float]:
    """By currency, the largest first. Amounts in different currencies are never added."""
    totals: dict[str, float] = defaultdict(float)
    for transaction in transactions:
        if transaction.amount is not None and math.isfinite(transaction.amount):
            totals[transaction.currency or ""] += transaction.amount
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def money(transactions: Iterable[Transaction], most: int = 1) -> str:
    """Their rounded sum, in up to `most` currencies; empty where they have no amounts."""
    return amounts(sums(transactions), most)


def amounts(by_currency: Mapping[str, float], most: int = 1) -> str:
    """Rounded, the largest first, in up to `most` currencies."""
    totals = sorted(by_currency.items(), key=lambda item: -item[1])
    parts = [f"{round_amount(total)} {shortened(currency, 12)}".strip() for currency, total in totals[:most]]
    return " + ".join(parts + ["…"] * (len(totals) > most))


def full_amounts(by_currency: Mapping[str, float]) -> str:
    """Every currency, the largest first, without the noise that summing leaves in the last digits."""
    totals = sorted(by_currency.items(), key=lambda item: -item[1])
    return " + ".join(f"{full_amount(float(f'{total:.14g}'))} {name}".strip() for name, total in totals)


def moment(time: datetime) -> str:
    time = time.astimezone(UTC) if time.tzinfo else time
    return time.replace(tzinfo=None).isoformat(" ", "seconds")


def span(length: timedelta) -> str:
    seconds = length.total_seconds()
    for size, unit in ((86_400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(round(seconds), "second")
