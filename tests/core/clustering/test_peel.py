import tracemalloc
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from motifwatch.core.clustering.bounds import Estimator, clique_bounds, peel_by_bounds
from motifwatch.core.clustering.cliques import list_cliques, peel_cliques
from motifwatch.core.clustering.peel import peel
from motifwatch.core.clustering.psmc import psmc, psmc_on_cliques, psmc_plus
from tests.core.clustering import dense


def check_each_step(peeling, rows, size):
    left = set(range(size))
    for vertex in peeling.order()[::-1].tolist():
        assert vertex == min(left, key=lambda other: (dense.resident(rows, left, other), other))
        if degree := peeling.degrees[vertex]:
            assert 2 - peeling.lost[vertex] / degree == pytest.approx(dense.resident(rows, left, vertex))
        left.remove(vertex)
    assert not left


def best_conductance(rows, order):
    sides = [set(order[:length].tolist()) for length in range(len(order))]
    return min(
        dense.conductance(rows, side) for side in sides if 0 < dense.volume(rows, side) < np.size(rows)
    )


def check_cluster(cluster, rows, order):
    side = set(cluster.vertices.tolist())
    assert dense.conductance(rows, side) == best_conductance(rows, order)
    assert cluster.conductance == pytest.approx(dense.conductance(rows, side))
    assert 2 * dense.volume(rows, side) <= np.size(rows)
    assert all(dense.volume(rows, {vertex}) for vertex in side)


@pytest.mark.parametrize("motif", ["edge", *dense.MOTIFS])
def test_each_peeling_step_equals_a_recount(motif):
    for number in range(5):
        graph, rows = dense.random_case(motif, number)
        entries = dense.as_entries(graph, rows)
        check_each_step(peel(entries), rows, len(graph))
        check_cluster(psmc(entries), rows, peel(entries).order())


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6])
def test_cliques_are_peeled_alike_without_a_list(size):
    for number in range(6):
        graph = nx.gnp_random_graph(14, 0.25 + 0.1 * size, seed=number)
        rows = sorted(tuple(sorted(found)) for found in nx.enumerate_all_cliques(graph) if len(found) == size)
        adjacency = dense.static(graph).adjacency
        assert sorted(map(tuple, np.sort(list_cliques(adjacency, size, len(rows))).tolist())) == rows
        assert list_cliques(adjacency, size, len(rows) - 1) is None
        check_each_step(peel_cliques(adjacency, size), rows, len(graph))
        check_cluster(psmc_on_cliques(adjacency, size), rows, peel_cliques(adjacency, size).order())
        check_cluster(psmc_plus(adjacency, size), rows, peel_by_bounds(adjacency, size).order())


def test_memory_follows_the_edges_and_not_the_cliques():
    adjacency = dense.static(nx.complete_graph(36)).adjacency
    psmc_on_cliques(dense.static(nx.complete_graph(7)).adjacency, 6)
    tracemalloc.start()
    cluster = psmc_on_cliques(adjacency, 6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(cluster.vertices) == 18
    assert peak < 100_000  # The 1,947,792 cliques would take 93 MB.


@pytest.mark.parametrize("size", [3, 4, 5])
def test_the_bounds_hold_the_true_number_between_them(size):
    graphs = [nx.gnp_random_graph(10, density / 20, seed=density) for density in range(2, 21)]
    graphs += [nx.turan_graph(12, parts) for parts in (2, 3, 4, 6)] + [nx.cycle_graph(4)]
    raised = 0
    for graph in graphs:
        true = sum(len(found) == size for found in nx.enumerate_all_cliques(graph))
        estimator = Estimator.of(dense.static(graph).adjacency, size + 1)
        least, most = clique_bounds(estimator, np.arange(len(graph)), size)
        colourful = sum(len(set(group)) == size for group in combinations(estimator.colours, size))
        assert 0 <= least <= true + 1e-9 and true <= most <= colourful
        assert most == colourful or not true
        raised += least > 0
    assert raised >= 3


def test_the_bounds_meet_on_a_complete_graph():
    estimator = Estimator.of(dense.static(nx.complete_graph(8)).adjacency, 5)
    assert clique_bounds(estimator, np.arange(8), 4) == pytest.approx((70, 70))


def test_estimates_for_triangles_are_exact_even_beside_a_hub():
    graph = nx.gnp_random_graph(120, 0.02, seed=1)
    graph.add_edges_from((7, other) for other in range(8, 120))
    adjacency = dense.static(graph).adjacency
    assert peel_by_bounds(adjacency, 3).order().tolist() == peel_cliques(adjacency, 3).order().tolist()
