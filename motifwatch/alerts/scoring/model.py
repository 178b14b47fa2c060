"""What the scoring kernels know, and where they leave what they find."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from motifwatch.core.arrays import Records, Slots

# The kinds of finding.
KINDS = ("loop", "fan-out", "fan-in", "scatter-gather", "gather-scatter", "shared-identity", "pattern")
LOOP, FAN_OUT, FAN_IN, SCATTER_GATHER, GATHER_SCATTER, IDENTITY, PATTERN = range(len(KINDS))

# The terms of a score.
TERMS = (
    *("shape", "history", "order", "speed", "amounts", "size", "threshold"),
    *("flow", "network", "associates", "conductance", "precedent", "watchlist"),
)
SHAPE, HISTORY, ORDER, SPEED, AMOUNTS, SIZE, THRESHOLD = range(7)
FLOW, NETWORK, ASSOCIATES, CONDUCTANCE, PRECEDENT, WATCHLIST = range(7, len(TERMS))

# The families within which findings are each other's precedents. Loops have one for each of a few lengths.
STAR_OUT, STAR_IN, STAGED, SCATTERED, GATHERED, SHARED_DETAIL, WRITTEN, FIRST_LOOP_FAMILY = range(8)
FAMILIES = FIRST_LOOP_FAMILY + 8

NOTABLE = 3.5
MONTHLY_CYCLE = 32 * 86_400 * 1_000_000
"""By this age of the stream, salaries and rent have each been paid once."""
NEVER = 2**62
MOST_LEAVES = 5000
MOST_THRESHOLDS = 8
EDGES_PER_FINDING = 4 * MOST_LEAVES
CURRENCY_ROWS = 16
AMOUNT_BINS = 6400
SCORE_BINS = 96

SETTINGS = np.dtype(
    [
        *((name, "i8") for name in ("tau", "window", "history", "scan_every", "window_scan_every")),
        ("floor", "f8"),  # findings that score less are not kept
        ("enabled", "i1", len(TERMS)),
        ("motif", "i8", len(KINDS)),  # the smallest watched bundle of each kind, or NONE
        ("size", "i8", len(KINDS)),
        ("thresholds", "i8"),
        ("threshold_levels", "f8", MOST_THRESHOLDS),
    ],
    align=True,
)
STATE = np.dtype(
    [
        *((name, "i8") for name in ("start", "now", "resolution", "edges_seen", "faded_at", "summed_at")),
        *((name, "i8") for name in ("local_due", "window_due", "found_at")),
        *((name, "i8") for name in ("suspects", "ripe", "found", "found_edges")),
        *((name, "i8") for name in ("cut_offs", "probe_cut_offs")),
        ("edges_weight", "f8"),  # the edges seen, fading as the precedents do
        ("through", "f8", 6),  # see `baseline.loop_points`
        ("conduits", "f8", 6),  # see `baseline.conduit_points`
        ("marked", "f8", 2),  # see `associates.sample_marks`
    ]
)
SUSPECT = np.dtype(
    [
        ("key", "i8"),
        ("kind", "i4"),
        ("hub", "i4"),
        ("sink", "i4"),
        ("changes", "i4"),
        ("next_ripe", "i4"),
        ("ripe", "?"),
    ],
    align=True,
)
COUNTED = np.dtype([("key", "i8"), ("time", "i8"), ("score", "f8")])
MARK = np.dtype([("key", "i8"), ("time", "i8"), ("via", "i8")])
FINDING = np.dtype(
    [
        ("key", "i8"),  # the same for every finding on one entry or bundle
        ("kind", "i8"),
        ("motif", "i8"),
        ("hub", "i8"),  # account slots, or NONE
        ("sink", "i8"),
        ("first", "i8"),  # its edges are found_edges[first : first + edges] …
        ("edges", "i8"),
        ("approaches", "i8"),  # … and after them come this many that may feed or drain it
        ("leaves", "i8"),
        ("usual", "f8"),
        ("points", "f8", len(TERMS)),
    ]
)


class Scorer(NamedTuple):
    settings: Records
    state: Records
    amounts: NDArray[np.float64]
    """A histogram of the levels of amounts, for each of a few groups of currencies."""
    precedents: NDArray[np.float64]
    """A histogram of past findings' scores, for each family."""
    counted: Records
    """The recent findings in `precedents`, so that one that grows is counted once."""
    marks: Records
    """The accounts of recent notable findings. One may take the place of another."""
    watched: Records
    """The keys of flagged accounts."""
    watched_index: Records
    suspects: Records
    """The bundles that have changed since the last whole-window scan."""
    suspect_index: Records
    found: Records
    found_edges: Slots


LASTING: Sequence[str] = ("state", "amounts", "precedents", "counted", "marks", "suspects", "suspect_index")
"""The arrays that a checkpoint keeps. The others follow from the settings, or are emptied after each call."""
