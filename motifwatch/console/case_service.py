"""What an investigator can look up and do. The pages and the API both go through here."""

from datetime import datetime
from typing import Literal

import msgspec
from starlette.exceptions import HTTPException

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.growth import Growth, growth_since
from motifwatch.alerts.store.records import AuditEntry, Counts, JournalEntry, Page, Query, Summary, Verdict
from motifwatch.alerts.store.store import Store
from motifwatch.console.inputs import AccountChange, Judgement, Resend, Snooze
from motifwatch.console.lookups import Lookups
from motifwatch.errors import InputError
from motifwatch.stream.service.console_hooks import Hooks, Progress
from motifwatch.times import format_duration, parse_duration, to_datetime, to_microseconds

Action = Literal["flag", "unflag", "snooze", "unsnooze"]


class Status(msgspec.Struct, frozen=True):
    """The counts of alerts, and where the monitor stands. `monitor` is null for a finished replay."""

    counts: Counts
    parked: int
    monitor: Progress | None


class Review(msgspec.Struct, frozen=True):
    """An alert's standing verdict, and its audit trail, newest first.

    `growth` is what it has gained since the verdict, if that is so much that it needs review again.
    """

    verdict: Verdict | None
    audit: list[AuditEntry]
    growth: Growth | None


class CaseFile(Review, frozen=True):
    """All that is known of an alert."""

    alert: Alert
    first_raised_at: datetime


class Marked(msgspec.Struct, frozen=True):
    """An account that is flagged or snoozed. It is `pending` until a monitor has taken that up."""

    account: str
    actor: str
    comment: str
    submitted_at: datetime
    pending: bool
    since: datetime | None
    duration: str | None


class Queued(msgspec.Struct, frozen=True):
    """How many changes now wait for the monitor or for a sink."""

    queued: int


class CaseService:
    """Methods raise `InputError` for a wrong request, and `HTTPException` for an unknown alert."""

    def __init__(self, store: Store, hooks: Hooks | None, lookups: Lookups) -> None:
        self.store = store
        self.directory = lookups.accounts
        self._hooks = hooks
        self.rates = lookups.rates

    def queue(self, query: Query) -> Page:
        return self.store.queue(query, self.rates())

    def status(self) -> Status:
        return Status(self.store.counts(), len(self.store.parked()), self._progress())

    def summary(self, alert_id: str) -> Summary:
        if summary := self.store.summary(alert_id):
            return summary
        raise HTTPException(404, f"there is no alert {alert_id!r}; retention may have removed it")

    def alert(self, alert_id: str, revision: int | None) -> Alert:
        latest = self.summary(alert_id).revision
        if alert := self.store.alert(alert_id, revision):
            return self.directory.describe(alert)
        raise HTTPException(404, f"alert {alert_id} has no revision {revision}; its latest is {latest}")

    def revisions(self, alert_id: str) -> list[Alert]:
        return sorted(self.store.revisions(self.summary(alert_id).id), key=lambda alert: alert.revision)

    def review(self, alert_id: str) -> Review:
        summary, growth = self.summary(alert_id), None
        if summary.grown:
            growth = growth_since(self.alert(alert_id, summary.judged_revision), self.alert(alert_id, None))
        return Review(summary.verdict, self.store.audit(alert_id), growth)

    def case(self, alert_id: str, revision: int | None) -> CaseFile:
        review, alert = self.review(alert_id), self.alert(alert_id, revision)
        return CaseFile(
            review.verdict, review.audit, review.growth, alert, self.summary(alert_id).first_raised_at
        )

    def judge(self, alert_id: str, judgement: Judgement) -> Review:
        if not judgement.verdict and not judgement.comment.strip():
            raise InputError("there is nothing to record; give a verdict, a comment or both")
        revision = self.alert(alert_id, judgement.revision).revision
        self.store.judge(alert_id, judgement.verdict, judgement.comment, judgement.actor, revision)
        return self.review(alert_id)

    def flags(self) -> list[Marked]:
        return list(map(_marked, self.store.journal.flags()))

    def snoozes(self) -> list[Marked]:
        progress = self._progress()
        clock_us = to_microseconds(progress.clock) if progress and progress.clock else None
        return list(map(_marked, self.store.journal.snoozes(clock_us)))

    def direct(self, action: Action, change: AccountChange) -> Queued:
        if not change.account.strip():
            raise InputError("account: it is blank; give an account's id")
        duration_us = 0
        if action == "snooze" and isinstance(change, Snooze):
            duration_us = parse_duration(change.duration, "duration")
            if not duration_us:
                raise InputError("duration: 0 would snooze nothing; write 12h or 30d, say")
        directive = Directive(action, change.account, duration_us, change.comment)
        self.store.journal.submit(directive, change.actor)
        return Queued(1)

    def resend(self, which: Resend) -> Queued:
        return Queued(self.store.resend(which.actor, sink=which.sink, alert_id=which.alert_id))

    def _progress(self) -> Progress | None:
        return self._hooks.progress() if self._hooks else None


def _marked(entry: JournalEntry) -> Marked:
    directive = entry.directive
    return Marked(
        account=directive.account,
        actor=entry.actor,
        comment=directive.note,
        submitted_at=entry.submitted_at,
        pending=entry.position is None,
        since=None if entry.clock_us is None else to_datetime(entry.clock_us),
        duration=format_duration(directive.duration_us) if directive.duration_us else None,
    )
