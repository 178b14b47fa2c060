"""The `[console]` table: where the console listens, and who may use it."""

import ipaddress
import os
import re
from urllib.parse import urlsplit

import msgspec

from motifwatch.errors import InputError
from motifwatch.secrets import check_reference, read_secret

TOKEN_VARIABLE = "MOTIFWATCH_TOKEN"


class ConsoleSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = "127.0.0.1:8470"
    """`HOST:PORT`. Port 0 takes any free port."""
    url: str | None = None
    """The address at which people reach the console, where that is not `listen`. Sinks link to it."""
    hosts: tuple[str, ...] = ()
    """Further names that requests may use in their Host header, such as that of a Kubernetes service."""
    token: str | None = None
    """`env:NAME` or `file:PATH`. Default: the variable `MOTIFWATCH_TOKEN`, if it is set."""
    public_metrics: bool = False
    """Serve `/metrics` without the token."""

    def __post_init__(self) -> None:
        _split_address(self.listen)
        if self.token is not None:
            check_reference(self.token, "console.token")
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
        """The token, if one is set. Raises `InputError` where the address needs one and there is none."""
        reference = self.token or (f"env:{TOKEN_VARIABLE}" if os.environ.get(TOKEN_VARIABLE) else None)
        token = read_secret(reference, "console.token") if reference else None
        if token and not re.fullmatch(r"[!-~]+", token):
            raise InputError("console.token: the token must be one line of ASCII without spaces")
        if not token and not is_loopback(self.address[0]):
            raise InputError(
                f"listen: {self.listen} can be reached from other machines, so the console needs a token; "
                f"set {TOKEN_VARIABLE} (`openssl rand -hex 24` makes one) or console.token, "
                "or listen on 127.0.0.1"
            )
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
