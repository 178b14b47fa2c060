"""Which flows an alert lists: those of its cluster, less bystanders, and with what fed and drained it."""

from motifwatch.alerts import tuning
from motifwatch.alerts.scanning.components import score_cluster
from motifwatch.alerts.scanning.scan_arrays import ScanArrays
from motifwatch.core.arrays import NONE, Record, Records, Slots
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types
from motifwatch.core.key_counts import clear_counts, count_key, set_count
from motifwatch.core.matching import matches
from motifwatch.core.tensor import Tensor, first_of_pair, flows_of, next_at

_FEWEST_IN_A_NETWORK = 3  # anchors
_SHARED = 2  # even, unlike any keeper


@of_fixed_types
@lean_kernel
def list_flows(arrays: ScanArrays, size: int, least_score: float, with_ends: bool) -> int:
    """Score the first entries of `cluster`. Returns how many `flows` they list; none if they score less."""
    tensor, scratch, listed = arrays.tensor, arrays.weighing.scratch, 0
    if score_cluster(arrays, arrays.cluster[:size]) < least_score:
        return 0
    slots = arrays.cluster[: _add_feeders_and_drains(tensor, arrays.cluster, size) if with_ends else size]
    rows = clear_counts(scratch, 2 * flows_of(tensor, slots) + size)
    is_network = _count_anchors(tensor, slots[:size], scratch, rows) >= _FEWEST_IN_A_NETWORK
    if is_network:
        _note_keepers(tensor, slots, scratch, rows)
    for number, slot in enumerate(slots):
        entry = tensor.entries[slot]
        is_ring_star = is_network and entry.kind in matches.STARS
        skips = is_ring_star and _has_bystanders(tensor, entry, arrays.shares[number], scratch, rows)
        for member in range(entry.first_flow, entry.first_flow + entry.flows):
            flow = tensor.flows[member]
            if skips and count_key(scratch, rows, flow.pair, 0) != _SHARED:
                continue
            if not count_key(scratch, rows, mix(flow.digest, flow.payments), 1):
                arrays.flows[listed] = tensor.flows[member]
                arrays.holders[listed] = flow.src if entry.kind > matches.PAIR else entry.anchor
                listed += 1
    return listed


@lean_kernel
def _count_anchors(tensor: Tensor, slots: Slots, scratch: Records, rows: int) -> int:
    anchors = 0
    for slot in slots:
        anchors += not count_key(scratch, rows, mix(tensor.entries[slot].anchor, 0), 1)
    return anchors


@lean_kernel
def _note_keepers(tensor: Tensor, slots: Slots, scratch: Records, rows: int) -> None:
    """As the count of each pair: _SHARED, unless only the stars of one account have it."""
    for slot in slots:
        entry = tensor.entries[slot]
        keeper = entry.anchor | 1 if entry.kind in matches.STARS else _SHARED
        for member in range(entry.first_flow, entry.first_flow + entry.flows):
            before = set_count(scratch, rows, tensor.flows[member].pair, keeper)
            if before and before != keeper:
                set_count(scratch, rows, tensor.flows[member].pair, _SHARED)


@lean_kernel
def _has_bystanders(tensor: Tensor, star: Record, share: float, scratch: Records, rows: int) -> bool:
    """A ring's stars may only bring along its members' other dealings in those days.

    These are the leaves that nothing else in the cluster has, of a star that adds little to the score or
    whose other leaves are mostly the ring's.
    """
    alone = 0
    for member in range(star.first_flow, star.first_flow + star.flows):
        alone += count_key(scratch, rows, tensor.flows[member].pair, 0) != _SHARED
    return bool(share * star.weight < tuning.LEAST_WEIGHT or 2 * alone < star.flows)


@lean_kernel
def _add_feeders_and_drains(tensor: Tensor, cluster: Slots, size: int) -> int:
    """The relays of no weight that bring the cluster much of its money or take it away, as to a service.

    Returns the cluster's size with them.
    """
    largest, filled, state = 0.0, size, tensor.state[0]
    state.visit += 1
    for turn in range(2 * size):  # first for the largest flow, then for those beside it
        entry = tensor.entries[cluster[turn % size]]
        for own in range(entry.flows * (entry.kind not in matches.STARS)):
            flow = tensor.flows[entry.first_flow + own]
            largest = flow.value if flow.value > largest else largest
            member = first_of_pair(tensor, flow.pair) if turn >= size and 2 * flow.value > largest else NONE
            while member != NONE:
                slot, member = tensor.members[member].entry, next_at(tensor, member)
                if not tensor.entries[slot].weight and tensor.entries[slot].visit != state.visit:
                    tensor.entries[slot].visit, cluster[filled], filled = state.visit, slot, filled + 1
    return filled
