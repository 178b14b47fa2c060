"""What the page of one alert shows, put together from the store."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, NamedTuple, TypeVar, get_args

import msgspec

from motifwatch.alerts.alert import Alert, Totals, Transaction
from motifwatch.alerts.store.records import Query, Verdict
from motifwatch.console.desk import Desk
from motifwatch.console.drawing.graph import build_graph, number_hops
from motifwatch.console.drawing.picture import draw
from motifwatch.console.drawing.timeline import plot_timeline
from motifwatch.console.inputs import Revision

Row = TypeVar("Row")
PageNumber = Annotated[int, msgspec.Meta(ge=1, lt=2**31)]

ROWS_PER_PAGE = 25
_MOST_LINKS = 20


class AlertView(Revision, frozen=True):
    account: str | None = None
    """Show only this account's transactions."""
    page: PageNumber = 1
    accounts_page: PageNumber = 1


@dataclass(frozen=True)
class Paged(Generic[Row]):
    rows: Sequence[Row]
    page: int
    pages: int
    total: int | None
    """None where the rows are not counted, and `pages` says only whether more follow."""


class Party(NamedTuple):
    id: str
    role: str
    received: list[Transaction]
    paid: list[Transaction]


class Step(NamedTuple):
    """A revision, and how much it added to the one before."""

    alert: Alert
    added: Totals


def paged(rows: Sequence[Row], page: int) -> Paged[Row]:
    pages = max(1, math.ceil(len(rows) / ROWS_PER_PAGE))
    page = min(page, pages)
    return Paged(rows[(page - 1) * ROWS_PER_PAGE : page * ROWS_PER_PAGE], page, pages, len(rows))


def dossier(desk: Desk, alert_id: str, view: AlertView) -> dict[str, Any]:
    """The values of `alert.html`."""
    alert = desk.alert(alert_id, view.revision)
    parties = _parties(alert)
    payments = sorted(alert.transactions, key=lambda payment: payment.time)
    hop_numbers = number_hops(payments)
    roles = {account.id: account.role for account in alert.accounts}
    if view.account is not None:
        payments = [payment for payment in payments if view.account in (payment.src, payment.dst)]
        shown = {view.account, *(name for payment in payments for name in (payment.src, payment.dst))}
        parties = [party for party in parties if party.id in shown]
    graph = build_graph([party.id for party in parties], payments, hop_numbers)
    related = (desk.store.summary(other) for other in alert.related[:_MOST_LINKS])
    return {
        "alert": alert,
        "totals": _totals(alert),
        "view": view,
        "verdicts": get_args(Verdict),
        "review": desk.review(alert_id),
        "picture": draw(graph, roles) if graph.nodes else None,
        "timeline": plot_timeline(graph),
        "hop_numbers": hop_numbers,
        "transactions": paged(payments, view.page),
        "parties": paged(parties, view.accounts_page),
        "seeds": set(alert.seeds),
        "flagged": {flag.account for flag in desk.flags()},
        "snoozed": {snooze.account for snooze in desk.snoozes()},
        "steps": _steps(desk.revisions(alert_id)),
        "related": [summary for summary in related if summary],
        "absorbed": desk.store.queue(Query(merged_into=alert_id, limit=_MOST_LINKS)),
        "next_alert": _next_to_review(desk, alert_id),
    }


def _parties(alert: Alert) -> list[Party]:
    received, paid = defaultdict(list), defaultdict(list)
    for payment in alert.transactions:
        received[payment.dst].append(payment)
        paid[payment.src].append(payment)
    return [Party(each.id, each.role, received[each.id], paid[each.id]) for each in alert.accounts]


def _totals(alert: Alert) -> Totals:
    return alert.totals or Totals(len(alert.accounts), len(alert.transactions))


def _steps(revisions: list[Alert]) -> list[Step]:
    steps, before = [], Totals(0, 0)
    for alert in revisions:
        now = _totals(alert)
        steps.append(
            Step(alert, Totals(now.accounts - before.accounts, now.transactions - before.transactions))
        )
        before = now
    return steps[::-1]


def _next_to_review(desk: Desk, alert_id: str) -> str | None:
    waiting = desk.store.queue(Query(verdict="none", held=False, merged=False, limit=2)).alerts
    return next((summary.id for summary in waiting if summary.id != alert_id), None)
