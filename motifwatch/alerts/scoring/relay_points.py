"""The points of a relay."""

import math

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import hedged
from motifwatch.alerts.scoring.weighing import Weighing
from motifwatch.core.arrays import Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.relays import relay_gap, wait_factor
from motifwatch.core.tensor import AMOUNTS, ORDER, PASSED_ON


@lean_kernel
def relay_points(weighing: Weighing, match: Record, flows: Records, entry: Record) -> None:
    """The chance that sums agree so well. `flow` is the part that passing money on has without amounts."""
    settings, received = weighing.settings[0], match.inflows
    is_errand = match.detail
    if is_errand or not settings.counts[PASSED_ON]:
        return
    wait = wait_factor(flows[received - 1], flows[received], settings.tau) if received <= 2 else 1.0
    points = -math.log10(wait * chance_of_relay(match, flows))
    points *= 1 - (1 - match.trust) * tuning.EARLY_RELAY_DOUBT
    entry.points[PASSED_ON] = min(points, -math.log10(tuning.RELAY_WITHOUT_AMOUNTS))
    entry.points[AMOUNTS] = points - entry.points[PASSED_ON]
    if (
        received > 2 and len(flows) == received + 1
    ):  # a cash-out, which could have come at any place among them
        entry.points[ORDER] = hedged(min(1.0, math.log10(len(flows) / 2 / match.rivals)))


@lean_kernel
def chance_of_relay(match: Record, flows: Records) -> float:
    """About how often sums agree so well by chance, given the choices of flows that there were."""
    taken_in = paid_out = 0.0
    for number, flow in enumerate(flows):
        value = flow.value if flow.currency_key == flows[0].currency_key else math.nan
        taken_in, paid_out = (
            (taken_in + value, paid_out) if number < match.inflows else (taken_in, paid_out + value)
        )
    if not taken_in > 0 < paid_out:
        return tuning.RELAY_WITHOUT_AMOUNTS
    # A running total that grows in small steps passes close to any sum.
    paid = len(flows) - match.inflows
    steps = (paid * min(match.inflows, paid)) ** 0.25
    return float(match.rivals * steps * math.hypot(relay_gap(taken_in, paid_out), tuning.RELAY_FEE))
