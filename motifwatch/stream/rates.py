"""A file of exchange rates: CSV with a currency and a rate to a line, or a TOML or JSON table."""

import csv
import json
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from motifwatch.alerts.config import Config
from motifwatch.errors import InputError
from motifwatch.stream.settings import read_text

_FORM = "write a currency and its value to a line, as in EUR,1.08"


def read_rates(path: Path) -> dict[str, float]:
    """Raises `InputError`, also for a file with no rates, which is more likely half written than meant."""
    rates: dict[str, float] = {}
    for place, currency, value in _entries(path, read_text(path, "the rates")):
        rate = _number(value)
        if not currency or rate is None or not 0 < rate < math.inf:
            raise InputError(f"{path}, {place}: {value!r} is not a rate above 0 for a currency; {_FORM}")
        if rates.setdefault(currency, rate) != rate:
            raise InputError(f"{path}, {place}: {currency!r} has two rates; keep only today's")
    if not rates:
        raise InputError(f"{path} holds no rates; {_FORM}")
    return rates


def with_rates(config: Config, path: Path | None) -> Config:
    """The settings with the rates in a file laid over their own."""
    return config if path is None else replace(config, rates=config.rates | read_rates(path))


def _entries(path: Path, text: str) -> Iterator[tuple[str, str, object]]:
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(",;") and not line.startswith("#")]
    if not lines:
        return
    if lines[0][1].startswith(("{", "[")) or "=" in lines[0][1]:
        try:
            table = json.loads(text) if lines[0][1].startswith("{") else tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: cannot read the rates: {error}") from None
        if list(table) == ["rates"] and isinstance(table["rates"], dict):
            table = table["rates"]
        yield from ((repr(currency), currency.strip(), value) for currency, value in table.items())
        return
    yield from _rows(path, lines)


def _rows(path: Path, lines: list[tuple[int, str]]) -> Iterator[tuple[str, str, object]]:
    """Two values to a line, or any number under a header that names `currency` and `rate`."""
    delimiter = next((mark for mark in "\t;," if mark in lines[0][1]), " ")
    header: list[str] = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        cells, is_first = [cell.strip() for cell in cells], number == lines[0][0]
        if is_first and {"currency", "rate"} <= set(map(str.lower, cells)):
            header = [cell.lower() for cell in cells]
        elif header and len(cells) == len(header):
            yield f"line {number}", cells[header.index("currency")], cells[header.index("rate")]
        elif header or len(cells := list(filter(None, cells))) != 2:
            raise InputError(
                f"{path}, line {number}: expected {len(header) or 2} values, not {len(cells)}; {_FORM}"
            )
        elif not (is_first and cells[1][0].isalpha() and _number(cells[1]) is None):
            yield f"line {number}", cells[0], cells[1]


def _number(value: object) -> float | None:
    try:
        return float(value) if isinstance(value, str | int | float) and not isinstance(value, bool) else None
    except (ValueError, OverflowError):
        return None
