"""The file of true groups that `cluster --truth` compares with."""

import csv
import re
from collections import defaultdict
from collections.abc import Container
from pathlib import Path

from motifwatch.errors import InputError
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.terminal import tell


class Truth:
    """Lines of `account group`, or else one group of accounts to a line. `#` begins a comment line."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        try:
            lines = [line.strip(" ") for line in re.split(r"[\r\n]+", _read_text(path, encoding))]
            lines = [line for line in lines if line.strip() and not line.startswith("#")]
            self._delimiter = _delimiter_of(lines)
            self._rows = [self._cells(line) for line in lines]
        except (InputError, csv.Error, *opening.DAMAGE) as error:
            raise InputError(f"--truth: {path}: {error}") from None

    def groups(self, accounts: Container[str]) -> list[set[str]]:
        """The groups among `accounts`. A line that names none of them, such as a header, is passed over."""
        rows = [row for row in self._rows if any(cell in accounts for cell in row)]
        if not any(row[0] in accounts for row in rows):
            rows = [row[::-1] if len(row) == 2 else row for row in rows]
        is_labels = all(len(row) <= 2 for row in rows) or not any(
            cell in accounts for row in rows for cell in row[1:]
        )
        if not is_labels:
            return [{cell for cell in row if cell in accounts} for row in rows]
        groups = defaultdict(set)
        for account, *rest in rows:
            group = tuple(" ".join(rest if self._delimiter == " " else rest[:1]).split())
            if group and account in accounts:
                groups[group].add(account)
        if not groups:
            raise InputError(
                f"--truth: {self._path} gives none of the graph's accounts a group; write lines of "
                "'account group', or a group of accounts to a line"
            )
        return list(groups.values())

    def _cells(self, line: str) -> list[str]:
        if self._delimiter == " ":
            line = line.replace("\t", " ")
        cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        names = [account_id(cell) for cell in cells]
        # An empty cell between two others is a missing group, and must not let the next column stand in.
        filled = [column for column, name in enumerate(names) if name]
        return names[filled[0] : filled[-1] + 1] if filled else []


def _read_text(path: Path, chosen: str | None) -> str:
    with opening.open_seekable(path) as file:
        content = opening.unpacked(file).read()
    if content.startswith((b"PK\x03\x04", b"PAR1")):
        raise InputError("this is a workbook or Parquet; save it as CSV")
    encoding = opening.encoding_of(content, chosen)
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if chosen or encoding != "utf-8":
        raise InputError(f"line {line:,} is not {encoding}; save the file as UTF-8")
    tell(
        f"--truth: line {line:,} is not UTF-8, so the file is read as Windows-1252; --encoding names another."
    )
    return content.decode("cp1252", "replace")


def _delimiter_of(lines: list[str]) -> str:
    """The mark that most lines have, or else a space."""
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    commonest = max(counts, key=counts.__getitem__)
    return commonest if 2 * counts[commonest] > len(lines) else " "
