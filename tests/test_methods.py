"""The clustering functions, as a user calls them."""

import random
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from motifwatch import PreparedGraph, hosgrap, hosploc, mosc_gl, mosc_rw, motloc, nibble, psmc, psmc_plus
from motifwatch.core.clustering import motif_tensor
from motifwatch.prepared_graph import contents
from tests.core.clustering import dense

KARATE = nx.karate_club_graph()
BLOCKS = dense.planted_blocks(6, 30, 0.5, 0.01, seed=1)
LOCAL, CUTS, PARTITIONS = (hosploc, motloc, nibble), (psmc, psmc_plus), (hosgrap, mosc_gl, mosc_rw)


def block(number):
    return tuple(range(30 * number, 30 * number + 30))


def groups(clusters):
    return sorted(cluster.accounts for cluster in clusters)


@pytest.mark.parametrize(
    "find", [psmc, psmc_plus, lambda graph: hosploc(graph, 0), lambda graph: motloc(graph, 0)]
)
def test_karate_reaches_the_best_triangle_conductance(find):
    cluster = find(KARATE)
    assert cluster.conductance == pytest.approx(2 / 57)
    assert dense.conductance(dense.entries_of(KARATE, "triangle"), cluster.accounts) * 57 == 2


def test_every_form_of_a_graph_gives_the_same_answer():
    shuffled = random.Random(0).sample(list(KARATE.edges), 78)
    matrix = nx.to_scipy_sparse_array(KARATE)
    forms = [matrix, sparse.triu(matrix, format="csc"), shuffled, iter(shuffled), np.array(shuffled)]
    forms += [pd.DataFrame(shuffled), nx.MultiDiGraph([*shuffled, *shuffled, (3, 3)])]
    forms += [pd.DataFrame([(5.0, *edge, 0) for edge in shuffled], columns=["amount", "dst", "src", "time"])]
    expected = mosc_gl(KARATE), hosploc(KARATE, 0), psmc(KARATE)
    for form in forms:
        graph = PreparedGraph(form)
        assert (mosc_gl(graph), hosploc(graph, 0), psmc(graph)) == expected


def test_a_prepared_graph_promises_no_attributes():
    graph = PreparedGraph(KARATE)
    assert [name for name in dir(graph) if not name.startswith("_")] == []
    assert repr(graph) == "<PreparedGraph of 34 accounts, for triangle>"


def test_accounts_may_be_any_hashable_values():
    assert set(psmc([("a", 1), (1, (2, 3)), ((2, 3), "a"), ("1", 1)]).accounts) == {"a", 1, (2, 3)}


@pytest.mark.parametrize("motif", dense.MOTIFS)
def test_the_entries_of_a_static_graph_are_those_of_a_brute_force(motif):
    graph, rows = dense.random_case(motif, 0)
    assert (
        sorted(map(tuple, np.sort(contents(PreparedGraph(graph, motif)).tensor.entries.rows()).tolist()))
        == rows
    )


@pytest.mark.parametrize("motif", ["edge", "triangle", "cycle:4", "clique:4", "a--b, b--c, c--a, c--d"])
@pytest.mark.parametrize("method", [hosploc, motloc])
def test_a_seed_finds_its_planted_block(method, motif):
    assert method(BLOCKS.subgraph(range(90)), 40, motif=motif).accounts == block(1)


@pytest.mark.parametrize("method", PARTITIONS)
def test_a_partition_finds_every_planted_block_best_first(method):
    clusters = method(BLOCKS, 6)
    assert groups(clusters) == [block(number) for number in range(6)]
    assert [found.conductance for found in clusters] == sorted(found.conductance for found in clusters)


def test_nibble_reports_edge_conductance():
    cluster = nibble(BLOCKS, 40)
    assert cluster.accounts == block(1)
    assert cluster.conductance == pytest.approx(nx.conductance(BLOCKS, block(1)))


def test_each_condition_of_the_walk_binds():
    assert hosploc(KARATE, 0, phi=0.04, epsilon="paper", t_max=20).conductance == pytest.approx(2 / 57)
    assert hosploc(KARATE, 0, phi=0.03) is None
    small, large = (nx.volume(BLOCKS, hosploc(BLOCKS, 0, b=b, xi=0).accounts) for b in (1, 9))
    assert small < 2**9 <= large
    assert hosploc(KARATE, 0, c1=0.01) is None
    assert hosploc(KARATE, 0, xi=1e4) is None
    assert len(nibble(BLOCKS, 0, t_max=2).accounts) <= 1 + BLOCKS.degree[0]
    assert len(nibble(BLOCKS, 0, support=100).accounts) < 10


@pytest.mark.parametrize("method", [hosploc, motloc])
def test_the_support_grows_with_a_cluster_unless_it_is_given(method):
    graph = PreparedGraph(dense.planted_blocks(3, 100, 0.45, 0.02, seed=1))
    assert method(graph, 5).accounts == tuple(range(100))
    assert len(method(graph, 5, support=10_000).accounts) < 50


def test_a_dense_tensor_leaves_the_walk_room_for_a_block():
    graph = PreparedGraph(dense.planted_blocks(3, 24, 0.95, 0.03, seed=1), "clique:5")
    assert hosploc(graph, 5).accounts == tuple(range(24))
    assert len(hosploc(graph, 5, support=10_000).accounts) < 10


def test_a_cluster_of_any_volume_passes_unless_b_is_given():
    graph = PreparedGraph(nx.disjoint_union(nx.complete_graph(90), nx.complete_graph(91)))
    assert hosploc(graph, 0).accounts == hosploc(graph, 0, b=12).accounts == tuple(range(90))
    assert hosploc(graph, 0, b=1, support=500_000) is None


def test_threads_may_share_a_prepared_graph():
    graph = PreparedGraph(BLOCKS)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda seed: hosploc(graph, seed), range(180)))
    assert found == [hosploc(graph, seed) for seed in range(180)]


@pytest.mark.parametrize("size", [2, 3, 5, 7, 12])
def test_a_lone_loop_comes_back_whole(size):
    ring, motif = nx.cycle_graph(size, nx.DiGraph), f"loop:{size}"
    for cluster in (hosploc(ring, 1, motif=motif), motloc(ring, 1, motif=motif), psmc(ring, motif=motif)):
        assert (cluster.accounts, cluster.conductance) == (tuple(range(size)), 0)


def test_motloc_heeds_tau_delta_and_order_and_hosploc_does_not():
    def loop(*hours, duration=None):
        times = [datetime(2026, 3, 1) + timedelta(hours=hour) for hour in hours]
        return [(hop, (hop + 1) % 3, {"time": time, "duration": duration}) for hop, time in enumerate(times)]

    def found(edges, **timing):
        return motloc(edges, 0, motif="loop:3", **timing) is not None

    assert found(loop(0, 1, 96)) and not found(loop(0, 1, 97)) and found(loop(0, 1, 97), tau="5d")
    assert not found(loop(0, 2, 1)) and found(loop(0, 2, 1), order="any")
    assert found(loop(0, 1, 2, duration=60), delta="1m") and not found(loop(0, 1, 2, duration=59), delta="1m")
    assert hosploc(loop(0, 999, 500), 0, motif="loop:3").accounts == (0, 1, 2)
    assert motloc(loop(0, 1, 97), 0) is None


@pytest.mark.parametrize(
    ("theory", "signs", "weight"),
    [
        ("balance", (1, 1, 1), 1),
        ("balance", (1, -1, -1), 1),
        ("balance", (1, 1, -1), None),
        ("balance", (-1, -1, -1), None),
        ("balance", (1, 1, 0), 0.3),
        ("status", (1, 1, 1), None),
        ("status", (-1, -1, -1), None),
        ("status", (1, 1, -1), 1),
        ("status", (-1, 1, -1), 1),
        ("status", (0, 1, 1), 0.3),
    ],
)
def test_a_signed_triangle_weighs_what_its_theory_says(theory, signs, weight):
    for accounts in ("abc", "cba", "bca"):
        edges = [(accounts[hop - 1], accounts[hop], {"sign": sign}) for hop, sign in enumerate(signs)]
        weights = contents(PreparedGraph(edges, signed=theory, undecided=0.3)).tensor.entries.weights
        assert weights.tolist() == ([weight] if weight else [])


def test_a_fan_with_too_many_entries_is_clustered_by_its_pairs(monkeypatch):
    monkeypatch.setattr(motif_tensor, "MOST_FAN_ENTRIES", 1000)
    edges = [(hub, f"{hub}{leaf}", leaf) for hub in "ab" for leaf in range(40)]
    edges += [("a", "late", 10**6), ("c", "a0", 0), ("c", "b0", 0)]
    graph = PreparedGraph(edges, "fan-out:5", tau="1h")
    assert set(hosploc(graph, "a7").accounts) == {"a", *(f"a{leaf}" for leaf in range(40))}
    assert not contents(graph).tensor.is_exact


def test_a_seed_in_no_motif_a_graph_with_none_and_an_empty_graph():
    path = nx.path_graph(8)
    assert hosploc(KARATE, 11) is motloc(KARATE, 11) is hosploc(path, 0) is None
    assert nibble(nx.empty_graph(3), 0) is None
    for graph in (path, [], nx.empty_graph(3), sparse.csr_array((0, 0)), [(1, 1)]):
        assert psmc(graph) is psmc_plus(graph) is psmc(graph, motif="cycle:4") is None
        assert hosgrap(graph) == []
    for method in (mosc_gl, mosc_rw):
        assert method([]) == method(nx.empty_graph(3)) == []
        assert groups(method(path, criterion="triangle-ncut")) == [(0, 1, 2, 3), (4, 5, 6, 7)]
        assert groups(method([(0, 1)])) == [(0,), (1,)]


def test_a_disconnected_graph_is_parted_into_its_components():
    graph = nx.disjoint_union_all([nx.complete_graph(size) for size in (6, 5, 4)])
    components = [tuple(range(6)), tuple(range(6, 11)), tuple(range(11, 15))]
    for method in LOCAL:
        assert (method(graph, 7).accounts, method(graph, 7).conductance) == (components[1], 0)
    for method in CUTS:
        assert method(graph).conductance == 0
    for method in PARTITIONS:
        assert groups(method(graph, 3)) == components
        assert [cluster.conductance for cluster in method(graph, 2)] == [0, 0]


@pytest.mark.parametrize("method", [mosc_gl, mosc_rw])
@pytest.mark.parametrize("mix", [0, 0.5, 1, "auto"])
def test_mosc_splits_the_graph_and_not_a_crumb_beside_it(method, mix):
    graph = nx.Graph([*BLOCKS.subgraph(range(60)).edges, (60, 61), (0, 62)])
    graph.add_node(63)
    for criterion in ("edge-conductance", "motif-nassociation", "k-means"):
        parts = [cluster.accounts for cluster in method(graph, mix=mix, criterion=criterion)]
        assert sorted(tuple(account for account in part if account < 60) for part in parts) == [
            block(0),
            block(1),
        ]
        assert sum(map(len, parts)) == 64


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hosploc(KARATE, 99), "seed: 99 is not among the graph's 34 accounts"),
        (lambda: motloc(KARATE, "0"), "did you mean 0"),
        (lambda: nibble([], 0), "0 accounts"),
        (lambda: hosploc(KARATE, 0, phi=float("nan")), "phi: nan"),
        (lambda: hosploc(KARATE, 0, epsilon="tiny"), "epsilon: 'tiny'"),
        (lambda: hosploc(KARATE, 0, t_max=2.5), "t_max: 2.5"),
        (lambda: motloc(KARATE, 0, alpha=0), "alpha: 0"),
        (lambda: hosploc(PreparedGraph(KARATE), 0, motif="line"), "pass it to PreparedGraph"),
        (lambda: psmc_plus(KARATE, motif="cycle:4"), "use PSMC"),
        (lambda: mosc_gl(KARATE, 35), "at most the 34 accounts"),
        (lambda: mosc_gl(KARATE, 3, criterion="edge-ncut"), "a sweep gives 2 clusters"),
        (lambda: mosc_rw(KARATE, criterion="edge-cut"), "did you mean edge-ncut"),
        (lambda: mosc_rw(KARATE, mix=2), "mix: 2"),
        (lambda: hosgrap(KARATE, 0), "clusters: 0"),
        (lambda: psmc("graph.txt"), "cannot read a str"),
        (lambda: psmc([(1, 2), (3,)]), "cannot read edge 1"),
        (lambda: psmc([([1], 2)]), "hashable"),
        (lambda: motloc([(1, 2, "noon")], 1), "the time of edge 0"),
        (lambda: psmc(sparse.csr_array((2, 3))), "not square"),
        (lambda: PreparedGraph(KARATE, signed="balance"), "no edge has a sign"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", [hosploc, motloc])
def test_amazon_communities_are_recovered_from_one_seed(data, method):
    graph = PreparedGraph(np.loadtxt(data / "graphs/amazon.edges", int))
    scores = []
    for line in (data / "graphs/amazon.communities").read_text().splitlines()[::10]:
        community = set(map(int, line.split()))
        found = set(method(graph, min(community)).accounts)
        scores.append(2 * len(found & community) / (len(found) + len(community)))
    assert len(scores) == 100
    assert np.mean(scores) >= 0.93
