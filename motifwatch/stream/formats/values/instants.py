"""Times and durations as microseconds, from numbers in any unit or from dates."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from decimal import Decimal

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import NO_DURATION
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import (
    NULL_WORDS,
    Cells,
    Problems,
    distinct,
    raw_cells,
    read_each,
    replaced,
)
from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.mapping.column_map import ColumnMap
from motifwatch.stream.formats.mapping.names import DATES, key
from motifwatch.stream.formats.settings import TIME_UNITS, UNIT_NS, InputSettings
from motifwatch.stream.formats.values.clocks import SERIAL_OF_1970, SERIAL_OF_1990, date_with_clock
from motifwatch.stream.formats.values.conventions import EPOCH_UNITS, Conventions, ValueSurvey
from motifwatch.stream.formats.values.dates import calendar_days, read_dates, read_usual_dates
from motifwatch.stream.formats.values.numbers import Decimals, plain_text
from motifwatch.stream.formats.values.zones import zone_named, zone_of_setting, zone_offsets
from motifwatch.times import DAY, HOUR, LONGEST_DURATION, MINUTE, SECOND, parse_duration

EARLIEST, LATEST = -719_162 * DAY, 2_932_897 * DAY - 1
"""The years 1 to 9999."""

_OUT_OF_RANGE = 2**62
_EPOCH_CODES = np.array([TIME_UNITS.index(unit) for unit in EPOCH_UNITS])
_EPOCH_LIMITS = np.array([10**11, 10**14, 10**17])
_EXCEL, _YYYYMMDD = TIME_UNITS.index("excel"), TIME_UNITS.index("yyyymmdd")
_DAYS = TIME_UNITS.index("d")
_DAYS_TO_1990, _SERIAL_OF_2060 = 7305, 58_441
_SECONDS_TO_1990, _SECONDS_TO_2100 = 631_152_000, 4_102_444_800
_ABBREVIATION = re.compile("[A-Z]{2,5}")
_NUMBER = re.compile(
    r"[-+]?[0-9]{1,20}(?:[.,][0-9]{1,40})?(?:[eE][-+]?[0-9]{1,2})?"
    r"|[1-9][0-9]{0,2}(?P<group>[,.' ])[0-9]{3}(?:(?P=group)[0-9]{3})+(?:[.,][0-9]+)?"
)


def read_times(
    cells: Cells, settings: InputSettings, conventions: Conventions, survey: ValueSurvey, problems: Problems
) -> Ints:
    """From one column, or a date and a time of day; in the zone that the row names, or else the settings."""
    mapping, default = cells.mapping, zone_of_setting(settings.timezone)
    texts, *clock = (cells.columns[column] for column in mapping.fields["time"])
    if clock:
        texts = date_with_clock(
            texts, clock[0], settings.time_unit or conventions.clock_unit, survey, problems
        )
    if "zone" not in mapping.fields:
        return _read_in_zone(texts, default, mapping, settings, conventions, survey, problems)
    names, _, inverse = distinct(cells.columns[mapping.fields["zone"][0]])
    unknown = None if default is UTC else default
    zones = [default if name.lower() in NULL_WORDS else zone_named(name[:100]) or unknown for name in names]
    times = np.zeros(len(inverse), np.int64)
    for zone in dict.fromkeys(zones):
        rows = np.flatnonzero(np.array([each == zone for each in zones])[inverse])
        faults: Problems = {}
        some = texts.take(rows)
        times[rows] = _read_in_zone(some, zone or UTC, mapping, settings, conventions, survey, faults)
        problems |= {int(rows[row]): fault for row, fault in faults.items()}
        if zone is None:
            elsewhere = _read_in_zone(
                some, timezone(timedelta(hours=1)), mapping, settings, conventions, ValueSurvey(), {}
            )
            for row in rows[elsewhere != times[rows]].tolist():
                doubt = (
                    f"the zone {shown(names[inverse[row]])} is unknown or stands for several. Name it, as in "
                    "--timezone Europe/London, or pass --columns zone= to do without that column"
                )
                survey.add("refusal", bool(_ABBREVIATION.fullmatch(names[inverse[row]])), doubt)
                problems.setdefault(row, ("ambiguous", doubt))
    return times


def _read_in_zone(
    texts: Texts,
    zone: tzinfo,
    mapping: ColumnMap,
    settings: InputSettings,
    conventions: Conventions,
    survey: ValueSurvey,
    problems: Problems,
) -> Ints:
    starts_with_year = texts.data[texts.offsets[0] + 4 :][:1].tobytes() in (b"-", b"/")
    if starts_with_year and (usual := read_usual_dates(texts, zone)) is not None:
        return usual
    decimals = Decimals.of(texts)
    unit = settings.time_unit or mapping.units.get("time")
    if not unit and (usual := _usual_epochs(decimals, conventions.time_unit, survey)) is not None:
        return usual
    if not decimals.plain.all():
        texts, decimals = _with_plain_numbers(texts, decimals)
    times = np.zeros(len(decimals.plain), np.int64)
    if decimals.plain.any():
        if unit:
            units = np.full(len(times), TIME_UNITS.index(unit))
        else:
            named_date = key(mapping.name_of("time").split("+")[0].rpartition(".")[2]) in DATES
            units = _detect_units(texts, decimals, named_date, conventions.time_unit, survey, problems)
        for code in np.flatnonzero(np.bincount(units)).tolist():
            times = np.where(units == code, _from_numbers(decimals, TIME_UNITS[code], zone), times)
    if len(dated := np.flatnonzero(~decimals.plain)):
        faults: Problems = {}
        times[dated] = read_dates(texts.take(dated), conventions.date_order, zone, survey, faults)
        for row, fault in zip(dated[list(faults)].tolist(), faults.values(), strict=True):
            empty = texts.offsets[row] == texts.offsets[row + 1]
            problems.setdefault(row, ("missing_field", "time is empty") if empty else fault)
    outside = (times < EARLIEST) | (times > LATEST)
    _reject(texts, outside, "bad_time", "is no time in the years 1 to 9999; is time_unit right?", problems)
    return times


def _usual_epochs(decimals: Decimals, settled: str | None, survey: ValueSurvey) -> Ints | None:
    """The short way, for numbers that all fall between 1990 and 2100 in one unit."""
    least, most = int(decimals.whole.min(initial=2**63 - 1)), int(decimals.whole.max(initial=0))
    for size, unit in enumerate(EPOCH_UNITS):
        if _SECONDS_TO_1990 <= least // 1000**size <= most // 1000**size < _SECONDS_TO_2100:
            if settled not in (None, unit):
                break
            survey.add("number", len(decimals.whole))
            survey.add(unit, len(decimals.whole))
            return _count(decimals, UNIT_NS[unit])
    return None


def _with_plain_numbers(texts: Texts, decimals: Decimals) -> tuple[Texts, Decimals]:
    """Spells out the likes of 1.7e9, 1700000000,5 and 1,700,000,000."""
    # No number starts as 1/2/, 2026-, 01/ or 01.02. does: that spares nearly every date the pattern.
    first_bytes = np.append(texts.data, np.zeros(6, np.uint8))[
        texts.offsets[:-1, None] + np.array([1, 4, 2, 5])
    ]
    dated = ((first_bytes == ord("-")) | (first_bytes == ord("/")))[:, :3].any(axis=1)
    dated = (dated | (first_bytes[:, 2:] == ord(".")).all(axis=1)) & (texts.lengths() > 5)
    rows = np.flatnonzero(~decimals.plain & ~dated)
    spelled = read_each(texts, rows, _plain_number, "", {})
    if not any(spelled):
        return texts, decimals
    texts = replaced(texts, rows[list(map(bool, spelled))], Texts.of(list(filter(None, spelled))))
    return texts, Decimals.of(texts)


def _plain_number(cell: bytes) -> str:
    number = _NUMBER.fullmatch(plain_text(cell))
    if not number:
        return ""
    text = number[0].replace(number["group"] or " ", "")
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", text):
        return ""
    return f"{Decimal(text.replace(',', '.')):.9f}"


def _detect_units(
    texts: Texts,
    decimals: Decimals,
    named_date: bool,
    settled: str | None,
    survey: ValueSurvey,
    problems: Problems,
) -> Ints:
    """The index in `TIME_UNITS` of each number's unit: the file's, or else the one that its size suggests."""
    whole, plain = decimals.whole, decimals.plain
    size = np.searchsorted(_EPOCH_LIMITS, whole, side="right")
    serial = (whole >= SERIAL_OF_1990) & (whole < _SERIAL_OF_2060)
    compact = ((whole > 1970_0000) & (whole < 2100_0000)) | (
        (whole > 1970 * 10**10) & (whole < 2100 * 10**10)
    )
    if compact.any():
        compact &= _from_numbers(decimals, "yyyymmdd", UTC) != _OUT_OF_RANGE
    days = (whole >= _DAYS_TO_1990) & (whole < SERIAL_OF_1990) & (decimals.fraction == 0) & named_date
    survey.add("number", np.count_nonzero(plain))
    survey.add("days", np.count_nonzero(days))
    survey.add("named date", named_date)
    survey.add("serial", np.count_nonzero(serial))
    survey.add("serial with a fraction", np.count_nonzero(serial & (decimals.fraction > 0)))
    survey.add("yyyymmdd", np.count_nonzero(compact))
    for unit, votes in zip(EPOCH_UNITS, np.bincount(size[whole >= 10**8], minlength=4), strict=True):
        survey.add(unit, votes)

    if settled is None:
        units: Ints = np.where(compact & (named_date | (whole > 10**13)), _YYYYMMDD, _EPOCH_CODES[size])
        if named_date:
            units[serial], units[days] = _EXCEL, _DAYS
            doubt = "could count days or seconds; set time_unit"
            _reject(texts, plain & ~serial & ~days & (whole < 10**5), "ambiguous", doubt, problems)
        return units
    units = np.full(len(whole), TIME_UNITS.index(settled))
    if len(others := np.flatnonzero(_EPOCH_CODES[size] != units)) and settled in EPOCH_UNITS:
        seconds = whole[others] // 1000 ** size[others]
        stray = np.zeros(len(whole), np.bool_)
        stray[others] = (seconds >= _SECONDS_TO_1990) & (seconds < _SECONDS_TO_2100)
        _reject(
            texts, stray, "bad_time", f"is in another unit than the file's other times ({settled})", problems
        )
    return units


def _from_numbers(decimals: Decimals, unit: str, zone: tzinfo) -> Ints:
    if unit in UNIT_NS:
        return _count(decimals, UNIT_NS[unit])
    if unit == "excel":
        # A serial's digits are not exact, so it is rounded to the millisecond.
        local = (_count(decimals, UNIT_NS["d"]) + 500) // 1000 * 1000 - SERIAL_OF_1970 * DAY
        return local - zone_offsets(local, zone)
    digits = np.where(decimals.whole < 10**8, decimals.whole * 10**6, decimals.whole)
    year, month, day, hour, minute, second = (
        digits // 10**place % (10_000 if place == 10 else 100) for place in (10, 8, 6, 4, 2, 0)
    )
    days, valid = calendar_days(year, month, day)
    valid &= (year >= 1000) & (digits < 10**14) & (hour < 24) & (minute < 60) & (second < 60)
    local = days * DAY + hour * HOUR + minute * MINUTE + second * SECOND
    return np.where(valid, local - zone_offsets(local, zone), _OUT_OF_RANGE)


def _count(decimals: Decimals, unit_ns: int) -> Ints:
    """That many units, in microseconds, with no float between the digits and the result's whole part."""
    if unit_ns == 1:
        counted = decimals.whole // 1000
    else:
        unit = unit_ns // 1000
        counted = np.minimum(decimals.whole, _OUT_OF_RANGE // unit) * unit
        if np.count_nonzero(decimals.places):
            counted += np.rint(decimals.fraction / decimals.scale() * unit).astype(np.int64)
    return np.negative(counted, out=counted, where=decimals.negative)


def _reject(texts: Texts, faulty: Bools, reason: str, complaint: str, problems: Problems) -> None:
    rows = np.flatnonzero(faulty)
    for row, cell in zip(rows.tolist(), raw_cells(texts, rows), strict=True):
        problems.setdefault(row, (reason, f"{shown(cell)} {complaint}"))


def read_durations(texts: Texts, unit: str, problems: Problems) -> Ints:
    """A number of `unit`s, or 90s, 1h30m or 0:01:30."""

    def read(cell: bytes) -> int:
        text = plain_text(cell)
        if text.lower() in NULL_WORDS:
            return NO_DURATION
        if number := _plain_number(cell):
            text = f"{Decimal(number) * UNIT_NS[unit] / 1000:f}us"
        try:
            return parse_duration(re.sub(r"^(\d+):(\d\d):([\d.]+)$", r"\1h\2m\3s", text[:100]), "duration")
        except InputError:
            raise Unreadable("bad_number", f"cannot read {shown(cell)} as a duration") from None

    decimals = Decimals.of(texts)
    durations = np.where(decimals.plain, _count(decimals, UNIT_NS[unit]), NO_DURATION)
    odd = np.flatnonzero(((durations < 0) | (durations > LONGEST_DURATION)) & (texts.lengths() > 0))
    durations[odd] = read_each(texts, odd, read, NO_DURATION, problems)
    return durations
