"""The window's bookkeeping: memory, repeated rows and budgets."""

import random
from itertools import accumulate

import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.window.arrivals import arrivals_of
from tests.core.counting.test_entry_table import entries_of, finder_of

LOOPS = [Motif(f"loop:{size}") for size in range(2, 13)]


def arrivals(edges, **columns):
    src, dst, time = zip(*edges, strict=True)
    return arrivals_of(EdgeBatch.of(src, dst, time, **columns), 0)


def tangle(count, accounts, seed=0):
    """Two edges per tick, with hubs."""
    rng, names = random.Random(seed), [f"account {number}" for number in range(accounts)]
    shares = list(accumulate(1 / (rank + 1) ** 0.7 for rank in range(accounts)))
    return [(*rng.choices(names, cum_weights=shares, k=2), number // 2) for number in range(count)]


def ring(names, start):
    return [(names[hop - 1], names[hop], start + hop) for hop in range(len(names))]


def state_of(finder):
    return finder.arrays.window.state[0]


def accounts_of(edges):
    return {account for edge in edges for account in edge[:2]}


def test_accounts_and_entries_that_leave_the_window_free_their_memory():
    finder, sizes = finder_of(LOOPS, 10, 20, Order.TIME), []
    for start in range(0, 60_000, 3000):
        rings = [
            ring([f"{letter}{time}" for letter in "abc"], time) for time in range(start, start + 3000, 3)
        ]
        finder.take(arrivals([edge for edges in rings for edge in edges]))
        window, table = finder.arrays.window, finder.arrays.table
        sizes.append(sum(array.nbytes for array in (*window, *table)))
        assert (state_of(finder)["edges"], state_of(finder)["accounts"], table.state[0]["entries"]) == (
            21,
            21,
            7,
        )
    assert sizes[-1] <= 1.05 * sizes[1]
    finder.take(arrivals([("x", "y", 10**6)]))
    assert [state_of(finder)[name] for name in ("edges", "accounts", "pairs")] == [1, 2, 1]
    assert not table.state[0]["hops"] and not table.state[0]["entries"]


def test_a_window_too_large_for_the_cache_holds_the_same_entries():
    edges = tangle(40_000, 3000)
    finder = finder_of([Motif("loop:2")], 6000, 6000, Order.ANY)
    finder.take(arrivals(edges))
    pairs = {edge[:2] for edge in edges if edge[2] >= edges[-1][2] - 6000}
    expected = {frozenset(pair) for pair in pairs if pair[::-1] in pairs and pair[0] != pair[1]}
    assert set(entries_of(finder, accounts_of(edges))) == expected != set()


@pytest.mark.parametrize("seed", range(4))
def test_the_window_keeps_count_while_it_swells_and_empties(seed):
    rng, finder, kept, clock = random.Random(seed), finder_of(LOOPS[:1], 5, 10, Order.TIME), [], 0
    for size in rng.choices([1, 63, 64, 65, 700, 5000], k=30):
        clock += rng.choice([0, 1, 4, 11])
        edges = [(str(rng.randrange(size + 3)), str(rng.randrange(size + 3)), clock) for _ in range(size)]
        finder.take(arrivals(edges))
        kept = [edge for edge in kept + edges if edge[2] >= clock - 10 and edge[0] != edge[1]]
        expected = [len(kept), len(accounts_of(kept)), len({edge[:2] for edge in kept})]
        assert [state_of(finder)[name] for name in ("edges", "accounts", "pairs")] == expected


@pytest.mark.parametrize(("ids", "entries"), [(["t1", "t1"], 0), (["t1", "t2"], 1), (["", ""], 1)])
def test_a_repeated_row_counts_once_only_if_it_has_an_id(ids, entries):
    finder = finder_of([Motif("a->b, a->b")], 10, 20, Order.TIME)
    finder.take(arrivals([("a", "b", 0)] * 2, id=ids))
    assert len(entries_of(finder, "ab")) == entries


@pytest.mark.parametrize("name", ["loop:8", "scatter-gather:4", "cycle:6"])
def test_a_search_that_runs_out_of_budget_is_counted_and_invents_nothing(name):
    edges = tangle(120, 11)
    exact, hurried = (finder_of([Motif(name)], 60, 60, Order.ANY, budget=steps) for steps in (2**40, 30))
    for finder in (exact, hurried):
        finder.take(arrivals(edges))
    assert hurried.cut_offs and not exact.cut_offs
    assert set(entries_of(hurried, accounts_of(edges))) < set(entries_of(exact, accounts_of(edges)))


@pytest.mark.parametrize("order", [Order.TIME, Order.ANY])
@pytest.mark.parametrize("place", range(7))
def test_a_ring_through_a_hub_is_found_without_opening_the_hub(order, place):
    crowd = [edge for n in range(3000) for edge in ((f"payer {n}", "hub", 5), ("hub", f"payee {n}", 5))]
    names = [f"mule {n}" for n in range(6)]
    names.insert(place, "hub")
    finder = finder_of(LOOPS, 100, 100, order, budget=100)
    finder.take(arrivals(crowd + ring(names, 10)))
    assert entries_of(finder, names, LOOPS.index(Motif("loop:7"))) == [frozenset(names)]


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_ring_through_two_adjacent_hubs_is_found_without_opening_either(size):
    crowd = [
        edge for n in range(300) for hub in "gh" for edge in ((f"to {hub}{n}", hub, 5), (hub, f"{hub}{n}", 5))
    ]
    names = [*"ab"[: size - 2], "g", "h"]
    edges = crowd + ring(names[::-1][1:] + names[::-1][:1], 10)
    finder = finder_of(LOOPS, 100, 100, Order.TIME, budget=100, widest=12)
    finder.take(arrivals(edges))
    assert entries_of(finder, names, LOOPS.index(Motif(f"loop:{size}"))) == [frozenset(names)]
    assert finder.cut_offs


def test_a_burst_with_more_loops_than_a_tangle_may_list_is_listed_whole():
    edges = [("v", f"mule {n}", 0) for n in range(20)] + [(f"mule {n}", "u", 1) for n in range(20)]
    finder = finder_of(LOOPS, 10, 10, Order.TIME, budget=1000)
    finder.take(arrivals([*edges, ("u", "v", 2)]))
    assert len(entries_of(finder, accounts_of(edges), LOOPS.index(Motif("loop:3")))) == 20
    assert not finder.cut_offs
