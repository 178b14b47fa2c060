from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from motifwatch.core.clustering import measures
from motifwatch.core.clustering.comparison import compare
from motifwatch.core.clustering.mosc import cut_costs
from motifwatch.core.clustering.spectrum import (
    LARGEST_DENSE,
    Matrix,
    blas_libraries,
    embedding,
    mixed_matrix,
    motif_matrix,
)
from tests.core.clustering import dense


def mixed_both_ways(graph, variant, mix):
    """Our matrix, and the paper's from the dense adjacency tensor."""
    size = len(graph)
    rows = [found for found in nx.enumerate_all_cliques(graph) if len(found) == 3]
    tensor = np.zeros((size,) * 3, np.float32)
    for row in rows:
        for way in permutations(row):
            tensor[way] = 1
    edges, shared = nx.to_numpy_array(graph, range(size)), tensor.sum(axis=1, dtype=float)
    if variant == "gl":
        expected = (1 - mix) * shared + mix * edges
    else:
        averaged = np.einsum("ijk,ik->ij", tensor, 1 / shared.clip(1)) / size
        expected = (1 - mix) * averaged + mix * edges / edges.sum(axis=1, keepdims=True)
    adjacency = Matrix.symmetric(size, *np.array(graph.edges).T, np.ones(len(graph.edges)))
    return mixed_matrix(
        motif_matrix(dense.as_entries(graph, rows), variant), adjacency, mix, variant
    ), expected


@pytest.mark.parametrize("variant", ["gl", "rw"])
@pytest.mark.parametrize("block", [8, LARGEST_DENSE // 2 + 5])
def test_the_matrix_and_its_second_eigenvector_are_the_papers(variant, block):
    graph = dense.planted_blocks(2, block, 6 / block, 0.6 / block, seed=2)
    mixed, expected = mixed_both_ways(graph, variant, 0.3)
    np.testing.assert_allclose(mixed.sparse().toarray(), expected)
    # D^-½ times an eigenvector of the normalised Laplacian is an eigenvector of D⁻¹ W.
    walk = expected / expected.sum(axis=1, keepdims=True) if variant == "gl" else expected
    values, vectors = embedding(mixed, variant, 2)
    assert values[1] == pytest.approx(np.sort(np.linalg.eigvals(walk).real)[-2])
    np.testing.assert_allclose(walk @ vectors[:, 1], values[1] * vectors[:, 1], atol=1e-7)


@pytest.mark.parametrize("motif", ["edge", "triangle", "cycle:4"])
def test_the_cut_criteria_follow_their_definitions(motif):
    graph, rows = dense.random_case(motif, 1)
    order = np.random.default_rng(0).permutation(len(graph))
    for length in range(1, len(graph)):
        sides = set(order[:length].tolist()), set(order[length:].tolist())
        cut, volumes = dense.cut(rows, sides[0]), np.array([dense.volume(rows, side) for side in sides])
        inside = np.array([sum(map(side.issuperset, rows)) for side in sides])
        definitions = {
            "conductance": cut / volumes.clip(1).min(),
            "ncut": (cut / volumes.clip(1)).sum(),
            "expansion": cut / min(map(len, sides)),
            "nassociation": -(inside / volumes.clip(1)).sum(),
        }
        for measure, expected in definitions.items():
            found = cut_costs(dense.as_entries(graph, rows), order, measure)[length - 1]
            assert found == pytest.approx(expected if volumes.all() else np.inf)


def test_the_measures_of_each_part_agree_with_networkx():
    graph = nx.gnp_random_graph(24, 0.4, seed=5)
    labels = np.arange(24) % 3
    rows = dense.entries_of(graph, "triangle")
    edges, triangles = dense.static(graph).edges, dense.as_entries(graph, rows)
    for part in range(3):
        side = np.flatnonzero(labels == part).tolist()
        assert measures.conductances(edges, labels)[part] == pytest.approx(nx.conductance(graph, side))
        assert measures.conductances(triangles, labels)[part] == pytest.approx(dense.conductance(rows, side))
        density = measures.triangle_densities(edges, triangles, labels)[part]
        assert density == pytest.approx(nx.transitivity(graph.subgraph(side)))


def test_the_measures_against_true_groups():
    # Two cliques of four and a bridge: 13 edges, 8 triangles. Vertex 3 is put on the wrong side.
    graph = dense.static(nx.barbell_graph(4, 0))
    labels = np.array([1, 1, 1, 0, 0, 0, 0, 0])
    by_cluster, whole = compare(graph, labels, 2, [{0, 1, 2, 3}, {4, 5, 6, 7}], None)
    assert by_cluster["f1"] == pytest.approx([8 / 9, 6 / 7])
    assert by_cluster["triangles_per_account"] == pytest.approx([4 / 5, 1 / 3])
    errors = [whole[f"misclustered_{name}"] for name in ("nodes", "edges", "triangles")]
    assert errors == pytest.approx([1 / 8, 3 / 13, 3 / 8])
    # In bits: the entropies are 1 and 0.9544, and the mutual information 0.5488.
    assert whole["nmi"] == pytest.approx(0.5488 / 0.9772, abs=1e-4)


def test_overlapping_groups_have_an_f1_but_no_nmi():
    graph = dense.static(nx.barbell_graph(4, 0))
    labels = np.array([0, 0, 0, 0, 1, 1, 1, 1])
    _, whole = compare(graph, labels, 1, [{0, 1}, {1, 2, 3}, {0, 7}], seed=0)
    assert (whole["f1"], whole["nmi"]) == (pytest.approx(2 / 3), None)


@pytest.mark.parametrize("size", [26, LARGEST_DENSE])
def test_a_program_s_blas_threads_are_not_woken(size, monkeypatch):
    """Each would then spin for a tenth of a second. Only the command starts numpy without them."""
    threads, solve = [], np.linalg.eigh

    def spy(matrix):
        threads.extend(library["num_threads"] for library in blas_libraries(sparse=False).info())
        return solve(matrix)

    monkeypatch.setattr(np.linalg, "eigh", spy)
    path = Matrix.symmetric(size, np.arange(size - 1), np.arange(1, size), np.ones(size - 1))
    with threadpool_limits(2, "blas"):
        embedding(path, "gl", 2)
    assert set(threads) == {1}
