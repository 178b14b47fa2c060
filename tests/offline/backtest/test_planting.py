from collections import Counter, defaultdict
from datetime import UTC, datetime
from random import Random

import networkx as nx
import numpy as np
import pytest

from motifwatch.alerts.config import Config
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.offline.backtest.planting import choosing
from motifwatch.offline.backtest.planting.kinds import KINDS
from motifwatch.offline.backtest.planting.planter import DISGUISES, plant
from motifwatch.times import DAY, MINUTE

CONFIG = Config(allow=("a7",))


def traffic(accounts=3000, tick_us=MINUTE, **columns):
    chance, count = np.random.default_rng(1), 12_000
    src, dst = ([f"a{n}" for n in chance.integers(accounts, size=count)] for _ in range(2))
    dst[::5] = ["shop"] * len(dst[::5])
    times = chance.integers(60 * DAY // tick_us, size=count) * tick_us
    usual = {"amount": chance.lognormal(4, 1, count), "currency": ["EUR"] * (count - 9) + ["JPY"] * 9}
    return EdgeBatch.of(src, dst, times, **usual | columns).sorted()


def payments_by_ring(planted):
    edges, rings, found = planted.edges, list(planted.disguises), defaultdict(list)
    for row, id in enumerate(edges.id.strings()):
        if id:
            payment = edges.src.at(row), edges.dst.at(row), edges.time[row], edges.amount[row]
            found[rings[int(id.split("-")[1]) - 1]].append(payment)
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_a_ring_is_connected_and_passes_on_what_it_receives(kind):
    for seed in range(30):
        hops = KINDS[kind](Random(seed))
        graph = nx.DiGraph(hop[:2] for hop in hops)
        assert nx.is_weakly_connected(graph)
        assert sorted(graph) == list(range(len(graph)))
        assert nx.is_directed_acyclic_graph(graph) == (kind not in ("loop", "circle"))
        for account in graph if kind != "circle" else ():
            received, paid = (sum(hop.share for hop in hops if hop[end] == account) for end in (1, 0))
            assert not (received and paid) or received == pytest.approx(paid)


def test_rings_of_every_kind_and_disguise_are_added_among_the_files_own_accounts():
    own = traffic()
    planted = plant(own, 70, CONFIG, seed=0)
    edges = planted.edges
    is_planted = edges.id.lengths() > 0
    assert edges.where(~is_planted).digests.tolist() == own.digests.tolist()
    assert set(edges.where(is_planted).currency.strings()) == {"EUR"}
    assert Counter(ring.typology for ring in planted.disguises) == dict.fromkeys(KINDS, 7)
    assert set(planted.disguises.values()) == set(DISGUISES)
    activity = Counter(own.src.strings() + own.dst.strings())
    for ring, payments in payments_by_ring(planted).items():
        disguise, span_us = planted.disguises[ring], ring.last_us - ring.first_us
        real = [payment for payment in payments if payment[2] >= ring.first_us]
        assert {account for payment in payments for account in payment[:2]} == ring.accounts
        assert ring.accounts <= activity.keys() - {"shop", "a7"}
        assert (len(real) < len(payments)) == (disguise == "tested")
        assert span_us <= CONFIG.tau_us * (2 if disguise == "slow" else 1) + MINUTE
        assert disguise != "busy" or min(activity[account] for account in ring.accounts) >= 10
        assert disguise != "split" or min(Counter(payment[:2] for payment in real).values()) >= 2
        if ring.typology == "structuring":
            assert all(8900 <= payment[3] < 10_000 for payment in real)
        if ring.typology == "chain" and disguise in ("plain", "skimmed"):
            kept = real[1][3] / real[0][3]
            assert real[0][1] == real[1][0]
            assert (kept < 0.93) == (disguise == "skimmed")


def test_the_seed_alone_decides_the_rings():
    digests = [plant(traffic(), 5, CONFIG, seed).edges.digests.tolist() for seed in (1, 1, 2)]
    assert digests[0] == digests[1] != digests[2]


def test_a_small_file_of_whole_days_without_amounts_gets_rings_like_it():
    planted = plant(traffic(25, DAY, amount=None, currency=None), 30, CONFIG, seed=0)
    assert np.isnan(planted.edges.amount).all()
    assert not (planted.edges.time % DAY).any()
    assert {ring.typology for ring in planted.disguises} == KINDS.keys() - {"structuring"}
    with pytest.raises(InputError, match="20 accounts"):
        plant(traffic(10), 1, CONFIG, seed=0)


def run(tau, rings, alerts):
    candidates = [choosing.OwnAlert(score, "loop", datetime.now(UTC), {}, "", []) for score in alerts]
    return choosing.TauRun(Config(tau=tau), dict(enumerate(rings)), candidates)


@pytest.mark.parametrize(
    ("budget", "expected"),
    [(9, ("8d", 3.0, 3, 4)), (3, ("4d", 5.0, 2, 1)), (0.5, ("4d", 9.5, 1, 0)), (0, ("4d", 9.5, 1, 0))],
)
def test_the_choice_finds_most_within_the_budget_and_then_raises_least(budget, expected):
    runs = [run("4d", [12, 5.2], [9.1, 4.9, 1]), run("8d", [12, 5.2, 3.3], [13, 9, 8, 4, 2.2])]
    best, chosen = choosing.choose(runs, Config(min_score=6), planted=4, days=1, budget=budget)
    assert (chosen.tau, chosen.min_score, chosen.found, chosen.alerts) == expected
    assert choosing.just_under(best, chosen.min_score)[0] == best.candidates[chosen.alerts]
