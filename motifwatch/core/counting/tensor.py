"""The motif tensor: one entry per set of accounts that forms a motif, and one bundle per hub or pair of ends.

An entry remembers the instance that starts latest, since that one leaves the window last. It hangs on an
edge no later than that instance's oldest; when the edge expires, the entry goes with it or moves on.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Ints, Record, Records, Slots, enlarged, with_alias
from motifwatch.core.counting.matches import COUNT, EDGES, END, FIRST_MATCH, HUB, MOTIF, SINK, next_match
from motifwatch.core.counting.window import Window, new_visit
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import CELL, lookup, put, remove, table_for

ENTRY = np.dtype(
    [
        ("key", "i8"),
        ("oldest", "i4"),
        ("motif", "i4"),  # NONE in a free slot
        ("hub", "i4"),  # NONE in a plain entry
        ("sink", "i4"),
        ("next", "i4"),  # on the same edge, or the next free slot
    ]
)
ENTRY = with_alias(ENTRY, "sink", "hops", "i4")  # a plain entry has the first HOP of its instance there
HOP = np.dtype([("edge", "i4"), ("next", "i4")])
STATE = np.dtype(
    [(name, "i8") for name in ("entries", "entry_slots", "free_entry", "hops", "hop_slots", "free_hop")]
)
_ENTRY_BYTES = ENTRY.itemsize + 2 * CELL.itemsize
_HOP_BYTES = HOP.itemsize


class Tensor(NamedTuple):
    entries: Records
    hops: Records
    index: Records  # type: ignore[assignment]
    """From an entry's key to its slot."""
    sizes: Ints
    """The number of entries or bundles, by motif."""
    state: Records


def empty_tensor(motifs: int) -> Tensor:
    state = np.zeros(1, STATE)
    state["free_entry"] = state["free_hop"] = NONE
    return Tensor(np.zeros(0, ENTRY), np.zeros(0, HOP), table_for(None, 0), np.zeros(motifs, np.int64), state)


def tensor_with_room(tensor: Tensor, matches: Slots) -> Tensor:
    """The tensor, for which `has_room` holds."""
    state, more = tensor.state[0], int(matches[END]) + 1024
    entries = enlarged(tensor.entries, int(state["entries"]) + more)
    hops = enlarged(tensor.hops, int(state["hops"]) + more)
    return tensor._replace(entries=entries, hops=hops, index=table_for(tensor.index, len(entries)))


@lean_kernel
def has_room(tensor: Tensor, matches: Slots) -> bool:
    state = tensor.state[0]
    return bool(min(len(tensor.entries) - state.entries, len(tensor.hops) - state.hops) >= matches[END])


@lean_kernel
def tensor_bytes(state: Record) -> int:
    return int(state.entries * _ENTRY_BYTES + state.hops * _HOP_BYTES)


@lean_kernel
def bundle_key(accounts: Records, motif: int, hub: int, sink: int) -> int:
    return mix(mix(motif, accounts[hub].key), 0 if sink == NONE else accounts[sink].key)


@lean_kernel
def match_key(window: Window, matches: Slots, at: int) -> int:
    """A hash of a match's motif and accounts, which is the same for every instance of one entry."""
    if matches[at + HUB] != NONE:
        return bundle_key(window.accounts, matches[at + MOTIF], matches[at + HUB], matches[at + SINK])
    visit, key = new_visit(window), 0
    for position in range(at + EDGES, next_match(matches, at)):
        for side in range(2):
            account = window.accounts[window.edges[matches[position]].end[side]]
            if account.visit != visit:
                account.visit = visit
                key ^= account.key
    return mix(matches[at + MOTIF], key)


@lean_kernel
def add_matches(tensor: Tensor, window: Window, matches: Slots, max_bytes: int) -> bool:
    """Create or refresh each match's entry. False if a plain one was left out to stay under `max_bytes`."""
    state, edges, complete = tensor.state[0], window.edges, True
    at = FIRST_MATCH
    while at < matches[END]:
        oldest = matches[at + EDGES]
        for position in range(at + EDGES + 1, next_match(matches, at)):
            if edges[matches[position]].time < edges[oldest].time:
                oldest = matches[position]
        key = match_key(window, matches, at)
        slot = lookup(tensor.index, tensor.entries, key)
        is_new = slot == NONE
        if is_new and matches[at + HUB] == NONE and tensor_bytes(state) > max_bytes:
            complete = False
        elif is_new or edges[oldest].time > edges[tensor.entries[slot].oldest].time:
            if is_new:
                slot = _new_entry(tensor, key, matches, at)
                _hang(tensor.entries, slot, window.details[oldest])
            entry = tensor.entries[slot]
            entry.oldest = oldest
            if entry.hub == NONE:
                _keep_hops(tensor, entry, matches, at)
        at = next_match(matches, at)
    return complete


@lean_kernel
def release_entries(tensor: Tensor, window: Window, expiring: int) -> None:
    """Remove the entries whose last instance goes with this edge. Edges of equal time expire together."""
    state, slot = tensor.state[0], window.details[expiring].entries
    while slot != NONE:
        entry = tensor.entries[slot]
        following = entry.next
        if window.edges[entry.oldest].time > window.edges[expiring].time:
            _hang(tensor.entries, slot, window.details[entry.oldest])
        else:
            remove(tensor.index, tensor.entries, slot)
            _free_hops(tensor.hops, state, entry)
            tensor.sizes[entry.motif] -= 1
            state.entries -= 1
            entry.motif = NONE
            entry.next, state.free_entry = state.free_entry, slot
        slot = following


@lean_kernel
def _hang(entries: Records, slot: int, detail: Record) -> None:
    entries[slot].next, detail.entries = detail.entries, slot


@lean_kernel
def _new_entry(tensor: Tensor, key: int, matches: Slots, at: int) -> int:
    state = tensor.state[0]
    slot: int = state.free_entry
    if slot == NONE:
        slot = state.entry_slots
        state.entry_slots += 1
    else:
        state.free_entry = tensor.entries[slot].next
    entry = tensor.entries[slot]
    entry.key = key
    entry.motif, entry.hub, entry.sink = matches[at + MOTIF], matches[at + HUB], matches[at + SINK]
    put(tensor.index, tensor.entries, slot)
    tensor.sizes[entry.motif] += 1
    state.entries += 1
    return slot


@lean_kernel
def _keep_hops(tensor: Tensor, entry: Record, matches: Slots, at: int) -> None:
    state, hops = tensor.state[0], tensor.hops
    _free_hops(hops, state, entry)
    for position in range(at + EDGES + matches[at + COUNT] - 1, at + EDGES - 1, -1):
        slot = state.free_hop
        if slot == NONE:
            slot = state.hop_slots
            state.hop_slots += 1
        else:
            state.free_hop = hops[slot].next
        hops[slot].edge, hops[slot].next = matches[position], entry.hops
        entry.hops = slot
        state.hops += 1


@lean_kernel
def _free_hops(hops: Records, state: Record, entry: Record) -> None:
    while entry.hub == NONE and entry.hops != NONE:
        slot = entry.hops
        entry.hops = hops[slot].next
        hops[slot].next, state.free_hop = state.free_hop, slot
        state.hops -= 1
