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
    return generate_bank(60_000, rings=240, days=60, seed=3)


@pytest.fixture(scope="module")
def rows(bank):
    return list(csv.DictReader(bank.csv_lines()))


@pytest.fixture(scope="module")
def rings(rows):
    """By typology, each ring as a graph whose edges carry their time and amount."""
    graphs = defaultdict(lambda: defaultdict(nx.MultiDiGraph))
    for row in rows:
        if row["pattern"]:
            graph = graphs[row["typology"]][row["pattern"]]
            graph.add_edge(row["src"], row["dst"], time=int(row["time"]), amount=float(row["amount"]))
    return {typology: list(by_id.values()) for typology, by_id in graphs.items()}


def values(edges, name):
    return [details[name] for *_, details in edges]


def test_a_seed_gives_one_bank():
    first, again, other = (list(generate_bank(6000, rings=4, seed=seed).csv_lines()) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("transactions", "days", "rings"), [(438, 7, 2), (5625, 90, 28), (50_000, 800, 0)])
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


def test_every_ring_is_connected_and_fits_the_default_tau(rings):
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


@pytest.mark.parametrize("typology", ["scatter_gather", "gather_scatter", "layering"])
def test_go_betweens_pass_on_most_of_what_they_got_after_they_got_it(rings, typology):
    for ring in rings[typology]:
        between = [account for account in ring if ring.in_degree(account) and ring.out_degree(account)]
        assert len(between) == 1 if typology == "gather_scatter" else len(between) >= 2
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
