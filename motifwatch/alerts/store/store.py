"""The alert store."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Self, get_args

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store import audit, queue
from motifwatch.alerts.store.database import Database, decode_alert
from motifwatch.alerts.store.journal import Journal
from motifwatch.alerts.store.outbox import Outbox
from motifwatch.alerts.store.records import AuditEntry, Counts, Page, Parked, Query, Summary, Verdict
from motifwatch.alerts.store.settings import StoreSettings
from motifwatch.errors import InputError
from motifwatch.times import SECOND, to_datetime


class Store:
    """Every revision of every alert, in the file `path` or, with `None`, until it is closed.

    Any thread may call any method. A method that writes has reached the disk when it returns; if it raises
    `StoreUnavailableError` (a full disk, say) it changed nothing and may be called again.
    """

    def __init__(
        self,
        path: Path | None = None,
        settings: StoreSettings | None = None,
        *,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._retention_us = (settings or StoreSettings()).retention_us
        self._clock = clock
        self.database = Database(path)
        self._outboxes: dict[str, Outbox] = {}
        self.journal = Journal(self.database, self._now_us)
        with self.database.reading() as db:
            (self._seq_at_opening,) = db.execute("SELECT coalesce(max(seq), 0) FROM revisions").fetchone()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def add(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Store revisions and queue them for every sink, unless held or backfilled. Returns the new ones."""
        encoded = [(alert, alert.to_json()) for alert in alerts]
        if not encoded:
            return []
        new, now_us = [], self._now_us()
        with self.database.writing() as db:
            for alert, body in encoded:
                unsent = alert.held or ("backfilled" if alert.backfilled else None)
                if db.execute(
                    "INSERT OR IGNORE INTO revisions (id, revision, held, stored_at, body) "
                    "VALUES (?, ?, ?, ?, ?)",
                    (alert.id, alert.revision, unsent, now_us, body),
                ).rowcount:
                    queue.update(db, alert, now_us)
                    new.append(alert)
        self._wake_sinks()
        return new

    def alert(self, alert_id: str, revision: int | None = None) -> Alert | None:
        """One revision in full; by default the latest."""
        if revision is not None and not 0 <= revision < 2**63:
            return None
        with self.database.reading() as db:
            row = db.execute(
                "SELECT body FROM revisions WHERE id = ? AND revision = coalesce(?, revision) "
                "ORDER BY revision DESC LIMIT 1",
                (alert_id, revision),
            ).fetchone()
        return decode_alert(row[0]) if row else None

    def revisions(self, alert_id: str | None = None) -> list[Alert]:
        """The revisions of one alert or of all, in the order in which they were stored."""
        where = "" if alert_id is None else "WHERE id = :id"
        with self.database.reading() as db:
            rows = db.execute(f"SELECT body FROM revisions {where} ORDER BY seq", {"id": alert_id}).fetchall()
        return [decode_alert(body) for (body,) in rows]

    def latest_revisions(self, alert_id: str, most: int) -> list[Alert]:
        """The highest first."""
        with self.database.reading() as db:
            rows = db.execute(
                "SELECT body FROM revisions WHERE id = ? ORDER BY revision DESC LIMIT ?", (alert_id, most)
            ).fetchall()
        return [decode_alert(body) for (body,) in rows]

    def queue(self, query: Query | None = None, rates: Mapping[str, float] = {}) -> Page:
        """`rates` put the currencies of `moved` in one unit, for sorting and filtering."""
        with self.database.reading() as db:
            return queue.search(db, query or Query(), rates)

    def summary(self, alert_id: str) -> Summary | None:
        """The alert's row in the queue, which has its verdict."""
        with self.database.reading() as db:
            return queue.summary(db, alert_id)

    def counts(self) -> Counts:
        with self.database.reading() as db:
            row = db.execute(
                "SELECT count(*), count(*) FILTER (WHERE status = 'open'), count(held), "
                "count(*) FILTER (WHERE verdict IS NULL AND merged_into IS NULL), "
                "count(*) FILTER (WHERE grown AND merged_into IS NULL) FROM alerts"
            ).fetchone()
        return Counts(*row)

    def typologies(self) -> list[str]:
        with self.database.reading() as db:
            return [name for (name,) in db.execute("SELECT DISTINCT typology FROM alerts ORDER BY 1")]

    def currencies(self) -> list[str]:
        with self.database.reading() as db:
            rows = db.execute("SELECT DISTINCT key FROM alerts, json_each(moved) WHERE key != '' ORDER BY 1")
            return [name for (name,) in rows]

    def judge(
        self, alert_id: str, verdict: Verdict | None, comment: str, actor: str, revision: int | None = None
    ) -> bool:
        """Record a verdict or, with `None`, only a comment. False if there is no such alert.

        `revision` is the one that was looked at, by default the latest. Growth is measured from it.
        """
        if verdict not in (None, *get_args(Verdict)):
            raise InputError(f"verdict: {verdict!r} is unknown; use {', '.join(get_args(Verdict))}")
        now_us = self._now_us()
        with self.database.writing() as db:
            if not db.execute("UPDATE alerts SET changed_at = ? WHERE id = ?", (now_us, alert_id)).rowcount:
                return False
            if verdict:
                queue.set_verdict(db, alert_id, verdict, revision)
            action, detail = ("verdict", verdict) if verdict else ("comment", "")
            audit.record(
                db,
                now_us,
                actor,
                action,
                alert_id=alert_id,
                revision=revision,
                detail=detail,
                comment=comment,
            )
        return True

    def audit(
        self, alert_id: str | None = None, *, limit: int | None = None, offset: int = 0
    ) -> list[AuditEntry]:
        """The audit trail of one alert or of everything, newest first."""
        with self.database.reading() as db:
            return audit.entries(db, alert_id, limit, offset)

    def outbox(self, sink: str, enrich: Callable[[Alert], Alert] | None = None) -> Outbox:
        """A sink that the store has not met gets what was added since the store was opened."""
        if sink not in self._outboxes:
            self._outboxes[sink] = Outbox(self.database, sink, self._seq_at_opening, self._now_us)
        if enrich:
            self._outboxes[sink].enrich = enrich
        return self._outboxes[sink]

    def parked(self) -> list[Parked]:
        """Oldest first."""
        with self.database.reading() as db:
            rows = db.execute(
                "SELECT sink, id, revision, error, parked_at, due FROM parked ORDER BY seq, sink"
            ).fetchall()
        return [
            Parked(sink, id, rev, error, to_datetime(at), bool(due)) for sink, id, rev, error, at, due in rows
        ]

    def resend(self, actor: str, *, sink: str | None = None, alert_id: str | None = None) -> int:
        """Queue parked revisions again: all, or those of one sink or alert. Returns how many."""
        where = "WHERE NOT due AND sink = coalesce(?, sink) AND id = coalesce(?, id)"
        with self.database.writing() as db:
            for name, id in db.execute(
                f"SELECT DISTINCT sink, id FROM parked {where}", (sink, alert_id)
            ).fetchall():
                audit.record(db, self._now_us(), actor, "resend", alert_id=id, detail=name)
            count = db.execute(f"UPDATE parked SET due = 1 {where}", (sink, alert_id)).rowcount
        self._wake_sinks()
        return count

    def prune(self, most: int = 200) -> int:
        """Delete some of the closed alerts that retention has passed, and return how many.

        An alert stays while it is under investigation or has outgrown its verdict, or waits or is parked at
        a sink in use. The audit trail stays for ever.
        """
        if self._retention_us is None:
            return 0
        sinks = list(self._outboxes)
        marks = ", ".join("?" * len(sinks))
        with self.database.writing(durable=False) as db:
            ids = db.execute(
                "SELECT id FROM alerts WHERE status = 'closed' AND changed_at < ? "
                "AND verdict IS NOT 'investigating' AND NOT grown "
                f"AND id NOT IN (SELECT id FROM parked WHERE sink IN ({marks})) "
                "AND NOT EXISTS (SELECT 1 FROM revisions AS r WHERE r.id = alerts.id AND r.held IS NULL "
                f"AND seq > (SELECT min(position) FROM sinks WHERE name IN ({marks}))) LIMIT ?",
                (self._now_us() - self._retention_us, *sinks, *sinks, most),
            ).fetchall()
            for table in ("revisions", "parked", "alerts"):
                db.executemany(f"DELETE FROM {table} WHERE id = ?", ids)
        return len(ids)

    def _wake_sinks(self) -> None:
        for outbox in list(self._outboxes.values()):
            outbox.wake.set()

    def _now_us(self) -> int:
        return int(self._clock() * SECOND)
