"""How fast the console answers over a large ledger, and what that does to the delay of alerts.

    python -m benchmarks.console_pages [--edges 10000000] [--tau 1h] [--folder DIR]

It replays a generated stream into a state, and runs the service on that state with live traffic. `--folder`
keeps the state for another run. Needs Linux. Exits with status 1 if a figure misses its target.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, cycle
from pathlib import Path

import httpx
import numpy as np

from benchmarks.measuring import Targets, machine, print_table
from benchmarks.payments import generate_payments
from motifwatch.times import SECOND

MOTIFWATCH = [sys.executable, "-m", "motifwatch"]
LONGEST_PAGE_S = 1.0
LONGEST_DELAY_S = 3.0
EDGES_PER_SECOND = 2000
ROUNDS = 5
RINGS = 10
ANALYSTS = 2
READING_S = 0.5
"""Spent on each page before the next."""


class Feed:
    """Appends the stream's payments again, after its end and by the wall clock, and rings on request."""

    def __init__(self, path, payments):
        self._path, self._payments = path, payments
        self._offset_s = payments.time_us[-1] / SECOND + 1 - time.monotonic()
        self._lock = threading.Lock()
        self._rings = count()

    def flow(self, stop):
        rows = np.random.default_rng(0)
        while not stop.wait(0.1):
            chosen = rows.integers(len(self._payments.src), size=EDGES_PER_SECOND // 10)
            src, dst, _, cents = (column[chosen].tolist() for column in self._payments)
            self._append([(f"A{a:08}", f"A{b:08}", c / 100) for a, b, c in zip(src, dst, cents, strict=True)])

    def seconds_to_alert(self, alerts):
        name = f"ring-{next(self._rings)}"
        self._append([(f"{name}-{hop}", f"{name}-{(hop + 1) % 5}", 900_000 - hop) for hop in range(5)])
        began = time.monotonic()
        while f"{name}-0" not in alerts.readline():
            if time.monotonic() > began + 120:
                sys.exit("a ring raised no alert in two minutes")
            time.sleep(0.005)
        return time.monotonic() - began

    def _append(self, payments):
        with self._lock, self._path.open("a") as file:
            for src, dst, amount in payments:
                moment = round(self._offset_s + time.monotonic(), 6)
                print(json.dumps({"src": src, "dst": dst, "time": moment, "amount": amount}), file=file)


def replayed_state(folder, payments, tau):
    state = folder / f"state-{len(payments.src)}-{tau}"
    if not state.exists():
        payments.write_csv(folder / "payments.csv")
        command = [
            *MOTIFWATCH,
            "replay",
            folder / "payments.csv",
            "--tau",
            tau,
            "--state",
            folder / "unfinished",
        ]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        (folder / "unfinished").rename(state)
    return state


@contextmanager
def service(state, scratch, tau):
    """Yields a client of its console, and its process id."""
    shutil.copytree(state, scratch / "state")
    files = ["--state", scratch / "state", "--follow", scratch / "live.jsonl", "--out", scratch / "out.jsonl"]
    with (scratch / "log").open("w") as log:
        process = subprocess.Popen(
            [*MOTIFWATCH, "run", "--listen", "127.0.0.1:0", "--tau", tau, *files], stderr=log
        )
    try:
        while not (url := re.search(r"http://127\S+", (scratch / "log").read_text())):
            if process.poll() is not None:
                sys.exit((scratch / "log").read_text())
            time.sleep(0.1)
        with httpx.Client(base_url=url[0], timeout=120, trust_env=False) as client:
            while client.get("/readyz").status_code != 200:
                time.sleep(0.5)
            yield client, process.pid
    finally:
        process.kill()
        process.wait()


@contextmanager
def repeatedly(jobs):
    """Runs each on a thread, with an event that is set when the block ends."""
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(job, stop) for job in jobs]
        try:
            yield
        finally:
            stop.set()
    for job in running:
        job.result()


def pages_to_time(client, payments):
    activity = np.bincount(np.concatenate([payments.src, payments.dst]))
    ranked = np.argsort(activity)
    busiest, usual = (f"A{account:08}" for account in (ranked[-1], ranked[len(ranked) // 2]))
    pages = {"The queue, by money moved": "/?sort=moved"}
    for largest in client.get("/api/alerts?sort=transactions&limit=1").json()["alerts"]:
        pages[f"The largest alert, of {largest['transactions']:,} transactions"] = f"/alerts/{largest['id']}"
        pages["Its case file"] = f"/alerts/{largest['id']}/case"
    for label, account in (
        ("A usual account", usual),
        (f"The busiest, of {activity.max():,} payments", busiest),
    ):
        pages[label] = f"/accounts?account={account}"
        whose = f"({label.split()[1].strip(',')})"
        pages[f"Two hops forward {whose}"] = f"/accounts/trail?account={account}"
        pages[f"Four hops back {whose}"] = f"/accounts/trail?account={account}&direction=back&hops=4"
        pages[f"The cluster {whose}"] = f"/accounts/cluster?account={account}"
    return pages


def cpu_seconds(process_id):
    fields = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def report_pages(client, process_id, pages, targets):
    rows = []
    for label, path in pages.items():
        cpu_began = cpu_seconds(process_id)
        seconds = [client.get(path).raise_for_status().elapsed.total_seconds() for _ in range(ROUNDS)]
        figures = seconds[0], statistics.median(seconds), (cpu_seconds(process_id) - cpu_began) / ROUNDS
        names = ("First, s", "Median, s", "CPU, s")
        rows.append(
            {"Page": label} | {name: f"{each:.2f}" for name, each in zip(names, figures, strict=True)}
        )
        targets.at_most(f"seconds for: {label}", max(seconds), LONGEST_PAGE_S)
        time.sleep(READING_S)
    print_table("Pages:", rows)


def report_delays(client, feed, alerts, pages, targets):
    def browse(stop):
        for path in cycle(pages.values()):
            if stop.is_set():
                return
            client.get(path).raise_for_status()

    rows = []
    for analysts in (0, ANALYSTS):
        with repeatedly([browse] * analysts):
            delays = [feed.seconds_to_alert(alerts) for _ in range(RINGS)]
        median_s = statistics.median(delays)
        rows.append(
            {
                "Clients that never pause": str(analysts),
                "Median, s": f"{median_s:.2f}",
                "Worst, s": f"{max(delays):.2f}",
            }
        )
    targets.at_most("seconds from a ring to its alert, while pages are served", median_s, LONGEST_DELAY_S)
    print_table(f"From a ring to its alert, at {EDGES_PER_SECOND:,} edges a second:", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=int, default=10_000_000)
    parser.add_argument("--tau", default="1h", help="a longer one makes the replay take much longer")
    parser.add_argument("--folder", type=Path)
    arguments, targets = parser.parse_args(), Targets()
    payments = generate_payments(arguments.edges)
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as name:
        scratch = Path(name)
        (folder := arguments.folder or scratch).mkdir(parents=True, exist_ok=True)
        state = replayed_state(folder, payments, arguments.tau)
        print(f"{machine()}. {arguments.edges:,} payments, tau {arguments.tau}.")
        (scratch / "live.jsonl").touch()
        with (
            service(state, scratch, arguments.tau) as (client, process_id),
            (scratch / "out.jsonl").open() as alerts,
        ):
            pages = pages_to_time(client, payments)
            report_pages(client, process_id, pages, targets)
            feed = Feed(scratch / "live.jsonl", payments)
            alerts.seek(0, os.SEEK_END)
            with repeatedly([feed.flow]):
                report_delays(client, feed, alerts, pages, targets)
    sys.exit(0 if targets.report() else 1)


if __name__ == "__main__":
    main()
