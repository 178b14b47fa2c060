"""Window, matching and tensor on one thread: ordered loops of up to 12 accounts, fan-in and fan-out.

The clock runs from decoded, sorted edges to the tensor. So it includes looking accounts up by name, which
the peer is spared. The window and the budget are the defaults.
"""

import time

import numpy as np

from benchmarks.measuring import isolated, medians, megabytes, peak_bytes, print_table, rate
from benchmarks.peer import BATCH
from motifwatch.alerts.config import Config
from motifwatch.alerts.intake import Intake
from motifwatch.core.graph import MotifGraph
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order

MOTIFS = [*(f"loop:{size}" for size in range(2, LONGEST_LOOP + 1)), "fan-in:4", "fan-out:4"]
LEAST_RATIO = 5
MOST_GROWTH = 1.5
MOST_BYTES = 200


def run_matching(stream, scratch):
    config = Config(tau=stream.tau)
    intake, seconds, fullest, small_batches = Intake(config), 0.0, 0, []

    def new_graph():
        motifs = [Motif(name) for name in MOTIFS]
        return MotifGraph(motifs, config.tau_us, config.window_us, Order.TIME, config.search_budget)

    def take(graph, batch):
        _ = batch.digests  # sorting has made these
        began = time.process_time()
        graph.take(intake.arrivals(batch))
        return time.process_time() - began

    graph = new_graph()
    with stream.open(scratch) as batches:
        for number, batch in enumerate(batches):
            if not number:
                take(new_graph(), batch)  # loads the kernels
            # The head of each batch goes in the peer's small batches, for the latency.
            head = range(0, 16 * BATCH, BATCH)
            small_batches += [take(graph, batch.rows(start, start + BATCH)) for start in head]
            seconds += take(graph, batch.rows(head.stop, len(batch)))
            fullest = max(fullest, int(graph.graph.window.state[0]["edges"]))
    edges = int(graph.graph.tally[0]["edges"])
    return {
        "edges": edges,
        "rate": edges / (seconds + sum(small_batches)),
        "p99_s": np.percentile(small_batches, 99),
        "cut_offs": sum(graph.cut_offs().values()),
        "fullest": fullest,
        "bytes": sum(array.nbytes for array in graph.arrays().values()),
        "peak": peak_bytes(),
    }


def report_matching(streams, scratch, rounds, peer_of, targets):
    # The streams take turns, so that a slow spell of the machine falls on all of them.
    by_round = [
        {name: isolated(run_matching, stream, scratch) for name, stream in streams.items()}
        for _ in range(rounds)
    ]
    rows, figures = [], {name: medians([runs[name] for runs in by_round]) for name in streams}
    for name, stream in streams.items():
        ours = figures[name]
        peer, label = peer_of(stream), f"{stream.title} at {stream.tau}"
        unfinished = "" if peer["share"] == 1 else f" (first {peer['share']:.1%})"
        rows.append(
            {
                "Stream": stream.title,
                "τ": stream.tau,
                "Edges/s": rate(ours["rate"]),
                "Peer": rate(peer["rate"]) + unfinished,
                "Ratio": f"{ours['rate'] / peer['rate']:.1f}",
                "Cut-offs": f"{ours['cut_offs']:,.0f}",
                f"99% of {BATCH} edges": f"{ours['p99_s'] * 1e3:.2f} ms",
                "Peer's": f"{peer['p99_s'] * 1e3:.2f} ms",
                "Window, edges": f"{ours['fullest']:,.0f}",
                "Window and tensor": f"{ours['bytes'] / 1e6:,.1f} MB",
                "Peak memory": megabytes(ours["peak"]),
            }
        )
        targets.at_least(f"matching / peer, {label}", ours["rate"] / peer["rate"], LEAST_RATIO)
        if stream.public_file:
            targets.at_most(f"cut-offs, {label}", ours["cut_offs"], 0)
    print_table("Window, matching and tensor, by CPU time on one thread:", rows)
    for small, large in (("1m-hour", "10m-hour"), ("1m", "10m")):
        if small in figures and large in figures:
            growth = figures[small]["rate"] / figures[large]["rate"]
            targets.at_most(f"cost of an edge, 10M / 1M at {streams[large].tau}", growth, MOST_GROWTH)
    for name in ("1m", "10m"):
        if name in figures:
            size = figures[name]["bytes"] / figures[name]["fullest"]
            targets.at_most(f"bytes an edge in window and tensor, {streams[name].title}", size, MOST_BYTES)
