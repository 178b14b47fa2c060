"""The pages of an account, of its money's trail, and of the cluster around it."""

from datetime import datetime
from typing import Literal

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from motifwatch.alerts.store.records import Query
from motifwatch.console.accounts.account_service import AccountService, PaymentQuery
from motifwatch.console.accounts.profile import ProfileQuery
from motifwatch.console.accounts.trail import TrailQuery
from motifwatch.console.alert_page import ring_values
from motifwatch.console.case_service import CaseService, Marked
from motifwatch.console.drawing.bar_chart import plot_history
from motifwatch.console.drawing.tree import draw_trail
from motifwatch.console.inputs import AccountId, OneAccount, from_fields
from motifwatch.console.paging import ROWS_PER_PAGE, Paged, PageNumber, one_page, paged, queue_page
from motifwatch.console.rendering import Renderer
from motifwatch.stream.ledger.lookups import LedgerPayment


class AccountView(msgspec.Struct, frozen=True):
    account: AccountId | None = None
    currency: str | None = None
    new_since: datetime | None = None
    since: datetime | None = None
    until: datetime | None = None
    direction: Literal["in", "out"] | None = None
    page: PageNumber = 1
    """Of the alerts or, without an account, of the flags and snoozes."""
    payments_page: PageNumber = 1


class AccountPages:
    def __init__(self, cases: CaseService, accounts: AccountService, renderer: Renderer) -> None:
        self._cases = cases
        self._accounts = accounts
        self._show = renderer.show

    def routes(self) -> list[Route]:
        return [
            Route("/accounts", self._account),
            Route("/accounts/trail", self._trail),
            Route("/accounts/cluster", self._cluster),
        ]

    def _account(self, request: Request) -> Response:
        view = from_fields(request.query_params, AccountView)
        if not view.account:
            return self._show(request, "flags.html", account=None, marks=self._marks(None, view.page))
        profile = self._accounts.profile(
            ProfileQuery(account=view.account, currency=view.currency, new_since=view.new_since)
        )
        return self._show(
            request,
            "account.html",
            account=profile.account,
            profile=profile,
            view=view,
            chart=plot_history(profile.dealings.history) if profile.dealings else None,
            marks=self._marks(profile.account, 1),
            alerts=queue_page(self._cases, Query(account=profile.account, merged=False), view.page),
            payments=self._payments(profile.account, view) if profile.dealings else None,
        )

    def _payments(self, account: str, view: AccountView) -> Paged[LedgerPayment]:
        query = PaymentQuery(
            account=account,
            since=view.since,
            until=view.until,
            direction=view.direction,
            limit=ROWS_PER_PAGE,
            offset=(view.payments_page - 1) * ROWS_PER_PAGE,
        )
        found = self._accounts.payments(query)
        return one_page(found.payments, view.payments_page, found.total)

    def _marks(self, account: str | None, page: int) -> Paged[tuple[str, Marked]]:
        marks = [
            (action, mark)
            for action, marks in (("flag", self._cases.flags()), ("snooze", self._cases.snoozes()))
            for mark in marks
            if account in (None, mark.account)
        ]
        return paged(sorted(marks, key=lambda each: each[1].submitted_at, reverse=True), page)

    def _trail(self, request: Request) -> Response:
        view = from_fields(request.query_params, TrailQuery)
        trail = self._accounts.trail(view)
        tree = draw_trail(trail.start, leftward=view.direction == "back")
        return self._show(request, "trail.html", view=view, trail=trail, tree=tree)

    def _cluster(self, request: Request) -> Response:
        wanted = from_fields(request.query_params, OneAccount)
        rings = [ring_values(alert) for alert in self._accounts.cluster(wanted)]
        return self._show(request, "cluster.html", account=wanted.account, rings=rings)
