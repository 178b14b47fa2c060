"""The arrays of one part of the first stage, and which accounts are its own."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import NEVER, Ints, Record, Records
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flows import AccountFlows, account_flows
from motifwatch.core.matching.matches import Matches, empty_matches
from motifwatch.core.window.history import History, empty_history
from motifwatch.core.window.layout import Window, bucket_of
from motifwatch.core.window.storage import empty_window

WALKS = 128
_WALK_QUEUE = np.dtype([("head", "i8"), ("tail", "i8"), ("queue", "i8", WALKS)])
TALLY = ("edges", "duplicates", "self_loops", "withdrawn", "evicted", "cut_offs")
"""An edge counts in its payer's part."""
PROGRESS = np.dtype(
    [
        # The first six are what a run reports.
        ("ready", "i8"),  # the matches that it passes on …
        ("ready_flows", "i8"),  # … and their flows
        ("next_scan", "i8"),  # the first that a change or a match waits for
        *((name, "i8") for name in ("window_start", "window_edges", *TALLY, "number", "parts")),
        ("scanned_to", "i8"),  # may lie beyond the clock
        ("wanted", "i8"),  # with `payments`, what the last call lacked room for
        ("payments", "i8"),
        ("waiting", "i8", 2),  # by DUE and DEFERRED: the length of the list …
        ("scan", "i8", 2),  # … and the scan that it waits for
        ("taken", "i8"),  # of the list that is being worked off …
        ("kept", "i8"),  # … and of those, the ones that stay in it
    ]
)


class Part(NamedTuple):
    window: Window
    history: History
    due: Ints
    """A list of changes: twice an account's slot, or twice a pair's and 1."""
    deferred: Ints
    progress: Records
    rules: Records
    own: AccountFlows
    found: Matches
    walks: Records
    """The lists that `lookahead` is following."""


def empty_part(rules: Records, number: int, parts: int) -> Part:
    progress, changes = np.zeros(1, PROGRESS), np.zeros(0, np.int64)
    progress["number"], progress["parts"] = number, parts
    progress["scan"] = progress["next_scan"] = NEVER
    progress["scanned_to"] = progress["window_start"] = -NEVER
    own, walks = account_flows(64), np.zeros(1, _WALK_QUEUE)
    return Part(
        empty_window(), empty_history(), changes, changes, progress, rules, own, empty_matches(), walks
    )


def part_of(keys: Records, parts: int) -> Records:
    """As `is_own` has it."""
    numbers: Records = (keys >> 8 & 255) % parts
    return numbers


@lean_kernel
def is_own(progress: Record, key: int) -> bool:
    return bool(progress.parts == 1 or bucket_of(key) % progress.parts == progress.number)
