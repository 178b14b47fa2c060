"""What the page and the case file of one alert show, put together from the store."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any, NamedTuple, get_args

from motifwatch.alerts.alert import Alert, Totals, Transaction
from motifwatch.alerts.spelling import totals_of
from motifwatch.alerts.store.records import Query, Verdict
from motifwatch.console.case_service import CaseFile, CaseService
from motifwatch.console.drawing.graph import build_graph, number_hops
from motifwatch.console.drawing.picture import draw
from motifwatch.console.drawing.timeline import plot_timeline
from motifwatch.console.inputs import Revision
from motifwatch.console.paging import PageNumber, paged

_MOST_LINKS = 20
_MOST_REVISIONS = 20
"""Each holds the whole ring, so a long list of them would make the page slow."""


class AlertView(Revision, frozen=True):
    account: str | None = None
    """Show only this account's transactions."""
    only_new: bool = False
    """List only the transactions that have come since the verdict."""
    page: PageNumber = 1
    accounts_page: PageNumber = 1


class CaseView(Revision, frozen=True):
    download: bool = False
    """As one file that needs no server."""


class RingAccount(NamedTuple):
    id: str
    role: str
    attributes: dict[str, str]
    received: list[Transaction]
    paid: list[Transaction]


class RevisionStep(NamedTuple):
    """A revision, and how much it added to the one before."""

    alert: Alert
    added: Totals


def alert_page(cases: CaseService, alert_id: str, view: AlertView) -> dict[str, Any]:
    """The values of `alert.html`."""
    case = cases.case(alert_id, view.revision)
    alert, ring = case.alert, ring_values(case.alert, view.account)
    related = (cases.store.summary(other) for other in alert.related[:_MOST_LINKS])
    payments = ring["payments"]
    if view.only_new and case.growth:
        payments = list(filter(set(case.growth.transactions).__contains__, payments))
    return {
        **ring,
        **_review_values(case),
        "view": view,
        "verdicts": get_args(Verdict),
        "transactions": paged(payments, view.page),
        "parties": paged(ring["parties"], view.accounts_page),
        "flagged": {flag.account for flag in cases.flags()},
        "snoozed": {snooze.account for snooze in cases.snoozes()},
        "steps": _steps(cases.store.latest_revisions(alert_id, _MOST_REVISIONS + 1))[:_MOST_REVISIONS],
        "related": [summary for summary in related if summary],
        "absorbed": cases.queue(Query(merged_into=alert_id, limit=_MOST_LINKS)),
        "next_alert": _next_to_review(cases, alert_id),
    }


def case_file(cases: CaseService, alert_id: str, view: CaseView) -> dict[str, Any]:
    """The values of `case_file.html`."""
    case = cases.case(alert_id, view.revision)
    return {
        **ring_values(case.alert),
        **_review_values(case),
        "view": view,
        "latest": cases.summary(alert_id),
        "printed_at": datetime.now(UTC),
    }


def ring_values(alert: Alert, account: str | None = None) -> dict[str, Any]:
    """What it takes to draw and list a ring, or only the part of it that touches `account`."""
    parties = _parties(alert)
    payments = sorted(alert.transactions, key=lambda payment: payment.time)
    hop_numbers = number_hops(payments)
    if account is not None:
        payments = [payment for payment in payments if account in (payment.src, payment.dst)]
        shown = {account, *(name for payment in payments for name in (payment.src, payment.dst))}
        parties = [party for party in parties if party.id in shown]
    graph = build_graph([party.id for party in parties], payments, hop_numbers)
    roles = {each.id: each.role for each in alert.accounts}
    names = {each.id: each.attributes["name"] for each in alert.accounts if "name" in each.attributes}
    return {
        "alert": alert,
        "totals": totals_of(alert),
        "picture": draw(graph, roles, names) if graph.nodes else None,
        "timeline": plot_timeline(graph),
        "hop_numbers": hop_numbers,
        "payments": payments,
        "parties": parties,
        "names": names,
        "seeds": set(alert.seeds),
    }


def _review_values(case: CaseFile) -> dict[str, Any]:
    growth = case.growth
    return {
        "case": case,
        "new_accounts": set(growth.accounts if growth else ()),
        "new_payments": set(growth.transactions if growth else ()),
    }


def _parties(alert: Alert) -> list[RingAccount]:
    received, paid = defaultdict(list), defaultdict(list)
    for payment in alert.transactions:
        received[payment.dst].append(payment)
        paid[payment.src].append(payment)
    return [
        RingAccount(each.id, each.role, each.attributes, received[each.id], paid[each.id])
        for each in alert.accounts
    ]


def _steps(revisions: list[Alert]) -> list[RevisionStep]:
    steps, before = [], Totals(0, 0)
    for alert in reversed(revisions):
        now = totals_of(alert)
        steps.append(
            RevisionStep(
                alert, Totals(now.accounts - before.accounts, now.transactions - before.transactions)
            )
        )
        before = now
    return steps[::-1]


def _next_to_review(cases: CaseService, alert_id: str) -> str | None:
    waiting = cases.queue(Query(needs_review=True, held=False, merged=False, limit=2)).alerts
    return next((summary.id for summary in waiting if summary.id != alert_id), None)
