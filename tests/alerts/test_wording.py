"""Every sum, count and span that an alert states is worked out again, from its transactions and the input."""

import random
import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import networkx
import pytest

from tests.alerts.scenes import START_US, batch_of, chain, loop, named, revisions, scatter, town

UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
SUM = r"[\d,.e+-]+(?: [A-Z]{3})?"
PIECES = {
    "MONEY": rf"(money|{SUM}(?: and {SUM})*)",
    "SPAN": r"(at one time|within a second|in [\d,]+ (?:day|hour|minute|second)s?)",
    "PARTY": r"([\d,]+ accounts|\S+)",
    "COUNT": r"([\d,]+)",
}


def stream_of(seed):
    """Rings of every shape, in parts and disguises, among accounts that also deal by chance."""
    rng, people = random.Random(seed), named("p", 150)
    payments = town(days=30, people=150, seed=seed)
    payments += [(*rng.sample(people, 2), rng.uniform(0, 720), rng.lognormvariate(6, 1)) for _ in range(250)]
    for number in range(24):
        names, start, amount = rng.sample(people, 9), rng.uniform(0, 650), rng.lognormvariate(8, 1.5)
        size, gap = rng.randint(3, 8), rng.choice([0, 0.01, 2, 15])
        gathered = [(name, names[0], start + i * gap, amount) for i, name in enumerate(names[2 : 2 + size])]
        ring = [
            loop(names[:size], start, gap, amount),
            [
                (a, b, start + rng.uniform(0, 50), x * rng.choice([1, 1, 0.2]))
                for a, b, _, x in loop(names[:size])
            ],
            chain(names, start, gap, amount),
            scatter(names[0], names[2:], lambda _, sink=names[1]: sink, start, amount),
            [*gathered, (names[0], names[1], start + 9 * gap + 1, amount * len(gathered))],
            [(a, b, time, 9500.0) for a, b, time, _ in gathered],
            [
                (*rng.sample(names[:6], 2), start + rng.uniform(0, 40), amount * rng.random())
                for _ in range(25)
            ],
            [hop for lap in range(3) for hop in loop(names[:size], start + 9 * lap, 1, amount)],
        ][number % 8]
        parts = rng.choice([1, 1, 3]) if number % 8 != 5 else 1
        payments += [(a, b, time + part / 100, x / parts) for a, b, time, x in ring for part in range(parts)]
    if seed % 3 == 2:
        payments = [(a, b, time, None if rng.random() < 0.2 else x) for a, b, time, x in payments]
    return payments, [rng.choice(["USD", "USD", "USD", "EUR"]) if seed % 3 == 1 else "" for _ in payments]


def number(text):
    return float(text.replace(",", ""))


def totals(transactions):
    sums = defaultdict(float)
    for each in transactions:
        sums[each.currency or ""] += float("nan") if each.amount is None else each.amount
    return sums


def is_money(text, sums):
    if text == "money":
        return any(total != total for total in sums.values())
    said = {part.partition(" ")[2]: number(part.partition(" ")[0]) for part in text.split(" and ")}
    return said == pytest.approx(dict(sums), rel=0.006)


def is_span(text, transactions):
    seconds = (
        max(each.time for each in transactions) - min(each.time for each in transactions)
    ).total_seconds()
    if not text.startswith("in "):
        return seconds < 1 and (seconds == 0) == (text == "at one time")
    _, count, unit = text.split()
    return abs(seconds / UNITS[unit.rstrip("s")] - number(count)) <= 0.5


def is_party(text, accounts):
    return text == (next(iter(accounts)) if len(accounts) == 1 else f"{len(accounts):,} accounts")


class Facts:
    """Each method checks the sentence that its docstring spells."""

    def __init__(self, alert, payments):
        self.alert, self.all, self.input = alert, alert.transactions, payments
        self.graph = networkx.DiGraph([(each.src, each.dst) for each in self.all])
        self.circuit = max(networkx.strongly_connected_components(self.graph), key=len)
        self.passing = [account for account in self.graph if self.into(account) and self.out_of(account)]

    def into(self, *accounts):
        return [each for each in self.all if each.dst in accounts]

    def out_of(self, *accounts):
        return [each for each in self.all if each.src in accounts]

    def hops(self):
        account = next(account.id for account in self.alert.accounts if account.role == "origin")
        for _ in self.circuit:
            hop = [each for each in self.out_of(account) if each.dst in self.circuit]
            account = hop[0].dst
            yield hop

    def went_round(self, moved, accounts, span, starting, ending, largest, back, shuffled, again, further):
        r"""(?:Payments|MONEY) went round COUNT accounts SPAN(?:, starting as MONEY and ending as MONEY|, in hops of up to MONEY| and COUNT% came back|(, its hops out of time order)|, again and again, in COUNT payments)?(?:; COUNT further accounts? fed or drained it)?"""  # noqa: E501
        hops = list(self.hops())
        sizes = [sum(totals(hop).values()) for hop in hops]
        assert (number(accounts), number(further or "0")) == (len(hops), len(self.graph) - len(hops))
        assert is_span(span, [each for hop in hops for each in hop])
        assert not moved or (
            is_money(moved, self.alert.moved) and sum(self.alert.moved.values()) <= 2.001 * min(sizes)
        )
        assert not starting or (is_money(starting, totals(hops[0])) and is_money(ending, totals(hops[-1])))
        assert not largest or is_money(largest, dict.fromkeys(self.alert.moved, max(sizes)))
        assert not back or abs(number(back) - 100 * sizes[-1] / sizes[0]) <= 0.501
        assert not shuffled or any(after[-1].time < before[0].time for before, after in zip(hops, hops[1:]))  # noqa: B905, RUF007
        assert not again or number(again) == sum(map(len, hops))

    def at_hub(self, hub, taken_in, payers, paid, payees, span):
        r"""(\S+) (?:took in MONEY from COUNT accounts?)?(?: and )?(?:paid MONEY to COUNT accounts?)? SPAN"""
        assert (number(payers or "0"), number(payees or "0")) == (
            self.graph.in_degree(hub),
            self.graph.out_degree(hub),
        )
        assert not taken_in or is_money(taken_in, totals(self.into(hub)))
        assert not paid or is_money(paid, totals(self.out_of(hub)))
        assert is_span(span, self.into(hub) + self.out_of(hub))

    def sent_through(self, sources, sent, between, sinks, span, arrived):
        r"""PARTY sent MONEY through COUNT accounts? to PARTY SPAN(?:, where MONEY arrived)?"""
        first, last = ([a for a in self.graph if not dealings(a)] for dealings in (self.into, self.out_of))
        assert is_party(sources, first) and is_party(sinks, last) and number(between) == len(self.passing) > 0
        assert is_money(sent, totals(self.out_of(*first))) and is_money(
            arrived or "money", totals(self.into(*last))
        )
        assert is_span(span, self.all)

    def among_themselves(self, accounts, payments, span, moved):
        r"""COUNT accounts made COUNT payments among themselves SPAN(?:, which moved MONEY)?"""
        assert (number(accounts), number(payments)) == (len(self.graph), len(self.all)) and is_span(
            span, self.all
        )
        assert not moved or is_money(moved, self.alert.moved)

    def new_pairs(self, new, pairs, count, unit):
        r"""(?:[Nn]o payer had paid its payee|[Ii]n at least COUNT of the COUNT pairs, the payer had not paid the payee) in the COUNT (\w+) before"""  # noqa: E501
        reach = timedelta(seconds=number(count) * UNITS[unit.rstrip("s")])
        assert min(time for *_, time in self.input) <= self.all[0].time - reach
        firsts = {(each.src, each.dst): each.time for each in reversed(self.all)}
        old = {
            (a, b)
            for a, b, time in self.input
            if (a, b) in firsts and timedelta(0) < firsts[a, b] - time <= reach
        }
        assert number(new or str(len(firsts))) <= len(firsts) - len(old) and number(
            pairs or str(len(firsts))
        ) == len(firsts)

    def shape(self, pairs, accounts, hub, widest, circuit):
        r"""COUNT pairs? among COUNT accounts(?:; (\S+) is in COUNT of them)?(?:; money can go round COUNT of the accounts)?"""  # noqa: E501
        assert (number(pairs), number(accounts)) == (len(self.graph.edges), len(self.graph))
        assert not hub or self.graph.degree(hub) == number(widest)
        assert number(circuit or "1") == len(self.circuit)

    def speed(self, payments, span):
        r"""COUNT payments SPAN"""
        assert number(payments) == len(self.all) and is_span(span, self.all)

    def flow(self, passing):
        r"""COUNT accounts? both received and paid"""
        assert number(passing) == len(self.passing)

    def order(self, count, passing):
        r"""money came in before any went out at COUNT of the COUNT accounts? that received and paid"""
        first = [self.into(account)[0].time <= self.out_of(account)[0].time for account in self.passing]
        assert (number(count), number(passing)) == (sum(first), len(first))

    def amounts(self, within, count, passing):
        r"""the sums in and out agree within COUNT% at COUNT of the COUNT accounts? that received and paid"""
        sides = [(totals(self.into(account)), totals(self.out_of(account))) for account in self.passing]
        agree = [
            len(one | other) == 1 and other == pytest.approx(dict(one), rel=number(within) / 100)
            for one, other in sides
        ]
        assert (number(count), number(passing)) == (sum(agree), len(agree))

    def threshold(self, near, payments):
        r"""COUNT of the COUNT payments lay within 10% under a reporting threshold"""
        assert (number(near), number(payments)) == (
            sum(9000 <= (t.amount or 0) < 10_000 for t in self.all),
            len(self.all),
        )


CHECKS = {
    re.compile(re.sub("|".join(PIECES), lambda name: PIECES[name[0]], check.__doc__)): check
    for check in vars(Facts).values()
    if callable(check) and check.__doc__
}


@pytest.mark.parametrize("seed", range(6))
def test_every_figure_in_a_reason_and_its_evidence_is_true(seed):
    payments, currencies = stream_of(seed)
    start = datetime.fromtimestamp(START_US / 1e6, UTC)
    dealings = [(a, b, start + timedelta(microseconds=round(hours * 3.6e9))) for a, b, hours, _ in payments]
    checked = set()
    for alert in revisions(batch_of(payments, currency=currencies), min_score=2):
        facts = Facts(alert, dealings)
        for sentence in [
            *alert.reason.removesuffix(".").split(". "),
            *(each.detail for each in alert.evidence),
        ]:
            claims = [
                (check, found) for pattern, check in CHECKS.items() if (found := pattern.fullmatch(sentence))
            ]
            assert claims or not re.search(r"\d", sentence), sentence
            for check, found in claims:
                checked.add(check)
                check(facts, *found.groups())
        for currency, moved in alert.moved.items():
            assert (
                0
                < moved
                <= 1.000001 * sum(t.amount or 0 for t in alert.transactions if (t.currency or "") == currency)
            )
        assert sum(each.points for each in alert.evidence) == pytest.approx(alert.score)
    assert checked == set(CHECKS.values())
