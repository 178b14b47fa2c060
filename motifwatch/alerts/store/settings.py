"""The `[store]` table of the settings."""

import msgspec

from motifwatch.errors import InputError
from motifwatch.times import parse_duration

STORE_FILE = "alerts.db"
"""The store's name in a state folder."""


class StoreSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    retention: str | None = None
    """How long a closed alert is kept after its last change, by the wall clock. Default: for ever."""

    def __post_init__(self) -> None:
        if self.retention_us == 0:
            raise InputError(
                "store.retention: 0 would keep nothing; write 90d, say, or leave it out to keep all"
            )

    @property
    def retention_us(self) -> int | None:
        return None if self.retention is None else parse_duration(self.retention, "store.retention")
