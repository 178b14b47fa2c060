"""Rewriting a store so that one account's id is gone from it, down to the file's bytes."""

import sqlite3
import time
from typing import Protocol

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert, Transaction
from motifwatch.alerts.store import audit, queue
from motifwatch.alerts.store.database import decode_alert
from motifwatch.alerts.store.store import Store
from motifwatch.errors import MotifwatchError


class Renaming(Protocol):
    account: str
    name: str

    def for_account(self, account: str) -> str: ...

    def in_text(self, text: str, *, concerns_it: bool) -> str: ...


def verdicts_by_alert(store: Store, account: str) -> dict[str, str | None]:
    """Of the alerts that have the account in any revision."""
    with store.database.reading() as db:
        rows = db.execute("SELECT id, verdict, body FROM alerts JOIN revisions USING (id) ORDER BY seq")
        return {alert_id: verdict for alert_id, verdict, body in rows if _has(decode_alert(body), account)}


def was_flagged(store: Store, account: str) -> bool:
    """Or snoozed, ever."""
    with store.database.reading() as db:
        return db.execute("SELECT 1 FROM audit WHERE account = ?", (account,)).fetchone() is not None


def sink_names(store: Store) -> list[str]:
    with store.database.reading() as db:
        return [name for (name,) in db.execute("SELECT name FROM sinks ORDER BY name")]


def rewrite(store: Store, renaming: Renaming) -> int:
    """Returns the number of the account's alerts. Each revision keeps its place, so none is sent again."""
    own = {*verdicts_by_alert(store, renaming.account), *verdicts_by_alert(store, renaming.name)}
    with store.database.writing() as db:
        for (seq,) in db.execute("SELECT seq FROM revisions").fetchall():
            (body,) = db.execute("SELECT body FROM revisions WHERE seq = ?", (seq,)).fetchone()
            alert = decode_alert(body)
            if (renamed := _renamed(alert, renaming, alert.id in own)) != alert:
                db.execute("UPDATE revisions SET body = ? WHERE seq = ?", (renamed.to_json(), seq))
                db.execute(
                    "UPDATE alerts SET reason = ?, members = ? WHERE id = ? AND revision = ?",
                    (
                        renamed.reason,
                        queue.member_lines(each.id for each in renamed.accounts),
                        alert.id,
                        alert.revision,
                    ),
                )
        _rewrite_notes(db, renaming, own)
    return len(own)


def note_in_audit(store: Store, actor: str, action: str, detail: str, account: str | None = None) -> None:
    """An entry about an account is made once, however often an interrupted erasure is begun again."""
    with store.database.writing() as db:
        if not db.execute(
            "SELECT 1 FROM audit WHERE action = ? AND account = ?", (action, account)
        ).fetchone():
            audit.record(db, time.time_ns() // 1000, actor, action, account=account, detail=detail)


def purge(path: str) -> None:
    """Write the store's file anew, and empty its log: both keep the old bytes of what was changed."""
    db = sqlite3.connect(path, isolation_level=None)
    try:
        db.execute("VACUUM")
        (is_busy, _, _) = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    except sqlite3.Error as error:
        raise MotifwatchError(f"cannot rewrite {path}: {error}; put that right and erase again") from None
    finally:
        db.close()
    if is_busy:
        raise MotifwatchError(f"another program is reading {path}; close it and erase again")


def _has(alert: Alert, account: str) -> bool:
    ends = (end for each in alert.transactions for end in (each.src, each.dst))
    return account in alert.seeds or any(each.id == account for each in alert.accounts) or account in ends


def _renamed(alert: Alert, renaming: Renaming, is_own: bool) -> Alert:
    def transaction(each: Transaction) -> Transaction:
        src, dst = renaming.for_account(each.src), renaming.for_account(each.dst)
        concerns_it = renaming.name in (src, dst)
        kind = each.kind and renaming.in_text(each.kind, concerns_it=concerns_it)
        return replace(
            each, src=src, dst=dst, id=renaming.in_text(each.id, concerns_it=concerns_it), kind=kind
        )

    return replace(
        alert,
        reason=renaming.in_text(alert.reason, concerns_it=is_own),
        evidence=[
            replace(each, detail=renaming.in_text(each.detail, concerns_it=is_own)) for each in alert.evidence
        ],
        accounts=[replace(each, id=renaming.for_account(each.id)) for each in alert.accounts],
        transactions=list(map(transaction, alert.transactions)),
        seeds=list(map(renaming.for_account, alert.seeds)),
    )


def _rewrite_notes(db: sqlite3.Connection, renaming: Renaming, own: set[str]) -> None:
    """What people and receivers wrote. A note on a flag is about that account, so it goes whole."""
    for table, column in (("directives", "note"), ("audit", "comment")):
        db.execute(
            f"UPDATE {table} SET account = ?, {column} = '' WHERE account = ?",
            (renaming.name, renaming.account),
        )
    notes = (("directives", "note", "NULL"), ("audit", "comment", "id"), ("parked", "error", "id"))
    for table, column, alert_column in notes:
        for row, text, alert_id in db.execute(
            f"SELECT rowid, {column}, {alert_column} FROM {table}"
        ).fetchall():
            if (changed := renaming.in_text(text, concerns_it=alert_id in own)) != text:
                db.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (changed, row))
