"""Who may read and who may change: the token, the Host header, and where a request comes from."""

import hashlib
import hmac
import ipaddress
import re
import socket
import time
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from motifwatch.stream.console_settings import ConsoleSettings, is_loopback

SESSION_COOKIE = "motifwatch_session"
SESSION_SECONDS = 12 * 3600

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{1,5})?")


class Access:
    def __init__(self, settings: ConsoleSettings, token: str | None) -> None:
        self.needs_token = token is not None
        self._token = (token or "").encode()
        public = urlsplit(settings.url or "")
        self.is_https = public.scheme == "https"
        usual_port = ":443" if self.is_https else ":80"
        self._public_origin = f"{public.scheme}://{public.netloc.lower().removesuffix(usual_port)}"
        names = [public.netloc, settings.address[0], *settings.hosts]
        if self.needs_token:
            names.append(socket.gethostname())
        self._names = {_host_name(name) for name in names} - {""}
        self._open_paths = {"/healthz", "/readyz", *["/metrics"] * settings.public_metrics}

    def check(self, request: Request) -> None:
        """Raises `HTTPException`: 403 for a foreign Host or site, 401 for a missing token."""
        path: str = request.scope["path"]
        if path in self._open_paths:
            return
        changes = request.method not in ("GET", "HEAD")
        # Without a token, only the Host header tells our pages from those of a rebound DNS name.
        if changes or not self.needs_token:
            self._check_host(request)
        if changes:
            self._check_site(request, from_browser=not path.startswith("/api/"))
        if path != "/sign-in" and not path.startswith("/static/") and not self.is_signed_in(request):
            raise HTTPException(
                401,
                "the token is missing or wrong; send it as `Authorization: Bearer TOKEN`",
                {"WWW-Authenticate": 'Bearer realm="motifwatch"'},
            )

    def is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.strip().encode(errors="replace"), self._token)

    def is_signed_in(self, request: Request) -> bool:
        if not self.needs_token:
            return True
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and self.is_token(offered):
            return True
        session = request.cookies.get(SESSION_COOKIE, "")
        expiry = re.match(r"[0-9]{1,12}", session)
        if not expiry or int(expiry[0]) < time.time():
            return False
        return hmac.compare_digest(session.encode(errors="replace"), self._session(int(expiry[0])).encode())

    def new_session(self) -> str:
        """A cookie's value. It outlives a restart, and dies with the token."""
        return self._session(int(time.time()) + SESSION_SECONDS)

    def _session(self, expiry: int) -> str:
        signature = hmac.new(self._token, f"session 1 {expiry}".encode(), hashlib.sha256)
        return f"{expiry}.{signature.hexdigest()}"

    def _check_host(self, request: Request) -> None:
        name = _host_name(request.headers.get("host", ""))
        if not (is_loopback(name) or name in self._names or (self.needs_token and _is_address(name))):
            raise HTTPException(
                403,
                f"the Host header, {name!r}, is not a name of this console; "
                "if it should be, set console.url or add it to console.hosts",
            )

    def _check_site(self, request: Request, *, from_browser: bool) -> None:
        """A browser says where a request comes from, and a page cannot forge that. Programs say nothing."""
        headers = request.headers
        host = headers.get("host", "").lower()
        origin = headers.get("origin") or "/".join(headers.get("referer", "").split("/")[:3])
        ours = (f"http://{host}", f"https://{host}", self._public_origin)
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none") or (
            origin and origin.lower() not in ours
        ):
            raise HTTPException(
                403, "the request comes from another site; if this console is behind a proxy, set console.url"
            )
        if from_browser and not origin:
            raise HTTPException(403, "this form has no Origin header; programs make changes under /api")


def _host_name(host: str) -> str:
    parts = _HOST.fullmatch(host.lower())
    return (parts[1] or parts[2]) if parts else ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
