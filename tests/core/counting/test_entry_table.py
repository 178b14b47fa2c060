import random
from collections import Counter
from itertools import accumulate
from string import ascii_lowercase

import pytest

from motifwatch.core.arrays import NONE
from motifwatch.core.counting.finder import MotifFinder
from motifwatch.core.counting.plan import plan_searches
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.texts import Texts
from motifwatch.core.window.arrivals import arrivals_of
from tests.core.recount import recount

FAMILIES = {
    "loops": ["loop:2", "loop:3", "loop:4", "loop:5", "loop:6"],
    "one loop": ["loop:4"],
    "fans": ["fan-in:2", "fan-in:4", "fan-out:3", "fan-out:5", "star:3", "star:5"],
    "scatter-gather": ["scatter-gather:3", "scatter-gather:4", "scatter-gather:5"],
    "gather-scatter": ["gather-scatter:5", "gather-scatter:6"],
    "undirected": ["edge", "line", "triangle", "clique:4", "cycle:4", "cycle:5"],
    "written": ["a->b, b->c, a->c", "a->b, c->b, b--d", "a->b, c->d, b->c, d--a", "a->b, a->c, a->d"],
    "written, with parallel hops": ["a->b, a->b, b->a", "a->b, a--b, b->c", "a--b, b--c, a--b, b->a"],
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


def sparse_stream(rng):
    """Long loops through 16 accounts, which cross each other: in order, with ties, or shuffled."""
    edges = []
    for start, size in zip((0, 5, 45), rng.sample(range(7, 13), 3), strict=True):
        ring = rng.sample("abcdefghijklmnop", size)
        times = list(
            accumulate(rng.choices(rng.choice([[1], [0, 1], [0, 0, 0, 1]]), k=len(ring)), initial=start)
        )
        if rng.random() < 0.2:
            rng.shuffle(times)
        edges += [(ring[hop - 1], ring[hop], times[hop], NO_DURATION) for hop in range(len(ring))]
    edges += [(*edge[:2], edge[2] + rng.randint(0, 3), NO_DURATION) for edge in rng.sample(edges, 4)]
    rng.shuffle(edges)
    return sorted(edges, key=lambda edge: edge[2])


def feed(finder, edges, delta=0):
    src, dst, time, duration = zip(*edges, strict=True)
    finder.take(arrivals_of(EdgeBatch.of(src, dst, time, duration=duration), delta))


def finder_of(motifs, tau, window, order, **limits):
    return MotifFinder(plan_searches(motifs, tau, order, **limits), window)


def entries_of(finder, names, number=0):
    """The entries of the motif with this number, as `recount` gives them. `names` has all their accounts."""
    window, table, names = finder.arrays.window, finder.arrays.table, list(names)
    name_of = dict(zip(Texts.of(names).keys().tolist(), names, strict=True))
    entries, found = table.entries[: table.state[0]["entry_slots"]], []
    for entry in entries[entries["motif"] == number]:
        is_plain = entry["hub"] == NONE
        slots, hop = ([], entry["hops"]) if is_plain else ([entry["hub"], entry["sink"]], NONE)
        while hop != NONE:
            edge, hop = table.hops[hop]
            slots += window.edges[edge]["end"].tolist()
        accounts = [name_of[window.accounts[slot]["key"]] for slot in slots if slot != NONE]
        found.append(frozenset(accounts) if is_plain else tuple(accounts))
    return found


def check_against_recount(names, order, stream, taus, seeds):
    """Returns how many entries of each motif were compared."""
    motifs, seen = [Motif(name) for name in names], Counter()
    for seed in range(seeds):
        rng = random.Random(seed)
        edges, tau, delta = stream(rng), rng.choice(taus), rng.choice([0, 0, 2])
        window = tau + rng.choice([0, 1, tau])
        finder, fed = finder_of(motifs, tau, window, order), 0
        while fed < len(edges):
            piece = edges[fed : fed + rng.randint(1, 12)]
            feed(finder, piece, delta)
            fed += len(piece)
            kept = [e[:3] for e in edges[:fed] if e[2] >= piece[-1][2] - window and not 0 <= e[3] < delta]
            for number, motif in enumerate(motifs):
                expected, actual = (
                    recount(kept, motif, tau, order),
                    entries_of(finder, ascii_lowercase, number),
                )
                assert set(actual) == expected, (seed, fed, motif)
                assert len(actual) == len(expected)
                seen[motif.name] += len(expected)
        assert not finder.cut_offs
    return seen


@pytest.mark.parametrize("order", Order)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_entries_equal_a_recount_of_the_window(family, order):
    seen = check_against_recount(FAMILIES[family], order, random_stream, [0, 2, 5, 12, 20], seeds=16)
    assert seen.total() > 10


@pytest.mark.parametrize("order", Order)
def test_long_motifs_in_a_sparse_graph_equal_a_recount(order):
    names = [*(f"loop:{size}" for size in range(7, 13)), "cycle:9", "a->b->c->d->e->f"]
    seen = check_against_recount(names, order, sparse_stream, [12, 20], seeds=8)
    assert seen["loop:12"] and len(+seen) >= len(names) - 2, seen
