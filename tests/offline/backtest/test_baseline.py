import random
from itertools import permutations

import pytest

from motifwatch.alerts.config import Config
from motifwatch.core.edges import EdgeBatch
from motifwatch.offline.backtest.baseline import FixedRules


def claims(edges, **settings):
    batch = EdgeBatch.of(*zip(*edges, strict=True)).sorted()
    rules = FixedRules(batch, Config(scan_every="1us", **settings), lambda _: None)
    assert not rules.cut_offs
    return list(rules.claims())


def ordered_loops(edges, tau):
    def extend(path, first, last):
        for src, dst, time in edges:
            if src == path[-1] and last <= time <= first + tau:
                if dst == path[0] and len(path) >= 3:
                    yield frozenset(path)
                elif dst not in path and len(path) < 6:
                    yield from extend([*path, dst], first, time)

    return {loop for src, dst, time in edges if src != dst for loop in extend([src, dst], time, time)}


def widest_fans(edges, tau):
    widest = {}
    for typology, hops in (("fan-out", edges), ("fan-in", [(dst, src, time) for src, dst, time in edges])):
        for hub, _, last in hops:
            leaves = {leaf for end, leaf, time in hops if end == hub != leaf and last - tau <= time <= last}
            widest[typology, hub] = max(widest.get((typology, hub), 0), len(leaves))
    return sorted((typology, size) for (typology, _), size in widest.items() if size >= 3)


@pytest.mark.parametrize("seed", range(15))
def test_the_rules_raise_what_a_plain_search_finds(seed):
    rng = random.Random(seed)
    edges = [(rng.choice("abcdefgh"), rng.choice("abcdefgh"), rng.randrange(30)) for _ in range(70)]
    raised = claims(edges, tau="12us", window="30us")
    loops, fans = (
        [each for each in raised if (each.typology == "loop") is wanted] for wanted in (True, False)
    )
    assert sorted(map(sorted, ordered_loops(edges, 12))) == sorted(sorted(loop.accounts) for loop in loops)
    assert widest_fans(edges, 12) == sorted((fan.typology, fan.score) for fan in fans)
    assert all(len(fan.accounts) == fan.score + 1 and fan.last_us - fan.first_us <= 12 for fan in fans)
    assert min(loop.score for loop in loops) > max(fan.score for fan in fans)
    assert len({each.id for each in raised}) == len(raised)


def test_a_hub_raises_again_only_after_a_quiet_window():
    paydays = [("boss", worker, day) for day in (0, 20, 41) for worker in "abc"]
    assert [(fan.first_us, fan.last_us) for fan in claims(paydays, tau="10us")] == [(0, 0), (41, 41)]


def test_more_loops_than_one_buffer_holds_are_all_raised():
    hops = list(permutations("abc", 2))
    edges = [(f"{src}{group}", f"{dst}{group}", group) for group in range(12_000) for src, dst in hops]
    assert len(claims(edges, tau="1us")) == 12_000
