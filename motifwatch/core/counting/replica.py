"""A copy of a window, kept elsewhere, that does a share of its searches.

Matches depend on the window alone, and slots on the sequence of edges alone. So a replica that takes the
same rows finds the very matches that the original would, slot for slot, and can lend them to it.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bytes, Records, Slots, copied, enlarged
from motifwatch.core.counting.arrivals import LONGEST_TEXT, Arrivals
from motifwatch.core.counting.graph import FULL, NEEDS_ROOM, TAKEN, Graph, MotifGraph, admit, match_newest
from motifwatch.core.counting.matches import END
from motifwatch.core.counting.sliding import look_ahead
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import Motif


class Original(NamedTuple):
    """What a replica starts from."""

    motifs: list[Motif]
    searches: Records
    limits: Records
    window: dict[str, Records]

    @staticmethod
    def of(graph: MotifGraph) -> "Original":
        """The arrays are the graph's own, so use them before it takes another edge."""
        window = {name: array for name, array in graph.arrays().items() if name.startswith("window.")}
        return Original(graph.motifs, graph.graph.matcher.searches, graph.graph.limits, window)


class Loan(NamedTuple):
    places: Slots
    """By row: where its matches start in `matches`, or 0 if it was not searched."""
    matches: Slots


class Replica:
    def __init__(self, original: Original) -> None:
        self._graph = MotifGraph.searching(original.motifs, original.searches.copy(), window_us=0)
        self._graph.graph.limits[:] = original.limits
        self._graph.restore(
            self._graph.arrays() | {name: copied(array) for name, array in original.window.items()}
        )
        self._graph.graph.window.details["entries"] = NONE  # a replica keeps no tensor
        self._blank = np.zeros(LONGEST_TEXT, np.uint8)

    def search(self, rows: Records, share: int, shares: int) -> Loan:
        """Take all the rows, and search at one in `shares` of them."""
        rows = rows.copy()
        rows["text_start"] = 0  # only the lengths of texts matter here, for the window's size
        places, matches, done = np.zeros(len(rows), np.int32), np.ones(4 * len(rows) + 1, np.int32), 0
        for piece in self._graph.reserving(Arrivals(rows, self._blank)):
            row = 0
            while row < len(piece.rows):
                loan = Loan(places[done:], matches)
                row, outcome = _search_rows(
                    self._graph.graph, piece.rows, self._blank, row, share, shares, loan
                )
                if outcome == FULL:  # the original will stop at this row too
                    return Loan(places, matches[: matches[0]])
                if outcome == NEEDS_ROOM:
                    matches = enlarged(matches, 2 * int(matches[0] + self._graph.graph.matcher.matches[END]))
                    self._graph.make_room_for_matches()
            done += row
        return Loan(places, matches[: matches[0]])


def lend(rows: Records, loans: list[Loan]) -> Slots:
    """Point the rows at their matches, and return these as one array. A row nobody searched gets none."""
    start = 0
    for places, matches in loans:
        rows["lent"] += np.where(places, places + start, 0)
        start += len(matches)
    return np.concatenate([np.zeros(0, np.int32), *(loan.matches for loan in loans)])


@lean_kernel
def _search_rows(
    graph: Graph, rows: Records, text: Bytes, start: int, share: int, shares: int, loan: Loan
) -> tuple[int, int]:
    """`loan.matches[0]` is how much of it is filled."""
    window, tally, matches, lent = graph.window, graph.tally[0], graph.matcher.matches, loan.matches
    for row in range(start, len(rows)):
        look_ahead(window, rows, row)
        outcome = (
            TAKEN if tally.unmatched else admit(window, graph.tensor, graph.limits[0], tally, rows[row], text)
        )
        if outcome == FULL:
            return row, FULL
        if outcome == TAKEN and row % shares == share:
            match_newest(window, graph.matcher)
            tally.unmatched = matches[END] > min(len(matches), len(lent) - lent[0])
            if tally.unmatched:
                return row, NEEDS_ROOM
            loan.places[row] = lent[0]
            for position in range(matches[END]):
                lent[lent[0] + position] = matches[position]
            lent[0] += matches[END]
    return len(rows), TAKEN
