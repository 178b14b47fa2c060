"""The papers' definitions, written out on dense tensors and plain sets."""

import random
from fractions import Fraction
from itertools import combinations, permutations

import networkx as nx
import numpy as np

from motifwatch.core.clustering.entries import Entries
from motifwatch.core.motifs import Motif, hops_of
from motifwatch.prepared_graph import PreparedGraph, contents

MOTIFS = ["triangle", "line", "cycle:4", "clique:4", "star:4", "cycle:5", "clique:5", "star:5"]


def random_case(motif, number, size=9):
    """A connected graph that holds the motif, and its entries by brute force."""
    density = 0.8 if motif.startswith("clique") else 0.45
    for attempt in range(100):
        graph = nx.gnp_random_graph(size, density, seed=100 * number + attempt)
        if nx.is_connected(graph) and len(rows := entries_of(graph, motif)) > 1:
            return graph, rows
    raise AssertionError("no such graph")


def planted_blocks(blocks, size, inside, between, seed):
    """Drawn here, since the graph that networkx plants for a seed changes with its version."""
    draw, graph = random.Random(seed).random, nx.empty_graph(blocks * size)
    for one, other in combinations(range(blocks * size), 2):
        if draw() < (inside if one // size == other // size else between):
            graph.add_edge(one, other)
    return graph


def entries_of(graph, name):
    motif = Motif(name)
    hops = [(0, leaf) for leaf in range(1, motif.size)] if motif.family == "star" else hops_of(motif)
    return [
        group
        for group in combinations(sorted(graph), motif.size)
        if any(all(graph.has_edge(way[hop[0]], way[hop[1]]) for hop in hops) for way in permutations(group))
    ]


def as_entries(graph, rows, weights=None):
    return Entries.of_rows(len(graph), np.array(rows), None if weights is None else np.array(weights, float))


def static(graph):
    """For a graph whose vertices are 0 to n − 1."""
    return contents(PreparedGraph(graph)).tensor.graph


def transition_tensor(size, rows, weights):
    adjacency = np.zeros((size,) * len(rows[0]))
    for row, weight in zip(rows, weights, strict=True):
        for way in permutations(row):
            adjacency[way] = weight
    totals = adjacency.sum(axis=0)
    return np.divide(adjacency, totals, out=np.zeros_like(adjacency), where=totals > 0)


def cut(rows, side):
    return sum(0 < len(side.intersection(row)) < len(row) for row in rows)


def volume(rows, side):
    return sum(len(side.intersection(row)) for row in rows)


def conductance(rows, side):
    side = set(side)
    return Fraction(cut(rows, side), min(volume(rows, side), sum(map(len, rows)) - volume(rows, side)))


def resident(rows, left, vertex):
    """Definition 4 of the PSMC paper; a vertex in no entry keeps the starting value."""
    held = [len(left.intersection(row)) for row in rows if vertex in row]
    return Fraction(len(held) + held.count(len(rows[0])) - held.count(1), len(held)) if held else 2
