"""What the store is asked, and what it answers."""

from datetime import datetime
from typing import Literal

import msgspec

from motifwatch.alerts.alert import ClosedBecause, Severity
from motifwatch.alerts.directives import Directive

Verdict = Literal["suspicious", "false-positive", "investigating"]
SortKey = Literal[
    "score",
    "raised_at",
    "first_seen",
    "last_seen",
    "accounts",
    "transactions",
    "typology",
    "status",
    "verdict",
    "moved",
    "first_raised_at",
]


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Which alerts, by their latest revision, and in which order. A filter of `None` lets all through."""

    status: Literal["open", "closed"] | None = None
    typology: str | None = None
    severity: Severity | None = None
    min_score: float | None = None
    verdict: Verdict | Literal["none"] | None = None
    needs_review: bool | None = None
    """It has no verdict, or has grown materially since its verdict."""
    min_moved: float | None = None
    """In `currency` if that is given, and otherwise in the unit of the exchange rates."""
    currency: str | None = None
    """It moved money in this currency."""
    held: bool | None = None
    merged: bool | None = None
    merged_into: str | None = None
    account: str | None = None
    """An account's exact id."""
    text: str | None = None
    """Part of the alert's id, of its reason, or of an account's id."""
    since: datetime | None = None
    """Last seen at or after this event time."""
    until: datetime | None = None
    """First seen at or before this event time."""
    sort: SortKey = "score"
    descending: bool = True
    limit: int | None = 50
    offset: int = 0


class Summary(msgspec.Struct, frozen=True):
    """A row of the queue: an alert's latest revision without its lists."""

    id: str
    revision: int
    status: Literal["open", "closed"]
    typology: str
    score: float
    severity: Severity
    reason: str
    accounts: int
    transactions: int
    first_seen: datetime
    last_seen: datetime
    raised_at: datetime
    """When the latest revision was raised."""
    held: str | None
    merged_into: str | None
    verdict: Verdict | None
    first_raised_at: datetime
    moved: dict[str, float]
    closed_because: ClosedBecause | None
    backfilled: bool
    judged_revision: int | None
    """The revision on which the verdict was given."""
    grown: bool
    """It has grown materially since then, and needs review again."""


class Page(msgspec.Struct, frozen=True):
    alerts: list[Summary]
    total: int
    """How many alerts pass the filters, on all pages."""


class Counts(msgspec.Struct, frozen=True):
    """Alerts, by their latest revision."""

    alerts: int
    open: int
    held: int
    undecided: int
    """Without a verdict, and not merged into another."""
    grown: int = 0
    """With a verdict that they have outgrown, and not merged into another."""


class AuditEntry(msgspec.Struct, frozen=True):
    at: datetime
    """By the wall clock."""
    actor: str
    action: str
    """`verdict`, `comment`, `resend`, `flag`, `unflag`, `snooze`, `unsnooze`, `erase` or `rebuild`."""
    alert_id: str | None
    revision: int | None
    """The revision that was judged, or else the alert's latest at that moment."""
    account: str | None
    detail: str
    """The verdict, the sink's name, or the length of the snooze."""
    comment: str


class JournalEntry(msgspec.Struct, frozen=True):
    seq: int
    directive: Directive
    actor: str
    submitted_at: datetime
    """By the wall clock."""
    position: int | None
    """Where in the stream it took effect. `None` while it is pending."""
    clock_us: int | None
    """The event time at which it took effect. `None` also before the first edge."""


class Parked(msgspec.Struct, frozen=True):
    """A revision that a sink's receiver refused."""

    sink: str
    alert_id: str
    revision: int
    error: str
    parked_at: datetime
    resending: bool
