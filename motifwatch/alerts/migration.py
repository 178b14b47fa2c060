"""Bringing an engine's arrays from format 1 to format 2.

Format 1 kept edges in any free slot, linked by `successor`, with one buffer for all text, and whole keys in
its tables. Accounts and entries keep their slots, and edges are numbered anew in the order of their arrival.
"""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from motifwatch.core.arrays import NONE, Ints, Records
from motifwatch.core.counting import tensor
from motifwatch.core.counting.window import (
    ACCOUNT,
    DETAIL,
    EDGE,
    OUT,
    PAGE,
    PAGE_EDGES,
    STATE,
    STATED,
    STATED_BYTES,
    Window,
)
from motifwatch.core.table import table_of

_WINDOW, _TENSOR = "graph.window.", "graph.tensor."


def from_format_1(arrays: Mapping[str, Records]) -> dict[str, Records]:
    old = {name.removeprefix(_WINDOW): array for name, array in arrays.items() if name.startswith(_WINDOW)}
    successors, slot = old["edges"]["successor"].tolist(), int(old["state"][0]["oldest"])
    order = np.empty(old["state"][0]["edges"], np.int64)
    for place in range(len(order)):
        order[place], slot = slot, successors[slot]
    new_slots = np.full(len(successors) + 1, NONE)  # the last one makes NONE stay NONE
    new_slots[order] = np.arange(len(order))

    entries = _converted(arrays[f"{_TENSOR}entries"], tensor.ENTRY)
    old_entries, hops = arrays[f"{_TENSOR}entries"], arrays[f"{_TENSOR}hops"].copy()
    entries["sink"] = np.where(entries["hub"] == NONE, old_entries["hops"], old_entries["sink"])
    entries["oldest"], hops["edge"] = new_slots[entries["oldest"]], new_slots[hops["edge"]]
    in_use = np.flatnonzero(entries["motif"][: arrays[f"{_TENSOR}state"][0]["entry_slots"]] != NONE)
    suspects, waiting = arrays["scoring.suspects"], np.arange(arrays["scoring.state"][0]["suspects"])
    return {
        **{name: array for name, array in arrays.items() if not name.startswith(_WINDOW)},
        **{_WINDOW + name: array for name, array in _window(old, order, new_slots)._asdict().items()},
        f"{_TENSOR}entries": entries,
        f"{_TENSOR}hops": hops,
        f"{_TENSOR}index": table_of(entries, in_use, len(entries)),
        "scoring.suspect_index": table_of(suspects, waiting, len(suspects)),
    }


def _window(old: dict[str, Records], order: Ints, new_slots: Ints) -> Window:
    old_edges, old_details = old["edges"][order], old["details"][order]
    edges, details = _converted(old_edges, EDGE), _converted(old_details, DETAIL, "text_length")
    for link in ("older", "newer", "earlier"):
        edges[link] = new_slots[old_edges[link]]
    later = new_slots[old_edges["later"]]
    edges["newer"][:, OUT] = np.where((later != NONE) | edges["inert"], -2 - later, edges["newer"][:, OUT])
    details["entries"] = old_edges["entries"]

    details["text_length"][:, :STATED] = old_details["text_length"]
    unusual = (old_details["stated_time"] != edges["time"]) | (old_details["occurrence"] != 0)
    details["text_length"][:, STATED] = unusual * STATED_BYTES
    text = bytearray()
    pages = np.zeros(-(-len(order) // PAGE_EDGES), PAGE)
    pages["next"] = np.arange(len(pages)) + 1
    for slot, detail in enumerate(old_details):
        if not slot % PAGE_EDGES:
            pages[slot // PAGE_EDGES]["text_start"] = len(text)
        text += old["text"].data[detail["text_start"] :][: sum(detail["text_length"].tolist())]
        text += struct.pack("<qq", detail["stated_time"], detail["occurrence"]) if unusual[slot] else b""

    accounts = _converted(old["accounts"], ACCOUNT)
    accounts["name_start"], accounts["name_length"] = (
        old["accounts"]["text_start"],
        old["accounts"]["text_length"],
    )
    present = np.flatnonzero(accounts["edges"])
    accounts["head"][present] = new_slots[accounts["head"][present]]

    state = _converted(old["state"], STATE)
    state["oldest"], state["newest"], state["page_slots"] = 0, len(order) - 1, len(pages)
    state["unlisted"] = state["free_page"] = NONE
    state["text_used"] = state["text_live"] = len(text)
    state["names_used"], state["names_live"] = len(old["text"]), accounts["name_length"][present].sum()
    pairs, inert_pairs = (
        table_of(edges, np.flatnonzero((later == NONE) & (edges["inert"] == inert)))
        for inert in (False, True)
    )
    index, text_bytes = table_of(accounts, present), np.frombuffer(text, np.uint8)
    return Window(edges, details, pages, accounts, pairs, inert_pairs, index, text_bytes, old["text"], state)


def _converted(records: Records, dtype: np.dtype[Any], *left_out: str) -> Records:
    """With the fields that both types have."""
    converted = np.zeros(len(records), dtype)
    for name in dtype.names or ():
        if name in (records.dtype.names or ()) and name not in left_out:
            converted[name] = records[name]
    return converted
