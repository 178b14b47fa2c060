"""The columns by which accounts are looked up, kept in memory while people are looking."""

import threading
import time
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from motifwatch.core.arrays import Floats, Ints
from motifwatch.stream.ledger.columns import Table, numbers_of
from motifwatch.stream.ledger.segments import Segment

KEPT_ROWS = 12_000_000
"""Of the newest. At 33 bytes a row they take 400 MB. Older segments are read at each look-up."""
_KEPT_FOR_S = 900.0
_NAMES = ["src_key", "dst_key", "time", "amount", "currency"]


class LookupColumns(NamedTuple):
    src_key: Ints
    dst_key: Ints
    time: Ints
    amount: Floats
    currency: NDArray[np.unsignedinteger]
    """An index into `currencies`."""
    currencies: list[str]

    @staticmethod
    def of(table: Table) -> "LookupColumns":
        coded = table["currency"].combine_chunks().dictionary_encode(null_encoding="encode")
        currencies = [name or "" for name in coded.dictionary.to_pylist()]
        codes = np.frombuffer(coded.indices.buffers()[1], np.int32, len(coded))
        return LookupColumns(
            numbers_of(table["src_key"]),
            numbers_of(table["dst_key"]),
            numbers_of(table["time"]),
            numbers_of(table["amount"], np.float64, np.nan),
            codes.astype(np.min_scalar_type(len(currencies))),
            currencies,
        )

    @staticmethod
    def without_money(src_key: Ints, dst_key: Ints, time_us: Ints) -> "LookupColumns":
        rows = len(time_us)
        return LookupColumns(src_key, dst_key, time_us, np.full(rows, np.nan), np.zeros(rows, np.uint8), [""])


class LookupCache:
    """For any thread. A segment's columns go when it is replaced, and all go after a while without use."""

    def __init__(self) -> None:
        self._kept: WeakKeyDictionary[Segment, LookupColumns] = WeakKeyDictionary()
        self._lock = threading.Lock()
        self._used_at = 0.0
        self._is_watched = False

    def has(self, segment: Segment) -> bool:
        with self._lock:
            return segment in self._kept

    def columns(self, segment: Segment, rows_to_the_end: int) -> LookupColumns:
        """`rows_to_the_end` counts from the segment's first row to the series' last."""
        with self._lock:
            self._used_at = time.monotonic()
            columns = self._kept.get(segment)
        columns = columns or LookupColumns.of(segment.read(_NAMES))
        with self._lock:
            self._kept[segment] = columns
            if rows_to_the_end > KEPT_ROWS:
                del self._kept[segment]
            if not self._is_watched:
                self._is_watched = True
                threading.Thread(target=self._forget_when_idle, name="ledger-cache", daemon=True).start()
        return columns

    def _forget_when_idle(self) -> None:
        while (left_s := self._used_at + _KEPT_FOR_S - time.monotonic()) > 0:
            time.sleep(left_s)
        with self._lock:
            self._kept.clear()
            self._is_watched = False
