"""The window's entries: one per set of accounts that forms a motif, one bundle per hub or pair of ends.

An entry remembers the instance that starts latest, since that one leaves the window last. It hangs on an
edge no later than that instance's oldest; when the edge expires, the entry goes with it or moves on.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Record, Records, Slots, enlarged, with_alias
from motifwatch.core.counting.instances import COUNT, EDGES, END, FIRST_MATCH, HUB, MOTIF, SINK, next_match
from motifwatch.core.counting.linked_window import LinkedWindow, new_visit
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.table import lookup, put, remove, table_for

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


class EntryTable(NamedTuple):
    entries: Records
    hops: Records
    index: Records  # type: ignore[assignment]
    """From an entry's key to its slot."""
    state: Records


def empty_entry_table() -> EntryTable:
    state = np.zeros(1, STATE)
    state["free_entry"] = state["free_hop"] = NONE
    return EntryTable(np.zeros(0, ENTRY), np.zeros(0, HOP), table_for(None, 0), state)


def entry_table_with_room(table: EntryTable, matches: Slots) -> EntryTable:
    """The table, for which `has_room` holds."""
    state, more = table.state[0], int(matches[END]) + 1024
    entries = enlarged(table.entries, int(state["entries"]) + more)
    hops = enlarged(table.hops, int(state["hops"]) + more)
    return table._replace(entries=entries, hops=hops, index=table_for(table.index, len(entries)))


@lean_kernel
def has_room(table: EntryTable, matches: Slots) -> bool:
    state = table.state[0]
    return bool(min(len(table.entries) - state.entries, len(table.hops) - state.hops) >= matches[END])


@lean_kernel
def bundle_key(accounts: Records, motif: int, hub: int, sink: int) -> int:
    return mix(mix(motif, accounts[hub].key), 0 if sink == NONE else accounts[sink].key)


@lean_kernel
def match_key(window: LinkedWindow, matches: Slots, at: int) -> int:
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
def add_matches(table: EntryTable, window: LinkedWindow, matches: Slots) -> None:
    """Create or refresh each match's entry."""
    edges, at = window.edges, FIRST_MATCH
    while at < matches[END]:
        oldest = matches[at + EDGES]
        for position in range(at + EDGES + 1, next_match(matches, at)):
            if edges[matches[position]].time < edges[oldest].time:
                oldest = matches[position]
        key = match_key(window, matches, at)
        slot = lookup(table.index, table.entries, key)
        is_new = slot == NONE
        if is_new or edges[oldest].time > edges[table.entries[slot].oldest].time:
            if is_new:
                slot = _new_entry(table, key, matches, at)
                _hang(table.entries, slot, edges[oldest])
            entry = table.entries[slot]
            entry.oldest = oldest
            if entry.hub == NONE:
                _keep_hops(table, entry, matches, at)
        at = next_match(matches, at)


@lean_kernel
def release_entries(table: EntryTable, window: LinkedWindow, expiring: int) -> None:
    """Remove the entries whose last instance goes with this edge. Edges of equal time expire together."""
    state, slot = table.state[0], window.edges[expiring].entries
    while slot != NONE:
        entry = table.entries[slot]
        following = entry.next
        if window.edges[entry.oldest].time > window.edges[expiring].time:
            _hang(table.entries, slot, window.edges[entry.oldest])
        else:
            remove(table.index, table.entries, slot)
            _free_hops(table.hops, state, entry)
            state.entries -= 1
            entry.motif = NONE
            entry.next, state.free_entry = state.free_entry, slot
        slot = following


@lean_kernel
def _hang(entries: Records, slot: int, edge: Record) -> None:
    entries[slot].next, edge.entries = edge.entries, slot


@lean_kernel
def _new_entry(table: EntryTable, key: int, matches: Slots, at: int) -> int:
    state = table.state[0]
    slot: int = state.free_entry
    if slot == NONE:
        slot = state.entry_slots
        state.entry_slots += 1
    else:
        state.free_entry = table.entries[slot].next
    entry = table.entries[slot]
    entry.key = key
    entry.motif, entry.hub, entry.sink = matches[at + MOTIF], matches[at + HUB], matches[at + SINK]
    put(table.index, table.entries, slot)
    state.entries += 1
    return slot


@lean_kernel
def _keep_hops(table: EntryTable, entry: Record, matches: Slots, at: int) -> None:
    state, hops = table.state[0], table.hops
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
