"""The window and its entries, kept up edge by edge: expire, insert, match, record."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Record, Records, Slots
from motifwatch.core.counting.bundles import (
    bundle_scratch,
    find_fan,
    find_gather_scatter,
    find_scatter_gathers,
    find_star,
)
from motifwatch.core.counting.entry_table import (
    EntryTable,
    add_matches,
    empty_entry_table,
    entry_table_with_room,
    has_room,
    release_entries,
)
from motifwatch.core.counting.instances import CUT_OFF, EDGES, END, FIRST_MATCH, empty_matches
from motifwatch.core.counting.linked_window import IN, OUT, LinkedWindow, empty_window, window_with_room
from motifwatch.core.counting.loops import MORE_IF_ALL_SEEN, LoopScratch, find_loops, loop_scratch
from motifwatch.core.counting.plan import (
    FAN_IN,
    FAN_OUT,
    GATHER_SCATTER,
    LOOP,
    SCATTER_GATHER,
    SHAPE,
    STAR,
)
from motifwatch.core.counting.shapes import find_shapes, shape_scratch
from motifwatch.core.counting.upkeep import drop_oldest, insert, look_ahead
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import LONGEST_LOOP
from motifwatch.core.window.arrivals import ID, Arrivals

# What became of an arrival. After NEEDS_ROOM, call `MotifFinder.make_room` and offer the same row again.
TAKEN, SKIPPED, NEEDS_ROOM = range(3)
_ROWS_PER_RESERVATION = 4096

PROGRESS = np.dtype(
    [
        ("window_us", "i8"),
        ("edges", "i8"),
        ("cut_offs", "i8"),  # edges at which a search ran out of budget
        ("last_digest", "i8"),
        ("unmatched", "?"),  # the newest edge is in the window, and waits for room for its matches
    ]
)


class Searcher(NamedTuple):
    searches: Records
    loops: LoopScratch
    ranked: Slots
    binding: Records
    matches: Slots
    """Those of the edge last taken."""


class FinderArrays(NamedTuple):
    window: LinkedWindow
    table: EntryTable
    searcher: Searcher
    progress: Records
    """One PROGRESS."""


class MotifFinder:
    """Runs the searches of `plan` on edges that come sorted by time, and gives the kernels their memory.

    Call `take`; or, to read each edge's matches, run `take_edge` in a kernel on what `reserving` yields.
    """

    def __init__(self, searches: Records, window_us: int) -> None:
        # Room from the start for the loops of one search, which would otherwise have to run twice.
        most = min(int(searches["most"].max()), 2**14) * MORE_IF_ALL_SEEN
        matches = empty_matches(1024 + most * (EDGES + LONGEST_LOOP))
        searcher = Searcher(searches, loop_scratch(0), bundle_scratch(), shape_scratch(), matches)
        progress = np.zeros(1, PROGRESS)
        progress["window_us"] = window_us
        self.arrays = FinderArrays(empty_window(), empty_entry_table(), searcher, progress)

    @property
    def cut_offs(self) -> int:
        return int(self.arrays.progress[0]["cut_offs"])

    def take(self, arrivals: Arrivals) -> None:
        for rows in self.reserving(arrivals):
            row = 0
            while (row := _take_rows(self.arrays, rows, row)) < len(rows):
                self.make_room()

    def reserving(self, arrivals: Arrivals) -> Iterator[Records]:
        """The arrivals' rows in pieces, each yielded once the window has room for it."""
        for start in range(0, len(arrivals.rows), _ROWS_PER_RESERVATION):
            rows = arrivals.rows[start : start + _ROWS_PER_RESERVATION]
            window, searcher = window_with_room(self.arrays.window, len(rows)), self.arrays.searcher
            arcs = min(int(searcher.searches["budget"].max()), len(window.edges))
            if len(searcher.loops.arcs) < arcs + 2:
                searcher = searcher._replace(loops=loop_scratch(arcs))
            self.arrays = self.arrays._replace(window=window, searcher=searcher)
            yield rows

    def make_room(self) -> None:
        table = entry_table_with_room(self.arrays.table, self.arrays.searcher.matches)
        self.arrays = self.arrays._replace(table=table)
        self.make_room_for_matches()

    def make_room_for_matches(self) -> None:
        searcher = self.arrays.searcher
        if searcher.matches[END] > len(searcher.matches):
            matches = empty_matches(2 * int(searcher.matches[END]))
            self.arrays = self.arrays._replace(searcher=searcher._replace(matches=matches))


@lean_kernel
def take_edge(arrays: FinderArrays, row: Record) -> int:
    """Take one arrival. Once TAKEN, it is the window's newest edge and the searcher holds its matches."""
    window, progress, matches = arrays.window, arrays.progress[0], arrays.searcher.matches
    if not (progress.unmatched or admit(window, arrays.table, progress, row)):
        return SKIPPED
    match_newest(window, arrays.searcher)
    progress.unmatched = matches[END] > len(matches) or not has_room(arrays.table, matches)
    if progress.unmatched:
        return NEEDS_ROOM
    if matches[END] > FIRST_MATCH:
        add_matches(arrays.table, window, matches)
    progress.cut_offs += matches[CUT_OFF]
    return TAKEN


@lean_kernel
def admit(window: LinkedWindow, table: EntryTable, progress: Record, row: Record) -> bool:
    """Slide the window up to an arrival and insert it. False if it can be part of no motif.

    A row that has an id and repeats the row before it is the same payment, and counts once.
    """
    if progress.edges and row.digest == progress.last_digest and row.text_length[ID]:
        return False
    progress.edges += 1
    progress.last_digest = row.digest
    state = window.state[0]
    while state.edges and window.edges[state.oldest].time < row.time - progress.window_us:
        release_entries(table, window, state.oldest)
        drop_oldest(window)
    if row.excluded:
        return False
    insert(window, row)
    return True


@lean_kernel
def match_newest(window: LinkedWindow, searcher: Searcher) -> None:
    """Run every search for the newest edge. The matches depend on the window alone."""
    newest, matches = window.state[0].newest, searcher.matches
    edge = window.edges[newest]
    matches[END], matches[CUT_OFF] = FIRST_MATCH, 0
    for number in range(len(searcher.searches)):
        search, complete = searcher.searches[number], True
        if search.kind == LOOP:
            complete = find_loops(window, search, newest, searcher.loops, matches)
        elif search.kind in (FAN_IN, FAN_OUT):
            find_fan(window, search, newest, IN if search.kind == FAN_IN else OUT, matches)
        elif search.kind == SHAPE:
            complete = find_shapes(window, search, newest, searcher.binding[0], matches)
        else:
            for side in range(2):
                if search.kind == STAR:
                    find_star(window, search, newest, edge.end[side], matches)
                elif search.kind == GATHER_SCATTER:
                    complete &= find_gather_scatter(window, search, newest, side, searcher.ranked, matches)
                elif search.kind == SCATTER_GATHER:
                    complete &= find_scatter_gathers(window, search, newest, side, searcher.ranked, matches)
        matches[CUT_OFF] |= not complete


@lean_kernel
def _take_rows(arrays: FinderArrays, rows: Records, start: int) -> int:
    """Returns the row that needs room, or else the number of rows."""
    for row in range(start, len(rows)):
        look_ahead(arrays.window, rows, row)
        if take_edge(arrays, rows[row]) == NEEDS_ROOM:
            return row
    return len(rows)
