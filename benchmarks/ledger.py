"""What the ledger costs, and what a slow stream over a large window writes and takes to restart.

    python -m benchmarks.ledger [--parts cost,slow] [--payments 10000000] [--window 3000000] [--minutes 5]

`cost` runs `run --stop-at-end` over one file with the ledger and without it, with tau and scan_every at 1m,
where the engine is quickest and the ledger's share largest. It compares CPU time, and looks accounts up.
`slow` fills a window of 8 days with `replay`, sends it 20 payments a second, kills it and starts it again.
Its payments are among 500,000 steady pairs and form no motif, with every default. A checkpoint is rarer
than a short run sees, so its bytes, and the restart just before one is due, are extrapolated from how fast
the journal's replay time grows. Needs Linux.
Exits with status 1 if a figure misses its target.
"""

import argparse
import json
import re
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import Targets, machine, megabytes, print_table
from benchmarks.payments import generate_payments
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.service.saving.checkpointer import LONGEST_REPLAY_S
from motifwatch.times import SECOND
from tests.outside import run_cli
from tests.stream.service.harness import Process

ID_BYTES = len("t000000000" + "A00000000" * 2)
PER_SECOND = 20
PAIRS = 500_000


def cpu_seconds_of(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run_cli(*arguments)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def seconds_of(action, *arguments):
    began = time.process_time()
    action(*arguments)
    return time.process_time() - began


def report_cost(folder, count, targets):
    payments, path, seconds = generate_payments(count), folder / "payments.csv", {}
    payments.write_csv(path)
    for name in ("false", "true"):
        (folder / "run.toml").write_text(f'tau = "1m"\nscan_every = "1m"\n[ledger]\nenabled = {name}')
        options = [
            "--state",
            folder / name,
            "--out",
            folder / f"{name}.jsonl",
            "--config",
            folder / "run.toml",
        ]
        seconds[name] = cpu_seconds_of(
            "run", "--follow", path, "--stop-at-end", "--listen", "127.0.0.1:0", *options
        )
    size = sum(file.stat().st_size for file in (folder / "true" / "ledger").rglob("*.parquet")) / count
    slowing = 100 * (seconds["true"] / seconds["false"] - 1)

    dealings = np.bincount(np.concatenate([payments.src, payments.dst]))
    by_dealings, lookups = np.argsort(dealings), {}
    for name, number in (
        ("A usual account", by_dealings[len(dealings) // 2]),
        ("The busiest", by_dealings[-1]),
    ):
        # A new reader each time, which has nothing cached.
        page_s = seconds_of(LedgerReader.of_state(folder / "true").payments, f"A{number:08}")
        lookups[f"{name}, of {dealings[number]:,} payments"] = f"{page_s:.2f} s"
        targets.at_most(f"{name}: CPU seconds to list its payments", page_s, 1)
    row = {"Payments": f"{count:,}", "Bytes each": f"{size:.1f}", "Their ids, as text": str(ID_BYTES)}
    row |= {"CPU without": f"{seconds['false']:.0f} s", "CPU with": f"{seconds['true']:.0f} s"}
    print_table("The ledger's cost", [row | lookups])
    targets.at_most("Bytes a payment, less its ids", size - ID_BYTES, 40)
    targets.at_most("Percent more CPU time with the ledger", slowing, 15)


def bytes_written(run):
    return int(re.search(r"^write_bytes: (\d+)", Path(f"/proc/{run.process.pid}/io").read_text(), re.M)[1])


def seconds_to_start(arguments):
    """The CPU time in all, and the part of it that went on the journal."""
    began = time.perf_counter()
    with Process(*arguments) as run:
        run.until("ready", 1)
        share = float(re.search(r"which took ([\d.]+) s", run.log)[1]) / (time.perf_counter() - began)
        cpu_s = run.metrics()["process_cpu_seconds_total"]
        return cpu_s, cpu_s * share


def report_slow_stream(folder, window, minutes, targets):
    live = int(PER_SECOND * 60 * minutes)
    payments, state, path = generate_payments(window + live, days=7), folder / "state", folder / "live.jsonl"
    payer = np.random.default_rng(0).integers(PAIRS, size=window + live)
    payments = payments._replace(src=payer, dst=payer + PAIRS)
    past = type(payments)(*(column[:window] for column in payments))
    shift_us = (int(time.time()) - 1) * SECOND - past.time_us[-1]
    past._replace(time_us=past.time_us + shift_us).write_csv(folder / "past.csv")
    run_cli("replay", folder / "past.csv", "--state", state, "--out", folder / "past.jsonl")
    checkpoint_bytes = max(state.glob("checkpoint-*")).stat().st_size
    arguments = ["--follow", path, "--state", state, "--out", folder / "alerts.jsonl"]
    path.touch()
    clean_start_s, _ = seconds_to_start(arguments)

    with Process(*arguments) as run, path.open("a", buffering=1) as file:
        run.until("ready", 1)
        began, written = time.time(), bytes_written(run)
        for number, (src, dst, _, cents) in enumerate(
            zip(*(column[window:].tolist() for column in payments), strict=True)
        ):
            time.sleep(max(began + number / PER_SECOND - time.time(), 0))
            message = {"id": f"live{number}", "src": f"A{src:08}", "dst": f"A{dst:08}", "amount": cents / 100}
            print(json.dumps(message | {"time": round(time.time(), 6)}), file=file)
            if number == live // 5:
                # The first steps take up the gap since the replay, and are not typical.
                settled_at, settled = time.time(), run.metrics()["journal_replay_seconds"]
        metrics, written = run.metrics(), bytes_written(run) - written
        growth = (metrics["journal_replay_seconds"] - settled) / (time.time() - settled_at)
        run.end(signal.SIGKILL)
    if metrics["checkpoints_total"]:
        sys.exit("A checkpoint fell within the run, so nothing can be extrapolated; use fewer --minutes.")
    restart_s, journal_s = seconds_to_start(arguments)

    between_min = LONGEST_REPLAY_S / growth / 60
    per_minute = written / minutes + checkpoint_bytes / between_min
    longest_s = restart_s - journal_s + journal_s * between_min / minutes
    row = {
        "Window": f"{metrics['window_edges']:,.0f}",
        "Written a minute": f"{written / minutes / 1e6:.1f} MB",
        "A checkpoint": f"{megabytes(checkpoint_bytes)} every {between_min:.0f} min",
        "Both, a minute": f"{per_minute / 1e6:.1f} MB",
        "Start, in CPU time": f"{clean_start_s:.1f} s",
        f"After a kill at {minutes:g} min": f"{restart_s:.1f} s",
        "Just before a checkpoint": f"{longest_s:.0f} s",
    }
    print_table(f"{PER_SECOND} payments a second", [row])
    targets.at_most("Megabytes written a minute", per_minute / 1e6, 20)
    targets.at_most("CPU seconds to restart, at the worst moment", max(longest_s, restart_s), 30)


def main():
    parser = argparse.ArgumentParser(
        "benchmarks.ledger", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--parts", default="cost,slow")
    parser.add_argument("--payments", type=int, default=10_000_000)
    parser.add_argument("--window", type=int, default=3_000_000)
    parser.add_argument("--minutes", type=float, default=5)
    arguments, targets = parser.parse_args(), Targets()
    print(machine())
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as scratch:
        if "cost" in arguments.parts:
            report_cost(Path(scratch), arguments.payments, targets)
        if "slow" in arguments.parts:
            report_slow_stream(Path(scratch), arguments.window, arguments.minutes, targets)
    sys.exit(0 if targets.report() else 1)


if __name__ == "__main__":
    main()
