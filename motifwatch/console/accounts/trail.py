"""Following the money, hop by hop and in the order of time.

Going forward, an account's next hops are what it paid after the money reached it, and `within` that time of
the last of it. Going back they are what it received before. Money has no serial number, so this shows where
it can have gone: the hops whose sums agree best with the one before come first.
"""

import hashlib
from collections import deque
from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Literal

import msgspec
import numpy as np

from motifwatch.console.accounts.subtotals import Counterparties, Subtotal, add_up, main_currency
from motifwatch.console.inputs import AccountId, OneAccount
from motifwatch.core.arrays import Ints
from motifwatch.core.texts import Texts
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.times import parse_duration, to_microseconds

_MOST_LOOKUPS = 40
_MOST_HOPS = 300
_BUSY = 50
"""Past an account with this many next hops, any one of them is a guess, so it is opened only on request."""


class TrailQuery(OneAccount, frozen=True, kw_only=True):
    """To start from a payment, give both its accounts, and its time as `since` and `until`."""

    direction: Literal["forward", "back"] = "forward"
    counterparty: Annotated[AccountId | None, msgspec.Meta(description="The first hop's other end.")] = None
    since: Annotated[datetime | None, msgspec.Meta(description="Of the first hop.")] = None
    until: Annotated[datetime | None, msgspec.Meta(description="Of the first hop.")] = None
    hops: Annotated[int, msgspec.Meta(ge=1, le=12)] = 2
    width: Annotated[int, msgspec.Meta(ge=1, le=50, description="Hops shown from each account.")] = 4
    within: Annotated[str, msgspec.Meta(max_length=40, description="How long money may rest.")] = "7d"
    open: Annotated[
        str,
        msgspec.Meta(
            max_length=2000, description="`key`s, with dots between. Each shows `width` more hops from there."
        ),
    ] = ""
    alert: Annotated[
        str | None, msgspec.Meta(description="The ring to mark. Default: the account's best-scored alert.")
    ] = None


class TrailHop(msgspec.Struct):
    """An account, and the payments between it and the one before. The start has no `flow`."""

    key: str
    account: str
    flow: Subtotal | None
    in_ring: bool
    returns: bool
    """The money has been here already, so the trail ends."""
    is_busy: bool = False
    followed: bool = False
    """Whether its next hops have been looked up."""
    next: list["TrailHop"] = []
    more: int = 0
    """How many further accounts there are than `next` holds."""
    more_flow: Subtotal | None = None


class Trail(msgspec.Struct, frozen=True):
    """If it `is_cut`, some hops were not followed, to keep the answer quick. Start again from one of them."""

    start: TrailHop
    alert: str | None
    is_cut: bool


def follow(ledger: LedgerReader, query: TrailQuery, alert_id: str | None, ring: Collection[str]) -> Trail:
    """Breadth first, so that where it is cut, the nearest hops are whole."""
    opened = query.open.split(".")
    ring_keys = Texts.of(list(ring)).keys()
    start = TrailHop(_key([query.account]), query.account, None, query.account in ring, False)
    pending = deque([(start, [query.account])])
    lookups = shown = 0
    while pending and lookups < _MOST_LOOKUPS and shown < _MOST_HOPS:
        hop, path = pending.popleft()
        lookups += 1
        others = _next_hops(ledger, query, hop)
        hop.is_busy = len(others.keys) >= _BUSY
        turns = opened.count(hop.key) + (len(path) <= query.hops and (hop is start or not hop.is_busy))
        ranked = _ranked(others, hop.flow, ring_keys)
        listed, rest = np.split(ranked, [min(turns * query.width, _MOST_HOPS - shown)])
        hop.followed, hop.more, hop.more_flow = True, len(rest), add_up(others.activity, others.rows_of(rest))
        shown += len(listed)
        for each, name in zip(listed.tolist(), others.activity.names(others.keys[listed]), strict=True):
            flow = add_up(others.activity, others.rows_of(each))
            hop.next.append(after := TrailHop(_key([*path, name]), name, flow, name in ring, name in path))
            if not after.returns and (len(path) < query.hops or after.key in opened):
                pending.append((after, [*path, name]))
    return Trail(start, alert_id, is_cut=bool(pending))


def _next_hops(ledger: LedgerReader, query: TrailQuery, hop: TrailHop) -> Counterparties:
    is_forward, within_us = query.direction == "forward", parse_duration(query.within, "within")
    if hop.flow:
        since_us: int | None = to_microseconds(hop.flow.first) - (0 if is_forward else within_us)
        until_us: int | None = to_microseconds(hop.flow.last) + (within_us if is_forward else 0)
    else:
        since_us, until_us = (to_microseconds(time) if time else None for time in (query.since, query.until))
    activity = ledger.activity(hop.account, since_us=since_us, until_us=until_us)
    own_key, chosen_key = Texts.of([hop.account, query.counterparty or ""]).keys()
    wanted = (activity.outgoing == is_forward) & (activity.counterparty != own_key)
    if query.counterparty and not hop.flow:
        wanted &= activity.counterparty == chosen_key
    return Counterparties.among(activity, wanted)


def _ranked(others: Counterparties, before: Subtotal | None, ring_keys: Ints) -> Ints:
    """The ring's accounts first. Then by how well the sums agree with the hop before, or else by size."""
    agreement = np.zeros(len(others.keys))
    for currency, amount in before.amounts.items() if before else ():
        if 0 < amount < np.inf:
            sums = others.sums(currency)
            agreement = np.maximum(agreement, np.minimum(sums, amount) / np.maximum(sums, amount))
    sizes = others.sums(main_currency(others.activity, others.rows) or "")
    outside = ~np.isin(others.keys, ring_keys)
    return np.lexsort((others.first_times(), -others.counts(), -sizes, -agreement, outside))


def _key(path: list[str]) -> str:
    return hashlib.blake2s(msgspec.json.encode(path), digest_size=4).hexdigest()
