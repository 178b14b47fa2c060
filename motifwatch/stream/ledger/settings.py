"""The `[ledger]` table of the settings."""

import msgspec

from motifwatch.alerts.config import Config
from motifwatch.errors import InputError
from motifwatch.times import format_duration, parse_duration

LEDGER_FOLDER = "ledger"
"""The ledger's name in a state folder."""


class LedgerSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    enabled: bool = True
    retention: str | None = None
    """How long a payment is kept, in event time. Default: as long as the history."""

    def __post_init__(self) -> None:
        parse_duration(self.retention or "0", "ledger.retention")

    def retention_us(self, config: Config) -> int:
        if self.retention is None:
            return config.history_us
        retention_us = parse_duration(self.retention, "ledger.retention")
        if retention_us < config.window_us:
            raise InputError(
                f"ledger.retention: {self.retention} is shorter than the window, "
                f"{format_duration(config.window_us)}; lengthen it, or set ledger.enabled = false"
            )
        return retention_us
