"""Who may read and who may change: the user's role, the Host header, and where a request comes from."""

import ipaddress
import logging
import re
import socket
from collections import deque
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

from msgspec.structs import replace
from starlette.exceptions import HTTPException
from starlette.requests import Request

from motifwatch.console.inputs import Change
from motifwatch.console.throttle import Throttle
from motifwatch.console.users import UNNAMED, User, Users
from motifwatch.printing import printable
from motifwatch.stream.console_settings import ConsoleSettings, Role, is_loopback

log = logging.getLogger(__name__)

AnyChange = TypeVar("AnyChange", bound=Change)

SESSION_COOKIE = "motifwatch_session"
SESSION_SECONDS = 12 * 3600

_MOST_SESSIONS = 1000
_SESSIONS = re.compile(rf"(?:^|;)\s*{SESSION_COOKIE}=([^;\s]+)")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.*-]+?)\.?)(?::[0-9]{1,5})?")


class Access:
    """Used from the server's one loop."""

    def __init__(self, settings: ConsoleSettings, users: Users) -> None:
        self.users = users
        self._throttle = Throttle()
        self._good_sessions: deque[str] = deque(maxlen=_MOST_SESSIONS)
        public = urlsplit(settings.url or "")
        self.is_https = public.scheme == "https"
        usual_port = ":443" if self.is_https else ":80"
        self._public_origin = f"{public.scheme}://{public.netloc.lower().removesuffix(usual_port)}"
        names = [public.netloc, settings.address[0], *settings.hosts]
        if users.must_sign_in:
            names.append(socket.gethostname())
        patterns = [re.escape(_host_name(name)).replace(r"\*", "[^.]+") for name in names]
        self._names = re.compile("|".join(filter(None, patterns)))
        self._open_paths = {"/healthz", "/readyz", *["/metrics"] * settings.public_metrics}

    def check(self, request: Request) -> None:
        """Sets `request.user`, or raises `HTTPException`: 401, 429, or 403 for a foreign Host or site."""
        path: str = request.scope["path"]
        request.scope["user"] = None
        if path in self._open_paths:
            return
        changes = request.method not in ("GET", "HEAD")
        # Without a token, only the Host header tells our pages from those of a rebound DNS name.
        if changes or not self.users.must_sign_in or self.users.vouched_for(request):
            self._check_host(request)
        if changes:
            self._check_site(request, from_browser=not path.startswith("/api/"))
        if path != "/sign-in" and not path.startswith("/static/"):
            request.scope["user"] = self._identify(request)

    def sign_in(self, request: Request, token: str) -> str | None:
        """A session for the token's holder, or None if it is wrong. Raises `HTTPException` if throttled."""
        user = self._attempt(request, token, self.users.with_token)
        if not user:
            return None
        self._good_sessions.append(session := self.users.new_session(user, SESSION_SECONDS))
        return session

    def signed(self, request: Request, change: AnyChange, role: Role) -> AnyChange:
        """The change under the name that goes in the audit trail. Raises `HTTPException` for a lower role."""
        user: User = request.user
        if not user.may(role):
            raise HTTPException(
                403, f"this needs the role {role}, and {user.name} has the role {user.role}; ask an admin"
            )
        # A name that was only typed must not pass for one that was checked.
        unchecked = f"{change.actor} (shared token)" if self.users.have_names else change.actor
        return replace(change, actor=user.name or unchecked)

    def _identify(self, request: Request) -> User:
        if not self.users.must_sign_in:
            return UNNAMED
        if vouched := self.users.vouched_for(request):
            name, role = vouched
            if not role:
                raise HTTPException(403, f"{name} has no role here; an admin adds you to console.users")
            return User(name, role)
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and (user := self._attempt(request, offered, self.users.with_token)):
            return user
        # Another console on this host may have set a cookie of the same name, under a shorter path.
        for session in _SESSIONS.findall("; ".join(request.headers.getlist("cookie"))):
            if session in self._good_sessions:
                # Those who are at work stay so, while somebody at their address guesses.
                user = self.users.with_session(session)
            elif user := self._attempt(request, session, self.users.with_session):
                self._good_sessions.append(session)
            if user:
                return user
        raise HTTPException(
            401,
            "the token is missing or wrong; send it as `Authorization: Bearer TOKEN`",
            {"WWW-Authenticate": 'Bearer realm="motifwatch"'},
        )

    def _attempt(self, request: Request, secret: str, holder: Callable[[str], User | None]) -> User | None:
        """While an address is throttled even the right secret is refused, or guessing would go on."""
        address = self.users.client_address(request)
        if wait_s := self._throttle.wait_s(address):
            message = f"too many wrong tokens from this address; try again in {wait_s} s"
            raise HTTPException(429, message, {"Retry-After": str(wait_s)})
        if not (user := holder(secret)):
            self._throttle.fail(address, secret)
            if self._throttle.wait_s(address):
                log.warning("too many wrong tokens from %s, which has to wait", printable(address))
        return user

    def _check_host(self, request: Request) -> None:
        name = _host_name(request.headers.get("host", ""))
        if not (
            is_loopback(name)
            or self._names.fullmatch(name)
            or (self.users.must_sign_in and _is_address(name))
        ):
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
