"""How much of each entry's weight counts in a cluster: each fact once, and like facts less and less.

If one of a fan's leaves passes its money on, the others likely do too. So side-by-side legs, further stars
and further loops each count a share of the one before.
"""

from motifwatch.alerts import tuning
from motifwatch.core.arrays import Floats, Record, Records, Slots
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.key_counts import clear_counts, count_key
from motifwatch.core.matching import matches
from motifwatch.core.tensor import Tensor, flows_of
from motifwatch.core.window.history import past_pair_key


@lean_kernel
def discount_overlaps(tensor: Tensor, slots: Slots, scratch: Records, shares: Floats) -> None:
    """Write to `shares` how much of each entry counts, from 0 to 1. `slots` has the heaviest first."""
    rows, stars, has_loop = clear_counts(scratch, flows_of(tensor, slots) + 2 * len(slots)), 0.0, False
    # In two passes, since stars come last in claiming a fact.
    for turn in range(2 * len(slots)):
        number = turn % len(slots)
        entry = tensor.entries[slots[number]]
        if (entry.kind in matches.STARS) != (turn >= len(slots)):
            continue
        share = _claim(tensor, entry, number + 1, scratch, rows)
        if entry.kind in (matches.RELAY, matches.SCATTER_GATHER):
            source, sink = (
                tensor.flows[entry.first_flow].src,
                tensor.flows[entry.first_flow + entry.flows - 1].dst,
            )
            from_source = count_key(scratch, rows, mix(entry.kind, source), 1)
            share *= tuning.CORRELATION_DISCOUNT ** max(
                from_source, count_key(scratch, rows, mix(-entry.kind, sink), 1)
            )
        elif entry.kind == matches.LOOP:
            share *= (
                min(1.0, tuning.CORRELATION_DISCOUNT * tuning.MOST_CLOSURE_POINTS / entry.weight)
                if has_loop
                else 1.0
            )
            has_loop = True
        elif entry.kind in matches.STARS:
            share, stars = share * tuning.CORRELATION_DISCOUNT**stars, stars + share
        shares[number] = share


@lean_kernel
def _claim(tensor: Tensor, entry: Record, claimant: int, scratch: Records, rows: int) -> float:
    """The share of the facts that an entry's weight rests on which no entry before it has claimed."""
    facts = unclaimed = 0
    for member in range(entry.first_flow, entry.first_flow + entry.flows):
        flow = tensor.flows[member]
        if entry.kind > matches.PAIR and flow.pair != entry.anchor:
            continue  # only its closing flow is a coincidence
        if entry.kind in (matches.RELAY, matches.STRUCTURING):
            fact = mix(entry.anchor if entry.kind == matches.RELAY else entry.kind, flow.pair)
        else:  # that two accounts dealt at all is one fact, whichever paid
            fact = past_pair_key(flow.src, flow.dst)
        holder = count_key(scratch, rows, fact, 0)
        count_key(scratch, rows, fact, claimant * (not holder))
        facts, unclaimed = facts + (holder != claimant), unclaimed + (not holder)
    return unclaimed / facts
