"""The JSON API. An account's id travels in a body or a query, never in a path: it may hold any character."""

from collections.abc import Iterator
from functools import partial

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.records import AuditEntry, Page, Parked, Query
from motifwatch.console.desk import Action, Desk, Marked, Queued, Review, Status
from motifwatch.console.export import queue_csv, transactions_csv
from motifwatch.console.inputs import AccountChange, Judgement, Paging, Resend, Revision, Snooze
from motifwatch.console.openapi import CSV, Operation, describe, json_response


class ExportQuery(Query, frozen=True, kw_only=True):
    limit: int | None = None


def api_routes(desk: Desk, path_prefix: str) -> list[Route]:
    operations = [*_on_alerts(desk), *_on_accounts(desk), *_on_the_service(desk)]
    by_path: dict[str, dict[str, Operation]] = {}
    for operation in operations:
        by_path.setdefault(operation.path, {})[operation.method] = operation

    async def answer(methods: dict[str, Operation], request: Request) -> Response:
        return await methods["GET" if request.method == "HEAD" else request.method].answer(request)

    def description(_: Request) -> Response:
        return json_response(describe(operations, path_prefix))

    routes = [
        Route(path, partial(answer, methods), methods=list(methods)) for path, methods in by_path.items()
    ]
    return [*routes, Route("/api/openapi.json", description)]


def _on_alerts(desk: Desk) -> Iterator[Operation]:
    yield Operation(
        "listAlerts", "GET /api/alerts", "The queue, filtered and sorted", desk.store.queue, Page, Query
    )
    yield Operation(
        "exportAlerts",
        "GET /api/alerts.csv",
        "The queue as CSV",
        partial(queue_csv, desk.store),
        CSV,
        ExportQuery,
    )
    yield Operation(
        "getAlert",
        "GET /api/alerts/{id}",
        "One revision, with its lists whole",
        lambda alert_id, wanted: desk.alert(alert_id, wanted.revision),
        Alert,
        Revision,
    )
    yield Operation(
        "exportTransactions",
        "GET /api/alerts/{id}/transactions.csv",
        "The transactions of one revision as CSV",
        lambda alert_id, wanted: transactions_csv(desk.alert(alert_id, wanted.revision)),
        CSV,
        Revision,
    )
    yield Operation(
        "listRevisions", "GET /api/alerts/{id}/revisions", "Every revision", desk.revisions, list[Alert]
    )
    path = "/api/alerts/{id}/verdict"
    yield Operation("getVerdict", f"GET {path}", "The verdict and its audit trail", desk.review, Review)
    yield Operation("giveVerdict", f"POST {path}", "Give a verdict or comment", desk.judge, Review, Judgement)


def _on_accounts(desk: Desk) -> Iterator[Operation]:
    yield Operation("listFlags", "GET /api/flags", "The flagged accounts", desk.flags, list[Marked])
    yield Operation("listSnoozes", "GET /api/snoozes", "The snoozed accounts", desk.snoozes, list[Marked])
    changes: dict[Action, tuple[str, str]] = {
        "flag": ("POST /api/flags", "Make an account a seed of the scans"),
        "unflag": ("DELETE /api/flags", "Take a flag back"),
        "snooze": ("POST /api/snoozes", "Keep an account's alerts from the sinks for a while"),
        "unsnooze": ("DELETE /api/snoozes", "End a snooze"),
    }
    for action, (route, summary) in changes.items():
        takes = Snooze if action == "snooze" else AccountChange
        yield Operation(action, route, summary, partial(desk.direct, action), Queued, takes, 202)


def _on_the_service(desk: Desk) -> Iterator[Operation]:
    yield Operation("getStatus", "GET /api/status", "Counts, and the monitor's clock", desk.status, Status)
    yield Operation(
        "listAudit",
        "GET /api/audit",
        "The audit trail, newest first",
        lambda paging: desk.store.audit(limit=paging.limit, offset=paging.offset),
        list[AuditEntry],
        Paging,
    )
    yield Operation(
        "listParked", "GET /api/parked", "Deliveries that a receiver refused", desk.store.parked, list[Parked]
    )
    yield Operation(
        "resend", "POST /api/parked/resend", "Send parked deliveries again", desk.resend, Queued, Resend, 202
    )
