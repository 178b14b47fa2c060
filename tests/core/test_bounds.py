"""Kernels check no index, so a stray one would go unseen until it crashed. Here all are checked."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np

from motifwatch.alerts.config import DEFAULT_MOTIFS, Config
from motifwatch.alerts.engine import Engine
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.parts import LocalParts
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.texts import move_text
from motifwatch.offline.demo.bank import generate_bank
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


def print_alerts_raised():
    """With late and withdrawn payments, a written shape, a flag and two parts."""
    edges = generate_bank(20_000, rings=16, seed=3).edges().sorted()
    config = Config(motifs=(*DEFAULT_MOTIFS, "a->b, b->c, a->c"), min_score=4, watchlist=(edges.src.at(9),))
    engine, alerts = Engine(config, partial(LocalParts, count=2)), []
    for start in range(0, len(edges) - 1000, 1000):
        alerts += engine.feed(edges.rows(start + 100, start + 1000)) + engine.feed(
            edges.rows(start, start + 100)
        )
        alerts += engine.withdraw(edges.rows(start + 500, start + 550))
    print(len(alerts + engine.flush()))


@lean_kernel
def element(values, index):
    return values[index]


@lean_kernel
def element_before(values, index):
    return element(values, index - 1)


def print_refused_indices():
    for index in range(5):
        try:
            element_before(np.arange(3), index)
        except IndexError:
            print(index - 1)


def print_allowed_copies():
    text = np.zeros(3, np.uint8)
    for start, used in product(range(-1, 3), repeat=2):
        with suppress(IndexError):
            move_text(text, start, 2, text.copy(), used)
            print(f"{start}>{used}")


def printed_when_checked(function):
    checked, command = (
        os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        [sys.executable, "-m", __name__, function.__name__],
    )
    done = subprocess.run(command, capture_output=True, text=True, env=checked)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_check_refuses_an_index_past_either_end():
    assert printed_when_checked(print_refused_indices) == ["-1", "3"]


def test_the_check_refuses_a_copy_past_either_end():
    assert printed_when_checked(print_allowed_copies) == ["0>0", "0>1", "1>0", "1>1"]


def test_the_counter_stays_within_its_arrays():
    kept = sum(src != dst and time >= 2999 - 600 for src, dst, time in tangle(6000, 200))
    assert printed_when_checked(print_edges_left) == ["23000", str(kept)]


def test_the_monitor_stays_within_its_arrays(capsys):
    print_alerts_raised()
    assert printed_when_checked(print_alerts_raised) == capsys.readouterr().out.split() != ["0"]


if __name__ == "__main__":
    globals()[sys.argv[1]]()
