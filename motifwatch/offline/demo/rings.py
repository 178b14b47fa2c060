"""Laundering rings to plant in a generated bank."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from motifwatch.core.arrays import Floats, Ints
from motifwatch.offline.backtest.planting.kinds import KINDS
from motifwatch.offline.demo.books import DAY_S, HOUR_S, Books

SHORTEST_S = 6 * HOUR_S
LONGEST_S = 4 * DAY_S - HOUR_S
_SLOW_S = (5 * DAY_S, 10 * DAY_S)
_TEST_LEAD_S = (DAY_S, 3 * DAY_S)
_DISGUISES = ("split", "tested", "slow", "own_payments")


class Hops(NamedTuple):
    """Payments between a ring's members, numbered from 0. `when` runs from 0 to 1 over the ring's life."""

    src: Ints
    dst: Ints
    when: Floats
    amount: Floats


def plant_rings(books: Books, customers: Ints, count: int) -> list[str]:
    """Plant rings of every shape in turn, at any time. Returns the typology of each, by ring number."""
    random = books.random
    typologies = []
    for ring in range(count):
        typology, shape = _SHAPES[ring % len(_SHAPES)]
        hops = shape(random, float(books.around(24_000, 0.7, 1)[0]))
        disguise = _disguise_of(ring)
        # Structuring is paid in parts already.
        if disguise == "split" and typology != "structuring":
            hops = _in_parts(random, hops)
        if disguise == "slow":
            hops = hops._replace(when=(hops.when - hops.when.min()) / np.ptp(hops.when))
            life_s = min(int(random.integers(*_SLOW_S)), books.end_s - DAY_S)
        else:
            life_s = int(random.integers(SHORTEST_S, LONGEST_S))
        lead_s = _TEST_LEAD_S[1] if disguise == "tested" else 0
        start_s = int(random.integers(lead_s, books.end_s - life_s))
        size = 1 + int(max(hops.src.max(), hops.dst.max()))
        known = customers[books.opened_s[customers] <= start_s - lead_s]
        members = _recruit(books, known, size)
        src, dst, time_s = members[hops.src], members[hops.dst], start_s + hops.when * life_s
        books.pay(src, dst, time_s, hops.amount, ring)
        if disguise == "tested":
            pairs = np.unique([src, dst], axis=1)
            tested_s = start_s - random.integers(*_TEST_LEAD_S, pairs.shape[1])
            books.pay(pairs[0], pairs[1], tested_s, random.integers(1, 21, pairs.shape[1]), ring)
        if disguise == "own_payments":
            _pay_outsiders(books, src, time_s, hops.amount, known[~np.isin(known, members)])
        typologies.append(typology)
    return typologies


def _disguise_of(ring: int) -> str | None:
    """Every second round of the shapes is disguised, and a shape meets each disguise in turn."""
    round_number, shape = divmod(ring, len(_SHAPES))
    return _DISGUISES[(shape + round_number // 2) % len(_DISGUISES)] if round_number % 2 else None


def _in_parts(random: Generator, hops: Hops) -> Hops:
    """Each hop as 2 to 4 payments: none later than the hop, and none before its money has come."""
    parts = []
    for src, dst, when, amount in zip(*hops, strict=True):
        earliest = hops.when[(hops.dst == src) & (hops.when < when)].max(initial=max(when - 0.2, 0))
        count = int(random.integers(2, 5))
        times = random.uniform(earliest, when, count)
        parts.append(Hops(np.full(count, src), np.full(count, dst), times, _split(random, amount, count)))
    return _joined(*parts)


def _pay_outsiders(books: Books, payers: Ints, time_s: Floats, amount: Floats, outsiders: Ints) -> None:
    """Within a day of one of its hops, each payer makes an ordinary payment of about that size."""
    random = books.random
    _, hop = np.unique(payers, return_index=True)
    paid_s = np.clip(time_s[hop] + random.uniform(-DAY_S, DAY_S, len(hop)), time_s.min(), books.end_s - 1)
    like_sized = amount[hop] * random.uniform(0.85, 1.15, len(hop))
    books.pay(payers[hop], random.choice(outsiders, len(hop)), paid_s, like_sized)


def _recruit(books: Books, customers: Ints, size: int) -> Ints:
    """Customers who go on with their lives, accounts opened for the purpose, or some of each."""
    random = books.random
    fresh = random.binomial(size, random.choice([0.0, 0.4, 1.0], p=[0.4, 0.4, 0.2]))
    mules = random.choice(customers, size - fresh, replace=False)
    return random.permutation(np.append(mules, books.open_accounts(fresh)))


def _kept(random: Generator, count: int) -> Floats:
    """The share that each go-between passes on, after a cut."""
    return random.uniform(0.96, 0.998, count)


def _split(random: Generator, total: float, parts: int) -> Floats:
    return total * random.dirichlet(np.full(parts, 12.0))


def _stage(random: Generator, src: Ints | int, dst: Ints | int, amount: Floats, stage: int, of: int) -> Hops:
    """Payments at any time within one of a ring's equal stages."""
    when = (stage + random.random(len(amount))) / of
    return Hops(np.broadcast_to(src, len(amount)), np.broadcast_to(dst, len(amount)), when, amount)


def _joined(*stages: Hops) -> Hops:
    return Hops(*map(np.concatenate, zip(*stages, strict=True)))


def _loop(random: Generator, total: float) -> Hops:
    members = np.arange(random.integers(3, 13))
    amount = total * np.cumprod(_kept(random, len(members)))
    return Hops(members, np.roll(members, -1), np.sort(random.random(len(members))), amount)


def _shuffled_loop(random: Generator, total: float) -> Hops:
    """Members advance the money from their own funds, so the hops come in any order."""
    loop = _loop(random, total)
    return loop._replace(when=random.permutation(loop.when))


def _fan_in(random: Generator, total: float) -> Hops:
    senders = np.arange(1, random.integers(6, 17))
    return _stage(random, senders, 0, _split(random, total, len(senders)), 0, 1)


def _fan_out(random: Generator, total: float) -> Hops:
    fan = _fan_in(random, total)
    return fan._replace(src=fan.dst, dst=fan.src)


def _structuring(random: Generator, _total: float) -> Hops:
    """Several senders pay one collector, once or twice each, just under the reporting threshold."""
    senders = np.arange(1, random.integers(5, 10))
    senders = np.repeat(senders, random.integers(1, 3, len(senders)))
    return _stage(random, senders, 0, random.integers(180, 200, len(senders)).astype(np.float64) * 50, 0, 1)


def _scatter_gather(random: Generator, total: float) -> Hops:
    between = np.arange(2, random.integers(5, 13))
    scatter = _stage(random, 0, between, _split(random, total, len(between)), 0, 2)
    passed_on = scatter.amount * _kept(random, len(between))
    when = scatter.when + random.uniform(0.02, 0.5, len(between))
    return _joined(scatter, Hops(between, np.ones_like(between), when, passed_on))


def _gather_scatter(random: Generator, total: float) -> Hops:
    senders = np.arange(1, random.integers(4, 10))
    recipients = senders[-1] + np.arange(1, random.integers(4, 10))
    passed_on = total * _kept(random, 1)[0]
    return _joined(
        _stage(random, senders, 0, _split(random, total, len(senders)), 0, 2),
        _stage(random, 0, recipients, _split(random, passed_on, len(recipients)), 1, 2),
    )


def _layering(random: Generator, total: float) -> Hops:
    """A fan-in, a chain of pass-through accounts, and a fan-out."""
    chain = int(random.integers(2, 5))
    senders = chain + np.arange(random.integers(4, 9))
    recipients = senders[-1] + np.arange(1, random.integers(5, 10))
    left = total * np.cumprod(_kept(random, chain))
    stages = chain + 1
    return _joined(
        _stage(random, senders, 0, _split(random, total, len(senders)), 0, stages),
        *(_stage(random, link - 1, link, left[link - 1 : link], link, stages) for link in range(1, chain)),
        _stage(random, chain - 1, recipients, _split(random, left[-1], len(recipients)), chain, stages),
    )


def _of_kind(kind: str, random: Generator, total: float) -> Hops:
    """One of the shapes that a backtest plants."""
    legs = KINDS[kind](Random(int(random.integers(2**63))))
    src, dst, stage, share = map(np.array, zip(*legs, strict=True))
    left = total * np.cumprod(_kept(random, stage.max() + 1))
    return Hops(src, dst, (stage + random.random(len(legs))) / len(left), left[stage] * share)


_SHAPES: tuple[tuple[str, Callable[[Generator, float], Hops]], ...] = (
    ("cycle", _loop),
    ("scatter_gather", _scatter_gather),
    ("fan_in", _fan_in),
    ("layering", _layering),
    ("cycle", _shuffled_loop),
    ("gather_scatter", _gather_scatter),
    ("fan_out", _fan_out),
    ("structuring", _structuring),
    ("chain", partial(_of_kind, "chain")),
    ("peel_chain", partial(_of_kind, "peel-chain")),
    ("collection", partial(_of_kind, "fan-in")),
    ("circle", partial(_of_kind, "circle")),
)
