"""Who is asking: the holder of a token or of a session, or a name that a trusted proxy vouches for."""

import hashlib
import hmac
import ipaddress
import logging
import re
import time
from typing import TYPE_CHECKING, get_args

import msgspec

from motifwatch.errors import InputError
from motifwatch.secrets import ReloadWatch
from motifwatch.stream.console_settings import ConsoleSettings, Role

if TYPE_CHECKING:
    from starlette.requests import Request

log = logging.getLogger(__name__)

ROLES: tuple[Role, ...] = get_args(Role)
"""Each may do all that those before it may."""


class User(msgspec.Struct, frozen=True):
    """`name` is null for the shared token, and where there is no sign-in."""

    name: str | None
    role: Role

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


UNNAMED = User(None, "admin")


class Users:
    """Reads the tokens when it is made, raising `InputError`, and again after `ask_to_reload`."""

    def __init__(self, settings: ConsoleSettings) -> None:
        self._settings = settings
        self._roles = {user.name: user.role for user in settings.users}
        self._reload = ReloadWatch()
        self._tokens = self._read_tokens()
        self._proxies = settings.proxy.networks if settings.proxy else []
        self.have_names = bool(settings.users or settings.proxy)
        self.must_sign_in = self.have_names or bool(self._tokens)
        self.have_tokens = bool(self._tokens)
        self.share_a_token = UNNAMED in self._tokens

    def with_token(self, offered: str) -> User | None:
        offered_bytes = offered.strip().encode(errors="replace")
        matches = [user for user, token in self._current() if hmac.compare_digest(offered_bytes, token)]
        return matches[0] if matches else None

    def new_session(self, user: User, seconds: int) -> str:
        """A cookie's value. It outlives a restart, and dies with the user's token."""
        return self._session(self._tokens[user], int(time.time()) + seconds)

    def with_session(self, session: str) -> User | None:
        expiry = re.match(r"[0-9]{1,12}", session)
        if not expiry or int(expiry[0]) < time.time():
            return None
        offered = session.encode(errors="replace")
        for user, token in self._current():
            if hmac.compare_digest(offered, self._session(token, int(expiry[0])).encode()):
                return user
        return None

    def vouched_for(self, request: "Request") -> tuple[str, Role | None] | None:
        """The name in the proxy's header, and its role if it has one. From any other address, nothing."""
        proxy = self._settings.proxy
        if not proxy or not self._is_proxy(request.client.host if request.client else ""):
            return None
        # Two such headers mean that the proxy has passed on one of the client's own.
        names, groups = (_values(request, header) for header in (proxy.user_header, proxy.groups_header))
        if len(names) != 1 or not names[0] or len(groups) > 1:
            return None
        given = [proxy.groups[each] for each in re.split(r"\s*,\s*", "".join(groups)) if each in proxy.groups]
        by_group: Role | None = max(given, key=ROLES.index, default=None)
        return names[0], self._roles.get(names[0]) or by_group or proxy.default_role

    def client_address(self, request: "Request") -> str:
        """Behind trusted proxies, the last address in `X-Forwarded-For` that is not one of theirs."""
        hops = ",".join(request.headers.getlist("x-forwarded-for")).replace(",", " ").split()
        address = request.client.host if request.client else ""
        while hops and self._is_proxy(address):
            address = hops.pop()
        return address

    def _is_proxy(self, host: str) -> bool:
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            return False
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self._proxies)

    def _session(self, token: bytes, expiry: int) -> str:
        # With the path in it, a session serves no other console on this host.
        message = f"session 1 {expiry}{self._settings.path_prefix}"
        return f"{expiry}.{hmac.new(token, message.encode(), hashlib.sha256).hexdigest()}"

    def _current(self) -> list[tuple[User, bytes]]:
        if self._reload.take():
            try:
                self._tokens = self._read_tokens()
                log.info("the console has read its tokens again")
            except InputError as error:
                log.error("%s; the console keeps its old tokens", error)
        return list(self._tokens.items())

    def _read_tokens(self) -> dict[User, bytes]:
        return {
            User(name, self._roles[name]) if name else UNNAMED: token.encode()
            for name, token in self._settings.read_tokens().items()
        }


def _values(request: "Request", header: str | None) -> list[str]:
    """Starlette reads a header as Latin-1, and proxies write names in UTF-8."""
    values = request.headers.getlist(header) if header else []
    return [value.encode("latin-1").decode(errors="backslashreplace").strip() for value in values]
