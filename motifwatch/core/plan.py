"""Which searches to run for each arriving edge."""

from collections.abc import Sequence

import numpy as np

from motifwatch.core.arrays import NONE, Records
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order
from motifwatch.core.window import NOVEL

SEARCH_NAMES = ("loop", "fan-in", "fan-out", "star", "scatter-gather", "gather-scatter", "shape")
LOOP, FAN_IN, FAN_OUT, STAR, SCATTER_GATHER, GATHER_SCATTER, SHAPE = range(len(SEARCH_NAMES))
ANY, TIME, STRICT = int(Order.ANY), int(Order.TIME), int(Order.STRICT)
UNLIMITED = 2**60

SEARCH = np.dtype(
    [
        ("kind", "i8"),
        ("tau", "i8"),
        ("order", "i8"),
        ("lanes", "i8"),  # 0 for all edges, or NOVEL
        ("budget", "i8"),  # steps
        ("most", "i8"),  # matches
        ("size", "i8"),  # accounts; for loops, the most
        ("motif", "i8"),
        ("loop_motifs", "i8", LONGEST_LOOP + 1),  # by size; NONE for one that is not watched
        ("tolerance", "f8"),  # above 0: follow only like amounts, and only after another search was cut off
    ]
)

_STEPS_PER_MATCH = 128
_LIKE_AMOUNTS = 0.35


def plan_searches(motifs: Sequence[Motif], tau_us: int, order: Order | None, budget: int) -> Records:
    """The searches for these motifs, which the tensor numbers by their place in the sequence.

    With no order given, hops must be in time order, except among first-time pairs: those are few enough
    to search in any order. A budget of UNLIMITED makes the tensor exact.
    """
    searches: list[Records] = []
    asked = TIME if order is None else int(order)

    def add(kind: int, **fields: object) -> None:
        search = np.zeros(1, SEARCH)
        usual = {"tau": tau_us, "order": asked, "budget": budget, "most": max(1, budget // _STEPS_PER_MATCH)}
        for name, value in {"kind": kind, **usual, **fields}.items():
            search[name] = value
        searches.append(search)

    loops = {motif.size: number for number, motif in enumerate(motifs) if motif.family == "loop"}
    if loops:
        sizes = {"size": max(loops), "loop_motifs": [loops.get(k, NONE) for k in range(LONGEST_LOOP + 1)]}
        add(LOOP, **sizes)
        if order is None:
            add(LOOP, order=ANY, lanes=NOVEL, **sizes)
        if budget != UNLIMITED:
            add(LOOP, order=ANY if order is None else asked, tolerance=_LIKE_AMOUNTS, **sizes)
    for number, motif in enumerate(motifs):
        if motif.family == "scatter-gather" and order is None:
            add(SCATTER_GATHER, motif=number, size=motif.size, order=ANY, lanes=NOVEL)
        elif motif.family != "loop":
            kind = SEARCH_NAMES.index(motif.family) if motif.family in SEARCH_NAMES else SHAPE
            add(kind, motif=number, size=motif.size)
    return np.concatenate(searches)
