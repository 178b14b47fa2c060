"""A generated stream of payments with heavy-tailed degrees.

    python -m benchmarks.payments EDGES FILE.csv [--days 30] [--seed 0]

People shop, pay each other and draw wages; businesses pay suppliers. The size of a business follows Zipf's
law, and the large ones both take and make most payments, so money has many ways round. A larger stream is
a larger bank over the same days: each account is as busy as before. No ring is planted.
"""

import argparse
from typing import NamedTuple

import numpy as np

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.times import DAY, SECOND

DAYS = 30
START_US = 1_767_225_600 * SECOND  # 2026-01-01
DAILY_PER_ACCOUNT = 1.0
BUSINESS_SHARE = 0.05
LARGEST_RANK = 10
"""Zipf's law starts at this rank: the largest business takes 1 to 2% of the purchases."""
NEIGHBOURHOOD = 50
HOURLY = np.array([2, 1, 1, 1, 1, 2, 4, 8, 12, 14, 15, 16, 18, 17, 15, 15, 16, 18, 17, 14, 11, 8, 5, 3])
_ROWS_PER_WRITE = 500_000


class Kind(NamedTuple):
    share: float
    regulars: float
    """The mean rank of the regular counterparty that a payment goes to."""
    strangers: float
    """The share of payments that go to anyone."""
    median_amount: float
    spread: float


PURCHASE = Kind(0.70, 4, 0.15, 25, 1.1)
TRANSFER = Kind(0.17, 2, 0.10, 60, 1.3)
PAYOUT = Kind(0.07, 0.5, 0.15, 900, 1.0)
SUPPLY = Kind(0.06, 6, 0.10, 1500, 1.5)
KINDS = (PURCHASE, TRANSFER, PAYOUT, SUPPLY)


class Payments(NamedTuple):
    """Sorted by time, which is in whole seconds. Accounts are numbers."""

    src: np.ndarray
    dst: np.ndarray
    time_us: np.ndarray
    cents: np.ndarray

    def batch(self, start=0, stop=None):
        """These rows, as a reader of the CSV gives them."""
        src, dst, time_us, cents = (column[start:stop] for column in self)
        ids = _texts(np.arange(start, start + len(src)), "t", 9)
        return EdgeBatch.of(_texts(src, "A", 8), _texts(dst, "A", 8), time_us, id=ids, amount=cents / 100)

    def write_csv(self, path):
        with open(path, "w") as file:
            file.write("id,src,dst,time,amount\n")
            for start in range(0, len(self.src), _ROWS_PER_WRITE):
                src, dst, time_us, cents = (column[start : start + _ROWS_PER_WRITE] for column in self)
                times = np.datetime_as_string(time_us.astype("M8[us]"), "s", "UTC")
                rows = zip(src.tolist(), dst.tolist(), times.tolist(), cents.tolist(), strict=True)
                file.writelines(
                    f"t{number:09},A{payer:08},A{payee:08},{time},{paid // 100}.{paid % 100:02}\n"
                    for number, (payer, payee, time, paid) in enumerate(rows, start)
                )


def generate_payments(edges, days=DAYS, seed=0):
    random = np.random.default_rng(seed)
    accounts = max(4 * NEIGHBOURHOOD, int(edges / days / DAILY_PER_ACCOUNT))
    businesses = int(accounts * BUSINESS_SHARE)
    people = accounts - businesses
    sizes = np.cumsum(1 / (np.arange(businesses) + LARGEST_RANK))
    activity = np.cumsum(random.lognormal(0, 1, people))

    def business(chance):
        return people + np.searchsorted(sizes, chance * sizes[-1])

    def person(chance):
        return np.searchsorted(activity, chance * activity[-1])

    kinds = random.choice(len(KINDS), edges, p=[kind.share for kind in KINDS])
    src, dst, cents = np.empty((3, edges), np.int64)
    for number, kind in enumerate(KINDS):
        rows = np.flatnonzero(kinds == number)
        own = (business if kind is SUPPLY else person)(random.random(len(rows)))
        rank = random.exponential(kind.regulars, len(rows)).astype(np.int64)
        stranger = random.random(len(rows)) < kind.strangers
        chance = np.where(stranger, random.random(len(rows)), _fixed_chance(own, rank, seed, number))
        if kind is TRANSFER:
            # Friends live near each other, and each is the other's friend of the same rank.
            area = own // NEIGHBOURHOOD
            turn = (_fixed_chance(area, rank, seed) * NEIGHBOURHOOD).astype(np.int64)
            friend = np.minimum(area * NEIGHBOURHOOD + (turn - own) % NEIGHBOURHOOD, people - 1)
            other = np.where(stranger, person(chance), friend)
        else:
            other = business(chance)
        other = np.where(other == own, (own + 1) % accounts, other)
        src[rows], dst[rows] = (other, own) if kind is PAYOUT else (own, other)
        # Half of the variance is the pair's own: the same two accounts deal in like amounts.
        habit = (_fixed_chance(own, other, seed) - 0.5) * np.sqrt(12)
        deviation = (habit + random.normal(size=len(rows))) * kind.spread / np.sqrt(2)
        amount = kind.median_amount * np.exp(deviation)
        round_sum = random.random(len(rows)) < (0.5 if kind is TRANSFER else 0.05)
        cents[rows] = np.where(round_sum, np.ceil(amount / 5) * 500, np.ceil(amount * 100))

    seconds = random.choice(24, edges, p=HOURLY / HOURLY.sum()) * 3600 + random.integers(3600, size=edges)
    time_us = np.sort(START_US + random.integers(days, size=edges) * DAY + seconds * SECOND)
    names = random.permutation(accounts)
    return Payments(names[src], names[dst], time_us, cents)


def _fixed_chance(*parts):
    """A number from 0 to 1 that is the same whenever the parts are."""
    bits = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        bits = (bits + np.asarray(part).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        bits ^= bits >> np.uint64(29)
    return (bits >> np.uint64(11)) / 2.0**53


def _texts(numbers, prefix, digits):
    data = np.full((len(numbers), digits + 1), ord(prefix), np.uint8)
    for place in range(digits):
        data[:, digits - place] = ord("0") + numbers // 10**place % 10
    return Texts(data.ravel(), np.arange(len(numbers) + 1) * (digits + 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("edges", type=int)
    parser.add_argument("file")
    parser.add_argument("--days", type=int, default=DAYS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if min(arguments.edges, arguments.days) < 1 or arguments.seed < 0:
        parser.error("edges and --days must be 1 or more, and --seed 0 or more")
    generate_payments(arguments.edges, arguments.days, arguments.seed).write_csv(arguments.file)


if __name__ == "__main__":
    main()
