"""Throughput, latency, memory and cut-offs, beside Snap ML's Graph Feature Preprocessor in the same run.

    MOTIFWATCH_DATA=... python -m benchmarks [--parts matching,replay,start] [--streams email,1m] [--rounds 3]

Needs Linux and the `bench` extra. Prints Markdown tables of medians, and exits with status 1 if a figure
misses its target. These have their own: `benchmarks.from_kafka`, `.against_release` and `.on_ray`.
"""

import argparse
import importlib.util
import os
import sys
import tempfile

from benchmarks.matching import report_matching
from benchmarks.measuring import Targets, machine
from benchmarks.replaying import report_replay
from benchmarks.starting import report_start
from benchmarks.streams import STREAMS

PARTS = ("matching", "replay", "start")


def some_of(known):
    def parse(text):
        if unknown := set(text.split(",")) - set(known):
            raise argparse.ArgumentTypeError(f"{min(unknown)!r} is unknown; use {', '.join(known)}")
        return text.split(",")

    return {"type": parse, "default": list(known), "help": f"default: {','.join(known)}"}


def main():
    parser = argparse.ArgumentParser(
        "benchmarks", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--parts", **some_of(PARTS))
    parser.add_argument("--streams", **some_of(STREAMS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=5, help="the CPU seconds for a run of the peer")
    arguments = parser.parse_args()
    streams = {name: STREAMS[name] for name in arguments.streams if arguments.parts != ["start"]}
    rounds, targets = arguments.rounds, Targets()
    if rounds < 1:
        parser.error("--rounds must be 1 or more")
    if streams and not importlib.util.find_spec("snapml"):
        parser.error("the peer is missing; install motifwatch with its `bench` extra")
    if not os.environ.get("MOTIFWATCH_DATA") and any(stream.public_file for stream in streams.values()):
        print("MOTIFWATCH_DATA does not name the folder of public data sets, so those streams are left out.")
        streams = {name: stream for name, stream in streams.items() if not stream.public_file}

    print(f"{machine()}. Medians of {rounds}.")
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as scratch:
        for stream in streams.values():
            stream.file(scratch)
        if "matching" in arguments.parts:
            report_matching(streams, scratch, rounds, arguments.patience, targets)
        if "replay" in arguments.parts:
            report_replay(streams, scratch, rounds, arguments.patience, targets)
        if "start" in arguments.parts:
            report_start(scratch, max(rounds, 5), targets)
    sys.exit(0 if targets.report() else 1)


if __name__ == "__main__":
    main()
