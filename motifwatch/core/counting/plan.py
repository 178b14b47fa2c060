"""Which searches to run for each arriving edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from motifwatch.core.arrays import NONE, Records
from motifwatch.core.counting.routes import routes_of
from motifwatch.core.motifs import BUNDLE_FAMILIES, LONGEST_LOOP, Motif, Order, hops_of
from motifwatch.errors import InputError

SEARCH_NAMES = ("loop", "fan-in", "fan-out", "star", "scatter-gather", "gather-scatter", "shape")
LOOP, FAN_IN, FAN_OUT, STAR, SCATTER_GATHER, GATHER_SCATTER, SHAPE = range(len(SEARCH_NAMES))
ANY, TIME, STRICT = int(Order.ANY), int(Order.TIME), int(Order.STRICT)
UNLIMITED = 2**60
MOST_ACCOUNTS, MOST_HOPS = LONGEST_LOOP, 32
"""Of a shape."""

SEARCH = np.dtype(
    [
        ("kind", "i8"),
        ("tau", "i8"),
        ("order", "i8"),
        ("budget", "i8"),  # steps
        ("most", "i8"),  # matches
        ("widest", "i8"),  # with more pairs ahead at both ends, a loop search gives up; 0: never
        ("size", "i8"),  # accounts; for loops, the most
        ("motif", "i8"),
        ("loop_motifs", "i8", LONGEST_LOOP + 1),  # by size; NONE for one that is not sought
        # The rest is a shape's route.
        ("hops", "i8"),
        ("anchor", "i8"),  # the hop that the newest edge is
        ("later", "i8", MOST_HOPS),  # a bit for each hop that must follow this one
        ("src", "i8", MOST_HOPS),
        ("dst", "i8", MOST_HOPS),  # of an undirected hop, the higher of its accounts
        ("twin", "i8", MOST_ACCOUNTS),
        ("directed", "i1", MOST_HOPS),
        ("shared", "i1", MOST_HOPS),  # another hop joins the same two accounts
    ]
)

_STEPS_PER_MATCH = 128


def plan_searches(
    motifs: Sequence[Motif], tau_us: int, order: Order, budget: int = UNLIMITED, widest: int = 0
) -> Records:
    """The searches for these motifs, numbered by their place in the sequence. UNLIMITED is exact."""
    searches: list[dict[str, object]] = []
    loops = {motif.size: number for number, motif in enumerate(motifs) if motif.family == "loop"}
    if loops:
        loop_motifs = [loops.get(size, NONE) for size in range(LONGEST_LOOP + 1)]
        searches.append({"kind": LOOP, "size": max(loops), "loop_motifs": loop_motifs})
    for number, motif in enumerate(motifs):
        if motif.family in BUNDLE_FAMILIES:
            searches.append({"kind": SEARCH_NAMES.index(motif.family), "motif": number, "size": motif.size})
        elif motif.family != "loop":
            searches += _shape_searches(motif, number, order)
    limits = {"budget": budget, "most": max(1, budget // _STEPS_PER_MATCH), "widest": widest}
    return _records(searches, {"tau": tau_us, "order": order, **limits})


def plan_census(motif: Motif, tau_us: int, order: Order, budget: int, expand: bool) -> Records:
    """The searches that miss no entry within their budget. With `expand`, a bundle's subsets are entries."""
    if expand and motif.family in BUNDLE_FAMILIES:
        searches = _records(_shape_searches(motif, 0, order), {"tau": tau_us, "order": order})
    else:
        searches = plan_searches([motif], tau_us, order)
    searches["budget"] = searches["most"] = min(budget, UNLIMITED)
    return searches


def _shape_searches(motif: Motif, number: int, order: Order) -> list[dict[str, object]]:
    if motif.family == "shape" and len(hops_of(motif)) > MOST_HOPS:
        raise InputError(f"motif {motif.name!r} has {len(hops_of(motif))} hops; the limit is {MOST_HOPS}")
    searches: list[dict[str, object]] = []
    for legs, twins in routes_of(motif, order):
        pairs = [{leg.src, leg.dst} for leg in legs]
        by_hop = {
            "src": [leg.src for leg in legs],
            "dst": [leg.dst for leg in legs],
            "directed": [leg.directed for leg in legs],
            "shared": [pairs.count(pair) > 1 for pair in pairs],
            "later": [sum(leg.precedes(other) << hop for hop, other in enumerate(legs)) for leg in legs],
        }
        anchor = [leg.newest for leg in legs].index(True)
        shape = {"kind": SHAPE, "motif": number, "size": motif.size, "hops": len(legs), "anchor": anchor}
        searches.append({**shape, **by_hop, "twin": twins})
    return searches


def _records(searches: list[dict[str, Any]], usual: dict[str, Any]) -> Records:
    records = np.zeros(len(searches), SEARCH)
    for record, fields in zip(records, searches, strict=True):
        for name, value in (usual | fields).items():
            if isinstance(value, list):
                record[name][: len(value)] = value
            else:
                record[name] = value
    return records
