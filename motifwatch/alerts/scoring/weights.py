"""An entry's weight: how unlikely it is, by the stream's own record and by its accounts' own habits.

Each `…_points` function sets the terms of `points` that it has something to say about.
"""

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import levelled
from motifwatch.alerts.scoring.closure_points import loop_points, pattern_points, scatter_gather_points
from motifwatch.alerts.scoring.record import believed_points, count_entry, fade_record
from motifwatch.alerts.scoring.relay_points import chance_of_relay, relay_points
from motifwatch.alerts.scoring.star_points import star_points, structuring_points
from motifwatch.alerts.scoring.weighing import Weighing
from motifwatch.core.arrays import NONE, Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import clear_counts, count_key
from motifwatch.core.matching import matches
from motifwatch.core.motifs import Order
from motifwatch.core.tensor import SHAPE, TERMS, Tensor, first_of_anchor

_TERM_COUNT = len(TERMS)
_ANY, _STRICT = int(Order.ANY), int(Order.STRICT)


@lean_kernel
def weigh_match(weighing: Weighing, tensor: Tensor, match: Record, flows: Records, entry: Record) -> bool:
    """Fill in the entry for a match and its own flows. False if it is not worth keeping.

    Call it with each match in the stream's order: the record learns from them as it goes.
    """
    settings = weighing.settings[0]
    fade_record(weighing.record, match.scan, settings.history)
    _describe(match, flows, entry)
    is_slow = _span(flows) > settings.tau
    _chance_points(weighing, match, flows, is_slow, entry)
    entry.weight = entry.chance_points
    entry_class = _class_of(match)
    if entry_class != NONE and entry.weight >= tuning.LEAST_WEIGHT:
        _put_on_record(weighing, tensor, flows, entry_class, entry)
        chances = match.stream_seen / (len(flows) if match.kind == matches.LOOP else 1)
        entry.weight = believed_points(weighing.record, entry_class, entry.chance_points, chances)
    entry.weight *= entry.weight >= tuning.LEAST_WEIGHT
    for term in range(_TERM_COUNT):
        entry.points[term] *= entry.weight / entry.chance_points if entry.weight else 0.0
    entry.is_loose = is_slow or _is_out_of_order(weighing, match, flows)
    is_tight = (
        match.kind == matches.RELAY
        and len(flows) == 2
        and chance_of_relay(match, flows) < 2 * tuning.RELAY_FEE
    )
    return bool(entry.weight > 0 or is_tight or match.kind == matches.SPLIT)


@lean_kernel
def _describe(match: Record, flows: Records, entry: Record) -> None:
    entry.anchor, entry.digest, entry.kind, entry.detail = (
        match.anchor,
        match.digest,
        match.kind,
        match.detail,
    )
    entry.flows, entry.inflows, entry.first = match.flows, match.inflows, flows[0].first
    for flow in flows:
        entry.first = min(entry.first, flow.first)
    entry.size = (
        match.detail + 2
        if match.kind == matches.SCATTER_GATHER
        else len(flows) + (match.kind != matches.LOOP)
    )
    entry.size_points, entry.recorded_as = _size_points(match), NONE
    entry.is_changed = entry.is_waiting = entry.is_raised = entry.is_replaced = entry.is_removed = False


@lean_kernel
def _chance_points(weighing: Weighing, match: Record, flows: Records, is_slow: bool, entry: Record) -> None:
    kind, points = match.kind, entry.points
    for term in range(_TERM_COUNT):
        points[term] = 0.0
    if kind in matches.STARS:
        star_points(weighing, match, flows, is_slow, entry)
    elif kind == matches.RELAY:
        relay_points(weighing, match, flows, entry)
    elif kind == matches.STRUCTURING:
        structuring_points(match, flows, entry)
    elif kind == matches.SHARED_DETAIL:
        points[SHAPE] = tuning.MOST_CLOSURE_POINTS * levelled(len(flows) - 1.0, tuning.LEVELLING_SCORE)
    elif kind == matches.LOOP:
        loop_points(weighing, match, flows, is_slow, entry)
    elif kind == matches.SCATTER_GATHER:
        scatter_gather_points(match, flows, entry)
    elif kind == matches.PATTERN:
        pattern_points(weighing, match, flows, entry)
    total = 0.0
    for term in range(_TERM_COUNT):
        points[term] *= weighing.settings[0].counts[term]
        total += points[term]
    entry.chance_points = total


@lean_kernel
def _class_of(match: Record) -> int:
    """In the stream's record, or NONE. Relays of many flows, and fans among conduits, count apart."""
    if match.kind == matches.RELAY:
        return int(2 * match.kind + (match.flows > 3))
    is_recorded = match.kind in matches.STARS or match.kind == matches.LOOP
    return int(2 * match.kind + (match.network > 0)) if is_recorded else NONE


@lean_kernel
def _put_on_record(
    weighing: Weighing, tensor: Tensor, flows: Records, entry_class: int, entry: Record
) -> None:
    """An entry that grows is counted once: it takes the place of one that it shares a flow with.

    One without a new pair is not counted, so that a ring which repeats does not excuse itself.
    """
    rows, has_new_pair = clear_counts(weighing.scratch, len(flows)), False
    for flow in flows:
        count_key(weighing.scratch, rows, flow.digest, 1)
        has_new_pair |= flow.is_new
    if not has_new_pair:
        return
    entry.recorded_as = entry_class
    count_entry(weighing.record, entry_class, entry.chance_points, 1)
    slot = first_of_anchor(tensor, entry.anchor)
    while slot != NONE:
        old = tensor.entries[slot]
        for member in range(old.flows * (old.is_replaced and old.recorded_as == entry_class)):
            if count_key(weighing.scratch, rows, tensor.flows[old.first_flow + member].digest, 0):
                count_entry(weighing.record, old.recorded_as, old.chance_points, -1)
                return
        slot = old.next


@lean_kernel
def _span(flows: Records) -> int:
    earliest = latest = flows[0].time
    for flow in flows:
        earliest, latest = min(earliest, flow.time), max(latest, flow.time)
    return int(latest - earliest)


@lean_kernel
def _is_out_of_order(weighing: Weighing, match: Record, flows: Records) -> bool:
    """A loop may step back in time once, at its origin. Each leg of a scatter-gather is on its own."""
    order = weighing.settings[0].order if match.kind > matches.PAIR else _ANY
    if match.kind == matches.PATTERN:
        order = weighing.settings[0].pattern_order if weighing.is_written[match.detail] else _ANY
    steps_back = -int(match.kind == matches.LOOP)
    for hop in range(len(flows) - (match.kind != matches.LOOP) if order != _ANY else 0):
        is_junction = match.kind != matches.SCATTER_GATHER or hop != 1
        steps_back += is_junction and flows[(hop + 1) % len(flows)].last < flows[hop].time + (
            order == _STRICT
        )
    return steps_back > 0


@lean_kernel
def _size_points(match: Record) -> float:
    """For how rarely a payment is as large as the money that an entry carries, and for how large that is."""
    points = tuning.SIZE_TRUST * (min(max(0.0, match.size_odds), 2.0) + match.size_ratio)
    return float(max(-tuning.MOST_SIZE_PENALTY, min(tuning.MOST_SIZE_POINTS, points)))
