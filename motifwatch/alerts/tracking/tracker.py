"""From clusters to cases: one id per ring for its whole life, and a revision when it changes enough."""

import hashlib
from bisect import insort
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Literal, TypeVar

import msgspec
from sortedcontainers import SortedList

from motifwatch.alerts.alert import SCHEMA_VERSION, Alert, Held
from motifwatch.alerts.config import Config, config_hash
from motifwatch.alerts.scanning.findings import Finding, Payment, PaymentKey, accounts_of
from motifwatch.alerts.scanning.scans import Group
from motifwatch.alerts.scoring.model import NOTABLE
from motifwatch.alerts.tracking.load import Load
from motifwatch.alerts.tracking.rings import MOST_PAYMENTS, Ring, Told, extends, joins, merges
from motifwatch.alerts.tracking.story import Story, severity_of
from motifwatch.times import to_datetime

Key = TypeVar("Key")

_MOST_NAMED = 20  # related alerts, and seeds
_MOST_RETOLD = 3  # of a new alert's related ones, which then name it in turn
_RINGS_PER_ACCOUNT = 8
_URGENT_GROWTH = 1.25
_URGENT_POINTS = 2.0
_NOTABLE_POINTS = 0.5
_AT_THE_EDGE = ("sender", "recipient", "feeder")


class TrackerState(msgspec.Struct):
    rings: dict[int, Ring] = {}
    """In the order of their numbers."""
    next_number: int = 0
    untold: dict[int, bool] = {}
    """The rings that have changed since their last revision; True for those that need one regardless."""
    load: Load = msgspec.field(default_factory=Load)
    held: int = 0
    cut_offs: int = 0


class Tracker:
    """Follows every ring, raised or not. Its methods append the revisions that they cause to `alerts`."""

    def __init__(self, config: Config, state: TrackerState | None = None) -> None:
        self.state = state or TrackerState()
        self.alerts: list[Alert] = []
        self.warming_up = True
        self._config, self._hash = config, config_hash(config)
        self._tau_us, self._window_us, self._scan_us = config.tau_us, config.window_us, config.scan_every_us
        self._by_payment: dict[PaymentKey, list[int]] = {}
        self._by_account: dict[str, list[int]] = {}
        self._account_counts: Counter[int] = Counter()
        self._by_age = SortedList((ring.last_seen, ring.number) for ring in self.state.rings.values())
        for ring in self.state.rings.values():
            self._index(ring, ring.payments)

    def open_alerts(self) -> int:
        return sum(bool(ring.id) for ring in self.state.rings.values())

    def touches_alert(self, finding: Finding) -> bool:
        return any(ring.id for account in finding.accounts() for ring in self._rings_at(account))

    def offer(self, group: Group, fresh: set[int], now_us: int) -> None:
        """Place a cluster's findings in rings. Those not in `fresh` have been placed before."""
        findings = sorted(group.findings, key=lambda finding: (-finding.score, finding.key))
        for finding in findings:
            if finding.key in fresh:
                fresh.discard(finding.key)
                self._place(finding, now_us)
        for finding in findings:
            ring = next((ring for ring in self._rings_at(finding.seed()) if finding.key in ring.motifs), None)
            if ring and ring.parts[0].key == finding.key:
                ring.conductance = group.conductance
                ring.methods = sorted({*ring.methods, group.method})
                ring.seeds = sorted({*ring.seeds, *group.seeds})[:_MOST_NAMED]
                if finding is findings[0] and group.feeders:
                    outside = [
                        a
                        for a in accounts_of(group.feeders)
                        if ring.number not in self._by_account.get(a, ())
                    ]
                    ring.feeders += outside
                    self._add_payments(ring, list(group.feeders))
            elif ring and not ring.methods:
                ring.methods = [group.method]

    def revise(self, now_us: int, thorough: bool) -> None:
        """Raise and revise. Small changes wait for a `thorough` call, and slight ones for the closing."""
        rings = sorted(
            (self.state.rings[number] for number in self.state.untold), key=lambda ring: -ring.score
        )
        for ring in rings:
            told = ring.told
            if told is None:
                due = max(ring.score, 0.0) >= self._config.min_score
            elif thorough:
                due = len(ring.payments) > told.payments or ring.score >= told.score + _NOTABLE_POINTS
            else:
                grown = self._account_counts[ring.number] >= _URGENT_GROWTH * told.accounts
                due = grown or ring.score >= told.score + _URGENT_POINTS
            if due or (told and thorough and self.state.untold[ring.number]):
                self._tell(ring, now_us)
            if due or thorough or told is None:
                del self.state.untold[ring.number]

    def close_before(self, time_us: int) -> None:
        """Close the rings whose last payment has left the window, at boundaries before `time_us`."""
        while self._by_age and (closing := self._closing_time(self._by_age[0][0])) < time_us:
            ring = self.state.rings[self._by_age[0][1]]
            if ring.id:
                self._tell(ring, closing, "closed")
            self._forget(ring)

    def wake(self, accounts: list[str], now_us: int) -> None:
        """Deliver what was held for these accounts, which are snoozed no longer."""
        numbers = sorted({number for account in accounts for number in self._by_account.get(account, ())})
        for ring in map(self.state.rings.__getitem__, numbers):
            if ring.told and ring.told.held == "snooze":
                self._tell(ring, now_us)

    def _closing_time(self, last_seen: int) -> int:
        return ((last_seen + self._window_us) // self._scan_us + 1) * self._scan_us

    def _rings_at(self, account: str) -> list[Ring]:
        return [
            self.state.rings[number] for number in self._by_account.get(account, [])[-_RINGS_PER_ACCOUNT:]
        ]

    def _place(self, finding: Finding, now_us: int) -> None:
        shared = Counter(
            number for payment in finding.payments for number in self._by_payment.get(payment.key, ())
        )
        # With no payment in common, only money that flows on can join them, which weak leaves cannot show.
        junctions = finding.accounts() if finding.anchors and finding.score >= NOTABLE else finding.anchors
        near = {ring.number for account in junctions for ring in self._rings_at(account)}
        candidates = sorted(
            map(self.state.rings.__getitem__, {*near, *shared}), key=lambda r: (-r.score, r.number)
        )
        joined = [ring for ring in candidates if joins(ring, finding, shared[ring.number], self._window_us)]
        if not joined:
            joined = [Ring(self.state.next_number, finding.last_seen, last_seen=finding.last_seen)]
            self.state.next_number += 1
            self.state.rings[joined[0].number] = joined[0]
            self._by_age.add((finding.last_seen, joined[0].number))
        elif not extends(joined[0], finding, shared[joined[0].number]):
            if shared[joined[0].number] < len(finding.payments):
                return
            del joined[1:]
        joined[1:] = [ring for ring in joined[1:] if merges(ring, finding, shared[ring.number])]
        ring = min(joined, key=lambda ring: (not ring.delivered, not ring.id, ring.number))
        for other in joined:
            if other is not ring:
                self._merge(other, ring, now_us)
        ring.add_part(finding)
        self._add_payments(ring, finding.payments)
        for other in candidates:
            apart = other is not ring and other.number in self.state.rings
            if apart and shared[other.number] and self._lies_within(other, ring):
                self._merge(other, ring, now_us)

    def _lies_within(self, part: Ring, ring: Ring) -> bool:
        """Has a ring, piece by piece, come to hold all of a lesser one?"""
        if part.score > ring.score or (part.id and not ring.id):
            return False
        return all(ring.number in self._by_payment[payment.key] for payment in part.payments)

    def _merge(self, ring: Ring, into: Ring, now_us: int) -> None:
        if ring.id:
            self._tell(ring, now_us, "closed", merged_into=into.id)
        self._forget(ring)
        into.motifs = ring.motifs | into.motifs
        if ring.score > into.score:
            into.score, into.best, into.stage_points = ring.score, ring.best, ring.stage_points
        for part in ring.parts:
            into.add_part(part)
        into.methods = sorted({*into.methods, *ring.methods})
        into.seeds = sorted({*into.seeds, *ring.seeds})[:_MOST_NAMED]
        into.feeders += ring.feeders
        self._add_payments(into, ring.payments)

    def _add_payments(self, ring: Ring, payments: list[Payment]) -> None:
        new = [payment for payment in payments if ring.number not in self._by_payment.get(payment.key, ())]
        room = MOST_PAYMENTS - len(ring.payments)
        self.state.cut_offs += len(new) > room
        ring.payments += new[:room]
        self._index(ring, new[:room])
        last_seen = max([ring.last_seen, *(payment.time for payment in new)])
        self._by_age.remove((ring.last_seen, ring.number))
        self._by_age.add((last_seen, ring.number))
        ring.last_seen = last_seen
        self.state.untold.setdefault(ring.number, False)

    def _index(self, ring: Ring, payments: list[Payment]) -> None:
        for payment in payments:
            self._by_payment.setdefault(payment.key, []).append(ring.number)
        for account in set(accounts_of(payments)):
            numbers = self._by_account.setdefault(account, [])
            if ring.number not in numbers:
                insort(numbers, ring.number)
                self._account_counts[ring.number] += 1

    def _forget(self, ring: Ring) -> None:
        del self.state.rings[ring.number]
        self.state.untold.pop(ring.number, None)
        self._account_counts.pop(ring.number, None)
        self._by_age.remove((ring.last_seen, ring.number))
        for payment in ring.payments:
            _unlist(self._by_payment, payment.key, ring.number)
        for account in set(accounts_of(ring.payments)):
            _unlist(self._by_account, account, ring.number)

    def _related(self, ring: Ring, story: Story, merged_into: str | None) -> Iterator[Ring]:
        seen = {"", ring.id, merged_into}
        for account in story.accounts:
            for other in self._rings_at(account.id):
                if other.id not in seen:
                    seen.add(other.id)
                    yield other

    def _tell(
        self,
        ring: Ring,
        now_us: int,
        status: Literal["open", "closed"] = "open",
        merged_into: str | None = None,
    ) -> None:
        story, score = Story(ring, self._tau_us), round(max(ring.score, 0.0), 2)
        related = list(islice(self._related(ring, story, merged_into), _MOST_NAMED))
        if not ring.id:
            keys = sorted(payment.key for payment in ring.payments)
            ring.id, ring.raised_at = hashlib.sha256(msgspec.json.encode(keys)).hexdigest()[:16], now_us
            ring.warming_up = self.warming_up
            self.state.untold |= {
                other.number: True for other in related[:_MOST_RETOLD] if min(score, other.score) >= NOTABLE
            }
        held: Held | None = None
        central = (account.id for account in story.accounts if account.role not in _AT_THE_EDGE)
        if self.state.load.is_snoozed(central) and not (ring.delivered and status == "closed"):
            held = "snooze"
        elif not ring.delivered and status == "closed":
            held = ring.told.held if ring.told else None
        elif not ring.delivered:
            held = self.state.load.admit(
                ring.score - self._config.min_score, self._config.daily_budget, now_us
            )
        self.state.held += bool(held) and not ring.revision
        ring.delivered |= not held
        ring.revision, ring.raised_at = ring.revision + 1, max(ring.raised_at, now_us)
        ring.told = Told(ring.score, len(story.accounts), len(ring.payments), held)
        self.alerts.append(
            Alert(
                schema=SCHEMA_VERSION,
                id=ring.id,
                revision=ring.revision,
                status=status,
                typology=story.typology,
                score=score,
                severity=severity_of(score),
                reason=story.reason(),
                evidence=story.evidence(score),
                accounts=story.accounts,
                transactions=story.transactions(),
                first_seen=to_datetime(story.payments[0].time),
                last_seen=to_datetime(story.payments[-1].time),
                raised_at=to_datetime(ring.raised_at),
                motifs=dict(sorted(Counter(ring.motifs.values()).items())),
                conductance=round(ring.conductance, 4),
                methods=list(ring.methods),
                seeds=list(ring.seeds),
                related=sorted(other.id for other in related),
                config=self._hash,
                warming_up=ring.warming_up,
                merged_into=merged_into,
                held=held,
            )
        )


def _unlist(index: dict[Key, list[int]], key: Key, number: int) -> None:
    index[key].remove(number)
    if not index[key]:
        del index[key]
