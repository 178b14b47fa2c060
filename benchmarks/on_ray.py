"""The engine on a Ray cluster of two nodes, beside one node and no Ray, on a search-heavy stream.

    python -m benchmarks.on_ray [--edges N] [--tau T] [--budget STEPS] [--motifs M…] [--rounds N]

Needs the `ray` extra and two idle cores. The nodes have one CPU each and share this machine with the engine.
Rates are by the wall clock, medians of the rounds, once the workers are up. Exits with status 1 if two
nodes miss their target, or if the alerts differ.
"""

import argparse
import sys
import time
from contextlib import nullcontext

from benchmarks.measuring import Targets, machine, medians, print_table, rate
from benchmarks.payments import generate_payments
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.offline.replay import run_engine
from motifwatch.stream.workers import ray_workers
from scripts import ray_cluster

LEAST_SPEEDUP = 1.4
SETUPS = {0: "No Ray", 1: "One node", 2: "Two nodes"}
SEARCH_HEAVY = ("loop:2", "loop:3", "clique:4", "clique:5", "clique:6")
"""Long searches that find little. What is found is scored by the engine, which Ray does not spread."""
_BATCH = 65_536


def run_once(attach, nodes, config, edges):
    """The figures, and the alerts."""
    engine = attach(Engine(config))

    def workers_cpu_s():
        return sum(engine.spread(lambda _: time.process_time(), [0, 1] * nodes)) / 2

    batches = [edges.rows(start, start + _BATCH) for start in range(0, len(edges), _BATCH)]
    workers_began, began, cpu_began = workers_cpu_s(), time.perf_counter(), time.process_time()
    alerts = [alert.to_json() for raised in run_engine(engine, batches, lambda _: None) for alert in raised]
    figures = {"seconds": time.perf_counter() - began, "engine": time.process_time() - cpu_began}
    return figures | {"workers": workers_cpu_s() - workers_began}, alerts


def measure(nodes, config, edges, rounds):
    with (
        ray_cluster.cluster_of(nodes) if nodes else nullcontext() as cluster,
        ray_workers(cluster and cluster.address) as attach,
    ):
        while nodes and len(attach.ready()) < nodes:
            time.sleep(0.1)
        runs = [run_once(attach, nodes, config, edges) for _ in range(rounds)]
    return medians([figures for figures, _ in runs]), runs[-1][1]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=int, default=250_000)
    parser.add_argument("--tau", default="15d")
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--motifs", nargs="+", default=SEARCH_HEAVY)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if not ray_cluster.is_sealed():
        if reason := ray_cluster.obstacle():
            sys.exit(reason)
        sys.exit(
            ray_cluster.run_sealed([sys.executable, "-m", "benchmarks.on_ray", *sys.argv[1:]]).returncode
        )

    print(f"{machine()}. Medians of {arguments.rounds}.")
    compile_kernels()
    config, edges = (
        Config(tau=arguments.tau, search_budget=arguments.budget, motifs=tuple(arguments.motifs)),
        generate_payments(arguments.edges).batch().sorted(),
    )
    figures, alerts = zip(*(measure(nodes, config, edges, arguments.rounds) for nodes in SETUPS), strict=True)
    if any(lines != alerts[0] for lines in alerts):
        sys.exit("Ray has changed the alerts.")
    rows = [
        {
            "Cluster": name,
            "Edges/s": rate(len(edges) / each["seconds"]),
            "Engine, CPU s": f"{each['engine']:.1f}",
            "Workers, CPU s": f"{each['workers']:.1f}",
        }
        for name, each in zip(SETUPS.values(), figures, strict=True)
    ]
    print_table(f"{len(edges):,} payments at τ {config.tau}, {len(alerts[0])} revisions:", rows)
    targets = Targets()
    for nodes in (0, 1):
        speedup = figures[nodes]["seconds"] / figures[2]["seconds"]
        targets.at_least(f"speed of two nodes / {SETUPS[nodes].lower()}", speedup, LEAST_SPEEDUP)
    sys.exit(0 if targets.report() else 1)


if __name__ == "__main__":
    main()
