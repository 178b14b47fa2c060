"""Puts any number of edges in canonical order, in bounded memory.

Edges are sorted in runs, and each run is cut into pages, which go to disk once memory is full. The merge
takes the pages of all runs by their first edge. Whatever sorts before the next page's first edge is final.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from motifwatch.core.arrays import Ints, Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.text.opening import no_room, temporary_file

MEMORY_BYTES = 2**25
RUN_ROWS = 2**15
"""A run this short is sorted within the processor's cache."""
SPILLED_RUN_ROWS = 2**20
"""The merge holds a page of all runs that overlap in time, so those grow to this with the file."""
PAGE_ROWS = 2**12


@dataclass(frozen=True)
class Keyed:
    """Edges with their digests, which are costly enough to keep, and any further columns."""

    edges: EdgeBatch
    digests: Ints
    extras: tuple[Texts, ...]

    @staticmethod
    def concat(parts: Sequence["Keyed"]) -> "Keyed":
        if len(parts) == 1:
            return parts[0]
        extras = tuple(map(Texts.concat, zip(*(part.extras for part in parts), strict=True)))
        digests = np.concatenate([part.digests for part in parts])
        return Keyed(EdgeBatch.concat([part.edges for part in parts]), digests, extras)

    def __len__(self) -> int:
        return len(self.digests)

    def batch(self) -> EdgeBatch:
        """The edges, which now need not work out their digests again."""
        vars(self.edges)["digests"] = self.digests
        return self.edges

    def rows(self, start: int, stop: int) -> "Keyed":
        stop = min(stop, len(self))
        extras = tuple(texts.rows(start, stop) for texts in self.extras)
        return Keyed(self.edges.rows(start, stop), self.digests[start:stop], extras)

    def take(self, rows: Ints) -> "Keyed":
        extras = tuple(texts.take(rows) for texts in self.extras)
        return Keyed(self.edges.take(rows), self.digests.take(rows), extras)

    def sorted(self) -> "Keyed":
        """As `EdgeBatch.sorted`, but quick for times that are nearly in order."""
        times, digests = self.edges.time, self.digests
        steps = np.diff(times)
        if ((steps > 0) | ((steps == 0) & (digests[1:] >= digests[:-1]))).all():
            return self
        order = np.argsort(times, kind="stable")
        _order_ties(order, times.take(order), digests.take(order))
        return self.take(order)

    def count_before(self, time: int, digest: int) -> int:
        first, last = np.searchsorted(self.edges.time, [time, time + 1])
        return int(first + np.searchsorted(self.digests[first:last], digest))

    def to_arrays(self) -> list[Records]:
        """Its numbers, and then the data and offsets of each text column. A blank one has neither."""
        edges = self.edges
        arrays: list[Records] = [edges.time, edges.amount, edges.duration, edges.sign, self.digests]
        for data, offsets in self._texts():
            start, stop = offsets.item(0), offsets.item(-1)
            arrays += data[start:stop], offsets[: len(offsets) * (start < stop)] - start
        return arrays

    @staticmethod
    def from_arrays(arrays: list[Records]) -> "Keyed":
        time, amount, duration, sign, digests = arrays[:5]
        pairs = zip(arrays[5::2], arrays[6::2], strict=True)
        src, dst, id, currency, kind, *extras = (
            Texts(data, offsets) if len(data) else Texts.blank(len(time)) for data, offsets in pairs
        )
        return Keyed(
            EdgeBatch(src, dst, time, id, amount, currency, duration, kind, sign), digests, tuple(extras)
        )

    def size_bytes(self) -> int:
        return 33 * len(self) + sum(
            texts.data.nbytes + texts.offsets.nbytes for texts in self._texts() if not texts.is_blank
        )

    def _texts(self) -> tuple[Texts, ...]:
        edges = self.edges
        return edges.src, edges.dst, edges.id, edges.currency, edges.kind, *self.extras


@lean_kernel
def _order_ties(order: Ints, times: Ints, digests: Ints) -> None:
    """Within each stretch of equal times, put `order` and `digests` in the order of those: Shell's sort."""
    start = 0
    while start < len(times):
        stop, gap = start + 1, 1
        while stop < len(times) and times[stop] == times[start]:
            stop += 1
        while gap < (stop - start) // 9:
            gap = 3 * gap + 1
        while gap:
            for place in range(start + gap, stop):
                row, digest = order[place], digests[place]
                while place >= start + gap and digests[place - gap] > digest:
                    order[place], digests[place] = order[place - gap], digests[place - gap]
                    place -= gap
                order[place], digests[place] = row, digest
            gap //= 3
        start = stop


class _Spilled(NamedTuple):
    offset: int
    sizes: Ints
    """The length of each of its arrays."""


class _Page(NamedTuple):
    time: int
    digest: int
    content: Keyed | _Spilled


class Sorter:
    def __init__(self) -> None:
        self._unsorted: list[Keyed] = []
        self._pages: list[_Page] = []
        self._held_bytes = 0
        self._latest_page_time, self._overlaps = -(2**63), False
        self._spill: IO[bytes] | None = None
        self._dtypes: list[np.dtype] = []

    def add(self, edges: EdgeBatch, extras: Sequence[Texts]) -> None:
        self.add_keyed(Keyed(edges, edges.digests, tuple(extras)))

    def add_keyed(self, rows: Keyed) -> None:
        if len(rows):
            self._unsorted.append(rows)
            self._overlaps |= int(rows.edges.time.min()) < self._latest_page_time
        is_merge_wide = self._spill and self._overlaps
        longest = min(SPILLED_RUN_ROWS, len(self._pages) * PAGE_ROWS // 32) if is_merge_wide else 0
        if sum(map(len, self._unsorted)) >= max(RUN_ROWS, longest):
            self._end_run()

    def mark(self) -> int:
        self._end_run()
        return len(self._pages)

    def forget_since(self, mark: int) -> None:
        self._unsorted.clear()
        del self._pages[mark:]

    def close(self) -> None:
        self.forget_since(0)
        if self._spill:
            self._spill.close()

    def merged(self) -> Iterator[Keyed]:
        """Every edge, in order. Equal edges always come in one piece."""
        self._end_run()
        pages = sorted(self._pages, key=lambda page: page[:2])
        held: list[Keyed] = []
        waiting = 0
        for index, page in enumerate(pages, 1):
            held.append(page.content if isinstance(page.content, Keyed) else self._load(page.content))
            # Taking at least as many new edges as are left over keeps the repeated sorting linear.
            if index == len(pages) or len(held) * PAGE_ROWS >= max(RUN_ROWS // 2, 2 * waiting):
                rows = Keyed.concat(held).sorted()
                final = len(rows) if index == len(pages) else rows.count_before(*pages[index][:2])
                if final:
                    yield rows.rows(0, final)
                held, waiting = [rows.rows(final, len(rows))], len(rows) - final

    def _end_run(self) -> None:
        if not self._unsorted:
            return
        run = Keyed.concat(self._unsorted).sorted()
        self._unsorted.clear()
        self._overlaps = False
        self._held_bytes += run.size_bytes()
        if self._held_bytes > MEMORY_BYTES and not self._spill:  # the window will need that memory more
            for place, (time, digest, held) in enumerate(self._pages):
                assert isinstance(held, Keyed)
                self._pages[place] = _Page(time, digest, self._store(held))
        for start in range(0, len(run), PAGE_ROWS):
            page = run.rows(start, start + PAGE_ROWS)
            content = page if self._held_bytes <= MEMORY_BYTES else self._store(page)
            self._pages.append(_Page(int(page.edges.time[0]), int(page.digests[0]), content))
        self._latest_page_time = max(self._latest_page_time, self._pages[-1].time)

    def _store(self, page: Keyed) -> _Spilled:
        arrays = page.to_arrays()
        self._dtypes = [array.dtype for array in arrays]
        self._spill = self._spill or temporary_file()
        try:
            offset = self._spill.seek(0, 2)
            self._spill.write(b"".join(array.data for array in arrays))
            self._spill.flush()
        except OSError as error:
            raise no_room(error) from None
        return _Spilled(offset, np.array(list(map(len, arrays))))

    def _load(self, page: _Spilled) -> Keyed:
        assert self._spill is not None
        self._spill.seek(page.offset)
        arrays = list(map(np.empty, page.sizes.tolist(), self._dtypes))
        for array in arrays:
            array.view(np.uint8).data[:] = self._spill.read(array.nbytes)
        return Keyed.from_arrays(arrays)
