"""What one sink has still to receive.

Revisions are numbered as they are stored, and a sink's outbox is a position among them. So storing a
revision is what queues it, and no crash can part the two.

    seq   1  2  3  4  5  6  7
          ·  ·  P  ·  h  w  w       · delivered   P parked   h held   w waiting
                   ^ position
"""

import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.database import Database, decode_alert
from motifwatch.times import SECOND

_BATCH_CHARACTERS = 2**22
_DUE = "FROM parked JOIN revisions USING (seq) WHERE sink = :sink AND due"
_NEW = "FROM revisions WHERE seq > (SELECT position FROM sinks WHERE name = :sink) AND held IS NULL"


class Undelivered(NamedTuple):
    seq: int
    alert: Alert


class Backlog(NamedTuple):
    waiting: int
    parked: int
    oldest_s: float
    """The age of the oldest waiting revision, by the wall clock."""


class Outbox:
    """One thread delivers from an outbox. Any thread may ask for its `backlog`."""

    def __init__(self, database: Database, sink: str, start: int, now_us: Callable[[], int]) -> None:
        self.wake = threading.Event()
        """Set by the store when there may be something new to send."""
        self.enrich: Callable[[Alert], Alert] = lambda alert: alert
        """Applied to every revision that is handed out."""
        self._database = database
        self._sink = sink
        self._now_us = now_us
        with database.writing() as db:
            db.execute("INSERT OR IGNORE INTO sinks (name, position) VALUES (?, ?)", (sink, start))

    def peek(self, most: int) -> list[Undelivered]:
        """The next revisions to send, oldest first. They stay until they are `delivered` or parked."""
        return [Undelivered(seq, self.enrich(alert)) for seq, alert in self._next(most)]

    def _next(self, most: int) -> list[Undelivered]:
        batch: list[Undelivered] = []
        size = 0
        for source in (_DUE, _NEW):
            with self._database.reading(brief=True) as db:
                rows = db.execute(
                    f"SELECT seq, body {source} ORDER BY seq LIMIT :most",
                    {"sink": self._sink, "most": most - len(batch)},
                )
                for seq, body in rows:
                    batch.append(Undelivered(seq, decode_alert(body)))
                    if (size := size + len(body)) > _BATCH_CHARACTERS:
                        return batch
        return batch

    def delivered(self, batch: Sequence[Undelivered]) -> None:
        """A revision tells its alert's whole story, so it also settles the parked ones before it."""
        with self._database.writing(durable=False) as db:
            db.executemany(
                "DELETE FROM parked WHERE id = ? AND sink = ? AND seq <= ?",
                [(alert.id, self._sink, seq) for seq, alert in batch],
            )
            self._advance(db, batch[-1].seq)

    def park(self, waiting: Undelivered, error: str) -> None:
        with self._database.writing() as db:
            db.execute(
                "INSERT OR REPLACE INTO parked VALUES (?, ?, ?, ?, ?, ?, 0)",
                (self._sink, waiting.seq, waiting.alert.id, waiting.alert.revision, error, self._now_us()),
            )
            self._advance(db, waiting.seq)

    def backlog(self) -> Backlog:
        sink = {"sink": self._sink}
        with self._database.reading() as db:
            due, new = (
                db.execute(f"SELECT count(*), min(stored_at) {source}", sink).fetchone()
                for source in (_DUE, _NEW)
            )
            (parked,) = db.execute(
                "SELECT count(*) FROM parked WHERE sink = :sink AND NOT due", sink
            ).fetchone()
        now_us = self._now_us()
        return Backlog(due[0] + new[0], parked, max(now_us - (new[1] or now_us), 0) / SECOND)

    def still_open(self) -> Iterator[Alert]:
        """The last revision delivered here of each alert that the store has not seen close."""
        with self._database.reading() as db:
            rows = db.execute(
                "SELECT max(seq) FROM alerts JOIN revisions USING (id) WHERE status = 'open' "
                "AND revisions.held IS NULL AND seq <= (SELECT position FROM sinks WHERE name = :sink) "
                "AND seq NOT IN (SELECT seq FROM parked WHERE sink = :sink) GROUP BY id",
                {"sink": self._sink},
            ).fetchall()
        for row in rows:
            with self._database.reading(brief=True) as db:
                found = db.execute("SELECT body FROM revisions WHERE seq = ?", row).fetchone()
            if found:
                yield self.enrich(decode_alert(found[0]))

    def seq_of(self, alert: Alert) -> int | None:
        with self._database.reading(brief=True) as db:
            row = db.execute(
                "SELECT seq FROM revisions WHERE id = ? AND revision = ?", (alert.id, alert.revision)
            ).fetchone()
        return row[0] if row else None

    def place(self) -> tuple[int, str | None]:
        """The position, and the note that the sink left with `move`."""
        with self._database.reading(brief=True) as db:
            position, memo = db.execute(
                "SELECT position, memo FROM sinks WHERE name = ?", (self._sink,)
            ).fetchone()
        return position, memo

    def move(self, position: int, memo: str) -> None:
        """For a sink that can see what its receiver really holds."""
        with self._database.writing() as db:
            db.execute("UPDATE sinks SET position = ?, memo = ? WHERE name = ?", (position, memo, self._sink))

    def _advance(self, db: sqlite3.Connection, seq: int) -> None:
        db.execute("UPDATE sinks SET position = max(position, ?) WHERE name = ?", (seq, self._sink))
