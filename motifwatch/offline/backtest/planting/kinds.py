"""The kinds of ring that are planted, as hops between numbered accounts."""

from collections.abc import Callable
from itertools import pairwise, permutations
from random import Random
from typing import NamedTuple

MOST_ACCOUNTS = 20


class Leg(NamedTuple):
    src: int
    dst: int
    stage: int
    """Every hop of one stage comes before any of the next, and each stage keeps a little of the money."""
    share: float
    """Of the ring's money."""


def _loop(chance: Random) -> list[Leg]:
    size = chance.randint(3, 8)
    return [Leg(stage, (stage + 1) % size, stage, 1) for stage in range(size)]


def _chain(chance: Random) -> list[Leg]:
    return [Leg(stage, stage + 1, stage, 1) for stage in range(chance.randint(4, 8))]


def _peel_chain(chance: Random) -> list[Leg]:
    """At each account a slice goes off to the side, and the rest goes on."""
    length, left, hops = chance.randint(4, 7), 1.0, [Leg(0, 1, 0, 1)]
    for stage in range(1, length):
        peeled = left * chance.uniform(0.05, 0.2)
        left -= peeled
        hops += [Leg(stage, stage + 1, stage, left), Leg(stage, length + stage, stage, peeled)]
    return hops


def _layers(chance: Random, *sizes: int) -> list[Leg]:
    """Each account of the larger of two neighbouring layers deals with one of the smaller."""
    starts = [sum(sizes[:layer]) for layer in range(len(sizes))]
    held = dict(enumerate(parts_of_one(chance, sizes[0])))
    hops = []
    for stage, ((start, size), (next_start, next_size)) in enumerate(
        pairwise(zip(starts, sizes, strict=True))
    ):
        for payer in range(size):
            payees = range(next_start + payer % next_size, next_start + next_size, size)
            for payee, part in zip(payees, parts_of_one(chance, len(payees)), strict=True):
                hops.append(Leg(start + payer, payee, stage, held[start + payer] * part))
                held[payee] = held.get(payee, 0) + hops[-1].share
    return hops


def _circle(chance: Random) -> list[Leg]:
    """A group whose members pay each other to and fro."""
    pairs = list(permutations(range(chance.randint(4, 6)), 2))
    chosen = chance.sample(pairs, len(pairs) * 3 // 4)
    return [Leg(src, dst, 0, chance.uniform(0.3, 0.6)) for src, dst in chosen]


def _structuring(chance: Random) -> list[Leg]:
    """Here a share is of the reporting threshold."""
    payers = chance.choice((1, 3, 5))
    return [Leg(1 + turn % payers, 0, 0, chance.uniform(0.9, 0.99)) for turn in range(chance.randint(5, 10))]


def parts_of_one(chance: Random, count: int) -> list[float]:
    weights = [chance.uniform(1, 2) for _ in range(count)]
    return [weight / sum(weights) for weight in weights]


KINDS: dict[str, Callable[[Random], list[Leg]]] = {
    "loop": _loop,
    "chain": _chain,
    "scatter-gather": lambda chance: _layers(chance, 1, chance.randint(3, 8), 1),
    "fan-in": lambda chance: _layers(chance, chance.randint(6, 15), 1, 1),
    "layering": lambda chance: _layers(chance, 1, 3, chance.randint(6, 9), 2, 1),
    "peel-chain": _peel_chain,
    "gather-scatter": lambda chance: _layers(chance, chance.randint(3, 7), 1, chance.randint(3, 7)),
    "fan-out": lambda chance: _layers(chance, 1, 1, chance.randint(6, 15)),
    "circle": _circle,
    "structuring": _structuring,
}
