"""How files were read, and what became of every row."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from motifwatch.stream.formats.decoded import Decoded

MOST_REJECTIONS_KEPT = 1000
_MOST_REJECTIONS_SHOWN = 10


class RejectedRow(NamedTuple):
    file: str
    row_word: str
    row: int
    reason: str
    detail: str

    def __str__(self) -> str:
        return f"{self.file}, {self.row_word} {self.row}: {self.detail} [{self.reason}]"


@dataclass
class FileReport:
    name: str
    format: str
    row_word: str
    names: list[str] = field(default_factory=list)
    """All of its columns."""
    columns: dict[str, str] = field(default_factory=dict)
    """The column that each field was read from."""
    layout: str = ""
    """How it was read, where that is more than from src to dst."""
    words: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """The rows that have each status or kind, by column, value and meaning."""
    conventions: dict[str, str] = field(default_factory=dict)
    accepted: int = 0
    skipped: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    rejections: list[RejectedRow] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def count(self, decoded: Decoded) -> None:
        # What becomes of a report is known only when all the files have been read.
        undecided = int((~decoded.reports.are_edges()).sum())
        self.accepted += len(decoded.edges) + undecided
        self.skipped += decoded.skipped - undecided
        self.reasons.update(rejection.reason for rejection in decoded.rejected)
        kept = decoded.rejected[: MOST_REJECTIONS_KEPT - len(self.rejections)]
        self.rejections += [RejectedRow(self.name, self.row_word, *rejection) for rejection in kept]


@dataclass
class ReadingReport:
    """`rows` is `edges + duplicates + skipped + rejected`. Titles, blank lines and comments are no rows.

    Each payment of a batch counts as a row.
    """

    files: list[FileReport] = field(default_factory=list)
    redelivered: int = 0
    """Found while the edges are iterated over."""
    merged: int = 0
    """Further stages and sides of payments that stand."""
    void: int = 0
    """Accepted rows that turned out to be part of no payment that stands."""
    withdrawn: int = 0
    """Payments that were announced, and then failed or were reversed."""

    @property
    def duplicates(self) -> int:
        return self.redelivered + self.merged

    @property
    def edges(self) -> int:
        return sum(file.accepted for file in self.files) - self.duplicates - self.void

    @property
    def skipped(self) -> int:
        return sum(file.skipped for file in self.files) + self.void

    @property
    def reasons(self) -> Counter[str]:
        return sum((file.reasons for file in self.files), Counter())

    @property
    def rejected(self) -> int:
        return self.reasons.total()

    @property
    def rows(self) -> int:
        return self.edges + self.duplicates + self.skipped + self.rejected

    @property
    def rejections(self) -> list[RejectedRow]:
        """The first thousand of each file."""
        return [rejection for file in self.files for rejection in file.rejections]

    @property
    def notices(self) -> list[str]:
        return [f"{file.name}: {notice}" for file in self.files for notice in file.notices]

    def summary(self) -> str:
        counts = f"{self.edges:,} edges, {self.duplicates:,} duplicates, {self.skipped:,} skipped"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.most_common())
        return (
            f"{self.rows:,} rows: {counts}, {self.rejected:,} rejected"
            + (f" ({reasons})" if reasons else "")
            + (f"; {self.withdrawn:,} withdrawn" if self.withdrawn else "")
        )

    def warnings(self) -> list[str]:
        """The notices and the first rejected rows, a line each."""
        lines = [f"note: {notice}" for notice in self.notices]
        lines += [f"rejected: {rejection}" for rejection in self.rejections[:_MOST_REJECTIONS_SHOWN]]
        if (more := self.rejected - _MOST_REJECTIONS_SHOWN) > 0:
            lines.append(f"rejected: {more:,} more rows; `motifwatch inspect --json` lists them")
        return lines
