"""Finding an account's rows in one of the ledger's folders, and fetching just those."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.errors import MotifwatchError
from motifwatch.stream.ledger.columns import Table, first_seq, joined, numbers_of, rows_of
from motifwatch.stream.ledger.lookup_columns import LookupCache, LookupColumns
from motifwatch.stream.ledger.segments import GROUP_ROWS, Segment, SegmentFolder

Direction = Literal["in", "out"]


class Hits(NamedTuple):
    """An account's rows, in the order of `seq`."""

    seq: Ints
    time: Ints
    outgoing: Bools
    counterparty: Ints
    amount: Floats
    currency: Ints
    """An index into the series' `currencies`."""


_NO_HITS = Hits._make(
    np.empty(0, kind) for kind in (np.int64, np.int64, np.bool_, np.int64, np.float64, np.int64)
)


class Series:
    """One folder's rows as they stood at one moment: its segments, and then the rows still in memory."""

    def __init__(self, unsaved: Table | None, folder: SegmentFolder, cache: LookupCache) -> None:
        self.currencies: dict[str, int] = {}
        self._cache = cache
        # Taken in this order, so that rows saved in between are seen twice, never missed.
        self.segments = folder.segments()
        self.unsaved = unsaved
        if unsaved is not None and self.segments:
            saved = int(np.searchsorted(numbers_of(unsaved["seq"]), self.segments[-1].stop))
            self.unsaved = unsaved.slice(saved) if saved < unsaved.num_rows else None

    def find(
        self, key: int, since_us: int, until_us: int, direction: Direction | None, *, keep: bool
    ) -> Hits:
        """`keep` fills the cache. Without it a first search is quicker, and may give no money."""
        parts = [_NO_HITS]
        for first, picked, columns in self._lookup_columns(key, since_us, until_us, keep):
            paid, received = columns.src_key == key, columns.dst_key == key
            rows = np.flatnonzero({"out": paid, "in": received, None: paid | received}[direction])
            rows = rows[(since_us <= columns.time[rows]) & (columns.time[rows] <= until_us)]
            if len(rows):
                other = np.where(paid[rows], columns.dst_key[rows], columns.src_key[rows])
                codes = [
                    self.currencies.setdefault(name, len(self.currencies)) for name in columns.currencies
                ]
                money = columns.amount[rows], np.array(codes)[columns.currency[rows]]
                seq = first + (rows if picked is None else picked[rows])
                parts.append(Hits(seq, columns.time[rows], paid[rows], other, *money))
        return Hits._make(map(np.concatenate, zip(*parts, strict=True)))

    def fetch(self, seqs: Ints, columns: list[str] | None = None) -> Table:
        """These rows, of which there is at least one, in the order given."""
        order = np.argsort(seqs, kind="stable")
        rising, tables = seqs[order], []
        for segment in self.segments:
            start, stop = rising.searchsorted((segment.first, segment.stop)).tolist()
            if start < stop:
                tables.append(_fetch(segment, rising[start:stop] - segment.first, columns))
        if self.unsaved is not None:
            first = first_seq(self.unsaved)
            table = self.unsaved.select(columns) if columns else self.unsaved
            tables.append(rows_of(table, rising[rising >= first] - first))
        if sum(table.num_rows for table in tables) < len(seqs):
            raise MotifwatchError("these payments have just passed the ledger's retention; ask again")
        return rows_of(joined(tables), np.argsort(order))

    def _lookup_columns(
        self, key: int, since_us: int, until_us: int, keep: bool
    ) -> Iterator[tuple[int, Ints | None, LookupColumns]]:
        """Each part's first `seq`, the rows that were read of it or None for all, and their columns."""
        for segment in self.segments:
            if segment.label.latest_us < since_us or until_us < segment.label.earliest_us:
                continue
            if keep or self._cache.has(segment):
                yield (
                    segment.first,
                    None,
                    self._cache.columns(segment, self.segments[-1].stop - segment.first),
                )
                continue
            keys = segment.read(["src_key", "dst_key"])
            src, dst = numbers_of(keys["src_key"]), numbers_of(keys["dst_key"])
            if len(rows := np.flatnonzero((src == key) | (dst == key))):
                time = numbers_of(_fetch(segment, rows, ["time"])["time"])
                yield segment.first, rows, LookupColumns.without_money(src[rows], dst[rows], time)
        if self.unsaved is not None:
            yield first_seq(self.unsaved), None, LookupColumns.of(self.unsaved)


def _fetch(segment: Segment, rows: Ints, columns: list[str] | None) -> Table:
    """Reads only the row groups that hold these rows, which rise."""
    groups, places = np.unique(rows // GROUP_ROWS, return_inverse=True)
    return rows_of(segment.read(columns, groups.tolist()), places * GROUP_ROWS + rows % GROUP_ROWS)
