"""The fixed rules to beat: any loop of 3 to 6 accounts in time order, then fans by size."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.core.arrays import Ints, Records
from motifwatch.core.counting.entry_table import match_key
from motifwatch.core.counting.finder import NEEDS_ROOM, TAKEN, FinderArrays, MotifFinder, take_edge
from motifwatch.core.counting.instances import COUNT, EDGES, END, FIRST_MATCH, next_match
from motifwatch.core.counting.linked_window import IN, OUT
from motifwatch.core.counting.plan import plan_searches
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.window.arrivals import Arrivals, arrivals_of
from motifwatch.offline.backtest.judge import Claim

_LONGEST_LOOP = 6
_FEWEST_LEAVES = 3
_SEARCH_STEPS = 10_000
_EDGES_AT_ONCE = 65_536

_LOOP = np.dtype(
    [("key", "i8"), ("first", "i8"), ("last", "i8"), ("size", "i8"), ("accounts", "i8", _LONGEST_LOOP)]
)


class _Notes(NamedTuple):
    """What the kernel saw."""

    leaves: Ints
    """By row and side: how many accounts that end of the edge had paid, or been paid by, within τ."""
    loops: Records


class FixedRules:
    """A rule raises one alert for as long as the same loop or hub keeps matching."""

    def __init__(self, edges: EdgeBatch, config: Config, advance: Callable[[int], None]) -> None:
        self._config = config
        loops = [Motif(f"loop:{size}") for size in range(3, _LONGEST_LOOP + 1)]
        # In a window of exactly τ, an account's degree is the size of its fan.
        self._finder = MotifFinder(
            plan_searches(loops, config.tau_us, Order.TIME, _SEARCH_STEPS), config.tau_us
        )
        self._times = edges.time
        self._ends = edges.src.keys(), edges.dst.keys()
        self._leaves = np.zeros((len(edges), 2), np.int64)
        self._excluded = np.zeros(len(edges), np.bool_)
        self._loops = [np.empty(0, _LOOP)]
        self._names: dict[int, str] = {}
        for keys, texts in zip(self._ends, (edges.src, edges.dst), strict=True):
            distinct, rows = np.unique(keys, return_index=True)
            self._names.update(zip(distinct.tolist(), texts.take(rows).strings(), strict=True))
        for start in range(0, len(edges), _EDGES_AT_ONCE):
            batch = edges.rows(start, start + _EDGES_AT_ONCE)
            self._take(arrivals_of(batch, config.delta_us), start)
            advance(len(batch))

    @property
    def cut_offs(self) -> int:
        return self._finder.cut_offs

    def claims(self) -> Iterator[Claim]:
        """A fan scores its number of leaves at their peak, and every loop more than any fan."""
        loops = np.concatenate(self._loops)
        above_every_fan = float(self._leaves.max(initial=0) + 1)
        for key, first, last, size, keys in loops[
            self._peaks(loops["key"], loops["last"], loops["size"])
        ].tolist():
            accounts = {self._names[account] for account in keys[:size].tolist()}
            yield Claim(f"{key}/{last}", "loop", above_every_fan, accounts, first, last, last)
        yield from self._fans("fan-out", OUT)
        yield from self._fans("fan-in", IN)

    def _take(self, arrivals: Arrivals, start: int) -> None:
        self._excluded[start : start + len(arrivals.rows)] = arrivals.rows["excluded"]
        for piece in self._finder.reserving(arrivals):
            notes, row = _Notes(self._leaves[start:], np.empty(2 * _SEARCH_STEPS, _LOOP)), 0
            while row < len(piece):
                row, loops, outcome = _note_rows(self._finder.arrays, piece, row, notes)
                self._loops.append(notes.loops[:loops].copy())
                if outcome == NEEDS_ROOM:
                    self._finder.make_room()
            start += len(piece)

    def _fans(self, typology: str, side: int) -> Iterator[Claim]:
        active = np.flatnonzero(~self._excluded)
        rows = active[np.argsort(self._ends[side][active], kind="stable")]
        hubs, times, leaves = self._ends[side][rows], self._times[rows], self._leaves[rows, side]
        others = self._ends[1 - side][rows]
        wide = np.flatnonzero(leaves >= _FEWEST_LEAVES)
        for peak in wide[self._peaks(hubs[wide], times[wide], leaves[wide])].tolist():
            hub, last = int(hubs[peak]), int(times[peak])
            start = np.searchsorted(hubs, hub)
            start += np.searchsorted(times[start:peak], last - self._config.tau_us)
            accounts = {self._names[key] for key in [hub, *others[start : peak + 1].tolist()]}
            score = float(leaves[peak])
            yield Claim(f"{hub}/{last}/{side}", typology, score, accounts, int(times[start]), last, last)

    def _peaks(self, keys: Ints, times: Ints, sizes: Ints) -> Ints:
        """Of each run of matches with one key and no gap longer than the window, the first of the largest."""
        order = np.lexsort((times, keys))
        begins = np.ones(len(order), np.bool_)
        begins[1:] = (np.diff(keys[order]) != 0) | (np.diff(times[order]) > self._config.window_us)
        peaks: Ints = order[np.lexsort((-sizes[order], np.cumsum(begins)))][begins]
        return peaks


@lean_kernel
def _note_rows(arrays: FinderArrays, rows: Records, start: int, notes: _Notes) -> tuple[int, int, int]:
    """Until room runs short. Returns the next row, the loops noted and `take_edge`'s outcome."""
    window, matches, loops = arrays.window, arrays.searcher.matches, 0
    for row in range(start, len(rows)):
        # One search cannot find more loops than it has steps.
        if len(notes.loops) - loops < _SEARCH_STEPS:
            return row, loops, TAKEN
        outcome = take_edge(arrays, rows[row])
        if outcome == NEEDS_ROOM:
            return row, loops, outcome
        if outcome != TAKEN:
            continue
        newest = window.edges[window.state[0].newest]
        for side in range(2):
            notes.leaves[row, side] = window.accounts[newest.end[side]].degree[side]
        at = FIRST_MATCH
        while at < matches[END]:
            loop = notes.loops[loops]
            loop.key, loop.size = match_key(window, matches, at), matches[at + COUNT]
            loop.first = loop.last = newest.time
            for hop in range(loop.size):
                edge = window.edges[matches[at + EDGES + hop]]
                loop.accounts[hop] = window.accounts[edge.end[OUT]].key
                loop.first = min(loop.first, edge.time)
            loops += 1
            at = next_match(matches, at)
    return len(rows), loops, TAKEN
