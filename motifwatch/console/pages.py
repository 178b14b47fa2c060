"""The console's pages, and the forms that they post."""

import re
from collections.abc import Callable
from functools import partial
from typing import get_args
from urllib.parse import quote, unquote

import msgspec
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from motifwatch.alerts.store.records import Query
from motifwatch.console.access import SESSION_COOKIE, SESSION_SECONDS, Access
from motifwatch.console.alert_page import AlertView, CaseView, alert_page, case_file
from motifwatch.console.case_service import Action, CaseService
from motifwatch.console.inputs import Change, Judgement, Resend, Snooze, from_fields, read_form
from motifwatch.console.lookups import Lookups
from motifwatch.console.paging import ROWS_PER_PAGE, Paged, PageNumber, paged, queue_page
from motifwatch.console.rendering import ACTOR_COOKIE, Renderer
from motifwatch.stream.console_settings import Role

_YEAR_SECONDS = 365 * 86_400
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


class QueueView(Query, frozen=True, kw_only=True):
    merged: bool | None = False
    page: PageNumber = 1


class ListView(msgspec.Struct, frozen=True):
    page: PageNumber = 1


class Pages:
    def __init__(self, cases: CaseService, access: Access, renderer: Renderer, lookups: Lookups) -> None:
        self._ledger = lookups.ledger
        self._cases = cases
        self._access = access
        self._renderer = renderer
        self._show = renderer.show

    def routes(self) -> list[Route]:
        def form(path: str, kind: type[Change], act: Callable[..., object], role: Role = "analyst") -> Route:
            return Route(path, partial(self._submit, kind, act, role), methods=["POST"])

        return [
            Route("/", self._queue),
            Route("/alerts", self._queue),
            Route("/alerts/{id}", self._alert),
            Route("/alerts/{id}/case", self._case_file),
            Route("/parked", self._parked),
            Route("/audit", self._audit),
            Route("/sign-in", self._sign_in, methods=["POST"]),
            Route("/sign-out", self._sign_out, methods=["POST"]),
            form("/alerts/{id}/verdict", Judgement, self._cases.judge),
            form("/parked/resend", Resend, self._cases.resend, "admin"),
            *(
                form(f"/accounts/{action}", Snooze, partial(self._cases.direct, action))
                for action in get_args(Action)
            ),
        ]

    def _queue(self, request: Request) -> Response:
        view = from_fields(request.query_params, QueueView)
        store = self._cases.store
        alerts = queue_page(self._cases, view, view.page)
        page = self._show(
            request,
            "queue.html",
            view=view,
            alerts=alerts,
            typologies=store.typologies(),
            currencies=store.currencies(),
        )
        return self._reading_ahead(page)

    def _alert(self, request: Request) -> Response:
        view = from_fields(request.query_params, AlertView)
        page = self._show(request, "alert.html", **alert_page(self._cases, request.path_params["id"], view))
        return self._reading_ahead(page)

    def _reading_ahead(self, page: Response) -> Response:
        """Whoever looks at alerts will soon open an account."""
        page.background = BackgroundTask(self._ledger.read_ahead) if self._ledger else None
        return page

    def _case_file(self, request: Request) -> Response:
        view = from_fields(request.query_params, CaseView)
        values = case_file(self._cases, request.path_params["id"], view)
        response = self._show(request, "case_file.html", **values)
        if view.download:
            name = re.sub(r"[^\w.-]", "-", values["alert"].id, flags=re.ASCII)
            response.headers["Content-Disposition"] = f'attachment; filename="case-{name}.html"'
        return response

    def _parked(self, request: Request) -> Response:
        view = from_fields(request.query_params, ListView)
        return self._show(request, "parked.html", parked=paged(self._cases.store.parked(), view.page))

    def _audit(self, request: Request) -> Response:
        page = from_fields(request.query_params, ListView).page
        entries = self._cases.store.audit(limit=ROWS_PER_PAGE + 1, offset=(page - 1) * ROWS_PER_PAGE)
        more = len(entries) > ROWS_PER_PAGE
        return self._show(
            request, "audit.html", entries=Paged(entries[:ROWS_PER_PAGE], page, page + more, None)
        )

    async def _submit(
        self, kind: type[Change], act: Callable[..., object], role: Role, request: Request
    ) -> Response:
        fields = await read_form(request)
        response = self._onward(fields)
        remembered = unquote(request.cookies.get(ACTOR_COOKIE, ""))
        fields["actor"] = fields.get("actor", "").strip() or remembered or "console"
        change = self._access.signed(request, from_fields(fields, kind), role)
        await run_in_threadpool(act, *request.path_params.values(), change)
        return response

    async def _sign_in(self, request: Request) -> Response:
        fields = await read_form(request)
        if not (session := self._access.sign_in(request, fields.get("token", ""))):
            return self._renderer.page(request, "sign_in.html", 403, refused=True, next=fields.get("next"))
        response = self._onward(fields)
        self._set_cookie(response, SESSION_COOKIE, session, SESSION_SECONDS)
        return response

    def _sign_out(self, _: Request) -> Response:
        response = RedirectResponse(self._renderer.link("/"), 303)
        self._set_cookie(response, SESSION_COOKIE, "", 0)
        return response

    def _onward(self, fields: dict[str, str]) -> Response:
        """Go to the page that `next` names, if it is one of ours, and remember who is at work."""
        target = fields.pop("next", "")
        response = RedirectResponse(self._renderer.link(target if _OWN_PATH.fullmatch(target) else "/"), 303)
        if actor := fields.get("actor", "").strip():
            self._set_cookie(response, ACTOR_COOKIE, quote(actor[:100], safe=""), _YEAR_SECONDS)
        return response

    def _set_cookie(self, response: Response, name: str, value: str, seconds: int) -> None:
        # Lax, so that a link from a case tool opens the alert without a second sign-in.
        path, is_https = self._renderer.path_prefix or "/", self._access.is_https
        response.set_cookie(name, value, seconds, path=path, secure=is_https, httponly=True, samesite="lax")
