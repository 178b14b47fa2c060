"""Finding motifs on demand around one account: for HOSPLOC, and for an account that has just been flagged."""

from motifwatch.alerts.scoring.entries import judge_entry
from motifwatch.alerts.scoring.fans import judge_fan
from motifwatch.alerts.scoring.gathers import judge_gather_scatter
from motifwatch.alerts.scoring.model import FAN_IN, FAN_OUT, GATHER_SCATTER, Scorer
from motifwatch.alerts.scoring.suspects import can_judge, suspect
from motifwatch.core.arrays import NONE, Records
from motifwatch.core.counting.graph import Graph
from motifwatch.core.counting.loops import find_loops
from motifwatch.core.counting.matches import END, FIRST_MATCH, next_match
from motifwatch.core.counting.tensor import match_key
from motifwatch.core.counting.window import IN, NOVEL, OUT, account_of
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import lookup

PROBED_EDGES = 8


@lean_kernel
def probe(graph: Graph, scorer: Scorer, searches: Records, key: int, known: bool, unknown: bool) -> None:
    """Score the loops through an account's latest payments that `searches` find.

    `known` takes the tensor's own loops, and marks the bundles near the account to be scored again.
    `unknown` takes the others, and the account's bundles over the whole window.
    """
    window, matches = graph.window, graph.matcher.matches
    account = account_of(window, key)
    if account == NONE:
        return
    for number in range(len(searches)):
        search = searches[number]
        slot = window.accounts[account].head[search.lanes + OUT]
        for _ in range(PROBED_EDGES):
            if slot == NONE:
                break
            matches[END] = FIRST_MATCH
            scorer.state[0].probe_cut_offs += not find_loops(
                window, search, slot, graph.matcher.loops, matches
            )
            at = FIRST_MATCH
            while at < matches[END] <= len(matches) and can_judge(scorer, 3):
                in_tensor = (
                    lookup(graph.tensor.index, graph.tensor.entries, match_key(window, matches, at)) != NONE
                )
                if known if in_tensor else unknown:
                    judge_entry(window, scorer, matches, at, 1, False)
                at = next_match(matches, at)
            slot = window.edges[slot].older[search.lanes + OUT]
    if unknown and scorer.settings[0].motif[GATHER_SCATTER] != NONE and can_judge(scorer, 1):
        judge_gather_scatter(window, scorer, account, scorer.settings[0].window)
    for side in range(2):
        if unknown and can_judge(scorer, 1):
            judge_fan(window, scorer, account, side, scorer.settings[0].window)
        slot = window.accounts[account].head[NOVEL + side] if known else NONE
        for _ in range(PROBED_EDGES):
            if slot == NONE:
                break
            edge = window.edges[slot]
            suspect(window, scorer, FAN_OUT, edge.end[OUT], NONE)
            suspect(window, scorer, FAN_IN, edge.end[IN], NONE)
            for end in range(2):
                suspect(window, scorer, GATHER_SCATTER, edge.end[end], NONE)
            slot = edge.older[NOVEL + side]
