"""What became of each record: an edge, a skip or a rejection."""

from dataclasses import dataclass, field
from typing import NamedTuple

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.reports import Reports

REASONS = (
    "empty",
    "tombstone",
    "too_large",
    "not_utf8",
    "not_json",
    "not_xml",
    "bad_encoding",
    "unknown_schema",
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
    """Each record, or each payment of a batch, is in exactly one of `edges`, `rejected` and `skipped`."""

    edges: EdgeBatch
    """In the order of the records."""
    rows: Ints
    """The record that each edge came from. The payments of a batch share one."""
    rejected: list[Rejection]
    skipped: int
    """Records that are no payment by themselves, such as failures and updates."""
    extras: dict[str, Texts] = field(default_factory=dict)
    """Further columns that were asked for, such as a label, with a row for each edge."""
    reports: Reports = field(default_factory=Reports.empty)
    """The records, taken or skipped, that may be about the same payment as another."""
    reported: Bools | None = None
    """Which of the edges are among the reports too. None if there are no reports."""

    @property
    def records(self) -> int:
        return len(self.edges) + len(self.rejected) + self.skipped


def shown(value: str | bytes, longest: int = 60) -> str:
    """A user's value for a message: quoted, escaped and short."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def too_large(limit: int) -> tuple[str, str]:
    return "too_large", f"the record is longer than max_record_bytes, {limit:,}"
