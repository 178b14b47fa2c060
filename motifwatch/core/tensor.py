"""The weighted motif tensor of the window, which the monitor's scans cluster.

Its vertices are flows, not accounts: two entries touch if they share a payer and payee. So an account with
two unrelated flows ties nothing together, and a service can be the end of many rings without joining them.

    cell of an anchor ──entries──▶ entry ──next──▶ entry …
    cell of a pair ──members──▶ member ──next──▶ member …       one for each flow of each entry

Entries are only ever appended. One stays until its anchor is matched anew or its first payment leaves the
window, and after that is passed over until `make_room` moves the others up.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NONE, Bools, Record, Records, Slots, blank
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.matches import FLOW, SHARED_DETAIL
from motifwatch.core.table import position_of, prefetch_cell, row_of

TERMS = ("shape", "history", "order", "speed", "amounts", "flow", "threshold", "network")
"""The kinds of evidence that an entry's weight is the sum of."""
SHAPE, HISTORY, ORDER, SPEED, AMOUNTS, PASSED_ON, THRESHOLD, NETWORK = range(len(TERMS))

ENTRY = np.dtype(
    [
        ("points", "f8", len(TERMS)),
        ("flows", "i4"),
        ("next", "i4"),
        ("anchor", "i8"),  # the key of the account, or of the pair, that it was matched at
        ("digest", "i8"),  # of its kind and its payments
        ("weight", "f8"),  # the sum of its points. With 0, it only names who fed or drained a cluster
        ("size_points", "f8"),
        ("first_flow", "i4"),
        ("inflows", "i4"),
        ("kind", "i4"),
        ("detail", "i4"),  # as its match had it
        ("size", "i4"),  # its accounts. A scatter-gather lists two legs, and counts them all here
        ("is_loose", "?"),  # slower than τ, or out of the order that the settings ask for
        ("is_changed", "?"),  # since the last scan
        ("is_waiting", "?"),  # for the window scan
        ("is_raised", "?"),  # it has been part of a cluster that reached the threshold
        ("is_replaced", "?"),  # its anchor is being matched anew
        ("is_removed", "?"),
        ("recorded_as", "i4"),  # with `chance_points`, how the stream's record counts it
        ("chance_points", "f8"),
        ("first", "i8"),
        ("visit", "i8"),  # the last walk over a component that met it
        ("tied_in", "i8", 2),  # by view: the last search that worked out its members' `ties` …
        ("listed_in", "i8", 2),  # … and the last that put it in a component
    ],
    align=True,
)
MEMBER = np.dtype(
    [("place", "i8"), ("cell", "i4"), ("entry", "i4"), ("next", "i4"), ("ties", "u1", 2)], align=True
)
"""`place` is the key of the flow's pair; in a shared detail, that of its payer. `cell` is the place's."""
_CELL = np.dtype([("key", "i8"), ("entries", "i4"), ("members", "i4")])
_STATE = np.dtype(
    [(name, "i8") for name in ("entries", "members", "window_start", "search", "visit", "is_waiting")]
)
_SPARE_ENTRIES, _SPARE_MEMBERS = 256, 1024  # so few that a quiet stream's tensor stays in the cache


class Tensor(NamedTuple):
    entries: Records
    members: Records
    flows: Records
    """Beside `members`."""
    cells: Records
    state: Records


def empty_tensor(entries: int = 64, members: int = 256) -> Tensor:
    state = np.zeros(1, _STATE)
    state["window_start"] = -(2**62)
    cells = blank(3 * (entries + members) // 2, _CELL)
    return Tensor(blank(entries, ENTRY), blank(members, MEMBER), blank(members, FLOW), cells, state)


def live_entries(tensor: Tensor) -> Bools:
    entries = tensor.entries[: tensor.state["entries"][0]]
    live: Bools = ~entries["is_removed"] & (entries["first"] >= tensor.state["window_start"][0])
    return live


def tensor_with_room(tensor: Tensor, entries: int, members: int) -> Tensor:
    """A copy of its live entries, in their order but in other slots, with room for so many more."""
    live = live_entries(tensor)
    entries, members = entries + int(live.sum()), members + int(tensor.entries["flows"][: len(live)] @ live)
    larger = empty_tensor(entries + entries // 2 + _SPARE_ENTRIES, members + members // 2 + _SPARE_MEMBERS)
    _copy_live(tensor, larger)
    return larger


@lean_kernel
def make_room(tensor: Tensor, entries: int, members: int) -> bool:
    """Move the live entries up. False if its arrays are then not about the right size for so many more."""
    for cell in tensor.cells:
        cell.key = cell.entries = cell.members = 0
    _copy_live(tensor, tensor)
    wanted_entries = 1.5 * (tensor.state[0].entries + entries) + _SPARE_ENTRIES
    wanted_members = 1.5 * (tensor.state[0].members + members) + _SPARE_MEMBERS
    return bool(
        0.8 * wanted_entries <= len(tensor.entries) <= 2 * wanted_entries
        and 0.8 * wanted_members <= len(tensor.members) <= 2 * wanted_members
    )


@lean_kernel
def has_room(tensor: Tensor, entries: int, members: int) -> bool:
    state = tensor.state[0]
    return bool(
        state.entries + entries <= len(tensor.entries) and state.members + members <= len(tensor.members)
    )


@lean_kernel
def is_live(tensor: Tensor, entry: Record) -> bool:
    return bool(not entry.is_removed and entry.first >= tensor.state[0].window_start)


@lean_kernel
def flows_of(tensor: Tensor, slots: Slots) -> int:
    """How many these entries have together."""
    count = 0
    for slot in slots:
        count += tensor.entries[slot].flows
    return count


@lean_kernel
def next_entry(tensor: Tensor) -> Record:
    """The record to fill in for `add_entry`."""
    return tensor.entries[tensor.state[0].entries]


@lean_kernel
def add_entry(tensor: Tensor, flows: Records, first_flow: int) -> int:
    """Link in `next_entry`, with a copy of its flows. Returns its slot."""
    state, entry = tensor.state[0], next_entry(tensor)
    slot, cell = int(state.entries), tensor.cells[_enter_cell(tensor, entry.anchor)]
    entry.first_flow, entry.next, cell.entries = state.members, cell.entries, slot
    for flow in range(first_flow, first_flow + entry.flows):
        tensor.flows[state.members] = flows[flow]
        member = tensor.members[state.members]
        # Several details tie the same accounts together, and those have no flow in common.
        member.place = flows[flow].src if entry.kind == SHARED_DETAIL else flows[flow].pair
        member.cell = _enter_cell(tensor, member.place)
        cell = tensor.cells[member.cell]
        member.entry, member.next, cell.members = slot, cell.members, state.members
        state.members += 1
    state.entries += 1
    return slot


@lean_kernel
def prefetch_place(tensor: Tensor, key: int) -> None:
    prefetch_cell(tensor.cells, key | 1)


@lean_kernel
def first_of_anchor(tensor: Tensor, anchor: int) -> int:
    """The head of the list by `next`, or NONE. Entries that are not live are taken out of it first."""
    cell = row_of(tensor.cells, len(tensor.cells), anchor | 1)
    slot, kept = cell.entries if cell.key else NONE, NONE
    while slot != NONE:
        if is_live(tensor, tensor.entries[slot]):
            kept = slot
        elif kept == NONE:
            cell.entries = tensor.entries[slot].next
        else:
            tensor.entries[kept].next = tensor.entries[slot].next
        slot = tensor.entries[slot].next
    return int(cell.entries) if cell.key else NONE


@lean_kernel
def first_of_pair(tensor: Tensor, pair: int) -> int:
    """The first member of a live entry with a flow of this pair, or NONE."""
    cell = row_of(tensor.cells, len(tensor.cells), pair | 1)
    return _live_from(tensor, cell.members) if cell.key else NONE


@lean_kernel
def first_at(tensor: Tensor, member: Record) -> int:
    """The first member of a live entry at the place of this one, or NONE. `next_at` gives the others."""
    cell = tensor.cells[member.cell]
    cell.members = _live_from(tensor, cell.members)
    return int(cell.members)


@lean_kernel
def next_at(tensor: Tensor, member: int) -> int:
    tensor.members[member].next = _live_from(tensor, tensor.members[member].next)
    return int(tensor.members[member].next)


@lean_kernel
def _live_from(tensor: Tensor, member: int) -> int:
    while member != NONE and not is_live(tensor, tensor.entries[tensor.members[member].entry]):
        member = tensor.members[member].next
    return member


@lean_kernel
def _enter_cell(tensor: Tensor, key: int) -> int:
    position = position_of(tensor.cells, len(tensor.cells), key | 1)
    cell = tensor.cells[position]
    if not cell.key:
        cell.key, cell.entries, cell.members = key | 1, NONE, NONE
    return position


@lean_kernel
def _copy_live(old: Tensor, new: Tensor) -> None:
    """The two may be one. The new one's cells are blank."""
    new.state[0], count = old.state[0], old.state[0].entries
    new.state[0].entries = new.state[0].members = 0
    for slot in range(count):
        if is_live(old, old.entries[slot]):
            new.entries[new.state[0].entries] = old.entries[slot]
            add_entry(new, old.flows, old.entries[slot].first_flow)
