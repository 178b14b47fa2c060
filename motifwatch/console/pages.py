"""The console's pages, and the forms that they post."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import get_args
from urllib.parse import quote, unquote

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from motifwatch.alerts.store.records import Query, Summary
from motifwatch.console.access import SESSION_COOKIE, SESSION_SECONDS, Access
from motifwatch.console.desk import Action, Desk
from motifwatch.console.dossier import ROWS_PER_PAGE, AlertView, Paged, PageNumber, dossier, paged
from motifwatch.console.inputs import Change, Judgement, Resend, Snooze, from_fields, read_form
from motifwatch.console.rendering import ACTOR_COOKIE, Renderer

_YEAR_SECONDS = 365 * 86_400
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


class QueueView(Query, frozen=True, kw_only=True):
    merged: bool | None = False
    page: PageNumber = 1


class ListView(msgspec.Struct, frozen=True):
    account: str | None = None
    page: PageNumber = 1


class Pages:
    def __init__(self, desk: Desk, access: Access, renderer: Renderer) -> None:
        self._desk = desk
        self._access = access
        self._renderer = renderer

    def routes(self) -> list[Route]:
        def form(path: str, kind: type[Change], act: Callable[..., object]) -> Route:
            return Route(path, partial(self._submit, kind, act), methods=["POST"])

        return [
            Route("/", self._queue),
            Route("/alerts", self._queue),
            Route("/alerts/{id}", self._alert),
            Route("/accounts", self._accounts),
            Route("/parked", self._parked),
            Route("/audit", self._audit),
            Route("/sign-in", self._sign_in, methods=["POST"]),
            Route("/sign-out", self._sign_out, methods=["POST"]),
            form("/alerts/{id}/verdict", Judgement, self._desk.judge),
            form("/parked/resend", Resend, self._desk.resend),
            *(
                form(f"/accounts/{action}", Snooze, partial(self._desk.direct, action))
                for action in get_args(Action)
            ),
        ]

    def _queue(self, request: Request) -> Response:
        view = from_fields(request.query_params, QueueView)
        alerts = self._search(view, view.page)
        return self._show(
            request, "queue.html", view=view, alerts=alerts, typologies=self._desk.store.typologies()
        )

    def _alert(self, request: Request) -> Response:
        view = from_fields(request.query_params, AlertView)
        return self._show(request, "alert.html", **dossier(self._desk, request.path_params["id"], view))

    def _accounts(self, request: Request) -> Response:
        view = from_fields(request.query_params, ListView)
        marks = [
            (action, mark)
            for action, marks in (("flag", self._desk.flags()), ("snooze", self._desk.snoozes()))
            for mark in marks
            if view.account in (None, mark.account)
        ]
        marks.sort(key=lambda each: each[1].submitted_at, reverse=True)
        alerts = self._search(Query(account=view.account, merged=False), view.page) if view.account else None
        return self._show(
            request, "accounts.html", account=view.account, marks=paged(marks, view.page), alerts=alerts
        )

    def _parked(self, request: Request) -> Response:
        view = from_fields(request.query_params, ListView)
        return self._show(request, "parked.html", parked=paged(self._desk.store.parked(), view.page))

    def _audit(self, request: Request) -> Response:
        page = from_fields(request.query_params, ListView).page
        entries = self._desk.store.audit(limit=ROWS_PER_PAGE + 1, offset=(page - 1) * ROWS_PER_PAGE)
        more = len(entries) > ROWS_PER_PAGE
        return self._show(
            request, "audit.html", entries=Paged(entries[:ROWS_PER_PAGE], page, page + more, None)
        )

    def _search(self, query: Query, page: int) -> Paged[Summary]:
        window = msgspec.structs.replace(query, limit=ROWS_PER_PAGE, offset=(page - 1) * ROWS_PER_PAGE)
        found = self._desk.store.queue(window)
        return Paged(found.alerts, page, math.ceil(found.total / ROWS_PER_PAGE), found.total)

    def _show(self, request: Request, template: str, **values: object) -> Response:
        return self._renderer.page(request, template, status=self._desk.status(), **values)

    async def _submit(self, kind: type[Change], act: Callable[..., object], request: Request) -> Response:
        fields = await read_form(request)
        response = self._onward(fields)
        remembered = unquote(request.cookies.get(ACTOR_COOKIE, ""))
        fields["actor"] = fields.get("actor", "").strip() or remembered or "console"
        await run_in_threadpool(act, *request.path_params.values(), from_fields(fields, kind))
        return response

    async def _sign_in(self, request: Request) -> Response:
        fields = await read_form(request)
        if not self._access.is_token(fields.get("token", "")):
            return self._renderer.page(request, "sign_in.html", 403, refused=True, next=fields.get("next"))
        response = self._onward(fields)
        self._set_cookie(response, SESSION_COOKIE, self._access.new_session(), SESSION_SECONDS)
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
        response.set_cookie(name, value, seconds, secure=self._access.is_https, httponly=True, samesite="lax")
