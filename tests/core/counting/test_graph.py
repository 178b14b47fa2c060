"""The window's bookkeeping: memory, redeliveries, budgets, restarts and replicas."""

import random
from itertools import accumulate

import numpy as np
import pytest
from motifwatch.core.counting.replica import Original, Replica, lend

from motifwatch.alerts.config import DEFAULT_MOTIFS
from motifwatch.core.counting.arrivals import arrivals_of
from motifwatch.core.counting.graph import MotifGraph
from motifwatch.core.counting.storage import account_names, edge_statements
from motifwatch.core.counting.window import PAGE_EDGES
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.errors import WindowFullError
from tests.core.counting.test_tensor import tensor_of
from tests.core.recount import recount

LOOPS = [Motif(f"loop:{size}") for size in range(2, 13)]


def arrivals(edges, **columns):
    src, dst, time = zip(*edges, strict=True)
    made = arrivals_of(EdgeBatch.of(src, dst, time, **columns), 0)
    made.rows["level"] = np.log(made.rows["amount"])
    return made


def tangle(count, accounts, seed=0):
    """Two edges per tick, with hubs."""
    rng, names = random.Random(seed), [f"account {number}" for number in range(accounts)]
    shares = list(accumulate(1 / (rank + 1) ** 0.7 for rank in range(accounts)))
    return [(*rng.choices(names, cum_weights=shares, k=2), number // 2) for number in range(count)]


def ring(names, start):
    return [(names[hop - 1], names[hop], start + hop) for hop in range(len(names))]


def state_of(graph):
    return graph.graph.window.state[0]


def slots_of(window):
    """The edges' slots, from the oldest."""
    slots, slot = [], int(window.state[0]["oldest"])
    for _ in range(window.state[0]["edges"]):
        slots.append(slot)
        slot = (
            slot + 1
            if (slot + 1) % PAGE_EDGES
            else int(window.pages[slot // PAGE_EDGES]["next"]) * PAGE_EDGES
        )
    return slots


def outcome_of(graph):
    return [(motif.name, accounts) for motif, accounts in graph.entries()], graph.cut_offs()


def test_accounts_and_entries_that_leave_the_window_free_their_memory():
    graph, sizes = MotifGraph(LOOPS, 10, 20, Order.TIME), []
    for start in range(0, 60_000, 3000):
        graph.take(
            arrivals(
                [e for t in range(start, start + 3000, 3) for e in ring([f"{x}{t:06}" for x in "abc"], t)]
            )
        )
        sizes.append(sum(array.nbytes for array in graph.arrays().values()))
        assert (state_of(graph)["edges"], state_of(graph)["accounts"], len(list(graph.entries()))) == (
            21,
            21,
            7,
        )
    assert sizes[-1] <= 1.05 * sizes[1]
    graph.take(arrivals([("x", "y", 10**6)]))
    assert [state_of(graph)[name] for name in ("edges", "accounts", "pairs", "names_live")] == [1, 2, 1, 2]
    assert not graph.graph.tensor.state[0]["hops"] and not graph.graph.tensor.sizes.any()


def test_a_window_too_large_for_the_cache_holds_the_same_entries():
    edges, motif = tangle(40_000, 3000), Motif("loop:2")
    graph = MotifGraph([motif], 6000, 6000, Order.ANY)
    graph.take(arrivals(edges))
    pairs = {edge[:2] for edge in edges if edge[2] >= edges[-1][2] - 6000}
    expected = {frozenset(pair) for pair in pairs if pair[::-1] in pairs and pair[0] != pair[1]}
    assert set(tensor_of(graph, motif)) == expected != set()


@pytest.mark.parametrize("seed", range(4))
def test_every_edge_in_the_window_reads_back_as_it_came_while_the_window_swells_and_empties(seed):
    rng, graph, taken, clock = random.Random(seed), MotifGraph(LOOPS[:1], 5, 10, Order.TIME), [], 0
    for size in rng.choices([1, 63, 64, 65, 700, 5000], k=30):
        clock += rng.choice([0, 1, 4, 11])
        src, dst = ([f"é{rng.randrange(size + 3)}" for _ in range(size)] for _ in range(2))
        ids = [f"{len(taken) + row}{'x' * rng.randrange(40)}" for row in range(size)]
        kinds, stated = rng.choices(["", "wire"], k=size), [clock - rng.choice([0, 0, 0, 99]) for _ in ids]
        batch = arrivals(zip(src, dst, stated, strict=True), id=ids, kind=kinds)
        batch.rows["time"] = clock
        graph.take(batch)
        taken += [(clock, *edge) for edge in zip(src, dst, ids, kinds, stated, strict=True)]

        window, kept = graph.graph.window, [edge[1:] for edge in taken if edge[0] >= clock - 10]
        slots = slots_of(window)
        assert edge_statements(window, slots) == [(id, "", kind, time, 0) for _, _, id, kind, time in kept]
        ends = account_names(window, window.edges["end"][slots].ravel().tolist())
        assert ends == [account for edge in kept for account in edge[:2]]
        assert state_of(graph)["pairs"] + state_of(graph)["inert_pairs"] == len({edge[:2] for edge in kept})


def test_names_survive_when_they_are_packed_just_as_the_accounts_outgrow_their_array():
    graph = MotifGraph(LOOPS, 1, 1, Order.TIME)
    graph.take(arrivals([("gone", "soon", 0), ("a", "b", 5)]))
    graph.take(arrivals([(f"payer {number}", "b", 5) for number in range(100)]))
    window = graph.graph.window
    assert account_names(window, window.edges[slots_of(window)[0]]["end"].tolist()) == ["a", "b"]
    assert account_names(window, window.edges[slots_of(window)[1]]["end"].tolist()) == ["payer 0", "b"]


def test_equal_edges_without_an_id_are_numbered():
    graph = MotifGraph(LOOPS, 10, 20, Order.TIME)
    graph.take(arrivals([("a", "b", -5)] * 300))
    window = graph.graph.window
    assert edge_statements(window, slots_of(window)) == [("", "", "", -5, number) for number in range(300)]


def test_an_edge_counts_once_only_if_it_has_an_id():
    graph = MotifGraph(LOOPS, 10, 20, Order.TIME)
    graph.take(arrivals([("a", "b", 0)] * 4 + [("b", "c", 1)], id=["t1", "t1", "", "", "t2"]))
    again = arrivals([("a", "b", 0)] * 3, id=["t1", "t3", ""])
    assert graph.holds(again).tolist() == [True, False, False]
    again.rows["behind"], again.rows["time"] = True, 1
    graph.take(again)
    assert (graph.graph.tally[0]["edges"], graph.graph.tally[0]["duplicates"]) == (6, 2)


def test_a_full_window_stops_or_lets_its_oldest_edges_go():
    edges, motif = tangle(600, 6), Motif("loop:3")
    with pytest.raises(WindowFullError, match="max_window_memory"):
        MotifGraph([motif], 10, 1000, Order.TIME, max_bytes=8000).take(arrivals(edges))
    graph = MotifGraph([motif], 10, 1000, Order.TIME, max_bytes=8000, evict=True)
    graph.take(arrivals(edges))
    kept = int(state_of(graph)["edges"])
    assert 20 < kept < 80 and graph.graph.tally[0]["evicted"] == 600 - kept
    assert set(tensor_of(graph, motif)) == recount(edges[-kept:], motif, 10, Order.TIME) != set()


@pytest.mark.parametrize(
    ("name", "search"), [("loop:8", "loop"), ("scatter-gather:4",) * 2, ("cycle:6", "shape")]
)
def test_a_search_that_runs_out_of_budget_is_counted_and_invents_nothing(name, search):
    exact, hurried = (MotifGraph([Motif(name)], 60, 60, Order.ANY, budget) for budget in (2**40, 30))
    for graph in (exact, hurried):
        graph.take(arrivals(tangle(120, 11)))
    assert not any(exact.cut_offs().values())
    assert hurried.cut_offs()[search.partition(":")[0]] > 0
    assert set(tensor_of(hurried, Motif(name))) < set(tensor_of(exact, Motif(name)))


@pytest.mark.parametrize("order", [Order.TIME, Order.ANY])
@pytest.mark.parametrize("place", range(7))
def test_a_ring_through_a_hub_is_found_without_opening_the_hub(order, place):
    crowd = [edge for n in range(3000) for edge in ((f"payer {n}", "hub", 5), ("hub", f"payee {n}", 5))]
    names = [f"mule {n}" for n in range(6)]
    names.insert(place, "hub")
    graph = MotifGraph(LOOPS, 100, 100, order, budget=100)
    graph.take(arrivals(crowd + ring(names, 10)))
    assert tensor_of(graph, Motif("loop:7")) == [frozenset(names)]


def test_a_ring_of_like_amounts_is_found_in_a_tangle_that_exhausts_the_budget():
    names = [f"account {number}" for number in range(100, 108)]
    edges = sorted(
        [(*e, 10.0) for e in tangle(6000, 300)] + [(*e, 9000.0) for e in ring(names, 2900)],
        key=lambda e: e[2],
    )
    graph = MotifGraph(LOOPS, 1000, 1000, None, budget=1000)
    graph.take(arrivals([edge[:3] for edge in edges], amount=[edge[3] for edge in edges]))
    assert graph.cut_offs()["loop"]
    assert frozenset(names) in tensor_of(graph, Motif("loop:8"))


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_ring_of_unlike_amounts_through_two_adjacent_hubs_is_found_without_opening_either(size):
    crowd = [
        edge for n in range(300) for hub in "gh" for edge in ((f"to {hub}{n}", hub, 5), (hub, f"{hub}{n}", 5))
    ]
    names = [*"ab"[: size - 2], "g", "h"]
    edges = crowd + ring(names[::-1][1:] + names[::-1][:1], 10)
    graph = MotifGraph(LOOPS, 100, 100, Order.TIME, budget=100)
    graph.take(arrivals(edges, amount=[1.0] * len(crowd) + [10.0**hop for hop in range(1, size + 1)]))
    assert tensor_of(graph, Motif(f"loop:{size}")) == [frozenset(names)]
    assert graph.cut_offs()["loop"]


def test_a_burst_with_more_loops_than_a_tangle_may_list_is_listed_whole():
    edges = [("v", f"mule {n}", 0) for n in range(20)] + [(f"mule {n}", "u", 1) for n in range(20)]
    graph = MotifGraph(LOOPS, 10, 10, Order.TIME, budget=1000)
    graph.take(arrivals([*edges, ("u", "v", 2)]))
    assert len(tensor_of(graph, Motif("loop:3"))) == 20 and not any(graph.cut_offs().values())


def test_a_scatter_gather_is_found_by_its_quiet_go_betweens_when_one_is_a_hub():
    edges = [("hub", "sink", 0), *(("hub", f"payee {n}", 1) for n in range(300)), ("source", "hub", 2)]
    edges = [("source", "mule", 0), ("mule", "sink", 0), *edges]
    motif = Motif("scatter-gather:4")
    graph = MotifGraph([motif], 1000, 1000, Order.ANY, budget=1000)
    graph.take(arrivals(edges))
    assert graph.cut_offs()["scatter-gather"] == 1 and not tensor_of(graph, motif)
    graph.take(arrivals([("source", "another mule", 3), ("another mule", "sink", 4)]))
    assert tensor_of(graph, motif) == [("source", "sink")]


def busy_graph():
    return MotifGraph([Motif(name) for name in (*DEFAULT_MOTIFS, "triangle")], 300, 600, None, budget=2000)


def busy_pieces():
    whole = arrivals(tangle(6000, 200), amount=np.random.default_rng(0).lognormal(4, 1, 6000))
    whole.rows["novel"] = False
    whole.rows["novel"][np.unique(whole.rows["key"], axis=0, return_index=True)[1]] = True
    return [whole._replace(rows=rows) for rows in np.split(whole.rows, [1, 2500, 2600, 5000])]


@pytest.fixture(scope="module")
def uninterrupted():
    graph = busy_graph()
    for piece in busy_pieces():
        graph.take(piece)
    assert graph.cut_offs()["loop"] and graph.graph.tensor.sizes.all()
    return outcome_of(graph)


def test_a_restored_graph_goes_on_as_if_it_had_never_stopped(uninterrupted):
    graph = busy_graph()
    for piece in busy_pieces():
        graph.take(piece)
        saved, graph = {name: array.copy() for name, array in graph.arrays().items()}, busy_graph()
        graph.restore(saved)
    assert outcome_of(graph) == uninterrupted


@pytest.mark.parametrize("shares", [(0, 1, 2), (0, 2)])
def test_matches_lent_by_replicas_are_the_graphs_own(uninterrupted, shares):
    graph, (first, second, *rest) = busy_graph(), busy_pieces()
    graph.take(first)
    graph.take(second)
    replicas = {share: Replica(Original.of(graph)) for share in shares}
    graph.lender = lambda _, pieces: (
        lend(rows, [replica.search(rows, share, 3) for share, replica in replicas.items()]) for rows in pieces
    )
    if len(shares) == 3:
        graph.graph.matcher.searches["tau"] = 0  # so that it can find next to nothing itself
    for piece in rest:
        graph.take(piece)
    assert outcome_of(graph) == uninterrupted
