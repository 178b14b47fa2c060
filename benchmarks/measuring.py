"""Running a measurement in a process of its own, and printing figures as Markdown."""

import multiprocessing
import os
import platform
import re
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple


def isolated(function, *arguments):
    """In a new process, so that no run inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes(process="self"):
    """The most memory that a process has held."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) * 1024


class Usage(NamedTuple):
    cpu_s: float
    peak: int


def usage_of(*arguments, **options):
    """Of one `motifwatch` command, from its start to its exit. `options` are those of `Popen`."""
    command = [sys.executable, "-m", "motifwatch", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        said = process.stderr.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return Usage(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)


def medians(runs):
    """Key by key."""
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores, load = multiprocessing.cpu_count(), Path("/proc/loadavg").read_text().split()[0]
    return f"{model[1] if model else platform.machine()}, {cores} cores, load {load} at the start"


def print_table(title, rows):
    """`rows` map each heading to its cell."""
    if rows:
        print(f"\n{title}\n\n| {' | '.join(rows[0])} |\n|---|{'--:|' * (len(rows[0]) - 1)}")
        for row in rows:
            print(f"| {' | '.join(row.values())} |", flush=True)


def rate(per_second):
    return f"{float(f'{per_second:.3g}'):,.0f}"


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"


class Targets:
    def __init__(self):
        self._checks = []

    def at_least(self, label, figure, target):
        self._checks.append((figure >= target, f"{label}: {figure:,.2f}, target at least {target:g}"))

    def at_most(self, label, figure, target):
        self._checks.append((figure <= target, f"{label}: {figure:,.2f}, target at most {target:g}"))

    def report(self):
        """True if all are met."""
        print()
        for met, line in self._checks:
            print("met   " if met else "MISSED", line)
        return all(met for met, _ in self._checks)
