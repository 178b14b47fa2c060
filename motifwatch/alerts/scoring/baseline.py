"""What this stream produces by chance, learned as it passes, in fixed memory.

Every estimate starts from a prior, an imagined stream of a thousand edges, so that a file with nothing but
one ring in it can still be judged.
"""

import math

from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.model import (
    AMOUNT_BINS,
    AMOUNTS,
    CURRENCY_ROWS,
    MONTHLY_CYCLE,
    STAR_IN,
    STAR_OUT,
    THRESHOLD,
    Scorer,
)
from motifwatch.core.arrays import Record
from motifwatch.core.counting.window import IN, NOVEL, OUT, Window
from motifwatch.core.jit.kernels import lean_kernel

_PRIOR_EDGES = 1000.0
_SMALL_EXPORT = 100  # edges
_PRIOR_BRANCHING = 0.3
_PRIOR_AMOUNTS = 200.0
_PRIOR_SPREAD = math.log(1000.0)  # imagined amounts spread evenly over three powers of ten
_BIN = 0.01
_LOWEST_LEVEL = -14.0
# After the fine bins of a row come its total, and coarse bins of first-time payments alone.
_COARSE = 25
_FINE_BINS = AMOUNT_BINS - 250
_TOTAL = _FINE_BINS
_FIRST_COARSE = _FINE_BINS + 1
_JUST_UNDER = -math.log(0.9)
_FADINGS_PER_HORIZON = 8
_FIRST_RUNS_KEPT = 0.1
_MOST_SIZE = 2.3
_MOST_NETWORK = 2.5
_LEAST_CONDUIT_VARIANCE = 0.25


@lean_kernel
def observe(scorer: Scorer, edge: Record) -> None:
    state = scorer.state[0]
    if not state.edges_seen:
        state.start = state.now = state.faded_at = edge.time
    if edge.time > state.now:
        if state.now < state.start + MONTHLY_CYCLE <= edge.time:
            _forget_first_runs(scorer)
        gap, state.now = edge.time - state.now, edge.time
        state.resolution = min(state.resolution, gap) if state.resolution else gap
        if (edge.time - state.faded_at) * _FADINGS_PER_HORIZON > scorer.settings[0].history:
            _fade(scorer, math.exp((state.faded_at - edge.time) / max(scorer.settings[0].history, 1)))
            state.faded_at = edge.time
    state.edges_seen += 1
    state.edges_weight += 1
    if not math.isnan(edge.level):
        row, position = edge.unit % CURRENCY_ROWS, _bin_of(edge.level)
        scorer.amounts[row, position] += 1
        scorer.amounts[row, _TOTAL] += 1
        scorer.amounts[row, _FIRST_COARSE + position // _COARSE] += edge.novel


@lean_kernel
def _forget_first_runs(scorer: Scorer) -> None:
    """The first month's stars were mostly payroll and rent, new only to the monitor. They will not recur."""
    for family in (STAR_OUT, STAR_IN):
        for position in range(scorer.precedents.shape[1]):
            scorer.precedents[family, position] *= _FIRST_RUNS_KEPT
    for row in range(CURRENCY_ROWS):
        for position in range(_FIRST_COARSE, AMOUNT_BINS):
            scorer.amounts[row, position] *= _FIRST_RUNS_KEPT


@lean_kernel
def _fade(scorer: Scorer, kept: float) -> None:
    scorer.state[0].edges_weight *= kept
    for histograms in (scorer.amounts, scorer.precedents):
        for row in range(histograms.shape[0]):
            for position in range(histograms.shape[1]):
                histograms[row, position] *= kept


@lean_kernel
def _bin_of(level: float) -> int:
    return min(max(int((level - _LOWEST_LEVEL) / _BIN), 0), _FINE_BINS - 1)


@lean_kernel
def _amount_share(scorer: Scorer, unit: int, low: float, high: float) -> float:
    row, count, first, last = unit % CURRENCY_ROWS, 0.0, _bin_of(low), _bin_of(high)
    for position in range(first, last + 1):
        count += scorer.amounts[row, position]
    prior = _PRIOR_AMOUNTS * (last + 1 - first) * _BIN / _PRIOR_SPREAD
    return float((count + prior) / (scorer.amounts[row, _TOTAL] + _PRIOR_AMOUNTS))


@lean_kernel
def comparable(scorer: Scorer, level: float, unit: int, edge: Record) -> bool:
    return bool(
        scorer.settings[0].enabled[AMOUNTS] and edge.unit == unit and not math.isnan(level + edge.level)
    )


@lean_kernel
def kept_points(scorer: Scorer, unit: int, received: float, passed: float) -> float:
    """How much likelier money that is passed on comes this near its amount than an unrelated payment does.

    A third of hops keep it within 2%, a third lose up to 10% on the way, and most others up to 30%.
    """
    change, ratio = passed - received, 0.1
    for most_lost, share in ((0.02, 0.35), (0.11, 0.35), (0.36, 0.2)):
        gained = most_lost / 4 + 0.01
        if -most_lost <= change <= gained:
            # A rare amount is evidence once, in `size_points`, and not again at every hop.
            chance = _amount_share(scorer, unit, received - most_lost, received + gained)
            ratio += share / max(chance, (most_lost + gained) / _PRIOR_SPREAD)
    return math.log10(ratio)


@lean_kernel
def size_points(scorer: Scorer, unit: int, level: float) -> float:
    """Rings move large amounts: positive in the upper third of first-time payments, negative below."""
    row, position = unit % CURRENCY_ROWS, _FIRST_COARSE + _bin_of(level) // _COARSE
    above = total = 0.0
    for coarse in range(_FIRST_COARSE, AMOUNT_BINS):
        total += scorer.amounts[row, coarse]
        above += scorer.amounts[row, coarse] * (
            1.0 if coarse > position else 0.5 if coarse == position else 0.0
        )
    share = (above + _PRIOR_AMOUNTS / 3) / (total + _PRIOR_AMOUNTS)
    return hedged(min(_MOST_SIZE, -math.log10(3 * share)))


@lean_kernel
def under_threshold_points(scorer: Scorer, edge: Record) -> float:
    """The rarity of the band just under a reporting threshold, if the edge's amount lies in one; else 0."""
    settings = scorer.settings[0]
    for number in range(settings.thresholds if settings.enabled[THRESHOLD] else 0):
        top = settings.threshold_levels[number]
        if top - _JUST_UNDER <= edge.level < top:
            return min(2.0, max(0.01, -math.log10(_amount_share(scorer, edge.unit, top - _JUST_UNDER, top))))
    return 0.0


@lean_kernel
def prior_edges(scorer: Scorer) -> float:
    """The imagined edges give way to real ones, or they would swamp the small window of a slow stream."""
    return max(10.0, _PRIOR_EDGES - scorer.state[0].edges_seen)


@lean_kernel
def export_share(scorer: Scorer) -> float:
    """1 while the stream may be a small export, cut out for a reason; 0 once it is a sample of a bank."""
    return float(min(1.0, max(0.0, 2 - scorer.state[0].edges_seen / _SMALL_EXPORT)))


@lean_kernel
def pairs_in(window: Window, scorer: Scorer, lanes: int) -> float:
    """The window's pairs, or its first-time pairs if `lanes` is NOVEL."""
    state = window.state[0]
    return float((state.novel_edges if lanes else state.pairs) + prior_edges(scorer))


@lean_kernel
def novelty_points(window: Window, scorer: Scorer) -> float:
    """The chance that an edge is its pair's first."""
    return math.log10((window.state[0].edges + prior_edges(scorer)) / pairs_in(window, scorer, NOVEL))


@lean_kernel
def filled_share(scorer: Scorer, reach: int) -> float:
    """The part of the window's time that `reach` covers, given that a young stream has not filled it."""
    state = scorer.state[0]
    filled = min(scorer.settings[0].window, state.now - state.start)
    return float(min(1.0, (reach + 1) / (filled + 1)))


@lean_kernel
def loop_points(window: Window, scorer: Scorer, lanes: int, size: int, busyness: float) -> float:
    """How few loops of this size, among accounts no busier, the window's degrees give by chance.

    If m pairs are wired at random, K given accounts form a loop with chance Π w / mᴷ, where an account's w
    is its payers times its payees. `busyness` is log10 Π w. Summed over all sets with no larger product,
    that is at most (Π w)^θ (Σ w^(1−θ) / m)ᴷ for any θ; this takes the best of θ = 0, ½ and 1.
    """
    state = scorer.state[0]
    _sum_degrees(window, state)
    best, pairs = -math.inf, pairs_in(window, scorer, lanes)
    for half in range(3):
        # The loop's own accounts may have come since the sums were taken.
        own = size * 10.0 ** (busyness / size * (1 - half / 2))
        through = max(state.through[3 * (lanes == NOVEL) + half], own) + _PRIOR_BRANCHING * prior_edges(
            scorer
        )
        best = max(best, -half / 2 * busyness - size * math.log10(through / pairs))
    return best


@lean_kernel
def conduit_level(account: Record) -> float:
    """How far an account both takes from and pays strangers. A customer or a shop does just one of these."""
    return math.log(max(1, min(account.degree[NOVEL + OUT], account.degree[NOVEL + IN])))


@lean_kernel
def conduit_points(window: Window, scorer: Scorer, levels: float, count: int) -> float:
    """How unlikely it is that `count` ends of first-time edges have this sum of `conduit_level`.

    They are held to the payers or to the payees, whichever are conduits more often.
    """
    state, mean, variance = scorer.state[0], 0.0, 0.0
    _sum_degrees(window, state)
    for side in range(2):
        ends = state.conduits[3 * side]
        if ends and state.conduits[3 * side + 1] / ends >= mean:
            mean = state.conduits[3 * side + 1] / ends
            variance = state.conduits[3 * side + 2] / ends - mean**2
    # The leaves of one hub are alike in any case, so a crowd of them is no larger a sample than a dozen.
    excess = max(0.0, levels / count - mean)
    deviations = min(count, 12) * excess**2 / max(variance, _LEAST_CONDUIT_VARIANCE)
    return min(_MOST_NETWORK, hedged(deviations / 2 / math.log(10)))


@lean_kernel
def _sum_degrees(window: Window, state: Record) -> None:
    """Anew only once enough has changed, so that it costs a few steps per edge."""
    if (state.edges_seen - state.summed_at) * 4 <= window.state[0].account_slots:
        return
    state.summed_at = state.edges_seen
    for position in range(6):
        state.through[position] = state.conduits[position] = 0
    for slot in range(window.state[0].account_slots):
        degree, level = window.accounts[slot].degree, conduit_level(window.accounts[slot])
        for side in range(2):
            state.conduits[3 * side] += degree[NOVEL + side]
            state.conduits[3 * side + 1] += degree[NOVEL + side] * level
            state.conduits[3 * side + 2] += degree[NOVEL + side] * level**2
        for novel in range(2):
            through = float(degree[novel * NOVEL + OUT]) * degree[novel * NOVEL + IN]
            state.through[3 * novel] += through
            state.through[3 * novel + 1] += math.sqrt(through)
            state.through[3 * novel + 2] += through > 0
