"""Finding an account's rows in one of the ledger's folders, and fetching just those.

Only the two columns of account keys are searched. They are small, and need no unpacking.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.errors import MotifwatchError
from motifwatch.stream.ledger.layout import Table, first_seq, joined, numbers_of, rows_of
from motifwatch.stream.ledger.segments import GROUP_ROWS, Segment, SegmentFolder

Direction = Literal["in", "out"]
CACHED_ROWS = 2**24
"""The keys of this many of the newest rows stay in memory once they have been searched, at 16 bytes each."""
KeyCache = WeakKeyDictionary[Segment, tuple[Ints, Ints]]


class Hits(NamedTuple):
    """An account's rows, in the order of `seq`."""

    seq: Ints
    time: Ints
    outgoing: Bools
    counterparty: Ints


_NO_HITS = Hits._make(np.empty(0, kind) for kind in (np.int64, np.int64, np.bool_, np.int64))


class Series:
    """One folder's rows as they stood at one moment: its segments, and then the rows still in memory."""

    def __init__(self, unsaved: Table | None, folder: SegmentFolder, cache: KeyCache) -> None:
        self._cache = cache
        # Taken in this order, so that rows saved in between are seen twice, never missed.
        self.segments = folder.segments()
        self.unsaved = unsaved
        if unsaved is not None and self.segments:
            saved = int(np.searchsorted(numbers_of(unsaved["seq"]), self.segments[-1].stop))
            self.unsaved = unsaved.slice(saved) if saved < unsaved.num_rows else None

    def find(self, key: int, since_us: int, until_us: int, direction: Direction | None) -> Hits:
        parts: list[tuple[Ints, Bools, Ints]] = []
        for first, src, dst in self._key_columns(since_us, until_us):
            matches = (
                (src == key) | (dst == key)
                if direction is None
                else (src if direction == "out" else dst) == key
            )
            if len(rows := np.flatnonzero(matches)):
                outgoing = src[rows] == key
                parts.append((first + rows, outgoing, np.where(outgoing, dst[rows], src[rows])))
        if not parts:
            return _NO_HITS
        seq, outgoing, counterparty = map(np.concatenate, zip(*parts, strict=True))
        time = numbers_of(self.fetch(seq, ["time"])["time"])
        wanted = (since_us <= time) & (time <= until_us)
        return Hits(seq[wanted], time[wanted], outgoing[wanted], counterparty[wanted])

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

    def _key_columns(self, since_us: int, until_us: int) -> Iterator[tuple[int, Ints, Ints]]:
        for segment in self.segments:
            is_recent = self.segments[-1].stop - segment.first <= CACHED_ROWS
            keys = self._cache.get(segment) if is_recent else self._cache.pop(segment, None)
            if segment.label.earliest_us <= until_us and since_us <= segment.label.latest_us:
                keys = keys or _keys_of(segment.read(["src_key", "dst_key"]))
                if is_recent:
                    self._cache[segment] = keys
                yield segment.first, *keys
        if self.unsaved is not None:
            yield first_seq(self.unsaved), *_keys_of(self.unsaved)


def _fetch(segment: Segment, rows: Ints, columns: list[str] | None) -> Table:
    """Reads only the row groups that hold these rows, which rise."""
    groups, places = np.unique(rows // GROUP_ROWS, return_inverse=True)
    return rows_of(segment.read(columns, groups.tolist()), places * GROUP_ROWS + rows % GROUP_ROWS)


def _keys_of(table: Table) -> tuple[Ints, Ints]:
    return numbers_of(table["src_key"]), numbers_of(table["dst_key"])
