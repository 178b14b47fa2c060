"""Which entries of the tensor tell of the same money.

Two entries that share a flow are tied only if that flow matters to both. One leaf of a fan that happens to
pass its money on says nothing of the fan, and would join it to strangers. So an entry is tied through the
flows on one of its sides only if most of that side is followed, by relays or by motifs that span accounts.

Ties are worked out in two *views* of the entries that have a weight: all of them, and all but the loose.
"""

from motifwatch.alerts.scoring.closure_points import value_spread
from motifwatch.core.arrays import NONE, Record
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching import matches
from motifwatch.core.tensor import ORDER, Tensor, first_at, next_at

EVERY, TIGHT = range(2)
"""The views."""
HERE, BEYOND = 1, 2
"""The bits of a member's `ties`: to the entries of its own anchor, and to those of any."""


@lean_kernel
def is_in_view(entry: Record, view: int) -> bool:
    return bool(entry.weight > 0 and (view == EVERY or not entry.is_loose))


@lean_kernel
def work_out_ties(tensor: Tensor, slot: int, view: int, search: int) -> None:
    """Set the `ties` of an entry's members, once in each search."""
    entry = tensor.entries[slot]
    if entry.tied_in[view] == search:
        return
    entry.tied_in[view], start, stop = search, entry.first_flow, entry.first_flow + entry.flows
    if entry.kind == matches.RELAY or entry.kind in matches.STARS:
        _tie_side(tensor, slot, view, start, start + entry.inflows)
        _tie_side(tensor, slot, view, start + entry.inflows, stop)
    else:
        is_apart = entry.kind == matches.LOOP and not _is_trail(tensor, entry)
        is_brisk = matches.is_brisk(entry)
        for member in range(start, stop):
            # A brisk loop may pass busy accounts, but not take in whatever else passes there.
            is_shared = is_brisk and (tensor.flows[member].src_is_busy or tensor.flows[member].dst_is_busy)
            tensor.members[member].ties[view] = (
                HERE if entry.kind == matches.STRUCTURING else BEYOND * (not (is_apart or is_shared))
            )


@lean_kernel
def _tie_side(tensor: Tensor, slot: int, view: int, start: int, stop: int) -> None:
    """A kind of tie holds if its flows make up most of the side: of a relay's money, if that can be added."""
    entry, is_one_currency = tensor.entries[slot], True
    here = beyond = untied = 0
    here_value = beyond_value = total = 0.0
    for number in range(start, stop):
        ties, member = BEYOND * (stop - start == 1), first_at(tensor, tensor.members[number])
        while member != NONE:
            other = tensor.entries[tensor.members[member].entry]
            if tensor.members[member].entry != slot and is_in_view(other, view):
                # A trail shows where this flow's money came from, or went.
                ties |= HERE if other.anchor == entry.anchor else BEYOND * _is_trail(tensor, other)
            member = next_at(tensor, member)
        tensor.members[number].ties[view], flow = ties, tensor.flows[number]
        here, here_value = here + (ties & HERE != 0), here_value + (ties & HERE != 0) * flow.value
        beyond, beyond_value = beyond + (ties >= BEYOND), beyond_value + (ties >= BEYOND) * flow.value
        total, untied = total + flow.value, untied + (not ties)
        if entry.kind != matches.RELAY and 2 * untied >= stop - start:
            break
        is_one_currency &= flow.currency_key == tensor.flows[start].currency_key
    if entry.kind == matches.RELAY and total > 0 and is_one_currency:
        kept = HERE * (2 * here_value > total) | BEYOND * (2 * beyond_value > total)
    else:
        kept = HERE * (2 * here > stop - start) | BEYOND * (2 * beyond > stop - start)
    for number in range(start, stop):
        tensor.members[number].ties[view] &= kept


@lean_kernel
def _is_trail(tensor: Tensor, entry: Record) -> bool:
    """A star is none, nor is paying back, nor a long loop of unlike amounts, of which chance makes many."""
    if entry.kind != matches.LOOP or entry.size < 5:
        return bool(entry.kind not in matches.STARS and entry.size > 2)
    return bool(entry.points[ORDER] > 0 or value_spread(tensor.flows[entry.first_flow :][: entry.flows]) < 2)
