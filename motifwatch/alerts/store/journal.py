"""Flags and snoozes, written down so that a restart applies each at the same place in the stream."""

from collections.abc import Callable

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store import audit
from motifwatch.alerts.store.database import Database
from motifwatch.alerts.store.records import JournalEntry
from motifwatch.times import format_duration, to_datetime


class Journal:
    """Anyone submits. The service takes what is pending, stamps it, and only then applies it."""

    def __init__(self, database: Database, now_us: Callable[[], int]) -> None:
        self._database = database
        self._now_us = now_us

    def submit(self, directive: Directive, actor: str, *, key: str | None = None) -> int:
        """Add a pending directive and return its `seq`. A second one under the same `key` is ignored."""
        action, account, note, now_us = directive.action, directive.account, directive.note, self._now_us()
        with self._database.writing() as db:
            row = db.execute("SELECT seq FROM directives WHERE key = ?", (key,)).fetchone()
            if row is None:
                detail = format_duration(directive.duration_us) if action == "snooze" else ""
                audit.record(db, now_us, actor, action, account=account, detail=detail, comment=note)
                added = db.execute(
                    "INSERT INTO directives (key, action, account, duration_us, note, actor, submitted_at) "
                    "VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (key, action, account, directive.duration_us, note, actor, now_us),
                )
                row = (added.lastrowid,)
        return int(row[0])

    def pending(self) -> list[JournalEntry]:
        """Those without a stamp, oldest first. Cheap enough to ask between batches."""
        return self._select("position IS NULL", brief=True)

    def stamp(self, seq: int, position: int, clock_us: int | None) -> None:
        """Record where in the stream, and at what event time, a directive takes effect."""
        with self._database.writing() as db:
            db.execute(
                "UPDATE directives SET position = ?, clock_us = ? WHERE seq = ?", (position, clock_us, seq)
            )

    def stamped(self, after_seq: int = 0) -> list[JournalEntry]:
        """What to apply again, oldest first, on top of a checkpoint that holds all up to `after_seq`."""
        return self._select("position IS NOT NULL AND seq > ?", after_seq)

    def flags(self) -> list[JournalEntry]:
        """The flags that stand, pending ones included."""
        return self._standing("flag")

    def snoozes(self, clock_us: int | None = None) -> list[JournalEntry]:
        """The snoozes that stand, pending ones included, less those known to be over at this event time."""
        return [
            entry
            for entry in self._standing("snooze")
            if clock_us is None
            or entry.clock_us is None
            or clock_us <= entry.clock_us + entry.directive.duration_us
        ]

    def _standing(self, action: str) -> list[JournalEntry]:
        latest = "SELECT max(seq) FROM directives WHERE action IN (?, ?) GROUP BY account"
        return self._select(f"action = ? AND seq IN ({latest})", action, action, f"un{action}")

    def _select(self, where: str, *values: object, brief: bool = False) -> list[JournalEntry]:
        with self._database.reading(brief=brief) as db:
            rows = db.execute(
                "SELECT seq, actor, submitted_at, position, clock_us, action, account, duration_us, note "
                f"FROM directives WHERE {where} ORDER BY seq",
                values,
            ).fetchall()
        return [
            JournalEntry(seq, Directive(*directive), actor, to_datetime(at), position, clock_us)
            for seq, actor, at, position, clock_us, *directive in rows
        ]
