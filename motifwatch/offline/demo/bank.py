"""A believable bank, generated from a seed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.offline.demo.books import FIRST_DAY, Books, Payments
from motifwatch.offline.demo.look_alikes import add_look_alikes
from motifwatch.offline.demo.rings import plant_rings
from motifwatch.offline.demo.town import PAYMENTS_PER_PERSON_DAY, Town
from motifwatch.times import SECOND

_FEWEST_DAYS = 7
_FEWEST_PEOPLE = 50
_MOST_TRANSACTIONS = 50_000_000
_TRANSACTIONS_PER_RING = 200


@dataclass(frozen=True, eq=False)
class Bank:
    days: int
    accounts: list[str]
    """Ids, by account number. They are drawn at random, so they tell nothing of their holder."""
    payments: Payments
    typologies: list[str]
    """Of each planted ring, by ring number."""

    def unix_times(self) -> Ints:
        return self.payments.time_s + int(FIRST_DAY.astype("datetime64[s]").astype(np.int64))

    def edges(self) -> EdgeBatch:
        """The payments, row for row, without their labels."""
        ids, payments = Texts.of(self.accounts), self.payments
        time_us = self.unix_times() * SECOND
        return EdgeBatch.of(ids.take(payments.src), ids.take(payments.dst), time_us, amount=payments.amount)

    def labels(self) -> tuple[list[str], list[str]]:
        """The ring and the typology of each payment; both empty on an ordinary one."""
        rings = self.payments.ring.tolist()
        ids = {ring: str(ring + 1) for ring in range(len(self.typologies))}
        typologies = dict(enumerate(self.typologies))
        return [ids.get(ring, "") for ring in rings], [typologies.get(ring, "") for ring in rings]

    def csv_lines(self) -> Iterator[str]:
        yield "src,dst,time,amount,pattern,typology"
        columns = self.payments.src, self.payments.dst, self.unix_times(), self.payments.amount
        rows = zip(*(column.tolist() for column in columns), *self.labels(), strict=True)
        for src, dst, time, amount, ring, typology in rows:
            yield f"{self.accounts[src]},{self.accounts[dst]},{time},{amount:.2f},{ring},{typology}"


def generate_bank(transactions: int, *, rings: int = 0, days: int = 90, seed: int = 0) -> Bank:
    """Exactly `transactions` payments over `days`, those of the `rings` included."""
    if days < _FEWEST_DAYS:
        raise InputError(f"days: {days} is too short for a bank; use {_FEWEST_DAYS} or more")
    if transactions > _MOST_TRANSACTIONS:
        raise InputError(f"transactions: the bank is made in memory; use at most {_MOST_TRANSACTIONS:,}")
    people = int(transactions / (days * PAYMENTS_PER_PERSON_DAY))
    if people < _FEWEST_PEOPLE:
        fewest = int(np.ceil(_FEWEST_PEOPLE * days * PAYMENTS_PER_PERSON_DAY))
        raise InputError(f"transactions: {transactions:,} is too few for {days} days; use {fewest:,} or more")
    if not 0 <= rings <= (most := transactions // _TRANSACTIONS_PER_RING):
        raise InputError(f"rings: {rings} cannot hide in {transactions:,} transactions; use 0 to {most:,}")

    books = Books(days, np.random.default_rng(seed))
    town = Town(books, people)
    town.live()
    typologies = plant_rings(books, town.people, rings)
    add_look_alikes(town)
    town.go_shopping(transactions - len(books))
    numbers = books.random.choice(10**8, len(books.opened_s), replace=False)
    return Bank(days, [f"A{number:08d}" for number in numbers.tolist()], books.payments(), typologies)
