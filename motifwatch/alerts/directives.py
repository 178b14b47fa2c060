"""What a user tells the running monitor about an account."""

from typing import Literal

import msgspec


class Directive(msgspec.Struct, frozen=True, omit_defaults=True):
    action: Literal["flag", "unflag", "snooze", "unsnooze"]
    account: str
    duration_us: int = 0
    """How long a snooze lasts, in event time."""
    note: str = ""
