"""The cost of a seed beside NetworKit's PageRankNibble, and of PSMC beside igraph's list of triangles.

    MOTIFWATCH_DATA=... python benchmarks/clustering.py

Needs the `bench` extra. Times are CPU time, the best of several rounds taken in turn with the peer, on
graphs that each tool has already loaded. The methods run with their default settings. Exits with
status 1 if a ratio misses its target. The table of F1 has no targets.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

import igraph
import networkit
import numpy as np
from scipy import sparse

import motifwatch

ROUNDS = 5
SEEDS = 100
BLOCK = 40


def best_times(*tasks):
    """The first round also compiles, prepares and warms the caches, so it never is the best."""
    times = np.empty((ROUNDS + 1, len(tasks)))
    for row in times:
        for column, task in enumerate(tasks):
            began = time.process_time()
            task()
            row[column] = time.process_time() - began
    return times.min(axis=0)


def planted(blocks):
    """Blocks in which each pair is joined with chance 0.3, and three edges a vertex to anywhere."""
    random = np.random.default_rng(0)
    pairs = np.column_stack(np.triu_indices(BLOCK, 1))
    inside = [pairs[random.random(len(pairs)) < 0.3] + BLOCK * block for block in range(blocks)]
    return np.concatenate([*inside, random.integers(BLOCK * blocks, size=(BLOCK * blocks * 3 // 2, 2))])


def simple(edges):
    edges = np.sort(edges, axis=1)
    return np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)


def as_matrix(edges):
    return sparse.coo_array((np.ones(len(edges)), edges.T), shape=(edges.max() + 1,) * 2)


def local_methods(edges):
    """HOSPLOC, MOTLOC and PageRankNibble, each as a function of the seed."""
    ours = motifwatch.PreparedGraph(as_matrix(edges))
    theirs = networkit.Graph(int(edges.max()) + 1)
    for src, dst in edges.tolist():
        theirs.addEdge(src, dst)
    nibble = networkit.scd.PageRankNibble(theirs, 0.1, 1e-4).expandOneCommunity
    return partial(motifwatch.hosploc, ours), partial(motifwatch.motloc, ours), nibble


def seed_costs(methods, seeds):
    """Milliseconds a seed, for each method."""
    tasks = (lambda method=method: list(map(method, seeds)) for method in methods)
    return best_times(*tasks) * 1e3 / len(seeds)


def mean_f1(method, communities):
    """From each community's lowest vertex."""
    scores = []
    for community in communities:
        found = method(min(community)) or ()
        found = set(getattr(found, "accounts", found))
        scores.append(2 * len(found & community) / (len(found) + len(community)))
    return np.mean(scores)


def dense_blocks(count, size, inside, between):
    blocks = np.arange(count * size) // size
    chances = np.where(blocks[:, None] == blocks, inside, between)
    edges = np.argwhere(np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1))
    return edges, [set(range(first, first + size)) for first in range(0, count * size, size)]


def print_quality(amazon, communities):
    cases = {
        "amazon, every tenth community": (amazon, communities[::10]),
        "10 blocks of 40": dense_blocks(10, 40, 0.3, 0.02),
        "4 blocks of 200": dense_blocks(4, 200, 0.2, 0.01),
    }
    print("\n| F1, and ms a seed | HOSPLOC | MOTLOC | PageRankNibble |\n|---|---|---|---|")
    for name, (edges, groups) in cases.items():
        methods = local_methods(edges)
        costs = seed_costs(methods, [min(group) for group in groups])
        cells = (
            f"{mean_f1(method, groups):.3f}, {ms:.2f}" for method, ms in zip(methods, costs, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |")


def seeds_in_triangles(edges):
    """A seed in no triangle would cost us nothing."""
    clustering = np.array(igraph.Graph(edges.tolist()).transitivity_local_undirected(mode="zero"))
    return np.random.default_rng(0).choice(np.flatnonzero(clustering), SEEDS, replace=False).tolist()


def main():
    if "MOTIFWATCH_DATA" not in os.environ:
        sys.exit("Set MOTIFWATCH_DATA to the folder of public data sets.")
    networkit.setNumberOfThreads(1)
    folder = Path(os.environ["MOTIFWATCH_DATA"]) / "graphs"
    real = {"amazon": "amazon.edges", "power": "power.edges", "epinions": "epinions.edges.gz"}
    graphs = {f"{blocks:,} planted blocks": simple(planted(blocks)) for blocks in (250, 2500)}
    seeds = dict.fromkeys(graphs, range(0, SEEDS * BLOCK, BLOCK))
    graphs |= {name: simple(np.loadtxt(folder / file, np.int64)) for name, file in real.items()}

    print("| Graph | HOSPLOC, ms | MOTLOC, ms | PageRankNibble, ms |\n|---|---|---|---|")
    costs = {}
    for name, edges in graphs.items():
        costs[name] = seed_costs(local_methods(edges), seeds.get(name) or seeds_in_triangles(edges))
        print(f"| {name} | " + " | ".join(f"{cost:.3f}" for cost in costs[name]) + " |")

    lines = (folder / "amazon.communities").read_text().splitlines()
    print_quality(graphs["amazon"], [set(map(int, line.split())) for line in lines])

    matrix, peer = as_matrix(graphs["epinions"]), igraph.Graph(graphs["epinions"].tolist())
    peeling, listing = best_times(partial(motifwatch.psmc, matrix), peer.list_triangles)
    print(f"\nPSMC on epinions, from the matrix: {peeling:.2f} s. list_triangles: {listing:.2f} s.\n")

    small, large = (costs[name][:2] for name in seeds)
    ratios = [("a seed in a graph ten times as large", (large / small).max(), 2)]
    ratios += [(f"a seed / PageRankNibble, {name}", ms[:2].max() / ms[2], 1) for name, ms in costs.items()]
    ratios += [("PSMC / list_triangles", peeling / listing, 3)]
    for label, ratio, target in ratios:
        print(f"{label}: {ratio:.2f} ({'within' if ratio <= target else 'OVER'} {target})")
    sys.exit(any(ratio > target for _, ratio, target in ratios))


if __name__ == "__main__":
    main()
