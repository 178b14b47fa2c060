"""A ring in an analyst's words: its typology, its accounts' roles, the reason and the evidence."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise

from motifwatch.alerts.alert import Account, Evidence, Severity, Transaction
from motifwatch.alerts.scanning.findings import Finding, Payment, accounts_of
from motifwatch.alerts.scoring.model import FLOW, TERMS, THRESHOLD
from motifwatch.alerts.tracking.rings import Ring, total_of
from motifwatch.times import DAY, HOUR, MINUTE, SECOND, to_datetime

_SEVERITIES: tuple[tuple[float, Severity], ...] = ((12.0, "critical"), (7.0, "high"), (5.0, "medium"))
_CENTRAL_FIRST = ("shared-detail", "origin", "hub", "collector", "distributor", "sink", "intermediary")
_NAMED_DETAILS = 4
_LONGEST_NAME = 80


def severity_of(score: float) -> Severity:
    return next((severity for least, severity in _SEVERITIES if score >= least), "low")


class Story:
    def __init__(self, ring: Ring, tau_us: int) -> None:
        assert ring.best is not None
        self._ring, self._tau_us = ring, tau_us
        self._peak: Finding = ring.best
        feeders = set(ring.feeders)
        own = [
            payment for payment in ring.payments if payment.src not in feeders and payment.dst not in feeders
        ]
        # The widest of the parts says what the ring is; the best may be only its most surprising stage.
        self._main = max([ring.best, *ring.parts], key=lambda part: len(part.payments))
        if not ring.best.anchors:
            self._main = ring.best
        hop_order = {payment.key: number for number, payment in enumerate(self._main.payments)}
        self.payments = sorted(ring.payments, key=lambda p: (p.time, hop_order.get(p.key, 0), p.key))
        self._own = own or self.payments
        pairs = {(payment.src, payment.dst) for payment in self._own}
        self._payees, self._payers = Counter(src for src, _ in pairs), Counter(dst for _, dst in pairs)
        self.typology = self._typology(len(pairs))
        roles = {account: self._role(account) for account in accounts_of(self.payments)}
        rank = {role: number for number, role in enumerate(_CENTRAL_FIRST)}
        self.accounts = [
            Account(*item) for item in sorted(roles.items(), key=lambda a: rank.get(a[1], len(rank)))
        ]

    def _typology(self, pairs: int) -> str:
        main = self._main
        if main.kind in ("loop", "pattern", "shared-identity"):
            return main.kind
        hub = main.anchors[0]
        payees, payers = self._payees[hub], self._payers[hub]
        if min(payees, payers) >= 2 and payees + payers >= 0.8 * pairs:
            return "gather-scatter"
        if max(payees, payers) >= max(0.8 * pairs, pairs - 1) or payees + payers == pairs:
            return "fan-out" if payees > payers else "fan-in"
        scattered = any(
            part.kind == "scatter-gather" and 2 * part.leaves >= 0.8 * pairs for part in self._ring.parts
        )
        return "scatter-gather" if scattered else "layering"

    def _role(self, account: str) -> str:
        payees, payers = self._payees[account], self._payers[account]
        if not payees + payers:
            return "feeder" if any(payment.src == account for payment in self.payments) else "recipient"
        if self.typology == "shared-identity":
            return "shared-detail" if payers else "member"
        if self.typology == "loop":
            return "origin" if account == self._main.payments[0].src else "intermediary"
        if self.typology == "pattern":
            return "member"
        if min(payees, payers) >= 2:
            return "hub"
        if payers >= 2:
            return "sink" if not payees and self.typology != "fan-in" else "collector"
        if payees >= 2:
            return "origin" if not payers and self.typology != "fan-out" else "distributor"
        return "intermediary" if payees and payers else "sender" if payees else "recipient"

    def transactions(self) -> list[Transaction]:
        return [
            Transaction(
                id=payment.id or f"{payment.key[0] % 2**64:016x}-{payment.key[1] + 1}",
                src=payment.src,
                dst=payment.dst,
                time=to_datetime(payment.time),
                amount=payment.amount,
                currency=payment.currency or None,
                kind=payment.kind or None,
            )
            for payment in self.payments
        ]

    def reason(self) -> str:
        span = _span(self._own)
        if self.typology == "shared-identity":
            return self._shared_details(span)
        sentences = [f"{self._what_happened(span)}; {_novelty(self._own)}."]
        if self._peak.points[THRESHOLD] >= 0.5:
            sentences.append("The amounts sit just under a reporting threshold.")
        if self._ring.warming_up:
            sentences.append("The history was still short, so some pairs may only look new.")
        return " ".join(sentences)

    def _what_happened(self, span: str) -> str:
        main, own = self._main, self._own
        if self.typology == "loop":
            return _round_trip(main.payments, len(self._payees))
        if self.typology == "pattern":
            return f"{len(self.accounts)} accounts formed the watched pattern “{main.motif}” {span}"
        hub = main.anchors[0]
        taken_in, paid_out = [p for p in own if p.dst == hub], [p for p in own if p.src == hub]
        payers, payees = _counted(self._payers[hub], "account"), _counted(self._payees[hub], "account")
        if self.typology == "fan-out":
            funded = ", with money that it had just received" if taken_in else ""
            return f"{_named(hub)} paid {_sum_and(paid_out, 'to ')}{payees} {span}{funded}"
        if self.typology in ("fan-in", "gather-scatter"):
            onward = f" and sent {_sum_and(paid_out, '') or 'money '}on to {payees}" if paid_out else ""
            return f"{_named(hub)} took in {_sum_and(taken_in, '') or 'money '}from {payers}{onward} {span}"
        first = [p for p in own if not self._payers[p.src]] or own
        last = [p for p in own if not self._payees[p.dst]] or own
        sources, sinks = {p.src for p in first}, {p.dst for p in last}
        between = _counted(len(self._payees.keys() - sources), "account")
        moved = f"{_sum_and(first, '') or 'Money '}went from {_party(sources)} through {between}"
        return f"{moved} to {_party(sinks)} {span}{_share(first, last, 'arrived')}"

    def _shared_details(self, span: str) -> str:
        kinds = {payment.dst: payment.kind for payment in self.payments}
        details = [
            f"{kinds[detail]} {_named(detail)} ({count})" for detail, count in sorted(self._payers.items())
        ]
        more = f" and {len(details) - _NAMED_DETAILS} more" if len(details) > _NAMED_DETAILS else ""
        named = ", ".join(details[:_NAMED_DETAILS])
        return f"{len(self._payees)} accounts gave the same details {span}: {named}{more}."

    def evidence(self, score: float) -> list[Evidence]:
        """Rounded so that the points add up to the score; the shape takes the remainder."""
        terms = dict(zip(TERMS, self._peak.points, strict=True)) | {"stages": self._ring.stage_points}
        points = {
            term: round(value, 2) for term, value in terms.items() if term != "shape" and abs(value) >= 0.05
        }
        points = {"shape": round(score - sum(points.values()), 2), **points}
        return [Evidence(term, value, self._detail(term, value > 0)) for term, value in points.items()]

    def _detail(self, term: str, raised: bool) -> str:
        peak = self._peak
        if term == "shape" and peak.kind == "scatter-gather":
            return f"{peak.leaves} of one account's new payees all paid one other account"
        if term == "shape" and peak.kind == "shared-identity":
            return f"{peak.leaves} accounts gave one detail"
        if term == "shape" and peak.anchors:
            period = _duration(self._tau_us)
            return f"{peak.leaves} new counterparties, where about {peak.usual:.2g} were expected in {period}"
        if term == "shape":
            return f"how rarely accounts this busy form {peak.motif} by chance"
        if term == "history" and not raised and peak.anchors:
            return "the counterparties may be regulars: they came again, or the history is under a month long"
        if term == "history":
            return _novelty(peak.payments)
        if term == "speed":
            return f"all {_span(peak.payments)}" if raised else f"spread out, {_span(peak.payments)}"
        if term == "flow" and peak.points[FLOW]:
            return "the money was passed on through further accounts"
        return _DETAILS[term][0 if raised else 1]


_DETAILS = {
    "order": ("money came in before it went out", "the hops are not in time order"),
    "amounts": ("the amounts were kept from hop to hop", "the amounts in and out are unrelated"),
    "size": ("the amounts are large for first-time payments", "the amounts are ordinary or small"),
    "network": ("the counterparties themselves take from and pay many strangers",) * 2,
    "associates": ("several of the accounts were lately in other suspicious motifs",) * 2,
    "threshold": ("amounts just under a reporting threshold",) * 2,
    "conductance": ("few other motifs cross into this one", "its accounts lie in many other motifs"),
    "precedent": ("this stream has produced the like before",) * 2,
    "watchlist": ("an account is on the watchlist",) * 2,
    "stages": ("further motifs carry the same money, or share the same people",) * 2,
}


def _round_trip(hops: list[Payment], accounts: int) -> str:
    went = f"{_sum_and(hops[:1], '') or 'Money '}went round {len(hops)} accounts {_span(hops)}"
    shuffled = any(later.time < earlier.time for earlier, later in pairwise(hops))
    went += ", its hops out of time order" if shuffled else _share(hops[:1], hops[-1:], "came back")
    others = f", in one of several loops among {accounts} accounts" if accounts > len(hops) else ""
    return went + others


def _share(sent: list[Payment], arrived: list[Payment], verb: str) -> str:
    before, after = total_of(sent), total_of(arrived)
    if (
        not before
        or after is None
        or sent[0].currency != arrived[0].currency
        or not 0.5 <= after / before <= 1.005
    ):
        return ""
    return f" and {after / before:.0%} {verb}"


def _sum_and(payments: list[Payment], then: str) -> str:
    """`9,800 USD ` and the next word, or nothing if the amounts cannot be added."""
    total = total_of(payments)
    if total is None:
        return ""
    number = f"{total:,.0f}" if 100 <= abs(total) < 1e15 else f"{total:.3g}"
    return " ".join(filter(None, [number, payments[0].currency[:_LONGEST_NAME]])) + f" {then}"


def _novelty(payments: list[Payment]) -> str:
    pairs = {(payment.src, payment.dst) for payment in payments}
    new = len({(payment.src, payment.dst) for payment in payments if payment.novel})
    if new == len(pairs):
        return "none of these pairs had dealt before"
    return (
        f"{new} of the {len(pairs)} pairs had not dealt before" if new else "all these pairs had dealt before"
    )


def _party(accounts: Collection[str]) -> str:
    return _named(next(iter(accounts))) if len(accounts) == 1 else _counted(len(accounts), "account")


def _named(account: str) -> str:
    return account if len(account) <= _LONGEST_NAME else f"{account[:_LONGEST_NAME]}…"


def _span(payments: list[Payment]) -> str:
    times = [payment.time for payment in payments]
    return f"in {_duration(max(times) - min(times))}" if max(times) > min(times) else "at one time"


def _duration(length_us: int) -> str:
    for size, name in ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")):
        if length_us >= 2 * size or length_us == size:
            return _counted(round(length_us / size), name)
    return _counted(max(1, round(length_us / SECOND)), "second")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
