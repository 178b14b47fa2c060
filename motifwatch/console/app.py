"""The web application: probes, metrics, the API and the pages, behind one guard."""

from functools import partial
from pathlib import Path
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from motifwatch.alerts.store.store import Store
from motifwatch.console.access import Access
from motifwatch.console.accounts.account_pages import AccountPages
from motifwatch.console.accounts.account_service import AccountService
from motifwatch.console.api import api_routes
from motifwatch.console.case_service import CaseService
from motifwatch.console.lookups import Lookups
from motifwatch.console.openapi import Refusal, json_response
from motifwatch.console.pages import Pages
from motifwatch.console.rendering import Renderer
from motifwatch.console.users import Users
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.console_settings import ConsoleSettings
from motifwatch.stream.service.console_hooks import Hooks

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    # Under `no-referrer` a browser would send our own forms with `Origin: null`.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def create_app(
    store: Store, settings: ConsoleSettings, users: Users, hooks: Hooks | None, lookups: Lookups
) -> ASGIApp:
    """Without hooks there is no monitor: the probes always pass, and there is no `/metrics`."""
    prefix = settings.path_prefix
    access, cases = Access(settings, users), CaseService(store, hooks, lookups)
    accounts = AccountService(cases, lookups)
    renderer = Renderer(prefix, users, cases.status, lookups)
    refuse = partial(_refuse, renderer)
    routes = [
        *_probes(hooks),
        *api_routes(cases, accounts, access, prefix),
        *Pages(cases, access, renderer, lookups).routes(),
        *AccountPages(cases, accounts, renderer).routes(),
        Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
    ]
    app = Starlette(
        routes=routes,
        exception_handlers=dict.fromkeys((HTTPException, MotifwatchError, ClientDisconnect), refuse),
    )
    # That redirect is built from the Host header, and knows nothing of a proxy.
    app.router.redirect_slashes = False

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if f"{scope['path']}/".startswith(f"{prefix}/"):
            scope["path"] = scope["path"].removeprefix(prefix)
        scope["path"] = scope["path"].rstrip("/") or "/"
        request = Request(scope)
        responder: ASGIApp = app
        try:
            access.check(request)
        except HTTPException as error:
            responder = refuse(request, error)
        await responder(scope, receive, send_with_headers)

    return guarded


def _probes(hooks: Hooks | None) -> list[Route]:
    def verdict(problem: str | None) -> Response:
        return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)

    routes = [
        Route("/healthz", lambda _: verdict(hooks.why_unhealthy() if hooks else None)),
        Route("/readyz", lambda _: verdict(hooks.why_not_ready() if hooks else None)),
    ]
    if hooks:
        exposition = "text/plain; version=0.0.4"
        routes.append(Route("/metrics", lambda _: Response(hooks.metrics(), media_type=exposition)))
    return routes


def _refuse(renderer: Renderer, request: Request, error: Exception) -> Response:
    """JSON for a program; for a person, a page or the way to sign in."""
    path = request.scope["path"]
    if not isinstance(error, HTTPException):
        error = HTTPException(400 if isinstance(error, InputError | ClientDisconnect) else 503, str(error))
    if f"{path}/".startswith(("/api/", "/metrics/")):
        hint = f"; {renderer.link('/api/openapi.json')} lists the API" if error.detail == "Not Found" else ""
        response = json_response(Refusal(error.detail + hint), error.status_code)
    elif error.status_code == 401:
        wanted = f"{quote(path)}?{request.query_params}".rstrip("?") if request.method == "GET" else None
        response = renderer.page(request, "sign_in.html", 401, refused=False, next=wanted)
    else:
        response = renderer.page(request, "refusal.html", error.status_code, message=error.detail)
    response.headers.update(error.headers or {})
    return response
