"""Whatever the order of insertions and withdrawals, the matches are those of a recount."""

import random
from collections import Counter
from functools import partial

import networkx
import numpy as np
import pytest

from motifwatch.alerts.config import DEFAULT_MOTIFS, Config
from motifwatch.alerts.engine import rules_of
from motifwatch.alerts.intake import Intake
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching import matches
from motifwatch.core.matching.matcher import Matcher
from motifwatch.core.matching.parts import LocalParts
from motifwatch.core.motifs import Motif
from motifwatch.times import DAY, HOUR

CONFIG = Config(tau="2d", search_budget=10_000)
MOTIFS = [*map(Motif, DEFAULT_MOTIFS), Motif("a->b, b->c, a->c")]
LATER = 2**62 - 1


def batch_of(edges):
    src, dst, times, amounts = zip(*edges, strict=True)
    return EdgeBatch.of(src, dst, times, amount=amounts).sorted()


class Matched:
    """A matcher, and what it has last said of each account and pair."""

    def __init__(self, parts=1):
        # So that no match is dropped for the sake of the stream's record, which is as it stood at the time.
        rules = rules_of(CONFIG)._replace(prior_flows=1e9, usual_rate=1e-6, market_flows=1000, hub_flows=1000)
        self.matcher, self.by_anchor = Matcher(rules, MOTIFS, [1e3], partial(LocalParts, count=parts)), {}

    def insert(self, edges):
        arrivals = Intake(CONFIG).arrivals(batch_of(edges))
        self.take(self.matcher.insert(arrivals, int(arrivals.rows["time"][-1])))

    def withdraw(self, edges):
        assert (self.matcher.withdraw(Intake(CONFIG).arrivals(batch_of(edges))) >= 0).all()

    def take(self, found):
        for match in found.matches[: found.counts[0]].copy().view(np.recarray) if found else ():
            if match.kind in (matches.ACCOUNT, matches.PAIR):
                before = self.by_anchor.get(match.anchor, [])
                self.by_anchor[match.anchor] = [
                    old for old in before if not match.replaces >> matches.GROUP_OF_KIND[old[0].kind] & 1
                ]
            else:
                self.by_anchor[match.anchor].append(
                    (match, found.flows[match.first_flow :][: match.flows].copy())
                )

    def since(self, start):
        """Each match as its kind and its payments."""
        self.take(self.matcher.scan_until(LATER))
        counted = Counter()
        for match, flows in (each for own in self.by_anchor.values() for each in own):
            if flows["first"].min() >= start:
                holders = flows["src"] if match.kind > matches.PAIR else np.full(len(flows), match.anchor)
                payments = self.matcher.payments_of(flows, holders)
                counted[match.kind, *sorted((p.src, p.dst, p.time, p.amount) for p in payments)] += 1
        return counted


def random_edges(rng, count, start, length, accounts=16):
    """With equal times, equal edges, self-loops, and few enough amounts that sums agree."""

    def account():
        return f"a{rng.randrange(accounts)}"

    times = (start + rng.randrange(length // HOUR) * HOUR for _ in range(count))
    edges = [(account(), account(), time, rng.choice([100, 200, 300, 950, 960, 5000])) for time in times]
    return edges + edges[:3]


@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize("seed", range(12))
def test_insertions_and_withdrawals_in_any_order_equal_a_recount(seed, parts):
    rng = random.Random(seed)
    past, start = [*random_edges(rng, 60, 0, 20 * DAY), ("x", "y", 30 * DAY, 1)], 27 * DAY
    edges = random_edges(rng, 60, start, 3 * DAY)
    shuffled, recount, kept = Matched(parts), Matched(), []
    shuffled.insert(past)
    for edge in rng.sample(edges, len(edges)):
        shuffled.insert([edge])
        kept.append(edge)
        if rng.random() < 0.3:
            shuffled.withdraw([kept.pop(rng.randrange(len(kept)))])
        if rng.random() < 0.5:
            shuffled.take(shuffled.matcher.scan_until(LATER))
    recount.insert(past + kept)
    expected = recount.since(start)
    assert shuffled.since(start) == expected
    assert len({kind for kind, *_ in expected}) >= 4
    assert shuffled.matcher.window_edges().digests.tolist() == batch_of([*kept, past[-1]]).digests.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_a_flow_has_a_loop_just_if_it_closes_one_among_the_earlier_flows(seed):
    rng, matched, graph = random.Random(seed), Matched(), networkx.DiGraph()
    pairs = list(dict.fromkeys(tuple(rng.sample([f"a{n}" for n in range(12)], 2)) for _ in range(24)))
    matched.insert([(*pair, number * HOUR, 100) for number, pair in enumerate(pairs)])
    loops = [payments for kind, *payments in matched.since(0) if kind == matches.LOOP]
    closing = set()
    for src, dst in pairs:
        graph.add_edge(src, dst)
        closing |= {(src, dst)} if networkx.has_path(graph, dst, src) else set()
    assert {max(loop, key=lambda payment: payment[2])[:2] for loop in loops} == closing != set()
    for loop in loops:
        assert [len(cycle) for cycle in networkx.simple_cycles(networkx.DiGraph([p[:2] for p in loop]))] == [
            len(loop)
        ]


@pytest.mark.parametrize("last", range(4))
def test_a_loop_is_found_when_a_hop_of_the_same_moment_comes_after_its_scan(last):
    hops, matched = [(f"a{n}", f"a{(n + 1) % 4}", HOUR, 100) for n in range(4)], Matched()
    matched.insert(hops[:last] + hops[last + 1 :])
    matched.since(0)
    matched.insert([hops[last]])
    assert (matches.LOOP, *hops) in matched.since(0)


def shortest_like_loop(flows, closing):
    """In hops, of the loops of three or more in time order, within τ and of like sizes. By brute force."""
    payer, payee, closed_at, size = closing
    like = [f for f in flows if closed_at - CONFIG.tau_us <= f[2] < closed_at and size / 3 < f[3] < 3 * size]
    paths = [([payee], 0)]
    while paths := [
        ([*accounts, dst], time)
        for accounts, since in paths
        for src, dst, time, _ in like
        if src == accounts[-1] != payer and dst not in accounts and time >= since
    ]:
        if any(accounts[-1] == payer and len(accounts) > 2 for accounts, _ in paths):
            return len(paths[0][0])
    return 0


@pytest.mark.parametrize("seed", range(6))
def test_a_flow_has_a_brisk_loop_just_if_its_shortest_like_loop_is_long(seed):
    rng, matched = random.Random(seed), Matched()
    pairs = list(dict.fromkeys(tuple(rng.sample(range(60), 2)) for _ in range(500)))
    flows = [
        (f"a{src}", f"a{dst}", number * HOUR // 6, rng.choice([100, 150, 200, 280, 400, 5000]))
        for number, (src, dst) in enumerate(pairs)
    ]
    matched.insert(flows)
    matched.since(0)
    found = {
        int(hops["time"][-1]): len(hops)
        for own in matched.by_anchor.values()
        for match, hops in own
        if match.kind == matches.LOOP and match.detail
    }
    assert found == {flow[2]: hops for flow in flows if 5 <= (hops := shortest_like_loop(flows, flow)) <= 12}
    assert len(found) >= 5


def test_late_edges_leave_the_window_at_their_own_time_and_enter_the_history():
    rng = random.Random(0)
    edges = sorted(random_edges(rng, 3000, 0, 40 * DAY, accounts=200), key=lambda edge: edge[2])
    arriving = sorted(edges, key=lambda edge: edge[2] + rng.randrange(3 * DAY))
    late, in_order = Matched(), Matched()
    for start in range(0, len(arriving), 7):
        late.insert(arriving[start : start + 7])
    in_order.insert(edges)
    in_window = [edge for edge in edges if edge[2] >= edges[-1][2] - 4 * DAY]
    assert late.matcher.window_edges().digests.tolist() == batch_of(in_window).digests.tolist()
    for one, other in zip(
        *(each.matcher.history_before(LATER)[:2] for each in (late, in_order)), strict=True
    ):
        rows, expected = (table[table["key"] != 0] for table in (one, other))
        assert (
            np.sort(rows, order="key")[["key", "last"]].tolist()
            == np.sort(expected, order="key")[["key", "last"]].tolist()
        )
