"""The window and its tensor, kept up edge by edge: expire, insert, match, record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bools, Bytes, Record, Records, Slots
from motifwatch.core.counting.arrivals import ID, Arrivals
from motifwatch.core.counting.bundles import (
    bundle_scratch,
    find_fan,
    find_gather_scatter,
    find_scatter_gathers,
    find_star,
)
from motifwatch.core.counting.loops import MORE_IF_ALL_SEEN, LoopScratch, find_loops, loop_scratch
from motifwatch.core.counting.matches import CUT_OFF, EDGES, END, FIRST_MATCH, empty_matches
from motifwatch.core.counting.plan import (
    FAN_IN,
    FAN_OUT,
    GATHER_SCATTER,
    LOOP,
    SCATTER_GATHER,
    SEARCH_NAMES,
    SHAPE,
    STAR,
    UNLIMITED,
    plan_searches,
)
from motifwatch.core.counting.shapes import find_shapes, shape_scratch
from motifwatch.core.counting.sliding import drop_oldest, find_equal, insert, look_ahead
from motifwatch.core.counting.storage import account_names, empty_window, with_room
from motifwatch.core.counting.tensor import (
    Tensor,
    add_matches,
    empty_tensor,
    has_room,
    release_entries,
    tensor_with_room,
)
from motifwatch.core.counting.window import IN, OUT, Window, stated_of, window_bytes
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order
from motifwatch.errors import WindowFullError

# What became of an arrival. After NEEDS_ROOM, call `MotifGraph.make_room` and offer the same row again.
TAKEN, DUPLICATE, NEEDS_ROOM, FULL = range(4)
CUT_OFF_NAMES = (*SEARCH_NAMES, "tensor")
_TENSOR_FULL = CUT_OFF_NAMES.index("tensor")
_ROWS_PER_RESERVATION = 4096
_NOTHING_LENT = np.zeros(0, np.int32)

LIMITS = np.dtype([("window", "i8"), ("max_bytes", "i8"), ("evict", "?")])
TALLY = np.dtype(
    [
        *((name, "i8") for name in ("edges", "duplicates", "self_loops", "evicted")),
        ("cut_offs", "i8", len(CUT_OFF_NAMES)),
        ("unmatched", "?"),  # the newest edge is in the window, and waits for room for its matches
    ]
)


class Matcher(NamedTuple):
    searches: Records
    loops: LoopScratch
    ranked: Slots
    binding: Records
    matches: Slots
    """Those of the edge last taken."""
    lent: Slots
    """The matches that replicas have found for the rows being taken."""


class Graph(NamedTuple):
    window: Window
    tensor: Tensor
    matcher: Matcher
    limits: Records
    tally: Records


class MotifGraph:
    """Owns a `Graph` and gives it memory. `budget` is in steps per search, and UNLIMITED is exact."""

    def __init__(
        self,
        motifs: Sequence[Motif],
        tau_us: int,
        window_us: int,
        order: Order | None,
        budget: int = UNLIMITED,
        max_bytes: int = UNLIMITED,
        evict: bool = False,
    ) -> None:
        self.motifs = list(motifs)
        self.lender: Callable[[MotifGraph, list[Records]], Iterator[Slots]] | None = None
        """Given pieces of rows, yields for each in turn what `replica.lend` returns."""
        searches = plan_searches(motifs, tau_us, order, budget)
        # Room from the start for the loops of any one search, which others also run on demand.
        most = min(int(searches["most"].max()), 2**14) * MORE_IF_ALL_SEEN
        matches = empty_matches(1024 + most * (EDGES + LONGEST_LOOP))
        matcher = Matcher(
            searches, loop_scratch(0), bundle_scratch(), shape_scratch(), matches, _NOTHING_LENT
        )
        limits = np.array([(window_us, max_bytes, evict)], LIMITS)
        self.graph = Graph(empty_window(), empty_tensor(len(motifs)), matcher, limits, np.zeros(1, TALLY))

    @classmethod
    def searching(cls, motifs: Sequence[Motif], searches: Records, window_us: int) -> "MotifGraph":
        """A graph that runs these searches instead of the monitor's plan."""
        made = cls(motifs, window_us, window_us, Order.ANY)
        made.graph = made.graph._replace(matcher=made.graph.matcher._replace(searches=searches))
        return made

    def take(self, arrivals: Arrivals) -> None:
        for piece in self.reserving(arrivals):
            row = 0
            while row < len(piece.rows):
                row, outcome = _take_rows(self.graph, piece, row)
                self.make_room(outcome)

    def reserving(self, arrivals: Arrivals) -> Iterator[Arrivals]:
        """The arrivals in pieces, each yielded once the window has room for it. Take every row, unchanged."""
        starts = range(0, len(arrivals.rows), _ROWS_PER_RESERVATION)
        pieces = [arrivals.rows[start : start + _ROWS_PER_RESERVATION] for start in starts]
        loans = self.lender(self, pieces) if self.lender else repeat(_NOTHING_LENT)
        for rows, lent in zip(pieces, loans, strict=False):
            self._adopt(with_room(self.graph.window, rows), lent)
            yield Arrivals(rows, arrivals.text)

    def _adopt(self, window: Window, lent: Slots = _NOTHING_LENT) -> None:
        matcher = self.graph.matcher._replace(lent=lent)
        arcs = min(int(matcher.searches["budget"].max()), len(window.edges))
        if len(matcher.loops.arcs) < arcs + 2:
            matcher = matcher._replace(loops=loop_scratch(arcs))
        self.graph = self.graph._replace(window=window, matcher=matcher)

    def make_room(self, outcome: int) -> None:
        """Act on what `take_edge` returned."""
        if outcome == FULL:
            raise WindowFullError(
                f"the window has reached its limit of {self.graph.limits[0]['max_bytes']:,} bytes with "
                f"{self.graph.window.state[0]['edges']:,} edges; raise max_window_memory, shorten the "
                'window, or set when_full = "evict" to let the oldest edges go early'
            )
        if outcome == NEEDS_ROOM:
            tensor = tensor_with_room(self.graph.tensor, self.graph.matcher.matches)
            self.graph = self.graph._replace(tensor=tensor)
            self.make_room_for_matches()

    def make_room_for_matches(self) -> None:
        matcher = self.graph.matcher
        if matcher.matches[END] > len(matcher.matches):
            matches = empty_matches(2 * int(matcher.matches[END]))
            self.graph = self.graph._replace(matcher=matcher._replace(matches=matches))

    def holds(self, arrivals: Arrivals) -> Bools:
        """Which arrivals are redeliveries of an edge in the window."""
        held = np.zeros(len(arrivals.rows), np.bool_)
        _find_held(self.graph.window, arrivals.rows, held)
        return held

    def entries(self) -> Iterator[tuple[Motif, list[str]]]:
        """Each entry with its accounts, and each bundle with its hub, or its source and sink."""
        window, tensor = self.graph.window, self.graph.tensor
        for entry in tensor.entries[: tensor.state[0]["entry_slots"]]:
            if entry["motif"] != NONE:
                is_plain = entry["hub"] == NONE
                slots, hop = ([], entry["hops"]) if is_plain else ([entry["hub"], entry["sink"]], NONE)
                while hop != NONE:
                    edge, hop = tensor.hops[hop]
                    slots += window.edges[edge]["end"].tolist()
                accounts = [int(slot) for slot in dict.fromkeys(slots) if slot != NONE]
                yield self.motifs[entry["motif"]], account_names(window, accounts)

    def cut_offs(self) -> dict[str, int]:
        return dict(zip(CUT_OFF_NAMES, self.graph.tally[0]["cut_offs"].tolist(), strict=True))

    def arrays(self) -> dict[str, Records]:
        """Everything that must outlive a restart. These are the live arrays, not copies."""
        window, tensor = self.graph.window._asdict(), self.graph.tensor._asdict()
        arrays = {f"window.{name}": array for name, array in window.items()}
        return (
            arrays | {f"tensor.{name}": array for name, array in tensor.items()} | {"tally": self.graph.tally}
        )

    def restore(self, arrays: Mapping[str, Records]) -> None:
        """Take over what `arrays()` gave, of a graph with the same motifs."""
        tensor = Tensor(*(arrays[f"tensor.{name}"] for name in Tensor._fields))
        self.graph = self.graph._replace(tensor=tensor, tally=arrays["tally"])
        self._adopt(Window(*(arrays[f"window.{name}"] for name in Window._fields)))


@lean_kernel
def take_edge(graph: Graph, row: Record, text: Bytes) -> int:
    """Take one arrival. Once TAKEN, it is the window's newest edge and the matcher holds its matches."""
    window, tally, matches = graph.window, graph.tally[0], graph.matcher.matches
    if not tally.unmatched:
        outcome = admit(window, graph.tensor, graph.limits[0], tally, row, text)
        if outcome != TAKEN:
            return outcome
    if row.lent:
        _copy_matches(graph.matcher.lent, row.lent, matches)
    else:
        match_newest(window, graph.matcher)
    tally.unmatched = matches[END] > len(matches) or not has_room(graph.tensor, matches)
    if tally.unmatched:
        return NEEDS_ROOM
    if matches[END] > FIRST_MATCH and not add_matches(
        graph.tensor, window, matches, graph.limits[0].max_bytes // 2
    ):
        matches[CUT_OFF] |= 1 << _TENSOR_FULL
    if matches[CUT_OFF]:
        for kind in range(len(CUT_OFF_NAMES)):
            tally.cut_offs[kind] += (matches[CUT_OFF] >> kind) & 1
    return TAKEN


@lean_kernel
def admit(window: Window, tensor: Tensor, limits: Record, tally: Record, row: Record, text: Bytes) -> int:
    """Slide the window up to an arrival and insert it, unless it is a redelivery or the window is full."""
    state, equal = window.state[0], NONE
    if state.edges and row.stated_time <= window.edges[state.newest].time:
        if window.details[state.newest].digest == row.digest:
            equal = state.newest
        elif row.behind:
            equal = find_equal(window, row)
    if equal != NONE and row.text_length[ID]:
        tally.duplicates += 1
        return DUPLICATE
    occurrence = 0 if equal == NONE else stated_of(window, equal)[1] + 1
    horizon = row.time - limits.window
    while state.edges:
        oldest_time = window.edges[state.oldest].time
        if oldest_time >= horizon:
            if window_bytes(state) <= limits.max_bytes:
                break
            if not limits.evict:
                return FULL
            horizon = oldest_time + 1
        tally.evicted += oldest_time >= row.time - limits.window
        release_entries(tensor, window, state.oldest)
        drop_oldest(window)
    insert(window, row, text, occurrence)
    tally.edges += 1
    tally.self_loops += row.key[OUT] == row.key[IN]
    return TAKEN


@lean_kernel
def match_newest(window: Window, matcher: Matcher) -> None:
    """Run every search for the newest edge. The matches depend on the window alone."""
    newest, matches = window.state[0].newest, matcher.matches
    edge = window.edges[newest]
    matches[END], matches[CUT_OFF] = FIRST_MATCH, 0
    if edge.inert:
        return
    for number in range(len(matcher.searches)):
        search, complete = matcher.searches[number], True
        if search.lanes and not edge.novel:
            continue
        if search.kind == LOOP:
            if not search.tolerance or (matches[CUT_OFF] & (1 << LOOP) and not np.isnan(edge.level)):
                complete = find_loops(window, search, newest, matcher.loops, matches)
        elif search.kind in (FAN_IN, FAN_OUT):
            find_fan(window, search, newest, IN if search.kind == FAN_IN else OUT, matches)
        elif search.kind == SHAPE:
            complete = find_shapes(window, search, newest, matcher.binding[0], matches)
        else:
            for side in range(2):
                if search.kind == STAR:
                    find_star(window, search, newest, edge.end[side], matches)
                elif search.kind == GATHER_SCATTER:
                    complete &= find_gather_scatter(window, search, newest, side, matcher.ranked, matches)
                elif search.kind == SCATTER_GATHER:
                    complete &= find_scatter_gathers(window, search, newest, side, matcher.ranked, matches)
        matches[CUT_OFF] |= (not complete) << search.kind


@lean_kernel
def _copy_matches(lent: Slots, start: int, matches: Slots) -> None:
    for position in range(min(lent[start + END], len(matches))):
        matches[position] = lent[start + position]


@lean_kernel
def _take_rows(graph: Graph, arrivals: Arrivals, start: int) -> tuple[int, int]:
    for row in range(start, len(arrivals.rows)):
        look_ahead(graph.window, arrivals.rows, row)
        outcome = take_edge(graph, arrivals.rows[row], arrivals.text)
        if outcome >= NEEDS_ROOM:
            return row, outcome
    return len(arrivals.rows), TAKEN


@lean_kernel
def _find_held(window: Window, rows: Records, held: Bools) -> None:
    for row in range(len(rows)):
        held[row] = rows[row].text_length[ID] > 0 and find_equal(window, rows[row]) != NONE
