"""The `[accounts]` table of the settings."""

import codecs

import msgspec

from motifwatch.errors import InputError


class AccountSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    file: str | None = None
    """A CSV file with a row for each account. It is read again whenever it changes."""
    columns: dict[str, str] = {}
    """Which column holds `account`, `name`, `type`, `country` or `owner`, where it has another heading."""
    encoding: str | None = None

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"accounts.encoding: {self.encoding!r} is unknown; write cp1252, say") from None
