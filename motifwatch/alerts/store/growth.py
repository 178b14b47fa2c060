"""When a ring has grown so much since its verdict that it needs review again."""

from typing import get_args

import msgspec

from motifwatch.alerts.alert import Alert, Severity, Transaction
from motifwatch.alerts.spelling import sums, totals_of

MATERIAL_GROWTH = 1.5
"""Half as much again. A payment or two more on a known ring should not bring it back."""


class Growth(msgspec.Struct, frozen=True):
    """What an alert has gained since the revision that was judged."""

    judged_revision: int
    severity_before: Severity
    moved_before: dict[str, float]
    accounts: list[str]
    transactions: list[Transaction]


def growth_since(judged: Alert, latest: Alert) -> Growth:
    accounts, transactions = {each.id for each in judged.accounts}, set(judged.transactions)
    return Growth(
        judged.revision,
        judged.severity,
        judged.moved,
        [each.id for each in latest.accounts if each.id not in accounts],
        [each for each in latest.transactions if each not in transactions],
    )


def has_grown(judged: Alert, latest: Alert) -> bool:
    """Whether new payments have brought a higher severity, or half as much again in money or in accounts.

    Where payments have no amounts, their number stands for the money.
    """
    before, after = totals_of(judged), totals_of(latest)
    has_new_payments = after.transactions > before.transactions or growth_since(judged, latest).transactions
    if latest.revision <= judged.revision or not has_new_payments:
        return False
    sizes: list[tuple[float, float]] = [(before.accounts, after.accounts)]
    # An alert from before `moved` existed can only be compared by the sum of its hops.
    old, new = (each.moved if judged.moved else sums(each.transactions) for each in (judged, latest))
    sizes += [(old.get(currency, 0), amount) for currency, amount in new.items() if amount > 0]
    if not new:
        sizes.append((before.transactions, after.transactions))
    severities = get_args(Severity)
    is_more_severe = severities.index(latest.severity) > severities.index(judged.severity)
    return is_more_severe or any(now >= MATERIAL_GROWTH * then for then, now in sizes)
