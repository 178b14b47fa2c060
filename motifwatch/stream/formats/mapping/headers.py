"""Finds a table's header below its titles or, where it has none, tells the columns by their values."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Request, Unmapped, listing
from motifwatch.stream.formats.mapping.columns import map_columns
from motifwatch.stream.formats.values.conventions import ValueSurvey
from motifwatch.stream.formats.values.dates import cut_date

SAMPLE_ROWS = 1000
_MOST_TITLE_ROWS = 50
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")
_EPOCH = re.compile(r"(?:[0-9]{9,10}|1[0-9]{12}(?:[0-9]{3}){0,2})(?:\.[0-9]+)?")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}.*")
_RATING = re.compile(r"[-+]?(?:10|[0-9])")
_COMMENT = ("#", "%", "```")


class Found(NamedTuple):
    mapping: ColumnMap
    delimiter: str
    has_header: bool
    first_row: int
    """The index of the first row after the titles and the header."""


def find_columns(splits: Mapping[str, Iterable[list[str]]], request: Request) -> Found | None:
    """`splits` holds a table's first rows by each delimiter, the likeliest first. None if there is no row."""
    likeliest = next(iter(splits))
    data = {
        index: row
        for index, row in enumerate(splits[likeliest])
        if any(row) and not row[0].startswith(_COMMENT)
    }
    widths = Counter(len(_trimmed(row)) for row in data.values())
    width = max(widths, key=lambda size: (size > 1, widths[size], size), default=0)
    full = [index for index, row in data.items() if len(_trimmed(row)) >= width]
    first = full[0] if full else SAMPLE_ROWS
    sample = [row for index, row in data.items() if len(row) >= width and index >= first]
    chosen = request.settings.columns
    by_position = all(re.fullmatch(r"[0-9+]*", column) for column in chosen.values())
    looks_headed = bool(sample) and _starts_with_header(sample, width)

    static_graph = not request.need_time and (width == 2 or likeliest == " ")
    # Positions fit any row, and any pair of words could be an edge, so neither shows that a row is a header.
    if by_position and _names_both_parties(chosen):
        candidates = range(first, first + looks_headed)
    else:
        candidates = range(first + (1 if static_graph else _MOST_TITLE_ROWS))
    complaints: dict[tuple[str, int], Unmapped] = {}
    if headed := _find_header(splits, candidates, width, request, complaints):
        return headed._replace(mapping=headed.mapping.require_all())
    complaint = complaints.get((likeliest, first))
    if complaint and (looks_headed or not by_position):
        raise complaint
    try:
        return Found(_map_by_values(sample, width, request), likeliest, False, 0) if sample else None
    except Unmapped as error:
        raise (complaint if complaint and width > 2 else error) from None


def _names_both_parties(chosen: Mapping[str, str]) -> bool:
    return {"src", "dst"} <= set(chosen) or {"account", "counterparty"} <= set(chosen)


def _find_header(
    splits: Mapping[str, Iterable[list[str]]],
    candidates: range,
    width: int,
    request: Request,
    complaints: dict[tuple[str, int], Unmapped],
) -> Found | None:
    # Spaces lie within cells and titles too, so they are tried last, and only where the rows suggest them.
    likeliest = next(iter(splits))
    for delimiter in [mark for mark in splits if mark != " "] + [" "] * (likeliest == " "):
        for index, row in islice(enumerate(splits[delimiter]), candidates.start, candidates.stop):
            try:
                if names := _as_header(row, width if delimiter == likeliest else 0):
                    mapping = map_columns(names, request)
                    return Found(
                        mapping.require_all() if mapping.parties == "none" else mapping,
                        delimiter,
                        True,
                        index + 1,
                    )
            except Unmapped as error:
                complaints[delimiter, index] = error
    return None


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((column + 1 for column, cell in enumerate(row) if cell), default=0)]


def _as_header(row: list[str], width: int) -> list[str] | None:
    if row and row[0].startswith(_COMMENT):
        # A comment is a header only if it names exactly the `width` columns below it.
        first = row[0].lstrip("#% ")
        names = [first, *row[1:]] if first else row[1:]
        if first or len(row) != width:
            row = names if len(_trimmed(names)) == width else []
    return row if sum(map(bool, row)) > 1 and not any(map(_is_date, row)) and _few_numbers(row) else None


def _few_numbers(row: list[str]) -> bool:
    return 3 * sum(bool(_NUMBER.fullmatch(cell)) for cell in row) < len(_trimmed(row))


def _starts_with_header(rows: list[list[str]], width: int) -> bool:
    """Whether, in some column, the first row has a word where the rows below have numbers or dates."""
    if len(rows) == 1:
        return width > 2 and not any(map(_is_value, rows[0]))
    return any(not _is_value(rows[0][c]) and _most(rows[1:20], c, _is_value) for c in range(width))


def _is_date(cell: str) -> bool:
    if not re.search("[0-9]", cell) or _NUMBER.fullmatch(cell):
        return False
    try:
        cut_date(cell, None, ValueSurvey())
    except Unreadable:
        return False
    return True


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or _is_date(cell)


def _is_timestamp(cell: str) -> bool:
    return bool(_EPOCH.fullmatch(cell)) or _is_date(cell)


def _most(rows: list[list[str]], column: int, test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(row[column])) for row in rows) >= len(rows)


def _map_by_values(rows: list[list[str]], width: int, request: Request) -> ColumnMap:
    names = [str(position) for position in range(1, width + 1)]
    chosen = request.settings.columns
    guessed = _guess_positions(rows, width, request.need_time or request.numbers_are_times)
    if guessed is None and not request.need_time:
        guessed = _guess_positions(rows, width, False)
    if width < 2 or (guessed is None and not _names_both_parties(chosen)):
        raise Unmapped(
            "there is no header, and the values do not show what the columns hold. The first row is "
            f"{shown(' | '.join(rows[0]))}. Give their positions, as in --columns src=1,dst=2,time=3"
        )
    if "account" in chosen:
        guessed = {}
    used = {position for columns in chosen.values() for position in columns.split("+")}
    guessed = {field: at for field, at in (guessed or {}).items() if field not in chosen and at not in used}
    if request.need_time and "time" not in guessed | chosen:
        raise Unmapped(
            f"there is no header and no column of times. {listing(names)} Only `cluster` takes an edge list "
            "without times. If there is such a column, give its position, as in --columns time=3"
        )
    mapping = map_columns(names, request, guessed).require_all()
    doubtful = guessed.get("time") == "3" and not _most(rows[:50], 2, _is_timestamp)
    if guessed and (width > 3 or doubtful):
        read_as = ",".join(f"{field}={column}" for field, column in mapping.described().items())
        mapping.notices.append(f"there is no header, so the columns are read as --columns {read_as}")
    elif (
        "time" not in mapping.fields
        and width > 2
        and "3" not in used
        and _most(rows[:50], 2, _NUMBER.fullmatch)
    ):
        mapping.notices.append(
            "the numbers in column 3 are not used; if they are times, pass --columns time=3"
        )
    elif "time" not in mapping.fields and _could_be_header(rows):
        mapping.notices.append(
            f"the first row, {shown(' | '.join(rows[0]))}, is read as an edge; if it is a header, name its "
            "columns with --columns"
        )
    return mapping


def _could_be_header(rows: list[list[str]]) -> bool:
    later = {cell for row in rows[1:] for cell in row[:2]}
    return bool(later) and not any(cell in later or _is_value(cell) for cell in rows[0][:2])


def _guess_positions(rows: list[list[str]], width: int, need_time: bool) -> dict[str, str] | None:
    if width < 2:
        return None
    few = rows[:50]
    ends = {"src": "1", "dst": "2"}
    numbers = [column for column in range(2, width) if _most(few, column, _NUMBER.fullmatch)]
    times = [column for column in range(2, width) if _most(few, column, _is_timestamp)]
    if any(_most(few, column, _is_date) for column in (0, 1)):
        return None
    if width == 2 or (not times and not need_time):
        return ends
    time_first = not times and _most(few, 0, _is_timestamp) and not _most(few, 1, _is_timestamp)
    if time_first or 2 not in times + numbers:
        return None
    if width == 3:
        return ends | {"time": "3"}
    if not times and width == 4 and numbers == [2, 3]:
        # Small numbers: the time is the column that is no rating, or else the one without decimals.
        for is_other in (_RATING.fullmatch, re.compile(r".*\.[0-9]{1,2}").fullmatch):
            times = times or [c for c in numbers if not all(is_other(row[c]) for row in rows)]
            times = times if len(times) == 1 else []
    if len(times) != 1 or (width > 4 and len(numbers) > 2):
        return None
    time = times[0]
    with_clock = time + 1 < width and _most(few, time + 1, _CLOCK.fullmatch)
    guessed = ends | {"time": f"{time + 1}+{time + 2}" if with_clock else str(time + 1)}
    others = [column for column in numbers if column != time]
    if len(others) == 1:
        is_rating = others[0] < time and all(_RATING.fullmatch(row[others[0]]) for row in rows)
        guessed["sign" if is_rating else "amount"] = str(others[0] + 1)
    return guessed
