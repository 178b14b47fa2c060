"""Every entry of one motif in a whole list of edges, each counted once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Ints, Records, enlarged
from motifwatch.core.counting.entry_table import match_key
from motifwatch.core.counting.finder import NEEDS_ROOM, TAKEN, FinderArrays, MotifFinder, admit, match_newest
from motifwatch.core.counting.instances import CUT_OFF, EDGES, END, FIRST_MATCH, next_match
from motifwatch.core.counting.linked_window import new_visit
from motifwatch.core.counting.plan import MOST_ACCOUNTS, plan_census
from motifwatch.core.counting.upkeep import look_ahead
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.table import KEY, lookup, put, table_for
from motifwatch.core.texts import Texts
from motifwatch.core.window.arrivals import arrivals_of
from motifwatch.errors import InputError

DEFAULT_BUDGET = 10_000_000
"""Steps per search."""
MOST_COUNTED = 50_000_000
"""Telling entries apart takes 24 bytes each."""
_HURRY = 1000  # once the count cannot be exact, the budget falls by this factor
_ROWS_PER_BATCH = 65_536
_ROWS_PER_CALL = 512  # so that a slow search still reports progress, and can be interrupted

Advance = Callable[[int], None]


class TooManyEntriesError(InputError):
    """A motif's entries cannot all be listed."""


class Count(NamedTuple):
    entries: int
    """Of a bundle: hubs, or pairs of ends. A lower bound unless exact."""
    cut_off: bool
    """A search ran out of budget."""
    overflowed: bool
    """Counting stopped at the limit."""

    @property
    def exact(self) -> bool:
        return not (self.cut_off or self.overflowed)


class _Found(NamedTuple):
    keys: Records
    """Of the entries met so far."""
    table: Records
    members: Ints
    """The keys of their accounts, entry after entry, if they are being listed."""
    state: Records


_STATE = np.dtype([("entries", "i8"), ("room", "i8"), ("listed", "i8"), ("listing", "?"), ("cut_off", "?")])


def count(
    batches: Iterable[EdgeBatch],
    motif: Motif,
    tau_us: int,
    order: Order,
    delta_us: int = 0,
    *,
    limit: int = MOST_COUNTED,
    budget: int = DEFAULT_BUDGET,
    advance: Advance | None = None,
) -> Count:
    """The edges come sorted by time. `advance` is told of the edges as they are done."""
    searches = plan_census(motif, tau_us, order, budget, expand=False)
    state = _survey(batches, motif, searches, delta_us, limit, False, advance).state[0]
    return Count(int(state["entries"]), bool(state["cut_off"]), bool(state["entries"] > limit))


def entries(
    batch: EdgeBatch,
    motif: Motif,
    tau_us: int,
    order: Order,
    delta_us: int = 0,
    *,
    limit: int = 20_000_000,
    budget: int = DEFAULT_BUDGET,
    advance: Advance | None = None,
) -> tuple[list[str], Ints]:
    """All accounts, sorted, and one row of places in that list for each set of accounts that forms the motif.

    Bundles are expanded to their subsets of leaves. Each row ascends, and so do the rows. Raises
    `TooManyEntriesError` rather than leave an entry out.
    """
    way_out = "use a smaller motif or a shorter tau"
    if motif.size > MOST_ACCOUNTS:
        raise TooManyEntriesError(f"{motif}: only bundles of up to {MOST_ACCOUNTS} accounts can be expanded")
    searches = plan_census(motif, tau_us, order, budget, expand=True)
    batches = (batch.rows(start, start + _ROWS_PER_BATCH) for start in range(0, len(batch), _ROWS_PER_BATCH))
    found = _survey(batches, motif, searches, delta_us, limit, True, advance)
    state = found.state[0]
    if state["entries"] > limit:
        raise TooManyEntriesError(f"{motif} has more than {limit:,} entries here; {way_out}")
    if state["cut_off"]:
        raise TooManyEntriesError(
            f"the search for {motif} takes over {budget:,} steps at one edge; {way_out}"
        )
    keys, names = _accounts(batch)
    by_name = sorted(range(len(names)), key=names.__getitem__)
    places = np.argsort(by_name)
    rows = np.sort(places[keys.searchsorted(found.members[: state["listed"]])].reshape(-1, motif.size))
    return [names[account] for account in by_name], rows[np.lexsort(rows.T[::-1])]


def _accounts(batch: EdgeBatch) -> tuple[Ints, list[str]]:
    """The accounts' keys, ascending, and their names."""
    ends = Texts.concat([batch.src, batch.dst])
    keys, rows = np.unique(ends.keys(), return_index=True)
    return keys, ends.take(rows).strings()


def _survey(
    batches: Iterable[EdgeBatch],
    motif: Motif,
    searches: Records,
    delta_us: int,
    limit: int,
    listing: bool,
    advance: Advance | None,
) -> _Found:
    finder = MotifFinder(searches, window_us=int(searches[0]["tau"]))
    found = _Found(np.zeros(0, KEY), table_for(None, 0), np.zeros(0, np.int64), np.zeros(1, _STATE))
    state, hurried = found.state[0], max(1, searches[0]["budget"] // _HURRY)
    state["listing"] = listing
    for batch in batches:
        for piece in finder.reserving(arrivals_of(batch, delta_us)):
            row = 0
            while row < len(piece):
                before = row
                row, outcome = _survey_rows(finder.arrays, piece, row, found)
                if state["entries"] > limit or (listing and state["cut_off"]):
                    return found
                if state["cut_off"]:
                    searches["budget"] = hurried
                if outcome == NEEDS_ROOM:
                    found = _with_room(
                        found, int(finder.arrays.searcher.matches[END]) // EDGES, motif.size, limit
                    )
                    finder.make_room_for_matches()
                if advance:
                    advance(row - before)
    return found


def _with_room(found: _Found, more: int, size: int, limit: int) -> _Found:
    state = found.state[0]
    state["room"] = room = max(state["room"], min(2 * int(state["entries"]), limit) + more + 1024)
    members = enlarged(found.members, room * size if state["listing"] else 0)
    return _Found(enlarged(found.keys, room), table_for(found.table, room), members, found.state)


@lean_kernel
def _survey_rows(arrays: FinderArrays, rows: Records, start: int, found: _Found) -> tuple[int, int]:
    """Returns the next row: after a few hundred, after the first cut-off, or when room is needed for it."""
    window, progress, matches, state = (
        arrays.window,
        arrays.progress[0],
        arrays.searcher.matches,
        found.state[0],
    )
    stop = min(start + _ROWS_PER_CALL, len(rows))
    for row in range(start, stop):
        look_ahead(window, rows, row)
        if progress.unmatched or admit(window, arrays.table, progress, rows[row]):
            match_newest(window, arrays.searcher)
            progress.unmatched = (
                matches[END] > len(matches) or state.entries + matches[END] // EDGES > state.room
            )
            if progress.unmatched:
                return row, NEEDS_ROOM
            _note_entries(arrays, found)
            if matches[CUT_OFF] and not state.cut_off:
                state.cut_off = True
                return row + 1, TAKEN
    return stop, TAKEN


@lean_kernel
def _note_entries(arrays: FinderArrays, found: _Found) -> None:
    window, matches, state = arrays.window, arrays.searcher.matches, found.state[0]
    at = FIRST_MATCH
    while at < matches[END]:
        key = match_key(window, matches, at)
        is_new = lookup(found.table, found.keys, key) == NONE
        if is_new:
            found.keys[state.entries].key = key
            put(found.table, found.keys, state.entries)
            state.entries += 1
        if is_new and state.listing:
            visit = new_visit(window)
            for position in range(at + EDGES, next_match(matches, at)):
                for side in range(2):
                    account = window.accounts[window.edges[matches[position]].end[side]]
                    if account.visit != visit:
                        account.visit, found.members[state.listed] = visit, account.key
                        state.listed += 1
        at = next_match(matches, at)
