"""Durations and instants, which are integer microseconds (UTC) everywhere inside."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from motifwatch.errors import InputError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
LONGEST_DURATION = 1000 * 365 * DAY

_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1000, "us": 1}
_TERM = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|us|[wdhms])\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def parse_duration(value: str | timedelta, setting: str) -> int:
    """Read `90s`, `15m`, `1h30m`, `4d` or `0` as microseconds. `setting` is named in the error."""
    if isinstance(value, timedelta):
        duration = value // _MICROSECOND
    else:
        text = str(value).strip().lower()
        if text != "0" and (not text or _TERM.sub("", text)):
            raise InputError(f"{setting}: cannot read {value!r} as a duration; write 90s, 15m, 1h or 4d")
        duration = int(sum(Decimal(number) * _UNITS[unit] for number, unit in _TERM.findall(text)))
    if not 0 <= duration <= LONGEST_DURATION:
        raise InputError(f"{setting}: {value!r} is out of range; a duration is between 0 and 1,000 years")
    return duration


def format_duration(duration_us: int) -> str:
    """The shortest exact spelling that `parse_duration` reads back."""
    unit = next(unit for unit, size in _UNITS.items() if unit != "w" and duration_us % size == 0)
    return f"{duration_us // _UNITS[unit]}{unit}" if duration_us else "0"


def to_datetime(time_us: int) -> datetime:
    return _EPOCH + _MICROSECOND * time_us


def to_microseconds(moment: datetime) -> int:
    """A moment without a zone is taken as UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND
