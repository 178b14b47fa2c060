"""The generated payments at the default τ on four Ray workers, beside one process.

    python -m benchmarks.on_ray [--edges N]

A process's *growth* is its peak resident memory, less that on 100 edges. The alerts are compared with those
of one process three times: on the whole stream; with a worker killed in a `replay` of nine tenths of it; and
as `run` carries on from that state with three workers. The threshold is lowered, so that there are many.

The clusters run in a network namespace of their own. Exits with status 1 if a figure misses its target.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path

from benchmarks.measuring import Targets, isolated, machine, megabytes, peak_bytes, print_table, usage_of
from benchmarks.streams import Stream
from scripts import ray_cluster

MOST_GROWTH = 0.6
THRESHOLD = ("--min-score", 4.5)


def watched(*arguments, kill_when=lambda: False):
    """A command's seconds, and the peaks of its own process and of its largest worker."""
    largest, began, has_killed = 0, time.monotonic(), False
    with ThreadPoolExecutor(1) as beside:
        command = beside.submit(usage_of, *arguments, *THRESHOLD)
        while not wait([command], 0.1).done:
            with suppress(OSError, TypeError):  # a worker has just ended
                largest = max([largest, *map(peak_bytes, ray_cluster.workers())])
            if not has_killed and (has_killed := kill_when()):
                os.kill(ray_cluster.workers()[0], signal.SIGKILL)
    return time.monotonic() - began, command.result().peak, largest


def growth_of(few, whole, out, *ray):
    """Its seconds, and the growth of the command's process and of the largest worker."""
    before, after = (watched("replay", path, "--out", out, *ray) for path in (few, whole))
    return [late - early for early, late in zip(before, after, strict=True)]


def split(whole, edges):
    head, tail = whole.with_name("head.csv"), whole.with_name("tail.csv")
    with whole.open() as lines, head.open("w") as first, tail.open("w") as second:
        header = next(lines)
        first.writelines([header])
        first.writelines(islice(lines, edges * 9 // 10))
        second.writelines([header])
        second.writelines(lines)
    return head, tail


def begin(head, name, *ray, kill_at_bytes=None):
    out = name.with_suffix(".head")

    def is_midway():
        return kill_at_bytes is not None and out.exists() and out.stat().st_size >= kill_at_bytes

    watched("replay", head, "--state", name, "--out", out, *ray, kill_when=is_midway)
    return out.read_bytes()


def carry_on(tail, name, *ray):
    out = name.with_suffix(".tail")
    watched("run", "--follow", tail, "--stop-at-end", "--state", name, "--out", out, *ray)
    return out.read_bytes()


def measure(edges, scratch, targets):
    few, whole = (isolated(Stream("", "", generated_edges=count).file, scratch) for count in (100, edges))
    (head, tail), alone, divided = split(whole, edges), scratch / "alone", scratch / "divided"
    watched("replay", few, "--out", scratch / "alone.jsonl")  # compiles
    alone_s, alone_growth, _ = growth_of(few, whole, scratch / "alone.jsonl")
    expected = begin(head, alone), carry_on(tail, alone)
    with ray_cluster.cluster_of(4) as cluster:
        on_ray = ("--ray", cluster.address)
        ray_s, *growths = growth_of(few, whole, scratch / "divided.jsonl", *on_ray)
        first = begin(head, divided, *on_ray, kill_at_bytes=len(expected[0]) // 2)
    with ray_cluster.cluster_of(3) as cluster:
        second = carry_on(tail, divided, "--ray", cluster.address)

    rows = [{"Process": "One alone", "Growth": megabytes(alone_growth), "Seconds": f"{alone_s:.0f}"}]
    for process, growth in zip(("The driver", "The largest worker"), growths, strict=True):
        rows.append({"Process": process, "Growth": megabytes(growth), "Seconds": f"{ray_s:.0f}"})
        targets.at_most(f"{process.lower()}'s growth / one process's", growth / alone_growth, MOST_GROWTH)
    print_table(f"{edges:,} payments:", rows)
    comparisons = {
        "four workers": [(scratch / f"{name}.jsonl").read_bytes() for name in ("alone", "divided")],
        "a worker killed": (expected[0], first),
        "a restart with three": (expected[1], second),
    }
    for case, (one, other) in comparisons.items():
        revisions = len(one.splitlines())
        targets.at_least(f"the same {revisions:,} revisions, with {case}", bool(one) and one == other, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=int, default=10_000_000)
    edges, targets = parser.parse_args().edges, Targets()
    if not ray_cluster.is_sealed():
        command = [sys.executable, "-m", "benchmarks.on_ray", "--edges", edges]
        return ray_cluster.obstacle() or ray_cluster.run_sealed(command).returncode
    print(f"{machine()}.")
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as scratch:
        measure(edges, Path(scratch), targets)
    return int(not targets.report())


if __name__ == "__main__":
    sys.exit(main())
