"""What `inspect` shows."""

import json
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.printing import printable
from motifwatch.stream.files.finished import FileStream, Paths
from motifwatch.stream.files.reading_report import FileReport, ReadingReport
from motifwatch.stream.formats.mapping.column_map import OWN_MESSAGE
from motifwatch.stream.formats.messages import encode_messages
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.times import to_datetime

_SAMPLE_EDGES = 3
_FATES = {
    "moved": "a payment",
    "pending": "a payment, unless it fails later",
    "failed": "skipped, and withdraws the payment with its id",
    "ignored": "skipped, as it moves no money",
    "update": "amends the payment with its id",
    "unknown": "not known, so a payment",
    "neutral": "changes nothing",
}


@dataclass(frozen=True)
class Inspection:
    report: ReadingReport
    accounts: int
    self_loops: int
    first_time: str | None
    last_time: str | None
    sample: list[dict[str, Any]]

    def to_json(self) -> str:
        report = self.report
        counts = ("rows", "edges", "duplicates", "skipped", "rejected", "withdrawn")
        return json.dumps(
            {name: getattr(report, name) for name in counts}
            | {name: getattr(self, name) for name in ("accounts", "self_loops", "first_time", "last_time")}
            | {
                "columns": report.files[0].columns,
                "files": [
                    {
                        "file": file.name,
                        "format": file.format,
                        "layout": file.layout or None,
                        "columns": file.columns,
                    }
                    | file.conventions
                    for file in report.files
                ],
                "statuses": [
                    {"file": file.name, "column": column, "value": value, "rows": rows, "meaning": meaning}
                    for file in report.files
                    for (column, value, meaning), rows in _by_column(file)
                ],
                "notices": report.notices,
                "rejected_by_reason": report.reasons,
                "rejections": [
                    {"file": row.file, "row": row.row, "reason": row.reason, "detail": row.detail}
                    for row in report.rejections
                ],
                "sample": self.sample,
            },
            indent=2,
        )

    def to_text(self) -> str:
        lines = []
        for file in self.report.files:
            used = {name for column in file.columns.values() for name in (column, *column.split("+"))}
            used |= {column for column, _, _ in file.words}
            unused = ", ".join(name for name in file.names if name and name not in used)
            facts = (
                ({"read as": file.layout} if file.layout else {})
                | file.columns
                | ({"not used": unused} if unused else {})
            )
            facts |= {name.replace("_", " "): value for name, value in file.conventions.items()}
            lines += [
                f"{file.name}: {file.format}",
                *(f"  {name:<10} {value}" for name, value in facts.items()),
                "",
            ]
            for column, values in groupby(_by_column(file), key=lambda each: each[0][0]):
                lines.append(f"  {column}:")
                lines += [
                    f"  {rows:>10,}  {value or '(empty)'}: {_FATES[meaning]}"
                    for (_, value, meaning), rows in values
                ]
                lines.append("")
        lines += [self.report.summary(), f"{self.accounts:,} accounts, {self.self_loops:,} self-loops"]
        if self.first_time:
            lines += [f"from {self.first_time} to {self.last_time}", "", "The first edges:"]
            lines += [
                "  " + "  ".join(f"{name}={value}" for name, value in edge.items()) for edge in self.sample
            ]
        return "\n".join(map(printable, lines))


def inspect_files(paths: Paths, settings: InputSettings) -> Inspection:
    accounts: list[Ints] = [np.empty(0, np.int64)]
    self_loops = 0
    first = last = EdgeBatch.empty()
    with FileStream(paths, settings) as stream:
        for last in stream:
            first = first if len(first) else last
            src, dst = last.src.keys(), last.dst.keys()
            self_loops += int(np.count_nonzero(src == dst))
            accounts += [src, dst]
            if sum(map(len, accounts)) > 3 * len(accounts[0]):
                accounts = [_distinct(accounts)]
    sample = [json.loads(message) for message in encode_messages(first.rows(0, _SAMPLE_EDGES))]
    for edge in sample:
        del edge[OWN_MESSAGE]
    first_time, last_time = (_iso(first.time[0]), _iso(last.time[-1])) if len(first) else (None, None)
    return Inspection(stream.report, len(_distinct(accounts)), self_loops, first_time, last_time, sample)


def _by_column(file: FileReport) -> list[tuple[tuple[str, str, str], int]]:
    return sorted(file.words.items(), key=lambda each: (each[0][0], -each[1], each[0]))


def _distinct(parts: list[Ints]) -> Ints:
    keys = np.sort(np.concatenate(parts))
    return np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]])


def _iso(time_us: int) -> str:
    return to_datetime(int(time_us)).isoformat().replace("+00:00", "Z")
