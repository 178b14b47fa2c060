"""`replay` of the generated payments at the default τ, beside an earlier commit's.

    python -m benchmarks.against_release [--commit REV] [--edges N ...]

The two commands run at the same time, so that the machine's drift falls on both. The quicker one is started
again until the other ends, and its mean counts. Start-up, taken from 100 edges, is left out of the rates.
Exits with status 1 if a figure misses its target.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measuring import Targets, Usage, isolated, machine, megabytes, print_table, rate, usage_of
from benchmarks.streams import Stream

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "f14df72"
FIRST_START_EDGES = 10_000
LONGEST_REPEATED = 2_000_000  # edges


class Version:
    def __init__(self, folder, scratch):
        self._folder, self._scratch = folder, Path(tempfile.mkdtemp(dir=scratch))
        self._cache = self._scratch

    def replay(self, path, is_first_start=False):
        if is_first_start:
            self._cache = tempfile.mkdtemp(dir=self._scratch)
        env = os.environ | {"PYTHONPATH": str(self._folder), "MOTIFWATCH_CACHE": str(self._cache)}
        return usage_of("replay", path, "--out", self._scratch / "alerts.jsonl", env=env, cwd=self._folder)


def side_by_side(ours, theirs, *arguments):
    with ThreadPoolExecutor(1) as beside:
        other, runs = beside.submit(theirs.replay, *arguments), [ours.replay(*arguments)]
        while not other.done():
            runs.append(ours.replay(*arguments))
    # The last of several ran partly alone.
    return Usage(*map(statistics.mean, zip(*runs[:-1] or runs, strict=True))), other.result()


def median_round(versions, *arguments):
    """Of three, by the ratio of CPU times. One core may be slower than the other for a minute."""
    rounds = [side_by_side(*versions, *arguments) for _ in range(3)]
    return sorted(rounds, key=lambda used: used[0].cpu_s / used[1].cpu_s)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--edges", type=int, nargs="+", default=[1_000_000, 10_000_000])
    arguments, targets, rows = parser.parse_args(), Targets(), []
    print(f"{machine()}.")
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as scratch:
        archive = subprocess.run(
            ["git", "archive", arguments.commit, "motifwatch"], cwd=ROOT, stdout=subprocess.PIPE, check=True
        )
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        versions = Version(ROOT, scratch), Version(scratch, scratch)

        def file(edges):
            return isolated(Stream("", "", generated_edges=edges).file, scratch)

        ours, theirs = median_round(versions, file(FIRST_START_EDGES), True)
        print(f"A first start takes {ours.cpu_s:.0f} CPU seconds, against {theirs.cpu_s:.0f}.")
        targets.at_most("CPU time of a first start / the release's", ours.cpu_s / theirs.cpu_s, 0.5)
        side_by_side(*versions, file(300_000))  # compiles what a larger stream needs besides
        starts = side_by_side(*versions, file(100))
        for edges in arguments.edges:
            is_short = edges <= LONGEST_REPEATED
            ours, theirs = used = (
                median_round(versions, file(edges)) if is_short else side_by_side(*versions, file(edges))
            )
            rates = [edges / (whole.cpu_s - start.cpu_s) for whole, start in zip(used, starts, strict=True)]
            rows.append(
                {
                    "Edges": f"{edges:,}",
                    "Per CPU second": rate(rates[0]),
                    "The release's": rate(rates[1]),
                    "Peak memory": megabytes(ours.peak),
                    "The release's peak": megabytes(theirs.peak),
                }
            )
            targets.at_least(f"rate / the release's, {edges:,} edges", rates[0] / rates[1], 3)
            targets.at_most(f"memory / the release's, {edges:,} edges", ours.peak / theirs.peak, 1)
    print_table("`replay`:", rows)
    return int(not targets.report())


if __name__ == "__main__":
    sys.exit(main())
