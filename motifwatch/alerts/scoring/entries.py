"""Scoring the tensor's plain entries: loops, and any other shape that is watched."""

import math

from motifwatch.alerts.scoring.baseline import (
    comparable,
    export_share,
    filled_share,
    kept_points,
    loop_points,
    novelty_points,
    pairs_in,
    prior_edges,
)
from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.flow import approach
from motifwatch.alerts.scoring.model import (
    AMOUNTS,
    CONDUCTANCE,
    FIRST_LOOP_FAMILY,
    HISTORY,
    LOOP,
    ORDER,
    PATTERN,
    SHAPE,
    SPEED,
    WRITTEN,
    Scorer,
)
from motifwatch.alerts.scoring.verdict import add_approach, add_edge, begin, conclude
from motifwatch.core.arrays import NONE, Record, Slots
from motifwatch.core.counting.matches import COUNT, EDGES, MOTIF
from motifwatch.core.counting.tensor import match_key
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window, new_visit
from motifwatch.core.jit.kernels import lean_kernel

_NOVEL_TRUST = 0.8  # first dealings come in bursts, so those of one loop are not quite independent
_ACQUAINTED = 0.3  # for each hop between accounts that have dealt before, which rings seldom use
_MOST_ACQUAINTED = 1.0


@lean_kernel
def judge_entry(window: Window, scorer: Scorer, matches: Slots, at: int, rivals: int, learn: bool) -> None:
    """`rivals` counts the entries that the same edge completed, this one included."""
    edges, size, first = window.edges, matches[at + COUNT], at + EDGES
    is_loop, start, novel, latest = size > 1, 0, 0, edges[matches[first]].time
    for hop in range(size):
        edge = edges[matches[first + hop]]
        is_loop &= edge.end[IN] == edges[matches[first + (hop + 1) % size]].end[OUT]
        novel, latest = novel + edge.novel, max(latest, edge.time)
        earliest = edges[matches[first + start]].time
        before = edges[matches[first + (hop - 1) % size]]
        # Among equal times, a loop starts after its latest hop, or else where the amount rises again.
        starts_here = before.time > edge.time or (latest == earliest and before.level < edge.level)
        if edge.time < earliest or (edge.time == earliest and starts_here):
            start = hop
    draft = begin(scorer, LOOP if is_loop else PATTERN, match_key(window, matches, at), NONE, NONE)
    draft.motif = matches[at + MOTIF]
    for hop in range(size):
        add_edge(scorer, draft, matches[first + (start + hop) % size])
    opening = edges[matches[first + start]]
    span = latest - opening.time
    draft.points[SPEED] = _speed_points(scorer, span, size)
    draft.points[CONDUCTANCE] = -0.5 * math.log10(rivals)
    family, alone = WRITTEN, rivals == 1 and novel >= size - 1
    if is_loop:
        _score_loop_shape(window, scorer, draft, novel, span)
        _score_loop_hops(window, scorer, draft, novel)
        family = FIRST_LOOP_FAMILY + min(size - 2, 3) + 4 * (novel == size)
        feeder = approach(window, scorer, opening.end[OUT], IN, opening.time, opening.level, opening.unit)
        add_approach(scorer, draft, feeder)
    else:
        _score_pattern_shape(window, scorer, draft, novel)
    conclude(window, scorer, draft, family, window.accounts[opening.end[OUT]].key, learn, alone)


@lean_kernel
def _score_loop_shape(window: Window, scorer: Scorer, draft: Record, novel: int, span: int) -> None:
    settings, size = scorer.settings[0], draft.edges
    within = filled_share(scorer, settings.tau if span <= settings.tau else settings.window)
    per_edge = math.log10(window.state[0].edges + prior_edges(scorer)) - (size - 1) * math.log10(within)
    points = 0.0
    for lanes in (0, NOVEL):
        if lanes and novel < size:
            break
        busyness = 1.0
        for position in range(draft.first, draft.first + size):
            degree = window.accounts[window.edges[scorer.found_edges[position]].end[OUT]].degree
            busyness *= float(degree[lanes + OUT]) * degree[lanes + IN]
        chance = per_edge + loop_points(window, scorer, lanes, size, math.log10(busyness))
        if lanes:
            points += _NOVEL_TRUST * max(0.0, min(chance - points, size * novelty_points(window, scorer)))
        else:
            points = chance
            draft.points[SHAPE] = min(chance, size - 1.0)
    # Random wiring knows no friendships. People pay each other back, and their friends know each other.
    most = size - 1.0 + (size - 1.5) * (novel / size) ** 2 * (size > 2)
    draft.points[HISTORY] = max(0.0, min(most, points) - draft.points[SHAPE])
    if size > 2 and novel < size - 1:
        draft.points[HISTORY] = -min(_MOST_ACQUAINTED, _ACQUAINTED * (size - novel))


@lean_kernel
def _score_loop_hops(window: Window, scorer: Scorer, draft: Record, novel: int) -> None:
    """Time order and kept amounts."""
    size, ordered, tied, orderings, kept = draft.edges, True, 1, 0.0, 0.0
    for hop in range(1, size):
        before = window.edges[scorer.found_edges[draft.first + hop - 1]]
        edge = window.edges[scorer.found_edges[draft.first + hop]]
        ordered &= edge.time >= before.time
        tied = tied + 1 if edge.time == before.time else 1
        orderings += math.log10((hop + 1) / tied)
        if comparable(scorer, before.level, before.unit, edge):
            kept += kept_points(scorer, edge.unit, before.level, edge.level)
    # Pairs that deal often can be put in order in many ways, so their order says less.
    orderings = max(0.0, orderings - math.log10(size)) * (0.5 + 0.5 * novel / size)
    draft.points[ORDER] = hedged(orderings if ordered else -math.inf)
    # Paying back exactly what was paid is what refunds and friends do.
    draft.points[AMOUNTS] = hedged(kept) if size > 2 else 0.0


@lean_kernel
def _score_pattern_shape(window: Window, scorer: Scorer, draft: Record, novel: int) -> None:
    """An edge to a further account is ordinary. One between accounts already met closes a cycle."""
    visit, lanes = new_visit(window), NOVEL if novel == draft.edges else 0
    for position in range(draft.first, draft.first + draft.edges):
        edge = window.edges[scorer.found_edges[position]]
        src, dst = window.accounts[edge.end[OUT]], window.accounts[edge.end[IN]]
        if src.visit == visit and dst.visit == visit:
            chance = float(src.degree[lanes + OUT]) * dst.degree[lanes + IN] / pairs_in(window, scorer, lanes)
            draft.points[SHAPE] += min(3.0 if edge.novel else 1.0, max(0.0, -math.log10(chance)))
        src.visit = dst.visit = visit
    draft.points[HISTORY] = novel * novelty_points(window, scorer)


@lean_kernel
def _speed_points(scorer: Scorer, span: int, size: int) -> float:
    """Chance spreads hops over τ. Each counts half, since unrelated people keep the same hours too."""
    state, reach = scorer.state[0], scorer.settings[0].tau
    if not export_share(scorer):
        reach = min(reach, state.now - state.start)  # in a stream's first hours every loop is quick
    ratio, share = 0.0, (span + state.resolution) / max(reach, 1)
    for faster in (1.0, 4.0, 16.0):
        if share * faster <= 1 or faster == 1:
            ratio += faster ** ((size - 1) / 2) / 3
    return hedged(math.log10(ratio))
