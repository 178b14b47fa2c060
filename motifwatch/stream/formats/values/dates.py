"""Times written as dates. A kernel reads the all-numeric spellings, and patterns read the rest."""

import re
from datetime import UTC, tzinfo

import numpy as np

from motifwatch.core.arrays import Bools, Bytes, Ints
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Problems, byte_at, read_each
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.numbers import plain_text
from motifwatch.stream.formats.values.zones import ZONE_HOURS, zone_offsets
from motifwatch.times import DAY, HOUR, MINUTE, SECOND

# A date is first cut into these parts. Where the year comes last, MONTH and DAY_OF_MONTH are as written.
FORM, YEAR, MONTH, DAY_OF_MONTH, CLOCK, OFFSET = range(6)
UNREAD, KNOWN_ORDER, YEAR_LAST = range(3)
NO_ZONE = 2**62
Parts = tuple[int, int, int, int, int, int]

_ZERO, _DASH, _SLASH, _POINT, _COLON, _PLUS, _SPACE, _T, _Z = b"0-/.:+ TZ"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_TIME_OF_DAY = (
    r"(?:(?:t|,? |:|_| at | - )(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)"
    r"(?:[.,:](?P<fraction>\d+))?)?| ?(?=[ap]))(?: ?(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?:\+?(?P<zone>[a-z]{1,4}))? ?(?:(?P<ahead>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
    r"(?:\[[\w/+-]+\]| \([a-z ]+\)| [a-z]{3,4})?"
)
_DATES = [
    re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?" + date + _TIME_OF_DAY, re.ASCII)
    for date in (
        r"(?P<year>\d{4})(?:[-/.年년] ?)(?P<month>\d\d?|[a-z]{3})(?:[-/.月월] ?)(?P<day>\d\d?)[日일.]?",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?(?:[-/,]|,? )(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    )
]
_YEAR_AFTER_CLOCK = re.compile(r"([a-z]{3} \d\d?)( \d\d:\d\d:\d\d(?: \S+)?)( \d{4})$")
_MIDNIGHT_THEN_CLOCK = re.compile(r"[t ]00:00(?::00(?:\.0+)?)?(?= \d)")


def read_usual_dates(texts: Texts, zone: tzinfo) -> Ints | None:
    """Microseconds since 1970, if every cell is a valid date that the kernel reads, with its year first."""
    parts, times = np.zeros((len(texts.offsets) - 1, 6), np.int64), np.empty(len(texts.offsets) - 1, np.int64)
    return times if _cut_numeric_dates(*texts, zone is UTC, parts, times) == len(times) else None


def read_dates(
    texts: Texts, order: str | None, zone: tzinfo, survey: ValueSurvey, problems: Problems
) -> Ints:
    """Microseconds since 1970. `order` settles the likes of 03/04/2026."""
    parts = np.zeros((len(texts.offsets) - 1, 6), np.int64)
    _cut_numeric_dates(*texts, False, parts, np.empty(len(parts), np.int64))
    if len(odd := np.flatnonzero(parts[:, FORM] == UNREAD)):
        unread: Parts = (UNREAD, 1970, 1, 1, 0, 0)
        parts[odd] = read_each(
            texts, odd, lambda cell: cut_date(plain_text(cell), order, survey), unread, problems
        )
    month, day = _month_and_day(texts, parts, order, survey, problems)
    days, valid = calendar_days(parts[:, YEAR], month, day)
    for row in np.flatnonzero(~valid).tolist():
        in_order = f" in the order {order}" if order and parts[row, FORM] == YEAR_LAST else ""
        problems.setdefault(row, ("bad_time", f"there is no date {_shown_at(texts, row)}{in_order}"))
    local = np.where(valid, days, 0) * DAY + parts[:, CLOCK]
    naive = parts[:, OFFSET] == NO_ZONE
    offsets = np.where(naive, 0, parts[:, OFFSET])
    offsets[naive] = zone_offsets(local[naive], zone)
    times: Ints = local - offsets
    return times


def calendar_days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Days since 1970, and whether the calendar has each date."""
    # The kernel's arithmetic works on arrays as it stands.
    return _calendar_day.py_func(year, month, day)  # type: ignore[attr-defined, no-any-return]


@lean_kernel
def _calendar_day(year: int, month: int, day: int) -> tuple[int, bool]:
    # Counted from March, a year ends with its leap day, and every five months have 153 days.
    years, months = year - (month < 3), (month + 9) % 12
    days = 365 * years + years // 4 - years // 100 + years // 400 + (153 * months + 2) // 5 + day - 719_469
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    length = 30 + (month + month // 8) % 2 - (month == 2) * (2 - leap)
    return days, (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= length)


def _month_and_day(
    texts: Texts, parts: Ints, order: str | None, survey: ValueSurvey, problems: Problems
) -> tuple[Ints, Ints]:
    first, second, open_order = parts[:, MONTH], parts[:, DAY_OF_MONTH], parts[:, FORM] == YEAR_LAST
    if not open_order.any():
        return first, second
    possible = open_order & (np.minimum(first, second) > 0) & (np.maximum(first, second) <= 31)
    day_first = possible & (first > 12) & (second <= 12)
    month_first = possible & (second > 12) & (first <= 12)
    doubtful = possible & (first <= 12) & (second <= 12) & (first != second)
    for sign, rows in (("dmy", day_first), ("mdy", month_first), ("day or month", doubtful)):
        survey.add(sign, np.count_nonzero(rows), _shown_at(texts, int(rows.argmax())))
    if order in ("dmy", "mdy"):
        day_first = open_order & (order == "dmy")
    else:
        for row in np.flatnonzero(doubtful).tolist():
            detail = (
                f"{_shown_at(texts, row)} could have the day or the month first; set date_order to dmy or mdy"
            )
            problems.setdefault(row, ("ambiguous", detail))
    return np.where(day_first, second, first), np.where(day_first, first, second)


def _shown_at(texts: Texts, row: int) -> str:
    return shown(texts.data[texts.offsets[row] : texts.offsets[row + 1]].tobytes())


def cut_date(written: str, order: str | None, survey: ValueSurvey) -> Parts:
    text = " ".join(written[:200].lower().split())
    text = _MIDNIGHT_THEN_CLOCK.sub("", _YEAR_AFTER_CLOCK.sub(r"\1\3\2", text))
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if not found:
        raise Unreadable("bad_time", f"cannot read {shown(written)} as a time; 2026-03-01T09:12:00Z is one")
    parts = found.groupdict()
    year = int(parts["year"])
    if "first" not in parts:
        named = parts["month"]
        form, month, day = (
            KNOWN_ORDER,
            int(named) if named.isdigit() else _MONTHS.get(named, 0),
            int(parts["day"]),
        )
    elif len(parts["year"]) == 2 and order == "ymd":
        form, year, month, day = KNOWN_ORDER, int(parts["first"]), int(parts["middle"]), year
    else:
        form, month, day = YEAR_LAST, int(parts["first"]), int(parts["middle"])
        if len(parts["year"]) == 2:
            notice = (
                f"in {shown(written)} the year is taken to come last; if it is first, pass --date-order ymd"
            )
            survey.notices.setdefault("year", notice)
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    return form, year, month, day, _clock(parts, written), _offset(parts, written)


def _clock(parts: dict[str, str], written: str) -> int:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    fraction = int((parts["fraction"] or "").ljust(6, "0")[:6])
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    if minute > 59 or second > 60 or (hour > 23 and clock != DAY):
        raise Unreadable("bad_time", f"there is no time of day as in {shown(written)}")
    return clock


def _offset(parts: dict[str, str], written: str) -> int:
    if parts["ahead"] and parts["hour"] and int(parts["hours"]) < 24 and int(parts["minutes"] or 0) < 60:
        offset = int(parts["hours"]) * HOUR + int(parts["minutes"] or 0) * MINUTE
        return offset if parts["ahead"] == "+" else -offset
    if parts["ahead"] or (parts["zone"] and parts["zone"] not in ZONE_HOURS):
        raise Unreadable("bad_time", f"cannot tell the zone of {shown(written)}; write it as in +01:00")
    return ZONE_HOURS[parts["zone"]] * HOUR if parts["zone"] else NO_ZONE


@lean_kernel
def _digits(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """The number that starts here, and where it ends."""
    number = 0
    while at < stop and _ZERO <= byte_at(data, at) <= _ZERO + 9:
        number = 10 * number + (byte_at(data, at) - _ZERO)
        at += 1
    return number, at


@lean_kernel
def _cut_numeric_dates(data: Bytes, offsets: Ints, utc: bool, parts: Ints, times: Ints) -> int:
    """Cuts 2026-03-01 or 1/3/2026, then perhaps 9:12[:00[.5]], then perhaps Z or +01:00. Leaves the rest.

    Also works out the times that need no setting, and returns how many those are.
    """
    count = 0
    for row in range(len(parts)):
        start, stop = offsets[row], offsets[row + 1]
        first, mark = _digits(data, start, stop)
        if mark == stop or data[mark] not in (_DASH, _SLASH, _POINT):
            continue
        second, next_mark = _digits(data, mark + 1, stop)
        if next_mark == stop or data[next_mark] != data[mark] or not 1 < next_mark - mark <= 3:
            continue
        third, at = _digits(data, next_mark + 1, stop)
        if mark - start == 4 and 1 < at - next_mark <= 3:
            form, year, month, day = KNOWN_ORDER, first, second, third
        elif 0 < mark - start <= 2 and at - next_mark == 5:
            form, year, month, day = YEAR_LAST, third, first, second
        else:
            continue
        clock, offset = 0, NO_ZONE
        if at < stop:
            hour, colon = _digits(data, at + 1, stop)
            if byte_at(data, at) not in (_T, _SPACE) or not 1 < colon - at <= 3 or colon == stop or hour > 23:
                continue
            minute, at = _digits(data, colon + 1, stop)
            if data[colon] != _COLON or at - colon != 3 or minute > 59:
                continue
            clock = hour * HOUR + minute * MINUTE
            if at + 2 < stop and byte_at(data, at) == _COLON:
                seconds, end = _digits(data, at + 1, stop)
                if end - at != 3 or seconds > 59:
                    continue
                clock += seconds * SECOND
                at = end
                if at + 1 < stop and byte_at(data, at) == _POINT and _ZERO <= data[at + 1] <= _ZERO + 9:
                    at, worth = at + 1, SECOND
                    while at < stop and _ZERO <= byte_at(data, at) <= _ZERO + 9:
                        worth //= 10
                        clock += worth * (byte_at(data, at) - _ZERO)
                        at += 1
            if at + 1 == stop and byte_at(data, at) == _Z:
                offset = 0
            elif at + 6 == stop and byte_at(data, at) in (_PLUS, _DASH) and data[at + 3] == _COLON:
                hour, colon = _digits(data, at + 1, stop)
                minute, end = _digits(data, at + 4, stop)
                if colon != at + 3 or end != stop or hour > 23 or minute > 59:
                    continue
                offset = (hour * HOUR + minute * MINUTE) * (1 if byte_at(data, at) == _PLUS else -1)
            elif at < stop:
                continue
        parts[row, FORM], parts[row, YEAR], parts[row, MONTH] = form, year, month
        parts[row, DAY_OF_MONTH], parts[row, CLOCK], parts[row, OFFSET] = day, clock, offset
        days, valid = _calendar_day(year, month, day)
        times[row] = days * DAY + clock - (0 if offset == NO_ZONE else offset)
        count += valid and form == KNOWN_ORDER and 1 < year < 9999 and (utc or offset != NO_ZONE)
    return count
