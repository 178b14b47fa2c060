"""From the accounts file to each account's attributes."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from motifwatch.errors import InputError
from motifwatch.stream.accounts.settings import AccountSettings
from motifwatch.stream.formats.text.opening import DAMAGE, encoding_of, unpacked
from motifwatch.stream.formats.values.identifiers import account_id

# For each field, the headings that mean it, the likeliest first.
_HEADINGS = {
    "account": ("account", "account id", "account number", "iban", "id", "address"),
    "name": ("name", "account name"),
    "type": ("type", "account type"),
    "country": ("country", "country code"),
    "owner": ("owner", "owner id", "beneficial owner", "customer id"),
}
_MOST_TITLE_LINES = 20


def read_accounts(path: Path, settings: AccountSettings) -> Iterator[tuple[str, dict[str, str]]]:
    """Each account as payments spell it, with its filled cells. Raises `InputError`."""
    try:
        with path.open("rb") as file:
            content = unpacked(file)
            head = content.read(1000)
            if head.startswith((b"PK\x03\x04", b"PAR1")):
                raise InputError("this is a workbook or Parquet; save it as CSV")
            content.seek(0)
            encoding = encoding_of(head, settings.encoding)
            text = io.TextIOWrapper(content, "utf-8-sig" if encoding == "utf-8" else encoding, newline="")
            yield from _rows(text, settings.columns)
    except UnicodeError:
        raise InputError(f"{path}: the text is not {encoding}; set accounts.encoding, as to cp1252") from None
    except (InputError, *DAMAGE) as error:
        raise InputError(f"accounts file {path}: {getattr(error, 'strerror', None) or error}") from None


def _rows(lines: Iterator[str], chosen: dict[str, str]) -> Iterator[tuple[str, dict[str, str]]]:
    titles, delimiter, fields = _find_header(lines, chosen)
    reader = csv.reader(chain([""] * titles, lines), delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        for row in reader:
            if any(map(str.strip, row[len(fields) :])):
                raise csv.Error(
                    f"it has more cells than the header; put quotes round text with {delimiter!r}"
                )
            cells = {field: cell.strip() for field, cell in zip(fields, row, strict=False) if field}
            if account := account_id(cells.pop("account", "")):
                yield account, {field: cell for field, cell in cells.items() if cell}
    except csv.Error as error:
        raise InputError(f"line {reader.line_num:,}: {error}") from None


def _find_header(lines: Iterator[str], chosen: dict[str, str]) -> tuple[int, str, list[str]]:
    """How many lines it and the titles above it take, the delimiter, and each column's field."""
    for number, line in enumerate(islice(lines, _MOST_TITLE_LINES), 1):
        delimiter = max(",;\t|", key=line.count)
        headings = [heading.strip() for heading in next(csv.reader([line], delimiter=delimiter), [])]
        plain = list(map(_plain, headings))
        fields = dict(enumerate(headings))
        for field, usual in _HEADINGS.items():
            taken = {_plain(heading) for heading in chosen.values()}
            if field not in chosen and (known := [h for h in usual if h in plain and h not in taken]):
                fields[plain.index(known[0])] = field
        for field, heading in chosen.items():
            # A column that happens to have the field's own name gives way.
            fields = {place: "" if name == field else name for place, name in fields.items()}
            if _plain(heading) in plain:
                fields[plain.index(_plain(heading))] = field
        if "account" in fields.values() and sum(map(bool, headings)) > 1:
            if missing := [heading for heading in chosen.values() if _plain(heading) not in plain]:
                raise InputError(f"there is no column {missing[0]!r}, which accounts.columns names")
            return number, delimiter, list(fields.values())
    raise InputError(
        "expected a header such as account,name,type,country,owner; if the accounts are under another "
        'heading, set accounts.columns = {account = "HEADING"}'
    )


def _plain(heading: str) -> str:
    return re.sub(r"[\s_-]+", " ", heading).strip().lower()
