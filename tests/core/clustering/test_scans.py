from functools import partial

import numpy as np
import pytest

from motifwatch.core.clustering.scans import Hypergraph, hosploc_around, mosc_parts, motloc_around, psmc_parts


def loop(vertices, weight=1.0):
    return list(vertices), weight, 0


def bundle(anchors, leaves, weight=1.0):
    return [*anchors, *leaves], weight, len(anchors)


def hypergraph(*hyperedges, spare_vertices=0):
    groups, weights, anchors = zip(*hyperedges, strict=True)
    members = np.concatenate(groups)
    offsets = np.cumsum([0, *map(len, groups)])
    count = int(members.max()) + 1 + spare_vertices
    return Hypergraph(count, offsets, members, np.array(weights, float), np.array(anchors))


def mosc(graph, edges=(), variant="gl"):
    src, dst, weights = np.array(edges, float).reshape(-1, 3).T.copy()
    return mosc_parts(graph, src.astype(np.int64), dst.astype(np.int64), weights, variant)


def sets(clusters):
    return sorted(cluster.vertices.tolist() for cluster in clusters)


each_around = pytest.mark.parametrize("around", [motloc_around, hosploc_around])
each_parts = pytest.mark.parametrize("parts", [psmc_parts, mosc, partial(mosc, variant="rw")])

RINGS = {
    **{f"loop of {size}": [loop(range(size))] for size in (2, 3, 7, 12)},
    "fan": [bundle([0], range(1, 10_001))],
    "scatter-gather": [bundle([0, 1], range(2, 9))],
    "with its fans": [bundle([0, 1], range(2, 9), 9), bundle([0], range(2, 9)), bundle([1], range(2, 9), 3)],
    "pass-through": [bundle([0], range(1, 6), 8), bundle([0], range(1, 11)), bundle([0], range(6, 11), 8)],
    "layers": [bundle([hub], range(5 + 2 * hub, 11 + 2 * hub)) for hub in range(5)],
    "loops with a detour": [loop(range(6)), loop([0, 1, 2, 6, 7, 8]), loop([0, 1, 9, 3, 4, 5])],
}


@pytest.mark.parametrize("ring", RINGS.values(), ids=RINGS)
def test_a_lone_ring_comes_back_whole(ring):
    graph = hypergraph(*ring)
    everyone = [list(range(graph.vertex_count))]
    for parts in (psmc_parts, mosc, partial(mosc, variant="rw")):
        assert sets(parts(graph)) == everyone
    for seed in everyone[0][:20]:
        for around in (motloc_around, hosploc_around):
            cluster = around(graph, seed)
            assert (sets([cluster]), cluster.conductance) == (everyone, 0)


@each_parts
def test_rings_that_touch_are_parted_and_each_keeps_the_shared_account(parts):
    rings = [list(range(4 * number, 4 * number + 5)) for number in range(60)]
    assert sets(parts(hypergraph(*map(loop, rings)))) == rings


@each_around
def test_a_seed_gets_its_own_ring_and_its_conductance(around):
    cluster = around(hypergraph(loop(range(5)), loop(range(4, 9), 2), loop(range(8, 12))), 1)
    assert (sets([cluster]), cluster.conductance) == ([[0, 1, 2, 3, 4]], pytest.approx(2 / 7))


@each_around
@each_parts
def test_a_heavy_ring_is_cut_free_from_bystanders(around, parts):
    bystanders = [
        loop([0, 1, 5]),
        loop([3, 5]),
        bundle([2], range(6, 500)),
        bundle([500], [3, *range(6, 90)]),
    ]
    graph = hypergraph(*bystanders, loop(range(5), 10))
    assert [0, 1, 2, 3, 4] in sets(parts(graph))
    assert all(sets([around(graph, seed)]) == [[0, 1, 2, 3, 4]] for seed in range(5))


def test_a_light_bundle_that_a_ring_takes_in_brings_no_bystanders():
    graph = hypergraph(bundle([0], range(1, 6), 10), bundle([6], range(1, 6)), loop([6, 7]))
    assert sets(psmc_parts(graph)) == [[0, 1, 2, 3, 4, 5, 6], [6, 7]]


@each_around
def test_a_seed_in_no_entry_has_no_cluster(around):
    assert around(hypergraph(loop(range(3)), spare_vertices=1), 3) is None


@each_parts
def test_an_empty_hypergraph_has_no_parts(parts):
    none = np.zeros(0, np.int64)
    assert parts(Hypergraph(3, np.zeros(1, np.int64), none, np.zeros(0), none)) == []


@pytest.mark.parametrize("variant", ["gl", "rw"])
def test_a_feeder_joins_the_ring_that_it_mostly_deals_with(variant):
    graph = hypergraph(loop(range(4)), loop(range(3, 7)), loop(range(6, 10)), spare_vertices=3)
    feeder, torn, slight = [(10, 0, 1), (10, 1, 1), (10, 9, 1)], [(11, 0, 1), (11, 9, 1)], [(12, 0, 0.1)]
    clusters = mosc(graph, [*feeder, *torn, *slight, (0, 1, 1), (2, 2, 1)], variant)
    assert sets(clusters) == [[0, 1, 2, 3, 10], [3, 4, 5, 6], [6, 7, 8, 9]]


@each_around
@each_parts
def test_in_any_tangle_every_hyperedge_lies_whole_in_a_cluster(around, parts):
    random = np.random.default_rng(0)
    for size in (8, 20, 40, 80, 400):
        hyperedges = [
            (
                random.choice(size, random.integers(3, 7), replace=False),
                random.choice([1, 2, 9]),
                random.integers(3),
            )
            for _ in range(size // 2)
        ]
        graph = hypergraph(*hyperedges)
        entries = [
            ({*group[:anchors], leaf} if anchors else set(group), weight)
            for group, weight, anchors in hyperedges
            for leaf in (group[anchors:] if anchors else [None])
        ]
        clusters, seed = parts(graph), int(hyperedges[0][0][0])
        assert all(any(set(group) <= set(found.vertices) for found in clusters) for group, _, _ in hyperedges)
        assert seed in around(graph, seed).vertices
        for cluster in [*clusters[:5], around(graph, seed)]:
            side = set(cluster.vertices)
            cut = sum(weight for entry, weight in entries if entry & side and entry - side)
            volume = sum(weight * len(entry & side) for entry, weight in entries)
            assert cluster.conductance == pytest.approx(cut / volume)
