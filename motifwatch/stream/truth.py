"""The file of true groups that `cluster --truth` compares with."""

import csv
from collections import defaultdict
from pathlib import Path

from motifwatch.errors import InputError
from motifwatch.stream.formats.identifiers import account_id


def read_groups(path: Path) -> list[set[str]]:
    """Lines of `account group`, or else one group of accounts to a line. `#` begins a comment line."""
    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
        rows = [_cells(line) for line in lines if line and not line.startswith("#")]
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not lines of UTF-8 text"
        raise InputError(f"--truth: cannot read {path}: {reason}") from None
    if any(len(row) != 2 for row in rows):
        return [set(row) for row in rows]
    groups = defaultdict(set)
    for account, group in rows:
        groups[group].add(account)
    return list(groups.values())


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t,;" if mark in line), " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [account for account in map(account_id, cells) if account]
