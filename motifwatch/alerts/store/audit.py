"""The audit trail: who did what. Entries are only ever added."""

import sqlite3

from motifwatch.alerts.store.records import AuditEntry
from motifwatch.times import to_datetime


def record(
    db: sqlite3.Connection,
    now_us: int,
    actor: str,
    action: str,
    *,
    alert_id: str | None = None,
    revision: int | None = None,
    account: str | None = None,
    detail: str = "",
    comment: str = "",
) -> None:
    db.execute(
        "INSERT INTO audit (done_at, actor, action, id, revision, account, detail, comment) "
        "VALUES (?, ?, ?, ?, coalesce(?, (SELECT revision FROM alerts WHERE id = ?)), ?, ?, ?)",
        (now_us, actor, action, alert_id, revision, alert_id, account, detail, comment),
    )


def entries(db: sqlite3.Connection, alert_id: str | None, limit: int | None, offset: int) -> list[AuditEntry]:
    rows = db.execute(
        "SELECT done_at, actor, action, id, revision, account, detail, comment FROM audit "
        f"{'' if alert_id is None else 'WHERE id = :id'} ORDER BY seq DESC LIMIT :limit OFFSET :offset",
        {"id": alert_id, "limit": -1 if limit is None else limit, "offset": offset},
    )
    return [AuditEntry(to_datetime(at), *rest) for at, *rest in rows]
