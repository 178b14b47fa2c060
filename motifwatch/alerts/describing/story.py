"""An alert's reason and evidence."""

from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

from motifwatch.alerts import tuning
from motifwatch.alerts.alert import Account, Evidence
from motifwatch.alerts.config import Config
from motifwatch.alerts.describing import words
from motifwatch.alerts.describing.dealings import Dealings
from motifwatch.alerts.describing.money import moved_through, rate_of, rounded, size_of, totals_of
from motifwatch.alerts.describing.shape import Shape
from motifwatch.alerts.describing.words import counted, money, named, party, span
from motifwatch.alerts.tracking.cases import Case, accounts_of
from motifwatch.core.window.payments import KIND, TIME, Payment
from motifwatch.times import SECOND

_CENTRAL = ("shared-detail", "origin", "hub", "collector", "distributor", "sink", "intermediary")
_CENTRAL_FIRST = {role: rank for rank, role in enumerate(_CENTRAL)}
_AT_THE_EDGE = ("sender", "recipient", "feeder")
_NAMED_DETAILS = 4
_UNEVEN = 2.0  # a loop whose hops differ by more did not carry its largest all the way round
_PLAIN_DETAILS = {
    "size": (
        "large beside this stream's other unusual payments",
        "small beside this stream's other unusual payments",
    ),
    "network": ("its counterparties themselves take from and pay many strangers",) * 2,
    "conductance": ("its accounts have other unusual dealings as well",) * 2,
    "watchlist": ("an account is on the watchlist",) * 2,
}


class Background(NamedTuple):
    """What a story depends on besides its case."""

    identity_kinds: frozenset[str]
    reporting_thresholds: tuple[float, ...]
    history_us: int
    """0 if none is kept."""
    rates: Mapping[str, float]
    stream_start: int | None

    @staticmethod
    def of(config: Config) -> "Background":
        kinds = frozenset(kind.lower() for kind in config.identity_kinds)
        history_us = config.history_us if "history" in config.evidence else 0
        return Background(kinds, config.reporting_thresholds, history_us, dict(config.rates), None)


class Story:
    """It follows its case's score, and holds for as long as `is_current`."""

    def __init__(self, case: Case, background: Background, earlier: "Story | None" = None) -> None:
        """An `earlier` story of the case hands over what it knew, and is of no further use."""
        self._case, self._background, self._rates = case, background, background.rates
        self._told_of, self._motifs = case.payments, set(case.motifs.values())
        self._dealings: Dealings = (earlier._dealings if earlier else Dealings()).grown_to(case.payments)
        self.payments, self.transactions = self._dealings.payments, self._dealings.transactions
        self._patterns, kinds = set(filter(_is_pattern, self._motifs)), background.identity_kinds
        is_identity = kinds.issuperset(map(str.lower, map(KIND, self.payments)))
        is_pattern = self._patterns and self._patterns == self._motifs - {"relay"}
        shape = self._shape = Shape(
            self._dealings, "shared-identity" if is_identity else "pattern" if is_pattern else None
        )
        if "structuring" in self._motifs and shape.is_star and 2 * self._near_threshold > len(self.payments):
            shape.typology, shape.hops = "structuring", []
        self.typology = shape.typology
        self._hops: list[dict[str, float]] = []
        if shape.hops:
            self._follow_hops()
        self.moved = self._moved() if self._dealings.totals or self._hops else {}
        self.accounts, self.central_accounts = self._list_accounts()
        self._past = self._past_dealings()
        self._happened = ""
        self._evidence: list[Evidence] = []
        self._evidence_of: dict[str, float] | None = None

    def is_current(self, background: Background) -> bool:
        is_same_case = (
            self._case.payments is self._told_of and set(self._case.motifs.values()) == self._motifs
        )
        return is_same_case and background == self._background

    def _follow_hops(self) -> None:
        """Put a loop's payments of one moment in the order of its hops, and total each hop."""
        hop_order = {pair: number for number, pair in enumerate(self._shape.hops)}
        places = [(each.time, hop_order.get((each.src, each.dst), 0)) for each in self.payments]
        order = sorted(range(len(places)), key=places.__getitem__)
        self.payments = [self.payments[place] for place in order]
        self.transactions = [self.transactions[place] for place in order]
        self._hops = [totals_of(self._shape.pairs[pair]) for pair in hop_order]

    def _list_accounts(self) -> tuple[list[Account], list[str]]:
        """All, the central ones first and otherwise as they appear; and those that are not at the edge."""
        shape, leaves = self._shape, []
        names: Collection[str] = dict.fromkeys(accounts_of(self.payments)) if shape.hops else shape.accounts
        if shape.has_plain_leaves:
            names, leaves = shape.inner, list(self._dealings.leaves.values())
        accounts = list(map(Account, names, map(shape.role, names)))
        if len(accounts) > 1:
            accounts.sort(key=lambda account: _CENTRAL_FIRST.get(account.role, len(_CENTRAL_FIRST)))
        return accounts + leaves, [account.id for account in accounts if account.role not in _AT_THE_EDGE]

    @cached_property
    def _near_threshold(self) -> int:
        return sum(map(self._is_near_threshold, self.payments))

    def reason(self) -> str:
        if self.typology == "shared-identity":
            return self._shared_details()
        reason = self._happened = self._happened or f"{self._what_happened()}."
        if self._case.points.get("threshold") and self._near_threshold:
            reason += f" {self._threshold_detail()}."
        if self._past:
            reason += f" {self._past[0].upper()}{self._past[1:]}."
        if self._case.warming_up:
            reason += " The history was still short, so some pairs may only look new."
        return reason

    def evidence(self, score: float) -> list[Evidence]:
        """Rounded so that the points add up to the score; the shape takes the remainder."""
        if self._evidence_of is not self._case.points:
            self._evidence_of, others, total = self._case.points, [], 0.0
            for term, value in self._case.points.items():
                if term != "shape" and abs(value) >= 0.05:
                    others.append(Evidence(term, round(value, 2), self._detail(term, value > 0)))
                    total += others[-1].points
            self._evidence = [Evidence("shape", round(score - total, 2) + 0.0, self._shape_detail()), *others]
        return self._evidence.copy()

    def _moved(self) -> dict[str, float]:
        if self._hops and (sizes := self._hop_sizes()):
            # Members who pay out of turn advance the same money, and none went round that a hop did not
            # carry.
            (currency,) = self._hops[0]
            carried = min(sizes) if max(sizes) > _UNEVEN * min(sizes) else max(sizes)
            loop = [payment for pair in self._shape.hops for payment in self._shape.pairs[pair]]
            return {currency: float(f"{min(carried, moved_through(loop, {}).get(currency, 0.0)):.12g}")}
        return (
            moved_through(self.payments, self._rates)
            if self._shape.passing
            else rounded(self._dealings.totals)
        )

    def _hop_sizes(self) -> list[float]:
        """Of a single loop in one currency."""
        if not all(self._hops) or len({currency for hop in self._hops for currency in hop}) != 1:
            return []
        return [size for hop in self._hops for size in hop.values()]

    def _what_happened(self) -> str:
        if self._shape.hops:
            return self._round_trip()
        if self.typology in ("fan-in", "fan-out", "gather-scatter", "structuring"):
            return self._at_hub()
        shape, when = self._shape, span(self.payments)
        if self.typology == "pattern":
            return f"{len(self.accounts)} accounts formed the watched pattern “{min(self._patterns)}” {when}"
        sources = [account for account in shape.accounts if not shape.payers[account]]
        sinks = [account for account in shape.accounts if not shape.payees[account]]
        between = len(shape.accounts) - len(sources) - len(sinks)
        if self.typology in ("loop", "circle") or not (sources and sinks and between):
            dealt = f"{counted(len(self.accounts), 'account')} made {counted(len(self.payments), 'payment')}"
            return f"{dealt} among themselves {when}" + f", which moved {money(self.moved)}" * bool(
                self.moved
            )
        sent = totals_of([payment for payment in self.payments if not shape.payers[payment.src]])
        arrived = totals_of([payment for payment in self.payments if not shape.payees[payment.dst]])
        way = f"through {counted(between, 'account')} to {party(sinks)} {when}"
        return (
            f"{party(sources)} sent {money(sent) or 'money'} {way}"
            + f", where {money(arrived)} arrived" * bool(arrived)
        )

    def _round_trip(self) -> str:
        shape, sizes = self._shape, self._hop_sizes()
        hops = [shape.pairs[pair] for pair in shape.hops]
        way = f"went round {len(hops)} accounts {span(sorted(chain(*hops), key=TIME))}"
        if not sizes:
            first, last = self._hops[0], self._hops[-1]
            said = f"Payments {way}" + f", starting as {money(first)} and ending as {money(last)}" * bool(
                first and last
            )
        elif max(sizes) > _UNEVEN * min(sizes):
            said = f"{money(self.moved)} {way}, in hops of up to {words.amount(max(sizes), *self.moved)}"
        elif any(later[-1].time < earlier[0].time for earlier, later in pairwise(hops)):
            said = f"{money(self.moved)} {way}, its hops out of time order"
        elif sizes[0] > _UNEVEN * sum(self.moved.values()):
            said = f"{money(self.moved)} {way}, again and again, in {counted(sum(map(len, hops)), 'payment')}"
        else:
            said = f"{money(self.moved)} {way} and {sizes[-1] / sizes[0]:.0%} came back"
        others = len(self.accounts) - len(hops)
        return said + f"; {counted(others, 'further account')} fed or drained it" * bool(others)

    def _at_hub(self) -> str:
        shape, hub = self._shape, self._shape.hub
        deeds, ends = [], []
        if received := self._dealings.received.get(hub):
            deeds.append(f"took in {_sum_of(received)} from {counted(shape.payers[hub], 'account')}")
            ends += [received[0], received[-1]]
        if paid := self._dealings.paid.get(hub):
            deeds.append(f"paid {_sum_of(paid)} to {counted(shape.payees[hub], 'account')}")
            ends += [paid[0], paid[-1]]
        return f"{named(hub)} {' and '.join(deeds)} {span(sorted(ends, key=TIME))}"

    def _shared_details(self) -> str:
        kinds = {payment.dst: payment.kind for payment in self.payments}
        details = [
            f"{kinds[detail]} {named(detail)} ({count})"
            for detail, count in sorted(self._shape.payers.items())
            if count
        ]
        more = f" and {len(details) - _NAMED_DETAILS} more" if len(details) > _NAMED_DETAILS else ""
        listed = ", ".join(details[:_NAMED_DETAILS])
        givers = sum(map(bool, self._shape.payees.values()))
        return f"{givers} accounts gave the same details {span(self.payments)}: {listed}{more}."

    def _past_dealings(self) -> str:
        """How many pairs were new, and how far back that is known. Empty if nothing can be said."""
        pairs, new, start = self._dealings.pairs, self._dealings.new_pairs, self._background.stream_start
        known = 0 if start is None else min(self._background.history_us, self.payments[0].time - start)
        if not new or known < SECOND:
            return ""
        before = f"in the {words.at_least(known)} before"
        if new == len(pairs):
            return f"no payer had paid its payee {before}"
        return f"in at least {new:,} of the {len(pairs):,} pairs, the payer had not paid the payee {before}"

    def _shape_detail(self) -> str:
        shape = self._shape
        detail = f"{counted(len(shape.pairs), 'pair')} among {counted(len(shape.accounts), 'account')}"
        if (widest := shape.payees[shape.hub] + shape.payers[shape.hub]) > 2:
            detail += f"; {named(shape.hub)} is in {widest:,} of them"
        if shape.circuit:
            detail += f"; money can go round {len(shape.circuit):,} of the accounts"
        return detail

    def _detail(self, term: str, raised: bool) -> str:
        passing = self._shape.passing
        if term == "history":
            return self._past or "dealings between strangers are rare in this stream"
        if term == "speed":
            return f"{counted(len(self.payments), 'payment')} {span(self.payments)}"
        if term == "flow":
            return f"{counted(len(passing), 'account')} both received and paid"
        if term in ("order", "amounts"):
            count = sum(map(self._received_first if term == "order" else self._passed_it_on, passing))
            what = "money came in before any went out"
            if term == "amounts":
                what = f"the sums in and out agree within {tuning.WIDEST_RELAY_GAP:.0%}"
            return f"{what} at {count:,} of the {counted(len(passing), 'account')} that received and paid"
        if term == "threshold":
            return self._threshold_detail()
        return _PLAIN_DETAILS.get(term, ("as scored by an earlier version",) * 2)[0 if raised else 1]

    def _received_first(self, account: str) -> bool:
        return self._dealings.received[account][0].time <= self._dealings.paid[account][0].time

    def _passed_it_on(self, account: str) -> bool:
        sides = totals_of(self._dealings.received[account]), totals_of(self._dealings.paid[account])
        rates = {currency: rate_of(currency, self._rates) for side in sides for currency in side}
        if not all(sides) or (len(rates) > 1 and not all(rates.values())):
            return False
        received, paid = (
            sum(size * (rates[currency] or 1.0) for currency, size in side.items()) for side in sides
        )
        return abs(paid - received) <= tuning.WIDEST_RELAY_GAP * received

    def _threshold_detail(self) -> str:
        band = f"within {tuning.THRESHOLD_BAND:.0%} under a reporting threshold"
        return f"{self._near_threshold:,} of the {counted(len(self.payments), 'payment')} lay {band}"

    def _is_near_threshold(self, payment: Payment) -> bool:
        value = (size_of(payment) or 0.0) * (rate_of(payment.currency, self._rates) or 1.0)
        return any(
            (1 - tuning.THRESHOLD_BAND) * limit <= value < limit
            for limit in self._background.reporting_thresholds
        )


def _sum_of(payments: list[Payment]) -> str:
    totals = totals_of(payments)
    return money(totals) if totals else "money"


@lru_cache(1024)
def _is_pattern(name: str) -> bool:
    """Is it a watched motif that has no typology of its own?"""
    family = name.partition(":")[0]
    return (
        family in ("clique", "cycle", "edge", "line", "triangle")
        or "--" in name
        or "->" in name
        or "<-" in name
    )
