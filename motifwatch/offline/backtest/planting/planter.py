"""Planting rings among a file's own accounts, with sums, a currency and a clock like the file's."""

import math
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.core.arrays import Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.offline.backtest.labels import Ring
from motifwatch.offline.backtest.planting.kinds import KINDS, MOST_ACCOUNTS, parts_of_one

DISGUISES = ("plain", "split", "tested", "slow", "skimmed", "shuffled", "busy")
# Where a disguise would change nothing, or undo the ring, the ring is plain.
_POINTLESS = {"structuring": ("split", "skimmed", "shuffled"), "circle": ("skimmed", "shuffled")}
_WARM_UP = 0.25
"""The share of the payments before the first ring, from which the monitor learns what is usual."""
_SERVICES = 0.01
"""The busiest accounts are exchanges and merchants, which no ring controls."""


class _Payment(NamedTuple):
    src: str
    dst: str
    time_us: int
    amount: float


@dataclass(frozen=True)
class Planted:
    edges: EdgeBatch
    """The file's own and the planted ones, in time order."""
    disguises: dict[Ring, str]
    pace_us: int
    """The longest that a ring takes, unless it is slow."""


def plant(edges: EdgeBatch, count: int, config: Config, seed: int) -> Planted:
    """`edges` are in time order. Kinds and disguises take turns, so that few rings cover them all."""
    planter = _Planter(edges, config, Random(seed))
    kinds = [kind for kind in KINDS if kind != "structuring" or planter.threshold]
    batches, disguises = [edges], {}
    for number in range(count):
        kind, disguise = kinds[number % len(kinds)], DISGUISES[number % len(DISGUISES)]
        disguise = "plain" if disguise in _POINTLESS.get(kind, ()) else disguise
        ring, payments = planter.ring(kind, disguise)
        batches.append(planter.as_edges(payments, number))
        disguises[ring] = disguise
    return Planted(EdgeBatch.concat(batches).sorted(), disguises, planter.pace_us)


class _Planter:
    def __init__(self, edges: EdgeBatch, config: Config, chance: Random) -> None:
        self._chance = chance
        self._edges = edges = edges.where(~np.isin(edges.kind.keys(), _keys(config.identity_kinds)))
        # Each payment's two ends, in the order of time.
        ends = np.column_stack([edges.src.keys(), edges.dst.keys()]).ravel()
        keys, first_end, activity = np.unique(ends, return_index=True, return_counts=True)
        by_activity = np.argsort(activity, kind="stable")[: len(keys) - int(_SERVICES * len(keys))]
        self._first_end: Ints = first_end[by_activity[~np.isin(keys[by_activity], _keys(config.allow))]]
        self._used = np.zeros(len(self._first_end), np.bool_)
        if len(self._first_end) < MOST_ACCOUNTS or edges.time[0] == edges.time[-1]:
            raise InputError(
                f"--plant: rings need {MOST_ACCOUNTS} accounts or more, and payments at different times; "
                "give a larger export"
            )
        self._tick_us = int(np.gcd.reduce(edges.time - edges.time[0]))
        self.pace_us = min(config.tau_us, int(edges.time[-1] - edges.time[0]) // 4)

        priced = edges.amount > 0
        currencies, counts = np.unique(edges.currency.keys()[priced], return_counts=True)
        usual = priced & (edges.currency.keys() == currencies[counts.argmax()]) if len(counts) else ~priced
        self._examples = np.flatnonzero(usual)
        self._amounts = np.sort(edges.amount[priced & usual])
        rate = config.rates.get(edges.currency.at(int(self._examples[0])), 1)
        self.threshold = min(config.reporting_thresholds, default=0) / rate if len(self._amounts) else 0

    def ring(self, kind: str, disguise: str) -> tuple[Ring, list[_Payment]]:
        chance, hops = self._chance, KINDS[kind](self._chance)
        span_us = self.pace_us * (
            chance.uniform(1.2, 2) if disguise == "slow" else 2 ** chance.uniform(-3, 0)
        )
        start_us = self._start(span_us)
        accounts = self._accounts(
            1 + max(max(hop.src, hop.dst) for hop in hops), start_us, disguise == "busy"
        )
        total = self.threshold if kind == "structuring" else self._large_sum()
        kept = chance.uniform(0.85, 0.92) if disguise == "skimmed" else chance.uniform(0.97, 1)
        payments = []
        stages = 1 + max(hop.stage for hop in hops)
        for hop in hops:
            for part in parts_of_one(chance, chance.randint(2, 4) if disguise == "split" else 1):
                progress = (
                    chance.random() if disguise == "shuffled" else (hop.stage + chance.random()) / stages
                )
                time_us = self._on_the_clock(start_us + span_us * progress)
                amount = _rounded(total * hop.share * kept**hop.stage * part)
                payments.append(_Payment(accounts[hop.src], accounts[hop.dst], time_us, amount))
        times = [payment.time_us for payment in payments]
        ring = Ring(kind, frozenset(accounts), min(times), max(times))
        if disguise == "tested":
            for src, dst in dict.fromkeys(payment[:2] for payment in payments):
                time_us = self._on_the_clock(start_us - self.pace_us * chance.uniform(0.5, 3))
                payments.append(_Payment(src, dst, time_us, _rounded(total * chance.uniform(1e-4, 1e-3))))
        return ring, payments

    def as_edges(self, payments: list[_Payment], ring: int) -> EdgeBatch:
        """In every other field, each is like one of the file's own payments."""
        like = self._edges.take(np.array(self._chance.choices(self._examples, k=len(payments))))
        src, dst, times, amounts = zip(*payments, strict=True)
        ids = Texts.of([f"planted-{ring + 1}-{number + 1}" for number in range(len(payments))])
        return replace(
            like, src=Texts.of(src), dst=Texts.of(dst), time=np.array(times), amount=np.array(amounts), id=ids
        )

    def _start(self, span_us: float) -> float:
        """Rings come where the traffic is."""
        times = self._edges.time
        last_row = max(int(times.searchsorted(times[-1] - span_us)), 1)
        row = self._chance.randrange(min(int(_WARM_UP * len(times)), last_row // 2), last_row)
        return float(times[row])

    def _accounts(self, count: int, start_us: float, busy: bool) -> list[str]:
        """As far as there are enough: in no other ring, seen before, and if `busy` of the top tenth."""
        rank = np.arange(len(self._used))
        wishes = [
            ~self._used,
            self._edges.time[self._first_end // 2] < start_us,
            rank >= busy * 0.9 * len(rank),
        ]
        while len(fitting := np.flatnonzero(np.logical_and.reduce([rank >= 0, *wishes]))) < count:
            wishes.pop(0)
        chosen = fitting[self._chance.sample(range(len(fitting)), count)]
        self._used[chosen] = True
        ends = self._edges.src, self._edges.dst
        return [ends[end % 2].at(end // 2) for end in self._first_end[chosen].tolist()]

    def _large_sum(self) -> float:
        """One to three times a payment from the file's top tenth, short of the very largest."""
        if not len(self._amounts):
            return math.nan
        example = self._amounts[int(self._chance.uniform(0.9, 0.995) * len(self._amounts))]
        return float(example) * self._chance.uniform(1, 3)

    def _on_the_clock(self, time_us: float) -> int:
        """Within the file's span, and no finer than its own times."""
        first_us, last_us = self._edges.time[[0, -1]].tolist()
        since_first_us = min(max(int(time_us), first_us), last_us) - first_us
        return int(first_us + since_first_us // self._tick_us * self._tick_us)


def _keys(texts: tuple[str, ...]) -> Ints:
    return Texts.of(list(texts)).keys()


def _rounded(amount: float) -> float:
    return round(amount, 2) if amount >= 10 else float(f"{amount:.4g}")
