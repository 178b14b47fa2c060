"""Looking an account up in the ledger, from any thread, while the service runs or after it has stopped."""

import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import MotifwatchError
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.ledger.columns import (
    PAYMENTS,
    WITHDRAWALS,
    Table,
    first_seq,
    numbers_of,
    payments_of,
    texts_of,
)
from motifwatch.stream.ledger.lookup_columns import KEPT_ROWS, LookupCache
from motifwatch.stream.ledger.segments import SegmentFolder, SegmentReplacedError
from motifwatch.stream.ledger.series import Direction, Hits, Series
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.times import to_datetime

Result = TypeVar("Result")
_ATTEMPTS = 20
_FOR_EVER = 2**62


class LedgerPayment(msgspec.Struct, frozen=True):
    id: str
    """Empty where the source gave none."""
    src: str
    dst: str
    time: datetime
    amount: float | None
    currency: str | None
    kind: str | None
    withdrawn: bool
    details: dict[str, str]
    """The further columns that have a value."""


class PaymentPage(msgspec.Struct, frozen=True):
    payments: list[LedgerPayment]
    total: int
    """How many pass the filters, on all pages."""


@dataclass(frozen=True)
class Activity:
    """An account's payments that were not withdrawn, by time. One to itself counts as outgoing."""

    time: Ints
    amount: Floats
    """NaN where there is none."""
    outgoing: Bools
    currency: Ints
    """An index into `currencies`, where "" is none."""
    currencies: list[str]
    counterparty: Ints
    """A key that stands for the other account."""
    names: Callable[[Ints], list[str]]
    """The accounts that some of those keys stand for. Each costs a read, so ask only for those shown."""


class LedgerReader:
    """`unsaved` gives a folder's rows that a running service has yet to write. Times are inclusive."""

    def __init__(self, path: Path, unsaved: Callable[[str], Table | None] = lambda _: None) -> None:
        self._folders = {name: SegmentFolder(path / name) for name in (PAYMENTS, WITHDRAWALS)}
        self._unsaved = unsaved
        self._cache = LookupCache()
        self._reading_ahead = threading.Lock()
        self._digests: dict[tuple[int, int], Ints] = {}

    @staticmethod
    def of_state(folder: Path) -> "LedgerReader | None":
        """None where that state has no ledger."""
        return LedgerReader(folder / LEDGER_FOLDER) if (folder / LEDGER_FOLDER).is_dir() else None

    def read_ahead(self) -> None:
        """Fill the cache for the look-ups that are likely to come. Those will report what cannot be read."""
        if self._reading_ahead.acquire(blocking=False):
            try:
                with suppress(MotifwatchError, OSError, SegmentReplacedError):
                    segments = self._folders[PAYMENTS].segments()
                    for segment in segments:
                        if (rows_to_the_end := segments[-1].stop - segment.first) <= KEPT_ROWS:
                            self._cache.columns(segment, rows_to_the_end)
            finally:
                self._reading_ahead.release()

    def payments(
        self,
        account: str,
        *,
        since_us: int | None = None,
        until_us: int | None = None,
        direction: Direction | None = None,
        newest_first: bool = True,
        limit: int = 50,
        offset: int = 0,
    ) -> PaymentPage:
        """One page of an account's payments, withdrawn ones included. Equal times keep their order."""

        def page(series: Series) -> PaymentPage:
            hits, withdrawn = self._find(series, account, since_us, until_us, direction, keep=False)
            order = np.argsort(hits.time, kind="stable")[:: -1 if newest_first else 1]
            rows = order[min(offset, len(order)) :][: min(limit, len(order))]
            if not len(rows):
                return PaymentPage([], len(order))
            return PaymentPage(
                _listed(payments_of(series.fetch(hits.seq[rows])), withdrawn[rows]), len(order)
            )

        return self._consistently(page)

    def activity(self, account: str, *, since_us: int | None = None, until_us: int | None = None) -> Activity:
        def gather(series: Series) -> Activity:
            found, withdrawn = self._find(series, account, since_us, until_us, None, keep=True)
            order = np.argsort(found.time, kind="stable")
            hits = Hits._make(column[order[~withdrawn[order]]] for column in found)
            used, currency = np.unique(hits.currency, return_inverse=True)
            met = list(series.currencies)
            currencies = [met[code] for code in used.tolist()]

            def names(keys: Ints) -> list[str]:
                return self._consistently(lambda later: _counterparties(later, hits, keys))

            return Activity(
                hits.time, hits.amount, hits.outgoing, currency, currencies, hits.counterparty, names
            )

        return self._consistently(gather)

    def holds(self, edges: EdgeBatch, before_seq: int = _FOR_EVER) -> Bools:
        """Which edges equal, in every field, a payment before `before_seq`.

        The reader keeps 8 bytes for each payment of the segments that it had to look at.
        """

        def search(series: Series) -> Bools:
            held, earliest_us, latest_us = np.zeros(len(edges), np.bool_), edges.time.min(), edges.time.max()
            for segment in series.segments:
                label, count = segment.label, min(segment.stop, before_seq) - segment.first
                if count > 0 and label.earliest_us <= latest_us and earliest_us <= label.latest_us:
                    if (segment.first, count) not in self._digests:
                        digests = payments_of(segment.read().slice(0, count)).edges.digests
                        self._digests[segment.first, count] = np.sort(digests)
                    known = self._digests[segment.first, count]
                    held |= known[np.minimum(known.searchsorted(edges.digests), count - 1)] == edges.digests
            if series.unsaved is not None and (count := before_seq - first_seq(series.unsaved)) > 0:
                held |= np.isin(edges.digests, payments_of(series.unsaved).edges.digests[:count])
            return held

        return self._consistently(search) if len(edges) else np.zeros(0, np.bool_)

    def span(self) -> tuple[int, int] | None:
        """The times of the oldest and the newest payment. None if there is none."""

        def bounds(series: Series) -> tuple[int, int] | None:
            times = [
                time for each in series.segments for time in (each.label.earliest_us, each.label.latest_us)
            ]
            if series.unsaved is not None:
                unsaved = numbers_of(series.unsaved["time"])
                times += [int(unsaved.min()), int(unsaved.max())]
            return (min(times), max(times)) if times else None

        return self._consistently(bounds)

    def _series(self, name: str) -> Series:
        return Series(self._unsaved(name), self._folders[name], self._cache)

    def _consistently(self, read: Callable[[Series], Result]) -> Result:
        for _ in range(_ATTEMPTS):
            with suppress(SegmentReplacedError):
                return read(self._series(PAYMENTS))
        raise MotifwatchError("the ledger kept changing while it was read; ask again")

    def _find(
        self,
        series: Series,
        account: str,
        since_us: int | None,
        until_us: int | None,
        side: Direction | None,
        *,
        keep: bool,
    ) -> tuple[Hits, Bools]:
        """The account's payments, and which of them were withdrawn."""
        bounds = (-_FOR_EVER if since_us is None else since_us, _FOR_EVER if until_us is None else until_us)
        query = (int(Texts.of([account]).keys()[0]), *bounds, side)
        hits, withdrawals = series.find(*query, keep=keep), self._series(WITHDRAWALS)
        taken_back = withdrawals.find(*query, keep=keep)
        withdrawn = np.zeros(len(hits.seq), np.bool_)
        candidates = np.flatnonzero(np.isin(hits.time, taken_back.time))
        if len(candidates):
            # A withdrawal takes back one payment that equals it in every field.
            equal: defaultdict[int, list[int]] = defaultdict(list)
            digests = payments_of(series.fetch(hits.seq[candidates])).edges.digests
            for row, digest in zip(candidates.tolist(), digests.tolist(), strict=True):
                equal[digest].append(row)
            for digest in payments_of(withdrawals.fetch(taken_back.seq)).edges.digests.tolist():
                if equal[digest]:
                    withdrawn[equal[digest].pop(0)] = True
        return hits, withdrawn


def _counterparties(series: Series, hits: Hits, keys: Ints) -> list[str]:
    if not len(keys):
        return []
    known, newest = np.unique(hits.counterparty[::-1], return_index=True)
    rows = len(hits.seq) - 1 - newest[np.searchsorted(known, keys)]
    table = series.fetch(hits.seq[rows], ["src", "dst"])
    ends = zip(texts_of(table["src"]).strings(), texts_of(table["dst"]).strings(), strict=True)
    return [dst if outgoing else src for (src, dst), outgoing in zip(ends, hits.outgoing[rows], strict=True)]


def _listed(payments: DetailedEdges, withdrawn: Bools) -> list[LedgerPayment]:
    edges = payments.edges
    return [
        LedgerPayment(
            id=edges.id.at(row),
            src=edges.src.at(row),
            dst=edges.dst.at(row),
            time=to_datetime(int(edges.time[row])),
            amount=None if np.isnan(edges.amount[row]) else float(edges.amount[row]),
            currency=edges.currency.at(row) or None,
            kind=edges.kind.at(row) or None,
            withdrawn=bool(withdrawn[row]),
            details={name: text for name, texts in payments.details.items() if (text := texts.at(row))},
        )
        for row in range(len(edges))
    ]
