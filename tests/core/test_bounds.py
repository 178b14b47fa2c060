"""Kernels check no index, so a stray one would go unseen until it crashed. Here numba checks them all."""

import os
import subprocess
import sys

from motifwatch.core.counting.graph import MotifGraph
from motifwatch.core.motifs import Order
from tests.core.counting.test_graph import LOOPS, arrivals, busy_graph, busy_pieces, state_of


def print_edges_left():
    # Accounts outnumber edges, and then return just after their slots have fallen free.
    sparse, busy = MotifGraph(LOOPS[:1], 1, 1, Order.TIME), busy_graph()
    sparse.take(arrivals([(f"payer {n}", f"payee {n}", 0) for n in range(20_000)]))
    sparse.take(arrivals([(f"buyer {n}", f"seller {n}", 1) for n in range(3000)]))
    sparse.take(arrivals([(f"payer {n}", f"shop {n}", 2) for n in reversed(range(20_000))]))
    for piece in busy_pieces():
        busy.take(piece)
    print(state_of(sparse)["edges"], state_of(busy)["edges"])


def test_the_window_and_its_searches_stay_within_their_arrays():
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, "-m", __name__], capture_output=True, text=True, env=checked)
    assert done.stdout.split() == ["23000", "1202"], done.stderr


if __name__ == "__main__":
    print_edges_left()
