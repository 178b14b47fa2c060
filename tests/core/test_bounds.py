"""Kernels check no index, so a stray one would go unseen until it crashed. Here numba checks them all."""

import os
import subprocess
import sys

from motifwatch.core.motifs import Motif, Order
from tests.core.counting.test_entry_table import finder_of
from tests.core.counting.test_finder import LOOPS, arrivals, state_of, tangle


def print_edges_left():
    # Accounts outnumber edges, and then return just after their slots have fallen free.
    sparse = finder_of(LOOPS[:1], 1, 1, Order.TIME)
    sparse.take(arrivals([(f"payer {n}", f"payee {n}", 0) for n in range(20_000)]))
    sparse.take(arrivals([(f"buyer {n}", f"seller {n}", 1) for n in range(3000)]))
    sparse.take(arrivals([(f"payer {n}", f"shop {n}", 2) for n in reversed(range(20_000))]))
    others = ("fan-in:4", "fan-out:4", "star:4", "scatter-gather:4", "gather-scatter:5", "triangle")
    busy = finder_of([*LOOPS, *map(Motif, others)], 300, 600, Order.TIME, budget=2000, widest=250)
    busy.take(arrivals(tangle(6000, 200)))
    print(state_of(sparse)["edges"], state_of(busy)["edges"])


def test_the_window_and_its_searches_stay_within_their_arrays():
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, "-m", __name__], capture_output=True, text=True, env=checked)
    kept = sum(src != dst and time >= 2999 - 600 for src, dst, time in tangle(6000, 200))
    assert done.stdout.split() == ["23000", str(kept)], done.stderr


if __name__ == "__main__":
    print_edges_left()
