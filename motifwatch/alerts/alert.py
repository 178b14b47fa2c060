"""An alert, as the engine raises it and as every sink and page receives it."""

from datetime import datetime
from typing import Literal

import msgspec

SCHEMA_VERSION = 1

Severity = Literal["low", "medium", "high", "critical"]
Held = Literal["budget", "snooze"]
ClosedBecause = Literal["ended", "merged", "withdrawn", "rebuilt"]


def severity_of(score: float) -> Severity:
    return "critical" if score >= 12.0 else "high" if score >= 7.0 else "medium" if score >= 5.0 else "low"


class Account(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    id: str
    role: str
    """`origin`, `intermediary`, `collector`, `distributor`, `hub`, `sender`, `recipient`, `sink`,
    `feeder`, `member`, or `shared-detail` for a phone, e-mail or address."""
    attributes: dict[str, str] = {}
    """From the accounts file, if there is one: `name`, `type`, `country`, `owner` and any other column."""


class Transaction(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    id: str
    """The edge's own id or, where it has none, one made from its content and occurrence."""
    src: str
    dst: str
    time: datetime
    amount: float | None = None
    currency: str | None = None
    kind: str | None = None


class Evidence(msgspec.Struct, frozen=True):
    """One term of the score. The points of an alert's evidence add up to its score."""

    kind: str
    points: float
    detail: str


class Totals(msgspec.Struct, frozen=True):
    accounts: int
    transactions: int


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One revision of one ring. All times are event times, in UTC."""

    schema: int
    id: str
    revision: int
    status: Literal["open", "closed"]
    typology: str
    """`loop`, `chain`, `circle`, `fan-in`, `fan-out`, `scatter-gather`, `gather-scatter`, `layering` (several
    stages), `structuring`, `shared-identity`, or `pattern` for any other watched motif."""
    score: float
    severity: Severity
    reason: str
    evidence: list[Evidence]
    accounts: list[Account]
    transactions: list[Transaction]
    first_seen: datetime
    last_seen: datetime
    raised_at: datetime
    """When this revision was raised."""
    motifs: dict[str, int]
    conductance: float
    methods: list[str]
    seeds: list[str]
    related: list[str]
    """Other alerts, open or lately ended, that share an account with this one."""
    config: str
    moved: dict[str, float] = {}
    """By currency, "" for none: the money that went through the ring, each unit counted once."""
    closed_because: ClosedBecause | None = None
    backfilled: bool = False
    """Found in the past by a rebuild, and sent to no sink."""
    ownership: str | None = None
    """From the accounts file: a sentence that says which of the accounts have one owner."""
    warming_up: bool = False
    """The history was still shorter than the window, so more pairs looked new than were."""
    merged_into: str | None = None
    held: Held | None = None
    """Why this revision stays in the store and goes to no sink."""
    truncated: bool = False
    totals: Totals | None = None
    """The full lengths of the lists, where they were cut."""

    def to_json(self) -> str:
        """One line of JSON, as `--out` writes it."""
        return msgspec.json.encode(self).decode()

    def _repr_html_(self) -> str:
        """What a notebook shows: the reason and the ring."""
        from motifwatch.console.notebook import alert_html

        return alert_html(self)


def abridged(alert: Alert, most: int) -> Alert:
    """The alert with at most `most` items in each list, for a message of limited size."""
    if max(len(alert.accounts), len(alert.transactions), len(alert.seeds), len(alert.related)) <= most:
        return alert
    return msgspec.structs.replace(
        alert,
        accounts=alert.accounts[:most],
        transactions=alert.transactions[:most],
        seeds=alert.seeds[:most],
        related=alert.related[:most],
        truncated=True,
        totals=alert.totals or Totals(len(alert.accounts), len(alert.transactions)),
    )
