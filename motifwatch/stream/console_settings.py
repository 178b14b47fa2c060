"""The `[console]` table: where the console listens, and who may use it."""

import ipaddress
import os
import re
from typing import Literal
from urllib.parse import urlsplit

import msgspec

from motifwatch.errors import InputError
from motifwatch.secrets import check_reference, read_secret

TOKEN_VARIABLE = "MOTIFWATCH_TOKEN"

Role = Literal["viewer", "analyst", "admin"]


class UserSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One `[[console.users]]` table."""

    name: str
    role: Role
    token: str | None = None
    """`env:NAME` or `file:PATH`. Without one, the user comes through the proxy only."""

    def __post_init__(self) -> None:
        if not (0 < len(self.name) <= 100 and self.name.isprintable() and self.name == self.name.strip()):
            raise InputError(f"console.users: {self.name!r} cannot be a name; use 1 to 100 plain characters")
        if self.token is not None:
            check_reference(self.token, self.token_setting)

    @property
    def token_setting(self) -> str:
        return f"console.users: the token of {self.name}"


class ProxySettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[console.proxy]` table: single sign-on through a proxy that names the user in a header."""

    addresses: tuple[str, ...]
    """The proxy's own IP addresses or ranges. From any other, its headers are ignored."""
    user_header: str = "X-Forwarded-User"
    groups_header: str | None = None
    groups: dict[str, Role] = {}
    """The role of each group. A user gets the highest."""
    default_role: Role | None = None
    """For a user who is in neither `console.users` nor one of `groups`. Default: no access."""

    def __post_init__(self) -> None:
        if not self.networks or any(network.prefixlen == 0 for network in self.networks):
            raise InputError(
                "console.proxy.addresses: list the proxy's own addresses; whoever is on the list can take "
                "any name"
            )
        for header in (self.user_header, self.groups_header or "none"):
            if not re.fullmatch(r"[A-Za-z0-9_-]+", header):
                raise InputError(
                    f"console.proxy: {header!r} is no header's name; write X-Forwarded-User, say"
                )
        if bool(self.groups) != bool(self.groups_header):
            raise InputError("console.proxy.groups and console.proxy.groups_header: set both or neither")

    @property
    def networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        try:
            return [ipaddress.ip_network(address, strict=False) for address in self.addresses]
        except ValueError as error:
            raise InputError(f"console.proxy.addresses: {error}; write 10.0.0.7 or 10.0.0.0/24") from None


class ConsoleSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = "127.0.0.1:8470"
    """`HOST:PORT`. Port 0 takes any free port."""
    url: str | None = None
    """The address at which people reach the console, where that is not `listen`. Sinks link to it."""
    hosts: tuple[str, ...] = ()
    """Further names for the Host header, such as a Kubernetes service's. A `*` stands for one label."""
    token: str | None = None
    """The shared token, as `env:NAME` or `file:PATH`. Default: `MOTIFWATCH_TOKEN`, if it is set."""
    public_metrics: bool = False
    """Serve `/metrics` without a token."""
    users: tuple[UserSettings, ...] = ()
    proxy: ProxySettings | None = None

    def __post_init__(self) -> None:
        _split_address(self.listen)
        if self.token is not None:
            check_reference(self.token, "console.token")
        names = [user.name for user in self.users]
        for user in self.users:
            if names.count(user.name) > 1:
                raise InputError(f"console.users: two are called {user.name!r}; give each its own name")
            if not (user.token or self.proxy):
                raise InputError(f"console.users: {user.name} cannot sign in; set a token or console.proxy")
        if self.url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~-]*)?", self.url, re.A):
            raise InputError("console.url: write a plain address, such as https://motifwatch.example.com")

    @property
    def address(self) -> tuple[str, int]:
        return _split_address(self.listen)

    @property
    def path_prefix(self) -> str:
        """The path under which a proxy serves the console: empty, or such as `/motifwatch`."""
        return urlsplit(self.url or "").path.rstrip("/")

    def read_token(self) -> str | None:
        """The shared token, if any. Raises `InputError` where the address needs a sign-in and has none."""
        reference = self.token or (f"env:{TOKEN_VARIABLE}" if os.environ.get(TOKEN_VARIABLE) else None)
        if not (reference or self.users or self.proxy or is_loopback(self.address[0])):
            raise InputError(
                f"listen: {self.listen} can be reached from other machines, so the console needs a token; "
                f"set {TOKEN_VARIABLE} (`openssl rand -hex 24` makes one), console.token or console.users, "
                "or listen on 127.0.0.1"
            )
        return _read_token(reference, "console.token") if reference else None

    def read_tokens(self) -> dict[str | None, str]:
        """By user, with the shared token under None."""
        tokens: dict[str | None, str] = {None: shared} if (shared := self.read_token()) else {}
        for user in self.users:
            if user.token:
                if (token := _read_token(user.token, user.token_setting)) in tokens.values():
                    raise InputError(f"{user.token_setting} is in use already; each needs their own")
                tokens[user.name] = token
        return tokens


def _read_token(reference: str, setting: str) -> str:
    token = read_secret(reference, setting)
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{setting}: a token is one line of ASCII without spaces")
    return token


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _split_address(listen: str) -> tuple[str, int]:
    parts = re.fullmatch(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", listen.strip(), re.A)
    if not parts or int(parts[3]) > 65535:
        raise InputError(f"listen: cannot read {listen!r}; write HOST:PORT, such as 127.0.0.1:8470")
    return parts[1] or parts[2] or "127.0.0.1", int(parts[3])
