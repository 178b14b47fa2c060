"""Finding the components of the tensor that have changed, and that may hold an alert."""

from motifwatch.alerts import tuning
from motifwatch.alerts.scanning.scan_arrays import ScanArrays, mark_changed
from motifwatch.alerts.scanning.ties import BEYOND, EVERY, HERE, TIGHT, is_in_view, work_out_ties
from motifwatch.alerts.scoring.cluster_score import cluster_points
from motifwatch.alerts.scoring.shares import discount_overlaps
from motifwatch.core.arrays import NONE, Ints, Record, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.ranking import set_rank, sort_ranks
from motifwatch.core.tensor import Tensor, first_at, is_live, next_at

LOCAL_SCAN, WINDOW_SCAN, PROBE = range(3)
"""A probe answers a question, and leaves nothing waiting."""
LOCAL_ENTRIES = 128
"""A larger component waits for the window scan, and until then only the part around a seed is clustered."""
MOST_ENTRIES = 20_000
"""A larger one still is clustered in pieces, which counts as a cut-off."""
_PROMPT_ENTRIES = 12
_WEIGHT_STEPS = 2.0**32  # to a point, in a sort key


@lean_kernel
def find_components(arrays: ScanArrays, kind: int) -> bool:
    """Fill in `components`. False if that needs more room.

    One that has loose entries is followed by those that it falls into without them.
    """
    progress, entries = arrays.progress[0], arrays.tensor.entries
    starts = _rank_changed(arrays, kind)
    progress.components = progress.listed = 0
    arrays.tensor.state[0].search += 1
    for rank in range(starts):
        first = progress.listed
        if not _list_component(arrays, arrays.ranks[rank].item, EVERY, kind, starts):
            return False
        whole, has_loose = arrays.listed[first : progress.listed], False
        for slot in whole:
            has_loose |= entries[slot].is_loose
        for slot in whole[: len(whole) * has_loose]:
            is_start = entries[slot].is_changed and not entries[slot].is_loose
            if is_start and not _list_component(arrays, slot, TIGHT, kind, starts):
                return False
    return True


@lean_kernel
def _rank_changed(arrays: ScanArrays, kind: int) -> int:
    """Put the changed entries that have a weight in `ranks`, the heaviest first. Returns their number."""
    tensor, state, count, number = arrays.tensor, arrays.tensor.state[0], 0, 0
    if kind == WINDOW_SCAN and state.is_waiting:
        for slot in range(state.entries):
            if tensor.entries[slot].is_waiting:
                tensor.entries[slot].is_waiting = False
                mark_changed(arrays, slot)
        state.is_waiting = False
    while number < arrays.progress[0].changed:
        slot, number = arrays.changed[number], number + 1
        entry = tensor.entries[slot]
        if is_live(tensor, entry) and entry.weight:
            _rank_entry(arrays.ranks[count], entry, slot)
            count += 1
        elif is_live(tensor, entry):  # it may be the money that fed a cluster, or drained it
            for own in range(entry.first_flow, entry.first_flow + entry.flows):
                member = first_at(tensor, tensor.members[own])
                while member != NONE:
                    if tensor.entries[tensor.members[member].entry].weight:
                        mark_changed(arrays, tensor.members[member].entry)
                    member = next_at(tensor, member)
    sort_ranks(arrays.ranks, 0, count)
    return count


@lean_kernel
def _list_component(arrays: ScanArrays, start: int, view: int, kind: int, free_rank: int) -> bool:
    """The one around an entry, unless it is listed already, can wait, or is too light. False without room."""
    tensor, progress, search = arrays.tensor, arrays.progress[0], arrays.tensor.state[0].search
    if tensor.entries[start].listed_in[view] == search:
        return True
    size = _reach(arrays, start, view, MOST_ENTRIES if kind == WINDOW_SCAN else LOCAL_ENTRIES, free_rank)
    if progress.listed + size > len(arrays.listed):
        return False
    sort_ranks(arrays.ranks, free_rank, free_rank + size)
    slots, raised = arrays.listed[progress.listed : progress.listed + size], 0
    for number in range(size):
        slots[number] = arrays.ranks[free_rank + number].item
        tensor.entries[slots[number]].listed_in[view] = search
        raised += tensor.entries[slots[number]].is_raised
    # A ring that has been raised and has changed little can wait, as its revision would.
    waits = kind == LOCAL_SCAN and raised > _PROMPT_ENTRIES and size < tuning.MATERIAL_GROWTH * raised
    if not waits and _may_score(arrays, slots, 0.0 if kind == PROBE else progress.least_score):
        component = arrays.components[progress.components]
        component.start, component.stop, component.view = progress.listed, progress.listed + size, view
        progress.components, progress.listed = progress.components + 1, progress.listed + size
        waits = kind == LOCAL_SCAN and size > LOCAL_ENTRIES
    for slot in slots[: size * waits]:
        tensor.entries[slot].is_waiting |= tensor.entries[slot].is_changed
        tensor.state[0].is_waiting = True
    return True


@lean_kernel
def _reach(arrays: ScanArrays, start: int, view: int, most: int, first: int) -> int:
    """Put up to `most` + 1 entries tied to one in `ranks`, from `first` on, the nearest first."""
    tensor, ranks, state = arrays.tensor, arrays.ranks, arrays.tensor.state[0]
    state.visit += 1
    tensor.entries[start].visit, taken, reached = state.visit, first, first + 1
    _rank_entry(ranks[first], tensor.entries[start], start)
    work_out_ties(tensor, start, view, state.search)
    while taken < reached <= first + most:
        entry, taken, before = tensor.entries[ranks[taken].item], taken + 1, reached
        for own in tensor.members[entry.first_flow : entry.first_flow + entry.flows]:
            member = first_at(tensor, own) if own.ties[view] else NONE
            while member != NONE:
                if _joins(tensor, entry, own, tensor.members[member], view):
                    slot = tensor.members[member].entry
                    tensor.entries[slot].visit = state.visit
                    _rank_entry(ranks[reached], tensor.entries[slot], slot)
                    reached += 1
                member = next_at(tensor, member)
        sort_ranks(ranks, before, reached)
    return min(reached - first, most + 1)


@lean_kernel
def _joins(tensor: Tensor, entry: Record, own: Record, member: Record, view: int) -> bool:
    """Does a member tie an entry that has not been reached to one that has, at the same place?"""
    other = tensor.entries[member.entry]
    if other.visit == tensor.state[0].visit or not is_in_view(other, view):
        return False
    work_out_ties(tensor, member.entry, view, tensor.state[0].search)
    return bool(own.ties[view] & member.ties[view] & (BEYOND | HERE * (other.anchor == entry.anchor)))


@lean_kernel
def _rank_entry(rank: Record, entry: Record, slot: int) -> None:
    set_rank(rank, -int(entry.weight * _WEIGHT_STEPS), entry.digest, 0, slot)


@lean_kernel
def _may_score(arrays: ScanArrays, slots: Slots, least: float) -> bool:
    """By their score as one cluster, before all that could lower it. A part of them hardly scores more."""
    tensor, weight, size = arrays.tensor, 0.0, 0.0
    for slot in slots:
        weight, size = weight + tensor.entries[slot].weight, max(size, tensor.entries[slot].size_points)
    most_added = size + _is_flagged(arrays, slots) * tuning.WATCHLIST_POINTS
    if weight + most_added < least:
        return False
    if len(slots) == 1:  # it has no parts
        return score_cluster(arrays, slots) >= least
    discount_overlaps(tensor, slots, arrays.weighing.scratch, arrays.shares)
    weight = 0.0
    for number, slot in enumerate(slots):
        weight += arrays.shares[number] * tensor.entries[slot].weight
    return weight + most_added >= least


@lean_kernel
def score_cluster(arrays: ScanArrays, slots: Slots) -> float:
    """Also fills in `shares` and `points`."""
    discount_overlaps(arrays.tensor, slots, arrays.weighing.scratch, arrays.shares)
    is_flagged = _is_flagged(arrays, slots)
    return cluster_points(arrays.weighing, arrays.tensor, slots, arrays.shares, is_flagged, arrays.points)


@lean_kernel
def _is_flagged(arrays: ScanArrays, slots: Slots) -> bool:
    for number in range(len(slots) if len(arrays.flagged) else 0):
        entry = arrays.tensor.entries[slots[number]]
        for member in range(entry.first_flow, entry.first_flow + entry.flows):
            flow = arrays.tensor.flows[member]
            if _is_among(arrays.flagged, flow.src) or _is_among(arrays.flagged, flow.dst):
                return True
    return False


@lean_kernel
def _is_among(keys: Ints, key: int) -> bool:
    low, high = 0, len(keys)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if keys[middle] <= key else (low, middle)
    return bool(keys[low] == key)
