import csv
import random
from functools import cache
from itertools import combinations, permutations

import networkx as nx
import pytest

from motifwatch.core.counting import census
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.errors import InputError
from motifwatch.stream.files.finished import read_edges
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.times import parse_duration
from tests.core.counting.test_entry_table import FAMILIES, random_stream
from tests.core.recount import recount


def static(pairs):
    src, dst = zip(*((str(a), str(b)) for a, b in pairs), strict=True)
    return EdgeBatch.of(src, dst, [0] * len(src))


def test_every_published_count_is_met_exactly(data):
    edges_of = cache(lambda name: read_edges([data / "temporal" / name], InputSettings())[0])
    rows = list(csv.DictReader((data / "motif-counts.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        tau, order = parse_duration(row["tau"], "tau"), Order.parse(row["order"])
        found = census.count([edges_of(row["file"])], Motif(row["motif"]), tau, order)
        assert (found.entries, found.exact) == (int(row["count"]), True), row


@pytest.mark.parametrize("order", Order)
@pytest.mark.parametrize("family", FAMILIES)
def test_counts_and_expanded_entries_equal_a_recount(family, order):
    seen = 0
    for seed in range(10):
        rng = random.Random(seed)
        edges, tau, delta = random_stream(rng)[:32], rng.choice([0, 2, 5, 12, 20]), rng.choice([0, 0, 2])
        src, dst, time, duration = zip(*edges, strict=True)
        batch = EdgeBatch.of(src, dst, time, duration=duration)
        lasting = [edge[:3] for edge in edges if not 0 <= edge[3] < delta]
        for motif in map(Motif, FAMILIES[family]):
            names, rows = census.entries(batch, motif, tau, order, delta)
            expected = sorted(sorted(entry) for entry in recount(lasting, motif, tau, order, expand=True))
            assert [[names[place] for place in row] for row in rows] == expected, (seed, motif)
            found = census.count([batch.rows(0, 20), batch.rows(20, 99)], motif, tau, order, delta)
            assert (found.entries, found.exact) == (len(recount(lasting, motif, tau, order)), True)
            seen += len(rows)
    assert seen


@pytest.mark.parametrize("size", range(2, 7))
def test_cliques_of_a_static_graph_are_those_of_networkx(size):
    graph = nx.gnp_random_graph(40, 0.45, seed=1)
    expected = {frozenset(map(str, each)) for each in nx.enumerate_all_cliques(graph) if len(each) == size}
    names, rows = census.entries(static(graph.edges), Motif(f"clique:{size}"), 0, Order.TIME)
    assert len(rows) == len(expected) > 0
    assert {frozenset(names[place] for place in row) for row in rows} == expected


def test_a_count_that_ran_out_of_budget_or_room_says_so():
    tangle, loop = static(permutations(range(12), 2)), Motif("loop:6")
    sets = len(list(combinations(range(12), 6)))
    assert census.count([tangle], loop, 0, Order.ANY) == (sets, False, False)
    hurried = census.count([tangle], loop, 0, Order.ANY, budget=200)
    assert hurried.cut_off and not hurried.exact and hurried.entries < sets
    stopped = census.count([tangle], loop, 0, Order.ANY, limit=100)
    assert stopped.overflowed and not stopped.exact


@pytest.mark.parametrize(
    ("motif", "limits", "complaint"),
    [
        ("fan-in:4", {"limit": 1000}, "more than 1,000 entries"),
        ("fan-in:4", {"budget": 50}, "over 50 steps"),
        ("fan-in:13", {}, "up to 12 accounts"),
    ],
)
def test_entries_are_never_listed_in_part(motif, limits, complaint):
    with pytest.raises(census.TooManyEntriesError, match=complaint):
        census.entries(static((payer, "hub") for payer in range(30)), Motif(motif), 0, Order.ANY, **limits)


def test_no_edges_have_no_entries():
    names, rows = census.entries(EdgeBatch.empty(), Motif("triangle"), 0, Order.ANY)
    assert (names, rows.shape) == ([], (0, 3))


def test_a_motif_of_too_many_hops_is_refused():
    with pytest.raises(InputError, match="33 hops; the limit is 32"):
        census.count([], Motif(", ".join(["a->b"] * 33)), 0, Order.ANY)
