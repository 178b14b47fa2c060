"""The `[console]` table: where the console listens, and who may use it."""

import ipaddress
import os
import re
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from motifwatch.errors import InputError

TOKEN_VARIABLE = "MOTIFWATCH_TOKEN"


class ConsoleSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = "127.0.0.1:8470"
    """`HOST:PORT`. Port 0 takes any free port."""
    url: str | None = None
    """The address at which people reach the console, where that is not `listen`. Sinks link to it."""
    token_file: str | None = None
    """A file that holds the token. Default: the variable `MOTIFWATCH_TOKEN`."""
    public_metrics: bool = False
    """Serve `/metrics` without the token."""

    def __post_init__(self) -> None:
        _split_address(self.listen)
        if self.url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~-]*)?", self.url, re.A):
            raise InputError(f"console.url: cannot read {self.url!r}; write https://motifwatch.example.com")

    @property
    def address(self) -> tuple[str, int]:
        return _split_address(self.listen)

    @property
    def path_prefix(self) -> str:
        """The path under which a proxy serves the console: empty, or such as `/motifwatch`."""
        return urlsplit(self.url or "").path.rstrip("/")

    def read_token(self) -> str | None:
        """The token, if one is set. Raises `InputError` where the address needs one and there is none."""
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if self.token_file is not None:
            try:
                token = Path(self.token_file).read_text("utf-8-sig", errors="replace").strip()
            except OSError as error:
                raise InputError(
                    f"console.token_file: cannot read {self.token_file}: {error.strerror}"
                ) from None
            if not token:
                raise InputError(f"console.token_file: {self.token_file} is empty; write the token into it")
        if token and not re.fullmatch(r"[!-~]+", token):
            raise InputError("the console's token must be one line of ASCII without spaces")
        if not token and not is_loopback(self.address[0]):
            raise InputError(
                f"listen: {self.listen} can be reached from other machines, so the console needs a token; "
                f"set {TOKEN_VARIABLE} (`openssl rand -hex 24` makes one) or console.token_file, "
                "or listen on 127.0.0.1"
            )
        return token or None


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
