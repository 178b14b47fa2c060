"""Laundering rings to plant in a generated bank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from motifwatch.core.arrays import Floats, Ints
from motifwatch.offline.demo.books import DAY_S, HOUR_S, Books

SHORTEST_S = 6 * HOUR_S
LONGEST_S = 4 * DAY_S - HOUR_S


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
        life_s = int(random.integers(SHORTEST_S, LONGEST_S))
        start_s = int(random.integers(0, books.end_s - life_s))
        size = 1 + int(max(hops.src.max(), hops.dst.max()))
        members = _recruit(books, customers[books.opened_s[customers] <= start_s], size)
        books.pay(members[hops.src], members[hops.dst], start_s + hops.when * life_s, hops.amount, ring)
        typologies.append(typology)
    return typologies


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


_SHAPES: tuple[tuple[str, Callable[[Generator, float], Hops]], ...] = (
    ("cycle", _loop),
    ("scatter_gather", _scatter_gather),
    ("fan_in", _fan_in),
    ("layering", _layering),
    ("cycle", _shuffled_loop),
    ("gather_scatter", _gather_scatter),
    ("fan_out", _fan_out),
    ("structuring", _structuring),
)
