"""How long the command takes to start, once its kernels are compiled."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measuring import print_table
from benchmarks.payments import generate_payments

LONGEST_HELP_S = 0.3
LONGEST_START_S = 2.0


def seconds_of(*arguments, env=None):
    """By the wall clock, for the whole process."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "motifwatch", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def _children_cpu_s():
    spent = os.times()
    return spent.children_user + spent.children_system


def report_start(scratch, rounds, targets):
    path, rows = Path(scratch, "few.csv"), []
    generate_payments(100).write_csv(path)
    # Python keeps its bytecode, as in any install, even where the environment says not to.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{scratch}/bytecode"}
    commands = {
        "`--help`": (["--help"], LONGEST_HELP_S),
        "`replay` of 100 edges": (["replay", path], LONGEST_START_S),
    }
    for label, (arguments, longest_s) in commands.items():
        seconds_of(*arguments, env=env)  # compiles
        cpu_began = _children_cpu_s()
        seconds = statistics.median(seconds_of(*arguments, env=env) for _ in range(rounds))
        cpu_s = (_children_cpu_s() - cpu_began) / rounds
        rows.append({"Command": label, "Seconds": f"{seconds:.2f}", "CPU seconds": f"{cpu_s:.2f}"})
        targets.at_most(f"seconds for {label}", seconds, longest_s)
    print_table("From start to exit:", rows)
