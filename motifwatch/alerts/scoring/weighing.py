"""What the weights of entries depend on, besides their matches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.alerts.scoring.record import StreamRecord, empty_record
from motifwatch.core.arrays import Bools, Records
from motifwatch.core.key_counts import scratch_for
from motifwatch.core.matching.matches import PATTERN
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.tensor import TERMS

CLUSTER_TERMS = (*TERMS, "size", "conductance", "watchlist")
"""The kinds of evidence that a cluster's score is the sum of."""
SIZE, CONDUCTANCE, WATCHLIST = range(len(TERMS), len(CLUSTER_TERMS))

_SETTINGS = np.dtype(
    [
        *((name, "i8") for name in ("tau", "window", "history")),
        ("order", "i8"),  # that loops and scatter-gathers must keep
        ("pattern_order", "i8"),
        ("watches_relays", "?"),
        ("counts", "u1", len(CLUSTER_TERMS)),  # which terms the `evidence` setting leaves on
    ],
    align=True,
)


class Weighing(NamedTuple):
    settings: Records
    is_written: Bools
    """By watched motif: is it a shape whose hops are written in order?"""
    record: StreamRecord
    scratch: Records


def new_weighing(config: Config, motifs: Sequence[Motif]) -> Weighing:
    order, pattern_order = (Order.parse(config.order or default) for default in ("any", "time"))
    counts = [term in ("shape", *config.evidence) for term in CLUSTER_TERMS]
    settings = (
        max(config.tau_us, 1),
        config.window_us,
        config.history_us,
        order,
        pattern_order,
        Motif("relay") in motifs,
        counts,
    )
    is_written = np.array([motif.family == "shape" for motif in motifs])
    # Each kind of match has two classes in the record; see `weights._class_of`.
    return Weighing(np.array([settings], _SETTINGS), is_written, empty_record(2 * PATTERN), scratch_for(0))
