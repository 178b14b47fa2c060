"""The points of the motifs that are many flows at one account."""

import math

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import burst_points, hedged, levelled, poisson_points, ways_points
from motifwatch.alerts.scoring.weighing import Weighing
from motifwatch.core.arrays import Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import clear_counts, count_key
from motifwatch.core.matching.matches import FAN_IN, GATHER_SCATTER
from motifwatch.core.tensor import HISTORY, NETWORK, ORDER, SHAPE, SPEED, THRESHOLD

_OWN_TERMS = (SHAPE, HISTORY, ORDER, SPEED)


@lean_kernel
def star_points(weighing: Weighing, match: Record, flows: Records, is_slow: bool, entry: Record) -> None:
    """What one account does alone levels off. A crowd of payers, or of conduits, is others' doing too."""
    points, total = entry.points, 0.0
    if match.kind == GATHER_SCATTER:
        _gather_scatter_points(weighing, match, flows, entry)
    else:
        gained, span = match.new_payers if match.inflows else match.new_payees, flows[-1].time - flows[0].time
        points[SHAPE], points[SPEED], points[HISTORY] = _fan_points(weighing, match, len(flows), span, gained)
    for term in _OWN_TERMS:
        total += points[term]
    scale = levelled(total, tuning.MOST_STAR_POINTS) / total if total else 0.0
    for term in _OWN_TERMS:
        points[term] *= scale
    if match.kind == FAN_IN:
        points[SHAPE] += _crowd_points(weighing.settings[0].tau, match, flows)
    for term in _OWN_TERMS:
        points[term] *= tuning.SLOW_STAR if is_slow else 1.0
    points[NETWORK] = levelled(match.network, tuning.LEVELLING_SCORE)


@lean_kernel
def structuring_points(match: Record, flows: Records, entry: Record) -> None:
    """The chance that so many of an account's payments fall just under a threshold."""
    near, expected = 0, match.detail * max(match.stream_near_threshold, tuning.USUAL_NEAR_THRESHOLD)
    for flow in flows:
        near += flow.near_threshold
    entry.points[THRESHOLD] = max(0.0, poisson_points(near, expected) - poisson_points(1, expected))


@lean_kernel
def _gather_scatter_points(weighing: Weighing, match: Record, flows: Records, entry: Record) -> None:
    """Those of its two fans, and the chance that the one came before the other."""
    # Paying a payer back gains no counterparty.
    payers, payees, first_paid, last_paid = clear_counts(weighing.scratch, match.inflows), 0, 0, 0
    for flow in flows[: match.inflows]:
        count_key(weighing.scratch, payers, flow.src, 1)
    for flow in flows[match.inflows :]:
        if not count_key(weighing.scratch, payers, flow.dst, 0):
            first_paid, last_paid, payees = first_paid if payees else flow.time, flow.time, payees + 1
    gathering = flows[match.inflows - 1].time - flows[0].time
    lesser = _fan_points(weighing, match, match.inflows, gathering, match.new_payers)
    greater = _fan_points(weighing, match, payees, last_paid - first_paid, match.new_payees)
    if _total(greater) < _total(lesser):
        lesser, greater = greater, lesser
    # It takes both halves: a sale day with two refunds is still a sale day.
    if 2 * _total(lesser) > _total(greater):
        # In a busy account's window, some stretch will have its receipts first.
        leaves, pairs = len(flows), max(match.detail, len(flows))
        purity = (leaves / pairs) ** tuning.PURITY_EXPONENT
        for number, term in enumerate((SHAPE, SPEED, HISTORY)):
            entry.points[term] = purity * (tuning.LESSER_HALF * lesser[number] + greater[number])
        entry.points[ORDER] = hedged(
            min(1.0, ways_points(leaves, match.inflows) - ways_points(pairs, leaves))
        )


@lean_kernel
def _fan_points(
    weighing: Weighing, match: Record, leaves: int, span: int, gained: float
) -> tuple[float, float, float]:
    """The chance that an account with such habits gains so many counterparties: shape, speed, history."""
    if leaves < 2:
        return 0.0, 0.0, 0.0
    rate, taus = _usual_rate(match, gained), span / weighing.settings[0].tau
    burst = burst_points(leaves, rate * max(taus, 1.0))
    quick = burst_points(leaves, rate * max(taus, 0.5)) if taus < 1 else burst
    strangers = min(3.0 if match.kind == GATHER_SCATTER else 1.0, burst, leaves - 2.0)
    rare = -tuning.CORRELATION_DISCOUNT * math.log10(weighing.record.state[0].novelty) * strangers
    return match.trust * burst, match.trust * (quick - burst), match.trust * rare


@lean_kernel
def _crowd_points(tau: int, match: Record, payers: Records) -> float:
    """The chance that more than a party pay, each on an occasion of their own. A sweep is one occasion."""
    occasions, length = 1, max(1, tau // tuning.OCCASIONS_PER_TAU)
    for number in range(1, len(payers)):
        occasions += payers[number].time // length != payers[number - 1].time // length
    taus = max(1.0, (payers[-1].time - payers[0].time) / tau)
    excess = max(1.0, occasions / (tuning.PARTY_SIZE * max(1.0, _usual_rate(match, match.new_payers)) * taus))
    if excess == 1:
        return 0.0
    points = levelled(2 * tuning.BURST_EXPONENT * math.log10(excess), tuning.MOST_CROWD_POINTS)
    # In a stream's first τ, every shop seems to draw a crowd out of nowhere.
    return float(points * match.trust * min(1.0, match.stream_age) ** 2)


@lean_kernel
def _usual_rate(match: Record, gained: float) -> float:
    """New counterparties per τ. From the account's first one on, its record outweighs the stream's."""
    return float((gained + 0.5) / (match.watched + 0.5 / match.stream_rate))


@lean_kernel
def _total(terms: tuple[float, float, float]) -> float:
    return terms[0] + terms[1] + terms[2]
