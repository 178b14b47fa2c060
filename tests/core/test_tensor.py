import random

import pytest

from motifwatch.core.arrivals import arrivals_of
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.graph import MotifGraph
from motifwatch.core.motifs import BUNDLE_FAMILIES, Motif, Order
from tests.core.recount import recount

FAMILIES = {
    "loops": ["loop:2", "loop:3", "loop:4", "loop:5", "loop:6"],
    "one loop": ["loop:4"],
    "fans": ["fan-in:2", "fan-in:4", "fan-out:3", "fan-out:5", "star:3", "star:5"],
    "scatter-gather": ["scatter-gather:3", "scatter-gather:4", "scatter-gather:5"],
    "gather-scatter": ["gather-scatter:5", "gather-scatter:6"],
}


def random_stream(rng):
    """Few accounts and few instants, so ties, parallel edges and self-loops are the rule."""
    accounts, time, edges = "abcdef"[: rng.choice([3, 5, 6, 6])], 0, []
    gaps = rng.choice([[0, 0, 0, 0, 1], [0, 0, 1], [0, 1, 1, 2], [0] * 12 + [1, 9]])
    for _ in range(48):
        edges.append(
            (rng.choice(accounts), rng.choice(accounts), time, rng.choice([NO_DURATION] * 3 + [0, 2, 3]))
        )
        time += rng.choice(gaps)
    return edges


def feed(graph, edges, delta=0):
    src, dst, time, duration = zip(*edges, strict=True)
    graph.take(arrivals_of(EdgeBatch.of(src, dst, time, duration=duration), delta))


def tensor_of(graph, motif):
    name = tuple if motif.family in BUNDLE_FAMILIES else frozenset
    return [name(accounts) for entry_motif, accounts in graph.entries() if entry_motif == motif]


@pytest.mark.parametrize("order", Order)
@pytest.mark.parametrize("family", FAMILIES)
def test_tensor_equals_a_recount_of_the_window(family, order):
    motifs, seen = [Motif(name) for name in FAMILIES[family]], 0
    for seed in range(30):
        rng = random.Random(seed)
        edges, tau, delta = random_stream(rng), rng.choice([0, 2, 5, 12, 20]), rng.choice([0, 0, 2])
        window = tau + rng.choice([0, 1, tau])
        graph, fed = MotifGraph(motifs, tau, window, order), 0
        while fed < len(edges):
            piece = edges[fed : fed + rng.randint(1, 12)]
            feed(graph, piece, delta)
            fed += len(piece)
            kept = [e[:3] for e in edges[:fed] if e[2] >= piece[-1][2] - window and not 0 <= e[3] < delta]
            for number, motif in enumerate(motifs):
                expected, actual = recount(kept, motif, tau, order), tensor_of(graph, motif)
                assert set(actual) == expected, (seed, fed, motif)
                assert len(actual) == len(expected) == graph.graph.tensor.sizes[number]
                seen += len(expected)
        assert not any(graph.cut_offs().values())
    assert seen > 10
