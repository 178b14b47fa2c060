"""The loop over arriving edges: take each into the graph, learn from it, and score what it completes."""

from motifwatch.alerts.scoring.associates import sample_marks
from motifwatch.alerts.scoring.baseline import observe
from motifwatch.alerts.scoring.entries import judge_entry
from motifwatch.alerts.scoring.model import SCATTER_GATHER, Scorer
from motifwatch.alerts.scoring.suspects import boundary_after, can_judge, settle, suspect, suspect_around
from motifwatch.core.arrays import NONE, Slots
from motifwatch.core.counting.arrivals import Arrivals
from motifwatch.core.counting.graph import DUPLICATE, TAKEN, Graph, take_edge
from motifwatch.core.counting.matches import END, FIRST_MATCH, HUB, MOTIF, SINK, next_match
from motifwatch.core.counting.sliding import look_ahead
from motifwatch.core.counting.window import Window
from motifwatch.core.jit.kernels import lean_kernel

SUSPECTS_PER_EDGE = 256


@lean_kernel
def watch_rows(graph: Graph, scorer: Scorer, arrivals: Arrivals, start: int, until: int) -> tuple[int, int]:
    """Take rows from `start` on. Returns the next row, and `take_edge`'s outcome if that is why it stopped.

    It also stops at a row of time `until` or later, when there are findings to collect, and when the
    suspects need more room. Boundaries up to that row's time, or `until`, are settled first.
    """
    window, state = graph.window, scorer.state[0]
    for row in range(start, len(arrivals.rows)):
        time = arrivals.rows[row].time
        if time >= min(state.local_due, state.window_due):
            settle(window, scorer, min(time, until))
        if state.found or time >= until or state.suspects + SUSPECTS_PER_EDGE > len(scorer.suspects):
            return row, TAKEN
        look_ahead(window, arrivals.rows, row)
        outcome = take_edge(graph, arrivals.rows[row], arrivals.text)
        if outcome == DUPLICATE:
            continue
        if outcome != TAKEN:
            return row, outcome
        edge = window.edges[window.state[0].newest]
        if not edge.inert:
            observe(scorer, edge)
            if edge.novel:
                sample_marks(window, scorer, edge)
                suspect_around(window, scorer, edge)
            if graph.matcher.matches[END] > FIRST_MATCH:
                _judge_matches(window, scorer, graph.matcher.matches)
    return len(arrivals.rows), TAKEN


@lean_kernel
def _judge_matches(window: Window, scorer: Scorer, matches: Slots) -> None:
    settings, state = scorer.settings[0], scorer.state[0]
    at, rivals = FIRST_MATCH, 0
    while at < matches[END]:
        rivals += matches[at + HUB] == NONE
        at = next_match(matches, at)
    at = FIRST_MATCH
    while at < matches[END]:
        if matches[at + HUB] == NONE:
            if can_judge(scorer, 1):
                # Two searches often find the same loop, which is no rival of itself.
                judge_entry(window, scorer, matches, at, max(1, rivals // 2), True)
            else:
                state.cut_offs += 1
        elif matches[at + MOTIF] == settings.motif[SCATTER_GATHER] and state.suspects < len(scorer.suspects):
            suspect(window, scorer, SCATTER_GATHER, matches[at + HUB], matches[at + SINK])
        at = next_match(matches, at)
    state.found_at = boundary_after(state.now, settings.scan_every)
