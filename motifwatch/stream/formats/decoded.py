"""What became of each record: an edge, a skip or a rejection."""

from dataclasses import dataclass, field
from typing import NamedTuple

from motifwatch.core.arrays import Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts

REASONS = (
    "empty",
    "tombstone",
    "too_large",
    "not_utf8",
    "not_json",
    "too_deep",
    "bad_row",
    "missing_field",
    "id_too_long",
    "bad_time",
    "bad_number",
    "ambiguous",
)


class Rejection(NamedTuple):
    row: int
    """The index of a payload, or the line or row of a file."""
    reason: str
    """One of `REASONS`."""
    detail: str
    """What was wrong, in a short line that is safe to print."""


class Unreadable(Exception):
    """One record cannot be read. Never leaves this package: it becomes a `Rejection`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail


@dataclass(frozen=True)
class Decoded:
    """Each record is in exactly one of `edges`, `rejected` and `skipped`."""

    edges: EdgeBatch
    """In the order of the records."""
    rows: Ints
    """The record that each edge came from."""
    rejected: list[Rejection]
    skipped: int
    """Records that moved nothing, such as failed transfers."""
    extras: dict[str, Texts] = field(default_factory=dict)
    """Further columns that were asked for, such as a label, with a row for each edge."""


def shown(value: str | bytes) -> str:
    """A user's value for a message: quoted, escaped and short."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return repr(text if len(text) <= 60 else text[:57] + "...")


def too_large(limit: int) -> tuple[str, str]:
    return "too_large", f"the record is longer than max_record_bytes, {limit:,}"
