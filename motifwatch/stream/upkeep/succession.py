"""After a rebuild: which of the new engine's rings are alerts that the store already has.

stored   found again as   what is stored
open     open             a revision, if its payments, typology or severity have changed
open     closed           its closing revision
open     nothing          a closing revision, because `rebuilt`
closed   open             an open revision: backfilled, unless a rebuild had closed it
closed   closed, nothing  nothing
nothing  open, closed     a backfilled first revision
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert, Transaction
from motifwatch.alerts.store.provenance import StoredAlert
from motifwatch.stream.service.carried_ids import CarriedId, under_carried_ids


@dataclass
class Succession:
    revisions: list[Alert] = field(default_factory=list)
    carried_ids: dict[str, CarriedId] = field(default_factory=dict)
    found_again: int = 0
    closed: int = 0
    backfilled: int = 0


def succeed(
    stored: list[StoredAlert], found: Iterable[Alert], is_taken: Callable[[str], bool], now: datetime
) -> Succession:
    """`found` has the last revision of each new ring. `is_taken` says whether the store has an id."""
    rings = [ring for ring in found if not ring.merged_into]
    predecessors, absorbed = _pair([each for each in stored if not each.latest.merged_into], rings)
    result = Succession(found_again=len(predecessors))
    carried = result.carried_ids
    for ring in rings:
        before = predecessors.get(ring.id)
        own_id = before.latest.id if before else _unused(ring.id, is_taken)
        carried[ring.id] = CarriedId(own_id, 0, False)

    for ring in rings:
        before = predecessors.get(ring.id)
        renamed = under_carried_ids(ring, carried)
        news = (
            _next_revision(before, renamed, now) if before else replace(renamed, revision=1, backfilled=True)
        )
        result.revisions += [news] if news else []
        result.backfilled += before is None
        last = news or (before.latest if before else renamed)
        was_delivered = bool(before and before.was_delivered) and not last.backfilled
        carried[ring.id] = CarriedId(renamed.id, last.revision - ring.revision, was_delivered)

    succeeded = {before.latest.id for before in predecessors.values()}
    for before in stored:
        last = before.latest
        if last.id not in succeeded and last.status == "open":
            into = carried[absorbed[last.id]].id if last.id in absorbed else None
            last = _closed(before, into, now)
            result.revisions.append(last)
            result.closed += 1
        # Ids come from payments, so the new engine may yet arrive at one that the store has.
        if last.id in succeeded:
            carried.setdefault(last.id, CarriedId(_unused(last.id, is_taken), 0, True))
        else:
            carried.setdefault(last.id, CarriedId(last.id, last.revision, before.was_delivered))
    return result


def _pair(stored: list[StoredAlert], rings: list[Alert]) -> tuple[dict[str, StoredAlert], dict[str, str]]:
    """By ring, the stored alert whose id it takes; and by stored alert, a ring that holds most of it.

    Two are one ring if they share at least half of the smaller one's payments. Those that share most are
    paired first; among equals an open alert comes before a closed one, and then the older.
    """
    holders = defaultdict(list)
    for number, each in enumerate(stored):
        for payment in _payments(each.latest):
            holders[payment].append(number)
    candidates = []
    for ring in rings:
        for number, shared in Counter(
            n for payment in _payments(ring) for n in holders.get(payment, ())
        ).items():
            old = stored[number].latest
            if 2 * shared >= min(len(_payments(ring)), len(_payments(old))):
                candidates.append((-shared, old.status != "open", old.id != ring.id, number, ring.id))
    predecessors: dict[str, StoredAlert] = {}
    absorbed: dict[str, str] = {}
    paired = set()
    for minus_shared, _, _, number, ring_id in sorted(candidates):
        if ring_id not in predecessors and number not in paired:
            predecessors[ring_id] = stored[number]
            paired.add(number)
        elif -2 * minus_shared >= len(_payments(stored[number].latest)):
            absorbed.setdefault(stored[number].latest.id, ring_id)
    return predecessors, absorbed


def _next_revision(before: StoredAlert, ring: Alert, now: datetime) -> Alert | None:
    last = before.latest
    is_same = (_payments(last), last.typology, last.severity) == (
        _payments(ring),
        ring.typology,
        ring.severity,
    )
    if ring.status == last.status and (ring.status == "closed" or is_same):
        return None
    sinks_follow_it = last.status == "open" or last.closed_because == "rebuilt"
    is_news = before.was_delivered and not last.backfilled and sinks_follow_it
    return replace(
        ring,
        revision=last.revision + 1,
        raised_at=max(now, last.raised_at),
        held=None if is_news and (ring.held == "budget" or ring.status == "closed") else ring.held,
        backfilled=not is_news,
    )


def _closed(before: StoredAlert, merged_into: str | None, now: datetime) -> Alert:
    last = before.latest
    return replace(
        last,
        revision=last.revision + 1,
        status="closed",
        closed_because="merged" if merged_into else "rebuilt",
        merged_into=merged_into,
        raised_at=max(now, last.raised_at),
        held=None if before.was_delivered else last.held,
    )


def _payments(alert: Alert) -> frozenset[Transaction]:
    """Without their ids, which the engine makes up where the source gives none."""
    return frozenset(replace(each, id="") for each in alert.transactions)


def _unused(alert_id: str, is_taken: Callable[[str], bool]) -> str:
    while is_taken(alert_id):
        alert_id = hashlib.sha256(alert_id.encode()).hexdigest()[: len(alert_id)]
    return alert_id
