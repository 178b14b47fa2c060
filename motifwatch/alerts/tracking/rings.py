"""A ring: the findings that tell of the same money, and the rules for when two of them do."""

from collections import Counter
from collections.abc import Collection

import msgspec

from motifwatch.alerts.alert import Held
from motifwatch.alerts.scanning.findings import Finding, Payment, PaymentKey, accounts_of
from motifwatch.alerts.scoring.model import FLOW, NOTABLE

SURE = 6.0
"""From this score on a finding stands by itself. Rings form by it whatever the threshold is set to."""
MOST_PAYMENTS = 50_000
_MOST_PARTS = 16
_QUIET = 1.0  # new counterparties per τ
_MOST_COUNTED = 10_000
_SLACK = 2.0  # scores this near are as good as equal
_MOST_STAGES = 3
_LIKE_AMOUNTS = 3.0


class Told(msgspec.Struct, array_like=True):
    """What the last revision said."""

    score: float
    accounts: int
    payments: int
    held: Held | None


class Ring(msgspec.Struct, array_like=True):
    number: int
    founded: int
    payments: list[Payment] = []
    parts: list[Finding] = []
    """The best finding on each of its best entries and bundles, best first."""
    motifs: dict[int, str] = {}
    """By the key of the entry or bundle."""
    score: float = 0.0
    best: Finding | None = None
    stage_points: float = 0.0
    """At its peak, the score was that of `best` plus these."""
    last_seen: int = 0
    conductance: float = 0.0
    methods: list[str] = []
    seeds: list[str] = []
    feeders: list[str] = []
    id: str = ""
    """Empty until its score reaches the threshold."""
    revision: int = 0
    raised_at: int = 0
    warming_up: bool = False
    delivered: bool = False
    told: Told | None = None

    def add_part(self, finding: Finding) -> None:
        if len(self.motifs) < _MOST_COUNTED:
            self.motifs[finding.key] = finding.motif
        if any(part.key == finding.key and part.score >= finding.score for part in self.parts):
            return
        parts = [finding, *(part for part in self.parts if part.key != finding.key)]
        self.parts = sorted(parts, key=lambda part: (-part.score, part.key))[:_MOST_PARTS]
        # A further stage could have lain at any of a ring's accounts, so only points past NOTABLE count.
        stage_points = sum(max(0.0, stage.own_score - NOTABLE) for stage in self.stages()[1:_MOST_STAGES])
        if self.best is None or self.parts[0].score + stage_points > self.score:
            self.best, self.stage_points = self.parts[0], stage_points
            self.score = self.best.score + stage_points

    def stages(self) -> list[Finding]:
        """The parts that are evidence of their own: the best, and those unlike any better one."""
        stages: list[Finding] = []
        seen: set[PaymentKey] = set()
        for part in self.parts:
            if stages and (part.score <= NOTABLE or not part.anchors):
                continue
            keys = [payment.key for payment in part.payments]
            if 4 * sum(key in seen for key in keys) <= len(keys):
                stages.append(part)
            seen.update(keys)
        return stages


def joins(ring: Ring, finding: Finding, shared: int, window_us: int) -> bool:
    """Is the finding part of this ring? `shared` is the number of payments in both."""
    if ring.score < SURE - _SLACK and finding.last_seen > ring.founded + window_us:
        return False  # or an ordinary busy account would be one endless ring
    if _at_its_quiet_hub(ring, finding) and finding.last_seen <= ring.founded + window_us:
        return True
    if finding.score > ring.score + _SLACK and ring.score < SURE:
        # A weak ring must not bring its bystanders into a strong one.
        return _covers(ring, finding, shared) or _flows(ring, finding, shared)
    if finding.key in ring.motifs or 2 * shared >= min(len(finding.payments), len(ring.payments)):
        return True
    # Where a stage follows an account that is in two rings, it may well take one hop of the wrong one.
    one_stray_hop = shared == 1 and any(part.points[FLOW] for part in (finding, *ring.parts))
    if shared and not one_stray_hop and _lesser_score(ring, finding) >= SURE:
        return True
    return _flows(ring, finding, shared)


def merges(ring: Ring, finding: Finding, shared: int) -> bool:
    """Does a finding that has joined a better ring take this one, which it also joins, along?"""
    if ring.score >= SURE - _SLACK or _at_its_quiet_hub(ring, finding):
        return True
    return _covers(ring, finding, shared) or _flows(ring, finding, shared)


def _covers(ring: Ring, finding: Finding, shared: int) -> bool:
    """Is nearly all of the ring in the finding?"""
    outside = len(ring.payments) - shared
    return 3 * outside <= shared and 4 * outside <= len(finding.payments)


def extends(ring: Ring, finding: Finding, shared: int) -> bool:
    """Do the further payments of a finding that joins belong to the ring, or does the ring explain it away?

    A chance edge across a real ring makes a second motif that owes nearly all its score to the first.
    """
    if _at_its_quiet_hub(ring, finding) and not finding.points[FLOW]:
        return True
    if finding.key in ring.motifs:
        return finding.score >= (SURE - _SLACK if ring.score >= SURE else ring.score - _SLACK / 4)
    own_share = 1 - shared / len(finding.payments)
    if own_share >= 0.75 and _flows(ring, finding, shared):
        return True  # a further stage
    if len(finding.payments) - shared > 2 * len(ring.payments) and finding.score < min(SURE, ring.score):
        return False
    as_strong = finding.score >= ring.score - (_SLACK if ring.score >= SURE else 0)
    stands_alone = finding.own_score * own_share**2 >= SURE - _SLACK
    return finding.score > ring.score or ((as_strong or stands_alone) and _carries_the_same(ring, finding))


def _carries_the_same(ring: Ring, finding: Finding) -> bool:
    """False for a detour from a loop through payments of quite another size."""
    if finding.anchors or ring.best is None or ring.best.anchors:
        return True
    hops = [*ring.best.payments, *finding.payments]
    if total_of(hops) is None:
        return True
    own, other = ([abs(hop.amount or 0) for hop in part.payments] for part in (ring.best, finding))
    return min(own) / _LIKE_AMOUNTS <= min(other) and max(other) <= max(own) * _LIKE_AMOUNTS


def _flows(ring: Ring, finding: Finding, shared: int) -> bool:
    """Does most of the money that one leaves behind go on into the other? Or do they share their people?"""
    if not finding.anchors or ring.best is None or not ring.best.anchors:
        return False
    if _lesser_score(ring, finding) < NOTABLE:
        return False
    if "shared-identity" in (finding.kind, ring.best.kind):
        people = {payment.src for payment in finding.payments}
        both = len(people.intersection(accounts_of(ring.payments)))
        return finding.kind == ring.best.kind and both >= 2 and 2 * both >= len(people)
    if finding.kind == ring.best.kind == "scatter-gather" and finding.anchors[0] == ring.best.anchors[0]:
        return True
    if shared:
        keys = {payment.key for payment in finding.payments}
        ends = set(accounts_of(payment for payment in ring.payments if payment.key in keys))
        return any(_is_trail(payments, ends) for payments in (ring.payments, finding.payments))
    return _feeds(ring.payments, finding.payments) or _feeds(finding.payments, ring.payments)


def _lesser_score(ring: Ring, finding: Finding) -> float:
    return min(ring.best.own_score + ring.stage_points if ring.best else 0.0, finding.own_score)


def _at_its_quiet_hub(ring: Ring, finding: Finding) -> bool:
    """A hub that had hardly any new counterparties owes them all to the ring. A busy one has its own."""
    if len(finding.anchors) != 1 or ring.best is None or ring.best.anchors != finding.anchors:
        return False
    return any(part.usual < _QUIET and part.anchors == finding.anchors for part in ring.parts)


def _is_trail(payments: list[Payment], ends: set[str]) -> bool:
    """Is one of these accounts the only way on from several payers, or the only way to several payees?"""
    paid, received = (
        Counter(payment.src for payment in payments),
        Counter(payment.dst for payment in payments),
    )
    return any(min(paid[end], received[end]) == 1 and max(paid[end], received[end]) > 1 for end in ends)


def _feeds(earlier: list[Payment], later: list[Payment]) -> bool:
    payers, payees = {payment.src for payment in earlier}, {payment.dst for payment in later}
    resting = [payment for payment in earlier if payment.dst not in payers]
    starting = [payment for payment in later if payment.src not in payees]
    junctions = {payment.dst for payment in resting} & {payment.src for payment in starting}
    arriving = [payment for payment in resting if payment.dst in junctions]
    leaving = [payment for payment in starting if payment.src in junctions]
    if not junctions or 2 * len(arriving) < len(resting) or 2 * len(leaving) < len(starting):
        return False
    if _median_time(arriving) > _median_time(leaving):
        return False
    taken_in, paid_out = total_of(arriving), total_of(leaving)
    if taken_in is None or paid_out is None or arriving[0].currency != leaving[0].currency:
        return True
    return 0.25 * taken_in <= paid_out <= 2 * taken_in


def _median_time(payments: list[Payment]) -> int:
    return sorted(payment.time for payment in payments)[len(payments) // 2]


def total_of(payments: Collection[Payment]) -> float | None:
    """None unless all have an amount, in one currency."""
    amounts = [payment.amount for payment in payments if payment.amount is not None]
    same_currency = len({payment.currency for payment in payments}) == 1
    return sum(amounts) if same_currency and len(amounts) == len(payments) else None
