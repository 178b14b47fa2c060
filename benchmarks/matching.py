"""Window, matching and tensor on one thread: ordered loops of up to 12 accounts, fan-in and fan-out.

The clock runs from decoded, sorted edges to the tensor. So it includes looking accounts up by name, which
the peer is spared. The window and the budget are the defaults.
"""

import time
from itertools import islice

import numpy as np

from benchmarks.measuring import isolated, medians, megabytes, peak_bytes, print_table, rate
from benchmarks.peer import BATCH
from motifwatch.alerts.config import Config
from motifwatch.alerts.intake import Intake
from motifwatch.core.counting.graph import MotifGraph
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order

MOTIFS = [*(f"loop:{size}" for size in range(2, LONGEST_LOOP + 1)), "fan-in:4", "fan-out:4"]
LEAST_RATIO = 5
MOST_GROWTH = 1.5
MOST_BYTES = 200


class Matching:
    def __init__(self, stream):
        config, motifs = Config(tau=stream.tau), [Motif(name) for name in MOTIFS]
        self.graph = MotifGraph(motifs, config.tau_us, config.window_us, Order.TIME, config.search_budget)
        self._intake = Intake(config)

    def seconds_for(self, batch):
        _ = batch.digests  # sorting has made these
        began = time.process_time()
        self.graph.take(self._intake.arrivals(batch))
        return time.process_time() - began


def run_growth(small, large, scratch):
    """What an edge of the large stream costs, over one of the small.

    The whole small stream and as many edges of the large take turns, since a machine's speed drifts.
    """
    with small.open(scratch) as batches:
        whole = list(batches)
    Matching(small).seconds_for(whole[0])  # loads the kernels
    ongoing, seconds, edges = Matching(large), np.zeros(2), np.zeros(2)
    with large.open(scratch) as batches:
        remaining = iter(batches)
        while part := list(islice(remaining, len(whole))):
            for side, (matching, turn) in enumerate(((Matching(small), whole), (ongoing, part))):
                seconds[side] += sum(map(matching.seconds_for, turn))
                edges[side] += sum(map(len, turn))
    small_cost, large_cost = seconds / edges
    return large_cost / small_cost


def run_matching(stream, scratch):
    matching, seconds, fullest, small_batches = Matching(stream), 0.0, 0, []
    graph = matching.graph
    with stream.open(scratch) as batches:
        for number, batch in enumerate(batches):
            if not number:
                Matching(stream).seconds_for(batch)  # loads the kernels
            # The head of each batch goes in the peer's small batches, for the latency.
            head = range(0, 16 * BATCH, BATCH)
            small_batches += [matching.seconds_for(batch.rows(start, start + BATCH)) for start in head]
            seconds += matching.seconds_for(batch.rows(head.stop, len(batch)))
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
    rows, figures = [], {}
    for name, stream in streams.items():
        ours = figures[name] = medians([isolated(run_matching, stream, scratch) for _ in range(rounds)])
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
            growth = isolated(run_growth, streams[small], streams[large], scratch)
            targets.at_most(f"cost of an edge, 10M / 1M at {streams[large].tau}", growth, MOST_GROWTH)
    for name in ("1m", "10m"):
        if name in figures:
            size = figures[name]["bytes"] / figures[name]["fullest"]
            targets.at_most(f"bytes an edge in window and tensor, {streams[name].title}", size, MOST_BYTES)
