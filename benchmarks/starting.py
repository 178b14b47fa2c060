"""How long the command takes to start, once its kernels are compiled."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measuring import print_table
from benchmarks.payments import generate_payments

LONGEST_HELP_S = 0.3
LONGEST_START_S = 2.0


def seconds_of(*arguments):
    """By the wall clock, for the whole process."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "motifwatch", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def report_start(scratch, rounds, targets):
    path, rows = Path(scratch, "few.csv"), []
    generate_payments(100).write_csv(path)
    commands = {
        "`--help`": (["--help"], LONGEST_HELP_S),
        "`replay` of 100 edges": (["replay", path], LONGEST_START_S),
    }
    for label, (arguments, longest_s) in commands.items():
        seconds_of(*arguments)  # compiles
        seconds = statistics.median(seconds_of(*arguments) for _ in range(rounds))
        rows.append({"Command": label, "Seconds": f"{seconds:.2f}"})
        targets.at_most(f"seconds for {label}", seconds, longest_s)
    print_table("From start to exit:", rows)
