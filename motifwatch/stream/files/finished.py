"""Finished files as one stream of edges in canonical order."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Self

import numpy as np

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.printing import printable
from motifwatch.stream.files.reading_report import FileReport, ReadingReport
from motifwatch.stream.files.reconciled import FileReconciler
from motifwatch.stream.files.sorting import Keyed
from motifwatch.stream.formats.cells import Chunk
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Request, listing
from motifwatch.stream.formats.notices import NO_AMOUNTS, check_accounts, gather_notices
from motifwatch.stream.formats.readers import open_reader
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.values.conventions import Conventions, ValueSurvey
from motifwatch.stream.formats.values.conversion import Converter
from motifwatch.stream.formats.values.twins import Twins
from motifwatch.stream.terminal import progress, tell

Paths = str | Path | Iterable[str | Path]


class FileStream:
    """Reads and sorts the files at once; iterating then gives their edges, without redeliveries.

    "-" is standard input. Notices and rejected rows go to standard error unless `quiet`. An unusable file
    raises `InputError`. `extra_columns` and `optional_columns`, which a file may lack, are read as text
    beside the edges and never as one of their fields.
    """

    def __init__(
        self,
        paths: Paths,
        settings: InputSettings,
        *,
        batch_size: int = 65_536,
        extra_columns: Sequence[str] = (),
        optional_columns: Sequence[str] = (),
        need_time: bool = True,
        numbers_are_times: bool = False,
        quiet: bool = False,
    ) -> None:
        if batch_size < 1:
            raise InputError(f"batch size: {batch_size} is out of range; use 1 or more")
        self.report = ReadingReport()
        self._request = Request(
            settings, need_time, tuple(extra_columns), tuple(optional_columns), numbers_are_times
        )
        self._batch_size = batch_size
        self._payments = FileReconciler(self._request.all_extras)
        try:
            for path in [paths] if isinstance(paths, str | Path) else paths:
                self.report.files.append(_read_file(Path(path), self._request, self._payments))
            self._reconcile()
        except BaseException:
            self.close()
            raise
        for line in [] if quiet else self.report.warnings():
            tell(line)

    def _reconcile(self) -> None:
        payments, report = self._payments, self.report
        payments.finish()
        report.merged, report.void, report.withdrawn = payments.merged, payments.void, payments.withdrawn
        ledgers = [file for file in report.files if file.layout.endswith("ledger")]
        if payments.lone_legs and not report.edges:
            raise InputError(
                printable(
                    f"{ledgers[0].name}: no column names a counterparty, and no debit shares its id with "
                    "a credit. "
                    f"{listing(ledgers[0].names)} Name the other account with --columns "
                    "counterparty=COLUMN, or "
                    "the id that both sides of a payment have with --columns id=COLUMN"
                )
            )
        if payments.lone_legs:
            ledgers[0].notices.append(
                f"{payments.lone_legs:,} debits or credits lack their other side, and are skipped"
            )

    def __iter__(self) -> Iterator[EdgeBatch]:
        return (edges for edges, _ in self.with_extras())

    def with_extras(self) -> Iterator[tuple[EdgeBatch, dict[str, Texts]]]:
        """Batches of `batch_size` edges, but for the last, each with its further columns."""
        size, rest = self._batch_size, list[Keyed]()
        for piece in self._without_duplicates():
            rest.append(piece)
            if (count := sum(map(len, rest))) >= size:
                rows, whole = Keyed.concat(rest), count - count % size
                yield from (self._named(rows.rows(start, start + size)) for start in range(0, whole, size))
                rest = [rows.rows(whole, count)] if whole < count else []
        if rest:
            yield self._named(Keyed.concat(rest))

    def _without_duplicates(self) -> Iterator[Keyed]:
        self.report.redelivered = 0
        for piece in self._payments.edges.merged():
            repeats = piece.batch().repeats()
            self.report.redelivered += int(repeats.sum())
            yield piece.take(np.flatnonzero(~repeats)) if repeats.any() else piece

    def _named(self, rows: Keyed) -> tuple[EdgeBatch, dict[str, Texts]]:
        return rows.batch(), dict(zip(dict.fromkeys(self._request.all_extras), rows.extras, strict=True))

    def close(self) -> None:
        self._payments.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_edges(
    paths: Paths, settings: InputSettings, *, need_time: bool = True
) -> tuple[EdgeBatch, ReadingReport]:
    """All the edges, in canonical order. Without `need_time`, an edge whose time is not given has time 0."""
    with FileStream(paths, settings, need_time=need_time) as stream:
        return EdgeBatch.concat(list(stream)), stream.report


def read_labelled(
    paths: Paths, settings: InputSettings, columns: Sequence[str], optional_columns: Sequence[str] = ()
) -> tuple[EdgeBatch, dict[str, list[str]], ReadingReport]:
    """As `read_edges`, with the text of further columns. An optional one that is absent is all empty."""
    with FileStream(paths, settings, extra_columns=columns, optional_columns=optional_columns) as stream:
        batches = list(stream.with_extras())
    labels = {
        name: Texts.concat([extras[name] for _, extras in batches]).strings()
        for name in (*columns, *optional_columns)
    }
    return EdgeBatch.concat([edges for edges, _ in batches]), labels, stream.report


def _read_file(path: Path, request: Request, payments: FileReconciler) -> FileReport:
    name = "standard input" if str(path) == "-" else str(path)
    try:
        with opening.open_seekable(path) as file:
            mark = payments.mark()
            reading = _Reading(name, request, payments)
            if not reading.read(file):
                # The first rows misled, so the file is read again by what all of it showed.
                payments.forget_since(mark)
                reading = _Reading(name, request, payments, reading.conventions)
                reading.read(file)
            return reading.finish()
    except InputError as error:
        raise InputError(printable(f"{name}: {error}")) from None
    except opening.DAMAGE as error:
        raise InputError(printable(f"{name}: the file is damaged or cut short: {error}")) from None


class _Reading:
    """One pass over one file."""

    def __init__(
        self, name: str, request: Request, payments: FileReconciler, settled: Conventions | None = None
    ) -> None:
        self.conventions = settled
        self._name = name
        self._request = request
        self._payments = payments
        self._survey = ValueSurvey()
        self._twins = Twins()
        self._mapping: ColumnMap | None = None
        self._without_accounts: ColumnMap | None = None
        self._absent: set[str] | None = None

    def read(self, file: IO[bytes]) -> bool:
        """False if the conventions assumed from the first rows are not those of the whole file."""
        reader, settings = open_reader(file, self._request), self._request.settings
        self._report = FileReport(self._name, reader.description, reader.row_word)
        done = 0
        with progress(f"Reading {Path(self._name).name}", os.fstat(file.fileno()).st_size) as advance:
            for chunk in reader.chunks:
                if self.conventions is None and any(len(cells.rows) for cells in chunk.groups):
                    trial = Converter(self._request, Conventions())
                    trial.convert(chunk)
                    self.conventions = trial.survey.conventions(settings)
                self._take(chunk)
                advance(file.tell() - done)
                done = file.tell()
        assumed, self.conventions = self.conventions, self._survey.conventions(settings)
        self._survey.check(self.conventions, semicolons=reader.semicolons)
        self._survey.note_guesses(self.conventions)
        return assumed is None or not self._survey.would_differ(assumed, self.conventions)

    def _take(self, chunk: Chunk) -> None:
        decoded, shared = Converter(self._request, self.conventions or Conventions(), self._survey).convert(
            chunk
        )
        self._report.count(decoded)
        if self._request.settings.strict:
            # A doubt may yet be settled by a later row.
            self._stop_at_first(unless="ambiguous")
        self._payments.add(self._twins.number(decoded, shared))
        gather_notices(chunk, self._survey)
        check_accounts(decoded.edges, self._survey)
        for mapping in (cells.mapping for cells in chunk.groups if cells.mapping.fields):
            if mapping.parties == "none":
                self._without_accounts = self._without_accounts or mapping
                continue
            self._mapping = self._mapping or mapping
            self._report.columns = mapping.described() | self._report.columns
            self._absent = set(mapping.absent) if self._absent is None else self._absent & set(mapping.absent)

    def _stop_at_first(self, unless: str = "") -> None:
        for first in self._report.rejections[:1]:
            if first.reason != unless:
                raise InputError(f"{first.row_word} {first.row}: {first.detail} [{first.reason}]")

    def finish(self) -> FileReport:
        report, settings = self._report, self._request.settings
        if settings.strict or not report.accepted + report.skipped:
            self._stop_at_first()
        if self._mapping is None and self._without_accounts and not report.accepted:
            raise InputError(self._without_accounts.no_accounts)
        report.names = list(self._mapping.names) if self._mapping else []
        if self._absent:
            raise InputError(f"there is no column {shown(min(self._absent))}. {listing(report.names)}")
        report.notices = list(self._survey.notices.values())
        report.words, report.layout = (
            self._survey.words,
            self._mapping.described_layout() if self._mapping else "",
        )
        if (
            self._request.need_time
            and self._mapping
            and report.accepted
            and not self._survey.counts["amount"]
        ):
            report.notices.append(NO_AMOUNTS)
        if not report.accepted + report.skipped:
            report.notices.append("the file is empty" if report.format == "empty" else "the file has no rows")
        settled = dataclasses.asdict(self.conventions or Conventions())
        named_unit = self._mapping.units.get("time") if self._mapping else None
        settled["time_unit"] = settings.time_unit or named_unit or settled["time_unit"]
        report.conventions = {name: value for name, value in settled.items() if isinstance(value, str)}
        return report
