"""Drafting a finding, and the terms that every kind shares: thresholds, size, precedent and the watchlist."""

import math

from motifwatch.alerts.scoring.associates import LARGEST, associate_points, mark_accounts
from motifwatch.alerts.scoring.baseline import size_points, under_threshold_points
from motifwatch.alerts.scoring.model import (
    AMOUNTS,
    ASSOCIATES,
    EDGES_PER_FINDING,
    LOOP,
    MONTHLY_CYCLE,
    NETWORK,
    NOTABLE,
    PRECEDENT,
    SCORE_BINS,
    SHARED_DETAIL,
    SIZE,
    STAR_IN,
    STAR_OUT,
    TERMS,
    THRESHOLD,
    WATCHLIST,
    Scorer,
)
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.counting.window import Window
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import home_of, lookup

_TERMS = len(TERMS)
_SCORE_BIN = 0.25
_LEAST_PRECEDENT = 2.0
# How many precedents it takes to be believed half-way against the model. A bare star has many innocent
# causes, above all until every payroll has run once; a run of real rings should not teach it to ignore them.
_DOUBT_OF_EARLY_STARS = 3.0
_DOUBT_OF_STARS = 10.0
_DOUBT_OF_FLOWS = 20.0
_MANY_LEAVES = 6
_MOST_SIZE = 3.0
_MOST_ASSOCIATES = 2.0
_UNRELATED = math.log(30)
_UNRELATED_POINTS = 0.7
_FIRST_WATCHED = 2.0
_MOST_WATCHED = 3.0


@lean_kernel
def begin(scorer: Scorer, kind: int, key: int, hub: int, sink: int) -> Record:
    """A draft, which the next one overwrites unless `conclude` keeps it."""
    state = scorer.state[0]
    draft = scorer.found[state.found]
    draft.key, draft.kind, draft.motif, draft.hub, draft.sink = key, kind, NONE, hub, sink
    draft.first, draft.edges, draft.approaches, draft.leaves, draft.usual = state.found_edges, 0, 0, 0, 0.0
    for term in range(_TERMS):
        draft.points[term] = 0.0
    return draft


@lean_kernel
def add_edge(scorer: Scorer, draft: Record, slot: int) -> None:
    if draft.edges < EDGES_PER_FINDING:
        scorer.found_edges[draft.first + draft.edges] = slot
        draft.edges += 1


@lean_kernel
def add_approach(scorer: Scorer, draft: Record, slot: int) -> None:
    """After the last `add_edge`, and twice at most."""
    if slot != NONE:
        scorer.found_edges[draft.first + draft.edges + draft.approaches] = slot
        draft.approaches += 1


@lean_kernel
def conclude(
    window: Window, scorer: Scorer, draft: Record, family: int, owner: int, learn: bool, alone: bool
) -> None:
    """Finish the score, and keep the finding if it reaches the floor.

    `owner` is a key under which findings count as one precedent. With `learn` off it sets none. An entry
    that is not `alone`, but one of a thicket or among old acquaintances, must be NOTABLE whatever the floor.
    """
    settings, state = scorer.settings[0], scorer.state[0]
    _add_shared_terms(window, scorer, draft)
    score = 0.0
    for term in range(_TERMS):
        draft.points[term] *= settings.enabled[term]
        score += draft.points[term] if term != WATCHLIST else 0.0
    if settings.enabled[PRECEDENT] and score >= _LEAST_PRECEDENT:
        draft.points[PRECEDENT] = _precedent_points(scorer, family, mix(owner, family), score, learn)
    score += draft.points[PRECEDENT]
    if settings.enabled[ASSOCIATES] and score >= _LEAST_PRECEDENT and draft.edges <= LARGEST:
        # Not for loops: those that chance makes run through just such accounts.
        if draft.hub != NONE:
            # Both terms speak of the same accounts' other dealings, so they share one limit.
            most = _MOST_ASSOCIATES - draft.points[NETWORK] / 2
            draft.points[ASSOCIATES] = min(most, associate_points(window, scorer, draft))
        if learn and score >= NOTABLE:
            mark_accounts(window, scorer, draft)
    score += draft.points[ASSOCIATES] + draft.points[WATCHLIST]
    if score >= settings.floor and (alone or score >= NOTABLE):
        state.found += 1
        state.found_edges += draft.edges + draft.approaches


@lean_kernel
def is_watched(window: Window, scorer: Scorer, account: int) -> bool:
    if not len(scorer.watched):
        return False
    return lookup(scorer.watched_index, scorer.watched, window.accounts[account].key) != NONE


@lean_kernel
def _add_shared_terms(window: Window, scorer: Scorer, draft: Record) -> None:
    unit = window.edges[scorer.found_edges[draft.first]].unit
    levels = under_points = 0.0
    lowest, highest = math.inf, -math.inf
    priced = under = 0
    watched = NONE
    for position in range(draft.first, draft.first + draft.edges):
        edge = window.edges[scorer.found_edges[position]]
        if edge.unit == unit and not math.isnan(edge.level):
            levels, priced = levels + edge.level, priced + 1
            lowest, highest = min(lowest, edge.level), max(highest, edge.level)
        points = under_threshold_points(scorer, edge)
        under_points, under = under_points + points, under + (points > 0)
        for side in range(2):
            if edge.end[side] != watched and is_watched(window, scorer, edge.end[side]):
                draft.points[WATCHLIST] = _FIRST_WATCHED if watched == NONE else _MOST_WATCHED
                watched = edge.end[side]
    if priced and draft.kind == LOOP and highest - lowest > _UNRELATED:
        # No more can have gone round than the smallest hop carried.
        draft.points[SIZE] = size_points(scorer, unit, lowest)
        draft.points[AMOUNTS] -= _UNRELATED_POINTS
    elif priced:
        draft.points[SIZE] = size_points(scorer, unit, levels / priced)
        if draft.leaves >= _MANY_LEAVES and scorer.state[0].now >= scorer.state[0].start + MONTHLY_CYCLE:
            # Once wages and rent are known, many large payments between strangers say more than one does.
            draft.points[SIZE] = min(_MOST_SIZE, 2 * draft.points[SIZE])
    if 2 * under >= draft.edges:
        # One sum that goes round is one choice of amount, and a fan's amounts are not independent either.
        choices = 1.0 if draft.kind == LOOP else math.sqrt(under)
        draft.points[THRESHOLD] = choices * under_points / draft.edges


@lean_kernel
def _precedent_points(scorer: Scorer, family: int, key: int, score: float, learn: bool) -> float:
    """Pull a score down towards the rate at which the stream has really produced such findings."""
    state, precedents = scorer.state[0], scorer.precedents
    counted = scorer.counted[home_of(key, len(scorer.counted))]
    own = NONE
    if counted.key == key and counted.time >= state.now - scorer.settings[0].window:
        own = _bin_of(counted.score)
    # The further out in the tail, the less the model's points can be told apart.
    alike, count = min(score, 3 + score / 2), 0.0
    for position in range(max(0, _bin_of(alike - 3)), SCORE_BINS):
        others = max(0.0, precedents[family, position] - (position == own))
        if others:
            count += others * 10.0 ** (
                -2 * max(0.0, min(alike, _SCORE_BIN * SCORE_BINS) - (position + 1) * _SCORE_BIN)
            )
    if learn:
        if own == NONE or score > counted.score:
            if own != NONE:
                precedents[family, own] = max(0.0, precedents[family, own] - 1)
            precedents[family, _bin_of(score)] += 1
            counted.key, counted.score = key, score
        counted.time = state.now
    if not count:
        return 0.0
    doubt = _DOUBT_OF_FLOWS
    if family in (STAR_OUT, STAR_IN, SHARED_DETAIL):
        doubt = _DOUBT_OF_STARS if state.now - state.start >= MONTHLY_CYCLE else _DOUBT_OF_EARLY_STARS
    observed = max(0.0, math.log10(state.edges_weight / count))
    return min(0.0, observed - score) * count**2 / (count**2 + doubt**2)


@lean_kernel
def _bin_of(score: float) -> int:
    return min(int(score / _SCORE_BIN), SCORE_BINS - 1)
