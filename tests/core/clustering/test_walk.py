from functools import reduce

import networkx as nx
import numpy as np
import pytest

from motifwatch.core.clustering import walk as walks
from motifwatch.core.clustering.local import MARGIN, LocalSearch, WalkSettings, paper_epsilon
from motifwatch.core.clustering.sweep import Sweep, sweep_into
from motifwatch.core.clustering.tensor_step import Transitions, tensor_step
from tests.core.clustering import dense


def dense_walk(graph, rows, weights, seed, alpha, epsilon, steps):
    """Each step's distribution, before and after truncation, with the Kronecker product formed."""
    size, order = len(graph), len(rows[0])
    adjacency = nx.to_numpy_array(graph, range(size))
    degrees = adjacency.sum(axis=1)
    lazy = (adjacency / degrees + np.eye(size)) / 2
    unfolded = dense.transition_tensor(size, rows, weights).reshape(size, -1)
    past = [np.eye(size)[seed]]
    for _ in range(steps):
        if len(past) < order - 1:
            mass = lazy @ past[0]
        else:
            mass = unfolded @ reduce(np.kron, past[: order - 1])
            if not mass.any():
                return
            mass = alpha * mass / mass.sum() + (1 - alpha) * np.eye(size)[seed]
        past.insert(0, np.where(mass >= epsilon * degrees, mass, 0))
        yield mass, past[0]


@pytest.mark.parametrize("motif", dense.MOTIFS)
@pytest.mark.parametrize(("alpha", "epsilon"), [(1.0, 0.0), (0.8, 0.0), (0.9, 0.0071)])
def test_each_step_equals_the_dense_tensor(motif, alpha, epsilon):
    compared = 0
    for number in range(3):
        graph, rows = dense.random_case(motif, number)
        random = np.random.default_rng(number)
        weights, order, seed = random.uniform(0.2, 2, len(rows)), len(rows[0]), rows[0][0]
        entries = dense.as_entries(graph, random.permuted(rows, axis=1), weights)
        edges, transitions = dense.static(graph).edges, Transitions.of(entries, order)
        walk = walks.Walk.blank(len(graph), len(rows), order - 1)
        walks.start(walk, seed)
        for step, (mass, kept) in enumerate(dense_walk(graph, rows, weights, seed, alpha, epsilon, 9)):
            if step < order - 2:
                walks.lazy_step(walk, edges)
            else:
                tensor_step(walk, entries, transitions)
                walks.restart(walk, seed, alpha)
                compared += 1
            np.testing.assert_allclose(walk.mass, mass, rtol=1e-9)
            walks.finish_step(walk, edges.degrees, entries.starts, walks.Truncation(epsilon, 10**9, 0))
            np.testing.assert_allclose(walk.past[:, 0], kept, rtol=1e-9)
            ranked = walk.ranked[: walk.counts[walks.RANKED]]
            assert set(ranked) == set(np.flatnonzero(mass))
            assert (np.diff((mass / edges.degrees)[ranked]) < 1e-12).all()
    assert compared >= 6


@pytest.mark.parametrize("motif", dense.MOTIFS)
def test_each_prefix_of_a_sweep_equals_a_recount(motif):
    graph, rows = dense.random_case(motif, 4)
    entries = dense.as_entries(graph, rows)
    prefixes = Sweep.blank(entries, len(graph))
    random = np.random.default_rng(0)
    for length in (4, 9, 7, 9):
        order = random.permutation(len(graph))[:length]
        sweep_into(prefixes, entries, order)
        for row in range(length):
            side = set(order[: row + 1].tolist())
            inside = sum(side.issuperset(entry) for entry in rows)
            found = (prefixes.cut[row], prefixes.volume[row], prefixes.inside[row])
            assert found == (dense.cut(rows, side), dense.volume(rows, side), inside)


@pytest.mark.parametrize("motif", ["triangle", "cycle:4", "star:5"])
@pytest.mark.parametrize("alpha", [1.0, 0.8])
def test_the_search_returns_the_best_prefix_of_the_dense_walk(motif, alpha):
    graph = dense.planted_blocks(2, 7, 0.75, 0.1, seed=3)
    rows = dense.entries_of(graph, motif)
    degrees = np.array([graph.degree[vertex] for vertex in range(14)])
    search = LocalSearch(dense.static(graph).edges, dense.as_entries(graph, rows))
    for seed in (0, 5, 9):
        candidates = []
        steps = list(dense_walk(graph, rows, np.ones(len(rows)), seed, alpha, 0, 7))
        for mass, _ in steps[len(rows[0]) - 2 :]:
            order = [vertex for vertex in np.argsort(-mass / degrees) if mass[vertex] and vertex != seed]
            candidates += [{seed, *order[:length]} for length in range(len(order) + 1)]
        shares = [(dense.volume(rows, side) / np.size(rows), side) for side in candidates]
        _, best = min(
            (dense.conductance(rows, side) + MARGIN * (share > 1 / 2), dense.conductance(rows, side))
            for share, side in shares
            if any(map(side.issuperset, rows)) and share <= 5 / 6
        )
        found = search.around(seed, WalkSettings(alpha=alpha, t_max=8, epsilon=0.0))
        assert found.conductance == pytest.approx(best)
        assert dense.conductance(rows, found.vertices.tolist()) == best


def test_the_mixed_step_follows_its_stated_formula():
    rows, weights = [(0, 1), (0, 1, 2, 3), (2, 3, 4), (3, 4)], np.array([2.0, 1.0, 0.5, 3.0])
    entries = walks.Entries.of(5, np.array([0, 2, 6, 9, 11]), np.concatenate(rows), weights)
    walk = walks.Walk.blank(5, 4, 2)
    walk.past[:] = np.random.default_rng(0).random((5, 2))
    walk.ranked[:], walk.counts[walks.RANKED] = range(5), 5
    now, before = walk.past.T / entries.degrees
    expected = np.zeros(5)
    for row, weight in zip(rows, weights, strict=True):
        for target in row:
            others = set(row) - {target}
            products = [now[a] * before[b] for a in others for b in others if a != b]
            expected[target] += weight * (np.sqrt(np.mean(products)) if products else now[others.pop()])
    walks.mixed_step(walk, entries)
    np.testing.assert_allclose(walk.mass, expected)


def test_a_narrow_walk_touches_as_little_of_a_large_graph_as_of_a_small_one():
    touched = []
    for side in (30, 90):
        graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True))
        edges = dense.static(graph).edges
        walk = walks.Walk.blank(len(graph), len(edges.weights), 1)
        walks.start(walk, 0)
        for _ in range(40):
            walks.lazy_step(walk, edges)
            walks.finish_step(walk, edges.degrees, edges.starts, walks.Truncation(0.0, 200, 0))
        touched.append(walk.counts[walks.VISITED])
    assert touched == [50, 50]


def test_the_papers_epsilon():
    # l = 17, and t_last = 18 × ⌈2 / 0.09 × ln(140 × 19 × √100,000)⌉ = 18 × 304.
    assert paper_epsilon(200_000, WalkSettings(phi=0.3, b=3)) == pytest.approx(1 / (1800 * 19 * 18 * 304 * 8))
