"""The exact counter on one thread, on the peer's task: ordered loops of up to 12 accounts, and fans.

The clock runs from decoded, sorted edges through the window and the searches to the table of entries. So it
includes looking accounts up by name, which the peer is spared. The window and the budget are the monitor's
defaults, but the monitor matches with other code, which the replay benchmark measures.
"""

import time

import numpy as np

from benchmarks.measuring import isolated, medians, megabytes, peak_bytes, print_table, rate
from benchmarks.peer import BATCH, run_peer
from motifwatch.alerts.config import Config
from motifwatch.core.counting.finder import MotifFinder
from motifwatch.core.counting.plan import plan_searches
from motifwatch.core.motifs import LONGEST_LOOP, Motif, Order
from motifwatch.core.window.arrivals import arrivals_of

MOTIFS = [*(f"loop:{size}" for size in range(2, LONGEST_LOOP + 1)), "fan-in:4", "fan-out:4"]
STEPS_PER_PAIR = 8
LEAST_RATIO = 8
COUNTED_EXACTLY = ("email", "mathoverflow")


class Matching:
    def __init__(self, stream):
        config, motifs = Config(tau=stream.tau), [Motif(name) for name in MOTIFS]
        # The generated payments have tangles whose loops no budget could list. A search leaves those early.
        widest = 0 if stream.public_file else config.search_budget // STEPS_PER_PAIR
        searches = plan_searches(motifs, config.tau_us, Order.TIME, config.search_budget, widest)
        self.finder = MotifFinder(searches, config.window_us)

    def seconds_for(self, batch):
        _ = batch.digests  # sorting has made these
        began = time.process_time()
        self.finder.take(arrivals_of(batch, delta_us=0))
        return time.process_time() - began


def run_matching(stream, scratch):
    matching, seconds, fullest, small_batches = Matching(stream), 0.0, 0, []
    finder = matching.finder
    with stream.open(scratch) as batches:
        for number, batch in enumerate(batches):
            if not number:
                Matching(stream).seconds_for(batch)  # loads the kernels
            # The head of each batch goes in the peer's small batches, for the latency.
            head = range(0, 16 * BATCH, BATCH)
            small_batches += [matching.seconds_for(batch.rows(start, start + BATCH)) for start in head]
            seconds += matching.seconds_for(batch.rows(head.stop, len(batch)))
            fullest = max(fullest, int(finder.arrays.window.state[0]["edges"]))
    edges = int(finder.arrays.progress[0]["edges"])
    return {
        "edges": edges,
        "rate": edges / (seconds + sum(small_batches)),
        "p99_s": np.percentile(small_batches, 99),
        "cut_offs": finder.cut_offs,
        "fullest": fullest,
        "bytes": sum(array.nbytes for array in (*finder.arrays.window, *finder.arrays.table)),
        "peak": peak_bytes(),
    }


def report_matching(streams, scratch, rounds, patience_s, targets):
    rows = []
    for name, stream in streams.items():
        ours = medians([isolated(run_matching, stream, scratch) for _ in range(rounds)])
        peer = medians([isolated(run_peer, stream, scratch, patience_s) for _ in range(rounds)])
        label = f"{stream.title} at {stream.tau}"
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
                "Window and entries": f"{ours['bytes'] / 1e6:,.1f} MB",
                "Peak memory": megabytes(ours["peak"]),
            }
        )
        if name in COUNTED_EXACTLY:
            targets.at_least(f"matching / peer, {label}", ours["rate"] / peer["rate"], LEAST_RATIO)
            targets.at_most(f"cut-offs, {label}", ours["cut_offs"], 0)
    print_table("Window, matching and entries, by CPU time on one thread:", rows)
