"""The points of the motifs that span accounts."""

import math

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.weighing import Weighing
from motifwatch.core.arrays import Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import clear_counts, count_key
from motifwatch.core.matching.relays import relay_gap
from motifwatch.core.tensor import AMOUNTS, HISTORY, ORDER, SHAPE, SPEED


@lean_kernel
def loop_points(weighing: Weighing, match: Record, hops: Records, is_slow: bool, entry: Record) -> None:
    """The chance that a path through accounts this busy ends where it began, in a randomly wired window.

    Timing counts in full only for a brisk loop: where one sum cannot have gone round, it says less.
    """
    settings, is_brisk = weighing.settings[0], match.detail
    size, points, new, backward, ties = len(hops), entry.points, 0, 0, 0
    for number, hop in enumerate(hops):
        following = hops[(number + 1) % size]
        new, backward, ties = (
            new + hop.is_new,
            backward + (following.last < hop.time),
            ties + (following.time == hop.time),
        )
    spread = value_spread(hops)
    is_one_sum = spread * (1 - tuning.WIDEST_RELAY_GAP) <= 1
    # Friends of friends deal far more often than random wiring has it, and theirs hardly so.
    most = tuning.MOST_CLOSURE_POINTS * 2.0 ** (size - 3) * (size > 2) + is_one_sum * tuning.LEAST_WEIGHT
    shape = min(most, math.log10(match.stream_flows + tuning.PRIOR_FLOWS) - match.rivals)
    points[SHAPE] = min(shape, shape * match.trust) * (tuning.CORRELATION_DISCOUNT if is_slow else 1.0)
    if is_brisk:  # each earlier hop could have come at any time in the window, as far as that is filled
        taus = max(1.0, min(settings.window / settings.tau, match.stream_age + 1))
        points[SPEED] = min(most - shape, (size - 1) * math.log10(taus))
    points[HISTORY] = _stranger_points(weighing) * max(0.0, min(3.0, new - 2.0, shape + points[SPEED]))
    if size > 2:
        orderings = math.lgamma(max(1, size - ties)) / math.log(10)
        orderings *= 1.0 if is_brisk else tuning.CORRELATION_DISCOUNT
        points[ORDER] = hedged(orderings if backward <= 1 else -math.inf)
        # Relays speak for the hops that came in order.
        unrelayed = (backward - 1) / (size - 1) if settings.watches_relays else 1.0
        points[AMOUNTS] = max(0.0, unrelayed * _kept_points(hops))
    if spread > 10:  # no more can have gone round than the smallest hop carried
        points[AMOUNTS] -= math.log10(spread) - 1


@lean_kernel
def scatter_gather_points(match: Record, flows: Records, entry: Record) -> None:
    """The chance that one more of the source's payees pays the same sink as the others did."""
    scattered, gathered, legs = flows[2], flows[3], match.detail
    ways = max(1.0, scattered.src_payees - legs + 1) * max(1.0, gathered.dst_payers - legs + 1)
    ways *= scattered.dst_payers * gathered.src_payees
    chance = math.log10(
        legs * (match.stream_flows + tuning.PRIOR_FLOWS) / ways / tuning.SERVICE_COUNTERPARTIES
    )
    entry.points[SHAPE] = min(chance, tuning.MOST_CLOSURE_POINTS)


@lean_kernel
def pattern_points(weighing: Weighing, match: Record, flows: Records, entry: Record) -> None:
    """A flow to a further account is ordinary. One between accounts already met closes a cycle."""
    met, entry.size = clear_counts(weighing.scratch, 2 * len(flows)), 0
    entry.points[SHAPE] = tuning.LEAST_WEIGHT  # somebody asked to see it
    for flow in flows:
        before = entry.size
        for account in (flow.src, flow.dst):
            entry.size += not count_key(weighing.scratch, met, account, 1)
        if entry.size == before:
            chance = flow.src_payees * flow.dst_payers / (match.stream_flows + tuning.PRIOR_FLOWS)
            entry.points[SHAPE] += min(tuning.MOST_CLOSURE_POINTS, max(0.0, -math.log10(chance)))
        entry.points[HISTORY] += _stranger_points(weighing) * flow.is_new


@lean_kernel
def value_spread(flows: Records) -> float:
    """The largest flow over the smallest. NaN if they cannot be compared."""
    least = most = flows[0].value
    for flow in flows:
        if not flow.value > 0 or flow.currency_key != flows[0].currency_key:
            return math.nan
        least, most = min(least, flow.value), max(most, flow.value)
    return float(most / least)


@lean_kernel
def _stranger_points(weighing: Weighing) -> float:
    """For one flow between accounts that had never dealt."""
    return -tuning.CORRELATION_DISCOUNT * math.log10(weighing.record.state[0].novelty)


@lean_kernel
def _kept_points(hops: Records) -> float:
    """The likelihood ratio of a loop's amounts, if its hops pass one sum on from some origin."""
    total, least, unlike = 0.0, math.inf, 0
    for number, one in enumerate(hops):
        other, points = hops[(number + 1) % len(hops)], 0.0
        if one.currency_key == other.currency_key and one.value > 0 < other.value:
            gap = relay_gap(one.value, other.value)
            points = -math.log10(math.hypot(gap, tuning.RELAY_FEE)) if gap < tuning.WIDEST_RELAY_GAP else 0.0
        total, least, unlike = total + points, min(least, points), unlike + (points == 0)
    return total - least if unlike <= 1 else 0.0
