"""A cluster's score: its entries' weights, how well it keeps its money to itself, and how much moved."""

import math

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import levelled
from motifwatch.alerts.scoring.weighing import CONDUCTANCE, SIZE, WATCHLIST, Weighing
from motifwatch.core.arrays import Floats, Record, Records, Slots
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import clear_counts, count_key, set_count
from motifwatch.core.matching import matches
from motifwatch.core.tensor import NETWORK, Tensor, flows_of
from motifwatch.core.window.layout import IN, OUT


@lean_kernel
def cluster_points(
    weighing: Weighing, tensor: Tensor, slots: Slots, shares: Floats, is_flagged: bool, points: Floats
) -> float:
    """Set `points` to the terms of the score, and return it. `shares` are those of `discount_overlaps`."""
    counts, first = weighing.settings[0].counts, tensor.entries[slots[0]]
    is_payout, is_one_fan = True, first.kind in matches.FANS
    for term in range(len(points)):
        points[term] = 0.0
    for number, slot in enumerate(slots):
        entry = tensor.entries[slot]
        is_payout &= entry.kind == matches.FAN_OUT
        is_one_fan &= entry.kind == first.kind and entry.anchor == first.anchor
        for term in range(SIZE):
            points[term] += shares[number] * entry.points[term]
    weight = _total(points)
    if weight > tuning.LEVELLING_SCORE:
        _scale_to(points, tuning.LEVELLING_SCORE * (1 + math.log(weight / tuning.LEVELLING_SCORE)))
    points[SIZE] = counts[SIZE] * _size_points(tensor, slots, _total(points))
    if counts[CONDUCTANCE] and not is_one_fan:  # which has no inner account
        points[CONDUCTANCE] = _self_contained_points(tensor, slots, weighing.scratch)
    if is_payout and not points[NETWORK] and _total(points) > 0:
        _scale_to(points, levelled(_total(points), tuning.MOST_PAYOUT_POINTS))
    points[WATCHLIST] = counts[WATCHLIST] * is_flagged * tuning.WATCHLIST_POINTS
    return max(0.0, _total(points))


@lean_kernel
def _total(points: Floats) -> float:
    total = 0.0
    for term in range(len(points)):
        total += points[term]
    return total


@lean_kernel
def _scale_to(points: Floats, total: float) -> None:
    scale = total / _total(points)
    for term in range(len(points)):
        points[term] *= scale


@lean_kernel
def _size_points(tensor: Tensor, slots: Slots, weight: float) -> float:
    """The mean, by weight, over the entries in which money moves on."""
    carrying = carrying_size = fans = fans_size = 0.0
    for slot in slots:
        entry = tensor.entries[slot]
        if entry.kind in matches.FANS:
            fans, fans_size = fans + entry.weight, fans_size + entry.weight * entry.size_points
        else:
            carrying, carrying_size = (
                carrying + entry.weight,
                carrying_size + entry.weight * entry.size_points,
            )
    if not carrying:
        return tuning.CORRELATION_DISCOUNT * fans_size / fans  # wages and rents are large beside shopping
    # Small change does not become a case by moving in an ever more elaborate way.
    return carrying_size / carrying * (1.0 if carrying_size > 0 else max(1.0, weight / tuning.ALERT_SCORE))


@lean_kernel
def _self_contained_points(tensor: Tensor, slots: Slots, scratch: Records) -> float:
    """log10 of the share of its inner accounts' unusual flows that lie within the cluster."""
    rows, inner, shares = clear_counts(scratch, 5 * flows_of(tensor, slots)), 0, 0.0
    for slot in slots:  # several entries may have a pair, and the last speaks for it
        for member in range(tensor.entries[slot].first_flow, _counted_until(tensor.entries[slot])):
            set_count(scratch, rows, tensor.flows[member].pair, member + 1)
    for slot in slots:
        for member in range(tensor.entries[slot].first_flow, _counted_until(tensor.entries[slot])):
            last = set_count(scratch, rows, tensor.flows[member].pair, 0)
            if last:
                _note_dealings(tensor.flows[last - 1], scratch, rows)
    for slot in slots:
        for member in range(tensor.entries[slot].first_flow, _counted_until(tensor.entries[slot])):
            account = tensor.flows[member].src
            as_payer = set_count(scratch, rows, mix(OUT, account), 0)
            as_payee = count_key(scratch, rows, mix(IN, account), 0)
            if as_payer and as_payee:
                inner += 1
                shares += min(1.0, count_key(scratch, rows, account, 0) / max(as_payer, as_payee))
    return math.log10(shares / inner) if inner else 0.0


@lean_kernel
def _counted_until(entry: Record) -> int:
    """The end of its flows. A brisk loop's weight has paid for its accounts' other flows already."""
    return int(entry.first_flow + (0 if matches.is_brisk(entry) else entry.flows))


@lean_kernel
def _note_dealings(flow: Record, scratch: Records, rows: int) -> None:
    """At either end of a flow: one more within the cluster, and how many the account has in all."""
    count_key(scratch, rows, flow.src, 1)
    count_key(scratch, rows, flow.dst, 1)
    set_count(scratch, rows, mix(OUT, flow.src), flow.src_payees + flow.src_payers)
    set_count(scratch, rows, mix(IN, flow.dst), flow.dst_payees + flow.dst_payers)
