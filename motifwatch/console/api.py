"""The JSON API. An account's id travels in a body or a query, never in a path: it may hold any character."""

from collections.abc import Iterator
from functools import partial

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.records import AuditEntry, Page, Parked, Query
from motifwatch.console.access import Access
from motifwatch.console.accounts.account_service import AccountService, PaymentQuery
from motifwatch.console.accounts.profile import Profile, ProfileQuery
from motifwatch.console.accounts.trail import Trail, TrailQuery
from motifwatch.console.case_service import Action, CaseFile, CaseService, Marked, Queued, Review, Status
from motifwatch.console.export import queue_csv, transactions_csv
from motifwatch.console.inputs import AccountChange, Judgement, OneAccount, Paging, Resend, Revision, Snooze
from motifwatch.console.openapi import CSV, Operation, describe, json_response
from motifwatch.stream.ledger.lookups import PaymentPage


class ExportQuery(Query, frozen=True, kw_only=True):
    limit: int | None = None


def api_routes(cases: CaseService, accounts: AccountService, access: Access, path_prefix: str) -> list[Route]:
    operations = [*_on_alerts(cases), *_on_accounts(accounts), *_on_flags(cases), *_on_the_service(cases)]
    by_path: dict[str, dict[str, Operation]] = {}
    for operation in operations:
        by_path.setdefault(operation.path, {})[operation.method] = operation

    async def answer(methods: dict[str, Operation], request: Request) -> Response:
        return await methods["GET" if request.method == "HEAD" else request.method].answer(request, access)

    def description(_: Request) -> Response:
        return json_response(describe(operations, path_prefix))

    routes = [
        Route(path, partial(answer, methods), methods=list(methods)) for path, methods in by_path.items()
    ]
    return [*routes, Route("/api/openapi.json", description)]


def _on_alerts(cases: CaseService) -> Iterator[Operation]:
    yield Operation(
        "listAlerts", "GET /api/alerts", "The queue, filtered and sorted", cases.queue, Page, Query
    )
    yield Operation(
        "exportAlerts",
        "GET /api/alerts.csv",
        "The queue as CSV",
        lambda query: queue_csv(cases.store, query, cases.rates()),
        CSV,
        ExportQuery,
    )
    yield Operation(
        "getAlert",
        "GET /api/alerts/{id}",
        "One revision, with its lists whole",
        lambda alert_id, wanted: cases.alert(alert_id, wanted.revision),
        Alert,
        Revision,
    )
    yield Operation(
        "exportTransactions",
        "GET /api/alerts/{id}/transactions.csv",
        "The transactions of one revision as CSV",
        lambda alert_id, wanted: transactions_csv(cases.alert(alert_id, wanted.revision)),
        CSV,
        Revision,
    )
    yield Operation(
        "listRevisions", "GET /api/alerts/{id}/revisions", "Every revision", cases.revisions, list[Alert]
    )
    yield Operation(
        "getCase",
        "GET /api/alerts/{id}/case",
        "One revision with its accounts' attributes, its verdicts and its comments",
        lambda alert_id, wanted: cases.case(alert_id, wanted.revision),
        CaseFile,
        Revision,
    )
    path = "/api/alerts/{id}/verdict"
    yield Operation("getVerdict", f"GET {path}", "The verdict and its audit trail", cases.review, Review)
    yield Operation(
        "giveVerdict", f"POST {path}", "Give a verdict or comment", cases.judge, Review, Judgement
    )


def _on_accounts(accounts: AccountService) -> Iterator[Operation]:
    summary = "An account's payments, from the ledger"
    yield Operation(
        "listPayments", "GET /api/payments", summary, accounts.payments, PaymentPage, PaymentQuery
    )
    summary = "An account's attributes, its money over time and its counterparties"
    yield Operation("getAccount", "GET /api/account", summary, accounts.profile, Profile, ProfileQuery)
    summary = "Follow the money from an account or a payment, forward or back"
    yield Operation("followMoney", "GET /api/trail", summary, accounts.trail, Trail, TrailQuery)
    summary = "Search around an account now, without flagging it"
    yield Operation("findCluster", "GET /api/cluster", summary, accounts.cluster, list[Alert], OneAccount)


def _on_flags(cases: CaseService) -> Iterator[Operation]:
    yield Operation("listFlags", "GET /api/flags", "The flagged accounts", cases.flags, list[Marked])
    yield Operation("listSnoozes", "GET /api/snoozes", "The snoozed accounts", cases.snoozes, list[Marked])
    changes: dict[Action, tuple[str, str]] = {
        "flag": ("POST /api/flags", "Have the monitor search around an account"),
        "unflag": ("DELETE /api/flags", "Take a flag back"),
        "snooze": ("POST /api/snoozes", "Keep an account's alerts from the sinks for a while"),
        "unsnooze": ("DELETE /api/snoozes", "End a snooze"),
    }
    for action, (route, summary) in changes.items():
        takes = Snooze if action == "snooze" else AccountChange
        yield Operation(action, route, summary, partial(cases.direct, action), Queued, takes, 202)


def _on_the_service(cases: CaseService) -> Iterator[Operation]:
    yield Operation("getStatus", "GET /api/status", "Counts, and the monitor's clock", cases.status, Status)
    yield Operation(
        "listAudit",
        "GET /api/audit",
        "The audit trail, newest first",
        lambda paging: cases.store.audit(limit=paging.limit, offset=paging.offset),
        list[AuditEntry],
        Paging,
    )
    yield Operation(
        "listParked",
        "GET /api/parked",
        "Deliveries that a receiver refused",
        cases.store.parked,
        list[Parked],
    )
    yield Operation(
        "resend",
        "POST /api/parked/resend",
        "Send parked deliveries again",
        cases.resend,
        Queued,
        Resend,
        202,
        "admin",
    )
