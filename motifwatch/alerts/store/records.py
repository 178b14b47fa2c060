"""What the store is asked, and what it answers."""

from datetime import datetime
from typing import Literal

import msgspec

from motifwatch.alerts.alert import Severity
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
]


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Which alerts, by their latest revision, and in which order. A filter of `None` lets all through."""

    status: Literal["open", "closed"] | None = None
    typology: str | None = None
    severity: Severity | None = None
    min_score: float | None = None
    verdict: Verdict | Literal["none"] | None = None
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
    held: str | None
    merged_into: str | None
    verdict: Verdict | None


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


class AuditEntry(msgspec.Struct, frozen=True):
    at: datetime
    """By the wall clock."""
    actor: str
    action: str
    """`verdict`, `comment`, `resend`, `flag`, `unflag`, `snooze` or `unsnooze`."""
    alert_id: str | None
    revision: int | None
    """The alert's latest revision at that moment."""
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
