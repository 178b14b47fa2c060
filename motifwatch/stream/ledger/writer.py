"""Writing the ledger.

New rows wait in memory, where the journal already protects them, and are saved at each checkpoint and
sync. A restart cuts the files back to its checkpoint, and the journal then adds the rest again. So each
payment is there exactly once, whenever the process was killed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.ledger.columns import (
    PAYMENTS,
    RATES,
    TIME,
    WITHDRAWALS,
    Table,
    joined,
    number_column,
    table_of,
    text_column,
)
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.ledger.segments import FULL_SEGMENT_BYTES, FULL_SEGMENT_ROWS, SegmentFolder

_PRUNING_SLACK = 32
"""A payment may outlast the retention by one part in this many."""


@dataclass(frozen=True)
class _Unsaved:
    """Replaced whole at each save, and otherwise only appended to, so other threads need no lock."""

    start: LedgerPosition
    payments: list[DetailedEdges] = field(default_factory=list)
    withdrawals: list[Table] = field(default_factory=list)
    rates: list[Table] = field(default_factory=list)


class LedgerWriter:
    """Driven by one thread: `resume`, then additions and `save`. Any thread may call `unsaved`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folders = {name: SegmentFolder(path / name) for name in (PAYMENTS, WITHDRAWALS, RATES)}
        self.state_id = ""
        self.position = LedgerPosition()
        self._unsaved = _Unsaved(self.position)
        self._unsaved_bytes = 0

    def resume(self, position: LedgerPosition) -> None:
        """Go back to where a checkpoint stood."""
        self.path.mkdir(mode=0o750, exist_ok=True)
        for name, folder in self.folders.items():
            folder.truncate(getattr(position, name))
        self.position, self._unsaved, self._unsaved_bytes = position, _Unsaved(position), 0

    def begin_with(self, window: EdgeBatch, taken: int) -> None:
        """In place of `resume`, for a state that has `taken` payments and has so far kept no ledger.

        Whatever files an earlier spell with a ledger left are kept, and the window's later edges follow them.
        """
        stops = {name: folder.stop() for name, folder in self.folders.items()}
        self.resume(LedgerPosition(**stops | {PAYMENTS: min(stops[PAYMENTS], taken)}))
        segments, stop = self.folders[PAYMENTS].segments(), self.position.payments
        if segments:
            window = window.where(window.time > max(segment.label.latest_us for segment in segments))
        window = window.sorted().rows(max(len(window) - (taken - stop), 0), len(window))
        first = complete_from = taken - len(window)
        for segment in reversed(segments):
            complete_from = segment.first if segment.stop == complete_from else complete_from
        self.position = msgspec.structs.replace(self.position, payments=first, complete_from=complete_from)
        self._unsaved = _Unsaved(self.position)
        for start in range(0, len(window), FULL_SEGMENT_ROWS):
            self.add_payments(DetailedEdges(window.rows(start, start + FULL_SEGMENT_ROWS)))
            self.save()

    def reader(self) -> LedgerReader:
        return LedgerReader(self.path, self.unsaved)

    def add_payments(self, payments: DetailedEdges) -> None:
        if len(payments):
            self._unsaved.payments.append(payments)
            self._unsaved_bytes += payments.text_bytes()
            self._advance(PAYMENTS, len(payments))

    def add_withdrawals(self, edges: EdgeBatch) -> None:
        if len(edges):
            table = table_of(DetailedEdges(edges), self.position.withdrawals)
            self._unsaved.withdrawals.append(table.append_column("after", self._after(len(edges))))
            self._advance(WITHDRAWALS, len(edges))

    def add_rates(self, rates: Mapping[str, float], clock_us: int | None) -> None:
        """The whole set that holds from here on. An empty one is a single row with no currency."""
        values = np.array([*rates.values()] or [np.nan], np.float64)
        first, count = self.position.rates, len(values)
        columns = {
            "seq": number_column(np.arange(first, first + count)),
            "change": number_column(np.full(count, first)),
            "time": number_column(np.full(count, clock_us or 0), np.full(count, clock_us is not None), TIME),
            "after": self._after(count),
            "currency": text_column(Texts.of([*rates] or [""])),
            "rate": number_column(values, ~np.isnan(values)),
        }
        self._unsaved.rates.append(pa.table(columns))
        self._advance(RATES, count)

    def has_a_segment_ready(self) -> bool:
        rows = self.position.payments - self._unsaved.start.payments
        return rows >= FULL_SEGMENT_ROWS or self._unsaved_bytes >= FULL_SEGMENT_BYTES

    def unsaved(self, name: str) -> Table | None:
        """The rows of one folder that are still in memory."""
        unsaved = self._unsaved
        if not (parts := list(getattr(unsaved, name))):
            return None
        if name == PAYMENTS:
            return table_of(DetailedEdges.concat(parts), unsaved.start.payments)
        return joined(parts)

    def save(self, *, merge: bool = True) -> None:
        """Durable on return. After an `OSError` it may be called again, before anything more is added."""
        for name, folder in self.folders.items():
            if (table := self.unsaved(name)) is not None:
                folder.append(table, self.state_id, merge=merge)
        self._unsaved, self._unsaved_bytes = _Unsaved(self.position), 0

    def prune(self, clock_us: int, retention_us: int) -> None:
        """Rates stay for ever, since a rebuild needs those that held at the ledger's start."""
        for name in (PAYMENTS, WITHDRAWALS):
            self.folders[name].prune(clock_us - retention_us, retention_us // _PRUNING_SLACK)

    def size_bytes(self) -> int:
        return sum(segment.size_bytes for folder in self.folders.values() for segment in folder.segments())

    def _after(self, count: int) -> object:
        return number_column(np.full(count, self.position.payments))

    def _advance(self, name: str, count: int) -> None:
        self.position = msgspec.structs.replace(self.position, **{name: getattr(self.position, name) + count})
