"""Running scans until one has something to cluster: most only weigh a few matches, and need no Python."""

from motifwatch.alerts.scanning.components import LOCAL_SCAN, PROBE, WINDOW_SCAN, find_components
from motifwatch.alerts.scanning.scan_arrays import ScanArrays, mark_changed
from motifwatch.alerts.scoring.weights import weigh_match
from motifwatch.core.arrays import NEVER, NONE
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types
from motifwatch.core.matching.matches import ACCOUNT, GROUP_OF_KIND, MATCH_COUNT, PAIR, Matches
from motifwatch.core.tensor import (
    Tensor,
    add_entry,
    first_of_anchor,
    has_room,
    make_room,
    next_entry,
    prefetch_place,
)

NEEDS_ROOM = -NEVER
NONE_DUE = NONE


@of_fixed_types
@lean_kernel
def run_scans(arrays: ScanArrays, found: Matches, before: int, due_kind: int) -> int:
    """Run the scans that have matches before a time. Given a `due_kind`, run instead the one at that time.

    Returns the time of a scan that found components, or that makes a window scan necessary; NEVER if none
    did; or NEEDS_ROOM, after which call again.
    """
    progress, state = arrays.progress[0], arrays.tensor.state[0]
    while True:
        if progress.scan == NEVER:
            has_match = progress.next_match < found.counts[MATCH_COUNT]
            scan = found.matches[progress.next_match].scan if has_match else NEVER
            if due_kind == NONE_DUE and scan >= before:
                return NEVER
            if scan <= before and not _weigh_scan(arrays, found):
                return NEEDS_ROOM
            progress.scan = min(scan, before)
        is_window_scan = progress.scan % progress.window_scan_every == 0 and due_kind != PROBE
        was_waiting = state.is_waiting
        if not find_components(arrays, WINDOW_SCAN if is_window_scan else max(due_kind, LOCAL_SCAN)):
            return NEEDS_ROOM
        scan, progress.scan = progress.scan, NEVER
        if due_kind != NONE_DUE or progress.components or state.is_waiting > was_waiting:
            return int(scan)
        for slot in arrays.changed[: progress.changed]:
            arrays.tensor.entries[slot].is_changed = False
        progress.changed = 0


@lean_kernel
def _weigh_scan(arrays: ScanArrays, found: Matches) -> bool:
    """Bring the tensor up to date with the matches of the next scan. False if that needs more room."""
    tensor, progress = arrays.tensor, arrays.progress[0]
    start = stop = progress.next_match
    while stop < found.counts[MATCH_COUNT] and found.matches[stop].scan == found.matches[start].scan:
        stop += 1
    last = found.matches[stop - 1]
    progress.wanted_entries = stop - start
    progress.wanted_members = last.first_flow + last.flows - found.matches[start].first_flow
    # `changed` lists slots, so no entry may move while it has any.
    if not has_room(tensor, progress.wanted_entries, progress.wanted_members) and (
        progress.changed or not make_room(tensor, progress.wanted_entries, progress.wanted_members)
    ):
        return False
    tensor.state[0].window_start = max(tensor.state[0].window_start, last.window_start)
    for number in range(start, stop):
        match, coming = found.matches[number], found.matches[min(number + 2, found.counts[MATCH_COUNT] - 1)]
        prefetch_place(tensor, coming.anchor)
        if match.kind in (ACCOUNT, PAIR):
            _mark_replaced(tensor, match.anchor, match.replaces)
        elif not _keep_if_known(tensor, match.anchor, match.digest):
            flows, entry = found.flows[match.first_flow : match.first_flow + match.flows], next_entry(tensor)
            if weigh_match(arrays.weighing, tensor, match, flows, entry):
                mark_changed(arrays, add_entry(tensor, found.flows, match.first_flow))
        if number + 1 == stop or found.matches[number + 1].kind in (ACCOUNT, PAIR):
            _mark_replaced(tensor, match.anchor, 0)
    progress.next_match = stop
    return True


@lean_kernel
def _mark_replaced(tensor: Tensor, anchor: int, groups: int) -> None:
    """Remove the anchor's entries that are still marked, and mark those of these groups."""
    slot = first_of_anchor(tensor, anchor)
    while slot != NONE:
        entry = tensor.entries[slot]
        entry.is_removed, entry.is_replaced = entry.is_replaced, groups >> GROUP_OF_KIND[entry.kind] & 1
        slot = entry.next


@lean_kernel
def _keep_if_known(tensor: Tensor, anchor: int, digest: int) -> bool:
    """An entry that is matched again just as it was keeps its weight, and counts as no change."""
    slot = first_of_anchor(tensor, anchor)
    while slot != NONE and not (tensor.entries[slot].is_replaced and tensor.entries[slot].digest == digest):
        slot = tensor.entries[slot].next
    if slot != NONE:
        tensor.entries[slot].is_replaced = False
    return slot != NONE
