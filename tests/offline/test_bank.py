import csv
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest

from motifwatch.alerts.config import Config
from motifwatch.errors import InputError
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.offline.demo.books import DAY_S
from motifwatch.times import SECOND


@pytest.fixture(scope="module")
def bank():
    return generate_bank(120_000, rings=480, days=60, seed=3)


@pytest.fixture(scope="module")
def rows(bank):
    return list(csv.DictReader(bank.csv_lines()))


@pytest.fixture(scope="module")
def graphs(rows):
    """By ring number, or None for the ordinary payments: a graph whose edges carry time and amount."""
    graphs = defaultdict(nx.MultiDiGraph)
    for row in rows:
        graph = graphs[int(row["pattern"]) - 1 if row["pattern"] else None]
        graph.add_edge(row["src"], row["dst"], time=int(row["time"]), amount=float(row["amount"]))
    return graphs


@pytest.fixture(scope="module")
def rings(bank, graphs):
    """The undisguised ones, by typology."""
    rings = defaultdict(list)
    for number, typology in enumerate(bank.typologies):
        if number % 24 < 12:
            rings[typology].append(graphs[number])
    return rings


@pytest.fixture(scope="module")
def honest():
    """By account, what it got and what it paid, each as rows of the other account, time and amount."""
    accounts = defaultdict(lambda: ([], []))
    for src, dst, time, amount, _ in zip(
        *(column.tolist() for column in generate_bank(150_000, seed=4).payments), strict=True
    ):
        accounts[dst][0].append((src, time, amount))
        accounts[src][1].append((dst, time, amount))
    return dict(accounts)


def total(payments):
    return sum(amount for *_, amount in payments)


def values(edges, name):
    return [details[name] for *_, details in edges]


def test_a_seed_gives_one_bank():
    first, again, other = (list(generate_bank(6000, rings=4, seed=seed).csv_lines()) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("transactions", "days", "rings"), [(438, 7, 2), (4800, 7, 24), (5625, 90, 28), (50_000, 800, 0)]
)
def test_even_the_smallest_bank_has_exactly_what_was_asked(transactions, days, rings, seed):
    payments = generate_bank(transactions, rings=rings, days=days, seed=seed).payments
    assert len(payments.src) == transactions
    assert set(payments.ring.tolist()) == {-1, *range(rings)}
    assert (np.diff(payments.time_s) >= 0).all()
    assert 0 <= payments.time_s[0] <= payments.time_s[-1] < days * DAY_S
    assert (payments.src != payments.dst).all()
    assert (payments.amount > 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transactions": 5624}, "use 5,625 or more"),
        ({"transactions": 10_000, "days": 0}, "use 7 or more"),
        ({"transactions": 10_000, "rings": 51}, "use 0 to 50"),
        ({"transactions": 10**12}, "at most"),
    ],
)
def test_an_impossible_bank_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        generate_bank(**settings)


def test_the_edges_are_the_rows_of_the_csv(bank, rows):
    edges = bank.edges()
    columns = edges.src.strings(), edges.dst.strings(), (edges.time // SECOND).tolist(), edges.amount.tolist()
    written = [(row["src"], row["dst"], int(row["time"]), float(row["amount"])) for row in rows]
    assert list(zip(*columns, strict=True)) == written


def test_every_plain_ring_is_connected_and_fits_the_default_tau(rings):
    for ring in (ring for of_one_typology in rings.values() for ring in of_one_typology):
        times = values(ring.edges(data=True), "time")
        assert nx.is_weakly_connected(ring)
        assert (max(times) - min(times)) * SECOND <= Config().tau_us


def test_loops_come_in_every_length_both_ordered_and_shuffled(rings):
    steps_back = []
    for ring in rings["cycle"]:
        times = [ring.edges[hop]["time"] for hop in nx.find_cycle(ring)]
        assert len(times) == len(ring) == ring.number_of_edges()
        steps_back.append(int((np.roll(times, -1) < times).sum()))
    assert {len(ring) for ring in rings["cycle"]} == set(range(3, 13))
    assert 0.5 <= steps_back.count(1) / len(steps_back) < 0.7


def test_fans_have_one_hub_and_structuring_stays_under_the_threshold(rings):
    assert all(len({dst for _, dst in ring.edges()}) == 1 for ring in rings["fan_in"] + rings["structuring"])
    assert all(len({src for src, _ in ring.edges()}) == 1 for ring in rings["fan_out"])
    amounts = [amount for ring in rings["structuring"] for amount in values(ring.edges(data=True), "amount")]
    assert 9000 <= min(amounts) < max(amounts) < 10_000


@pytest.mark.parametrize(
    "typology", ["scatter_gather", "gather_scatter", "layering", "chain", "peel_chain", "collection"]
)
def test_go_betweens_pass_on_most_of_what_they_got_after_they_got_it(rings, typology):
    for ring in rings[typology]:
        between = [account for account in ring if ring.in_degree(account) and ring.out_degree(account)]
        assert len(between) == 1 if typology in ("gather_scatter", "collection") else len(between) >= 2
        for account in between:
            got, paid = ring.in_edges(account, data=True), ring.out_edges(account, data=True)
            assert max(values(got, "time")) <= min(values(paid, "time"))
            assert 0.95 < sum(values(paid, "amount")) / sum(values(got, "amount")) < 1


def test_rings_use_customers_and_new_accounts_and_ids_do_not_tell_which(bank, rows):
    ordinary = {row[end] for row in rows if not row["pattern"] for end in ("src", "dst")}
    members = {row[end] for row in rows if row["pattern"] for end in ("src", "dst")}
    assert 0.3 < len(members & ordinary) / len(members) < 0.7
    assert len(set(bank.accounts)) == len(bank.accounts)
    assert len({len(account) for account in bank.accounts}) == 1
    ranks = [rank for rank, account in enumerate(sorted(members | ordinary)) if account not in ordinary]
    assert np.mean(ranks) / len(members | ordinary) == pytest.approx(0.5, abs=0.05)


def test_an_honest_bank_is_full_of_innocent_motifs():
    src, dst, time_s, amount, _ = (column.tolist() for column in generate_bank(100_000, seed=4).payments)
    payroll = max(Counter(zip(src, time_s, strict=True)).values())
    takings = sorted(Counter(dst).values())
    paid = set(zip(src, dst, amount, strict=True))
    paid_back = sum((payee, payer, sum_paid) in paid for payer, payee, sum_paid in paid)
    by_day = np.bincount(np.array(time_s) // DAY_S)
    opening_days = {payee: time // DAY_S for payee, time in zip(dst[::-1], time_s[::-1], strict=True)}
    new_merchants = [
        payee for payee, count in Counter(dst).items() if count > 150 and opening_days[payee] > 30
    ]
    assert payroll > 30
    assert takings[-1] > 200 * np.median(takings)
    assert paid_back > 1000
    assert by_day[60] > 1.5 * by_day[60 - 7]
    assert len(new_merchants) == 1


def test_sixteen_rings_show_every_shape(bank):
    assert set(bank.typologies[:16]) == set(bank.typologies)
    assert len(set(bank.typologies)) == 11


def test_chains_peel_chains_collections_and_circles_have_their_shapes(rings):
    def degrees(typology):
        return [
            Counter((ring.in_degree(each), ring.out_degree(each)) for each in ring)
            for ring in rings[typology]
        ]

    assert {frozenset(ring) for ring in degrees("chain")} == {frozenset([(0, 1), (1, 1), (1, 0)])}
    assert min(ring[1, 2] for ring in degrees("peel_chain")) >= 3
    assert all(ring[0, 1] >= 6 and ring[ring[0, 1], 1] == ring[1, 0] == 1 for ring in degrees("collection"))
    assert min(nx.density(ring) for ring in rings["circle"]) > 0.7


def disguises_of(ring, ordinary):
    hops = [(src, dst, each["time"], each["amount"]) for src, dst, each in ring.edges(data=True)]
    large = [hop for hop in hops if hop[3] > 20]
    times = [time for _, _, time, _ in large]
    tried = {(src, dst) for src, dst, time, amount in hops if amount <= 20 and time <= min(times) - DAY_S}
    paid_outsiders = {
        src
        for src, _, time, amount in large
        if src in ordinary
        for _, dst, own in ordinary.out_edges(src, data=True)
        if dst not in ring and abs(own["time"] - time) <= DAY_S and 0.84 < own["amount"] / amount < 1.16
    }
    signs = {
        "split": min(Counter(hop[:2] for hop in hops if hop[2] >= min(times)).values()) >= 2,
        "tested": tried == set(ring.edges()),
        "slow": (max(times) - min(times)) * SECOND > Config().tau_us,
        "own payments": paid_outsiders == {src for src, *_ in hops},
    }
    return {name for name, shows in signs.items() if shows}


def test_every_shape_comes_in_every_disguise(bank, graphs):
    found = [disguises_of(graphs[number], graphs[None]) for number in range(len(bank.typologies))]
    every = {"split", "tested", "slow", "own payments"}
    assert set().union(*found[:16]) == every
    assert 0.45 < sum(map(bool, found)) / len(found) < 0.55
    for typology in set(bank.typologies):
        of_shape = [each for each, name in zip(found, bank.typologies, strict=True) if name == typology]
        assert set().union(*of_shape) >= every - ({"split"} if typology == "structuring" else set())


def test_some_people_sweep_most_of_each_wage_to_savings(honest):
    sweepers = 0
    for got, paid in honest.values():
        if len(got) >= 3 and len(owners := {other for other, *_ in got + paid}) == 1:
            income = honest[owners.pop()][0]
            sweepers += all(
                any(0 < time - paid_s < DAY_S / 2 and 0.55 < swept / wage < 1 for _, paid_s, wage in income)
                for _, time, swept in got
            )
    assert 30 < sweepers < 90


def test_a_marketplace_pays_its_sellers_in_batches_less_its_fee(honest):
    def is_marketplace(got, paid):
        cleared = [order for order in got if order[1] + 2 * DAY_S <= paid[-1][1]]
        return total(paid) == pytest.approx(0.9 * total(cleared), abs=2)

    busy = [(got, paid) for got, paid in honest.values() if len(got) > 1000 and paid]
    [(_, payouts)] = [account for account in busy if is_marketplace(*account)]
    assert len({time for _, time, _ in payouts}) == 13
    assert len({seller for seller, *_ in payouts}) > 20


def test_house_purchases_pass_through_a_client_account_that_is_never_overdrawn(honest):
    [(got, paid)] = [
        (got, paid)
        for got, paid in honest.values()
        if total(got) > 5e5 and total(got) == pytest.approx(total(paid))
    ]
    assert 3 <= len(got) / 2 == len(paid) / 3 <= 20
    for _, now, _ in paid:
        came, left = (total(each for each in side if each[1] <= now) for side in (got, paid))
        assert came > left - 0.01


def test_a_treasury_brings_its_subsidiaries_to_zero_every_evening(honest):
    def ends_each_day_at_zero(got, paid):
        balance = Counter()
        for sign, side in ((1, got), (-1, paid)):
            for _, time, amount in side:
                balance[time // DAY_S] += sign * amount
        return len(balance) > 20 and max(map(abs, balance.values())) < 1

    subsidiaries = {account for account, sides in honest.items() if ends_each_day_at_zero(*sides)}
    treasuries = [
        sides
        for sides in honest.values()
        if all({other for other, *_ in side} == subsidiaries for side in sides)
    ]
    assert (len(subsidiaries), len(treasuries)) == (6, 1)
