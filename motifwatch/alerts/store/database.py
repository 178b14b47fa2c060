"""The store's tables, their migrations, and transactions that several threads can use."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.growth import has_grown
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.times import to_microseconds

decode_alert = msgspec.json.Decoder(Alert).decode

APPLICATION_ID = int.from_bytes(b"mtfw")
_BUSY_TIMEOUT_S = 10.0

# Step n takes a store from version n to n + 1. Add a step for each change, and never edit a released one.
# Columns that end in `_at` hold wall-clock microseconds; those that end in `_us`, event time.
MIGRATIONS = (
    """
    CREATE TABLE revisions (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, revision INTEGER NOT NULL, held TEXT,
        stored_at INTEGER NOT NULL, body TEXT NOT NULL, UNIQUE (id, revision));
    CREATE TABLE alerts (
        id TEXT PRIMARY KEY, revision INTEGER NOT NULL, status TEXT NOT NULL, typology TEXT NOT NULL,
        score REAL NOT NULL, severity TEXT NOT NULL, reason TEXT NOT NULL, accounts INTEGER NOT NULL,
        transactions INTEGER NOT NULL, first_seen_us INTEGER NOT NULL, last_seen_us INTEGER NOT NULL,
        raised_us INTEGER NOT NULL, held TEXT, merged_into TEXT, changed_at INTEGER NOT NULL, verdict TEXT,
        members TEXT NOT NULL);
    CREATE INDEX alerts_by_score ON alerts (score);
    CREATE INDEX alerts_by_status ON alerts (status, changed_at);
    CREATE TABLE sinks (name TEXT PRIMARY KEY, position INTEGER NOT NULL, memo TEXT);
    CREATE TABLE parked (
        sink TEXT NOT NULL, seq INTEGER NOT NULL, id TEXT NOT NULL, revision INTEGER NOT NULL,
        error TEXT NOT NULL, parked_at INTEGER NOT NULL, due INTEGER NOT NULL, PRIMARY KEY (sink, seq));
    CREATE INDEX parked_by_alert ON parked (id);
    CREATE TABLE directives (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, action TEXT NOT NULL, account TEXT NOT NULL,
        duration_us INTEGER NOT NULL, note TEXT NOT NULL, actor TEXT NOT NULL, submitted_at INTEGER NOT NULL,
        position INTEGER, clock_us INTEGER);
    CREATE INDEX directives_pending ON directives (seq) WHERE position IS NULL;
    CREATE TABLE audit (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, done_at INTEGER NOT NULL, actor TEXT NOT NULL,
        action TEXT NOT NULL, id TEXT, revision INTEGER, account TEXT, detail TEXT NOT NULL,
        comment TEXT NOT NULL);
    CREATE INDEX audit_by_alert ON audit (id)
    """,
    """
    CREATE TABLE provenance (state TEXT NOT NULL, revisions INTEGER NOT NULL);
    ALTER TABLE alerts ADD COLUMN first_raised_us INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE alerts ADD COLUMN moved TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE alerts ADD COLUMN closed_because TEXT;
    ALTER TABLE alerts ADD COLUMN backfilled INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE alerts ADD COLUMN judged_revision INTEGER;
    ALTER TABLE alerts ADD COLUMN grown INTEGER NOT NULL DEFAULT 0;
    UPDATE alerts SET first_raised_us = coalesce(
        (SELECT raised_us_of(body) FROM revisions WHERE id = alerts.id ORDER BY revision LIMIT 1), raised_us);
    UPDATE alerts SET judged_revision = (
        SELECT revision FROM audit WHERE id = alerts.id AND action = 'verdict' ORDER BY seq DESC LIMIT 1)
    WHERE verdict IS NOT NULL;
    UPDATE alerts SET grown = EXISTS (
        SELECT 1 FROM revisions AS judged, revisions AS latest
        WHERE judged.id = alerts.id AND judged.revision = alerts.judged_revision
        AND latest.id = alerts.id AND latest.revision = alerts.revision
        AND has_grown(judged.body, latest.body))
    WHERE revision > judged_revision
    """,
)


class StoreUnavailableError(MotifwatchError):
    """The disk is full or failing, or the file is locked. Nothing was changed: make the call again later."""


class Database:
    """One connection that writes and, for a file, one that reads, so that a slow query delays no alert."""

    def __init__(self, path: Path | None) -> None:
        self._name = "the temporary alert store" if path is None else f"the alert store {path}"
        self._write_lock = self._read_lock = threading.Lock()
        with self._explained():
            # The empty name gives a private database that spills to a temporary file as it grows.
            self._writer = self._reader = _connect(path or "")
        try:
            self._migrate()
            if path is not None:
                with self._explained():
                    self._writer.execute("PRAGMA journal_mode = WAL")
                    self._writer.execute(f"PRAGMA journal_size_limit = {2**24}")
                    self._reader, self._read_lock = _connect(path), threading.Lock()
        except BaseException:
            self._writer.close()
            raise

    @contextmanager
    def writing(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing. Unless `durable`, a power cut (but no crash of the process) may undo it."""
        with self._write_lock, self._explained():
            self._writer.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with _transaction(self._writer, "IMMEDIATE"):
                yield self._writer

    @contextmanager
    def reading(self, *, brief: bool = False) -> Iterator[sqlite3.Connection]:
        """One consistent view. A `brief` read goes by an index, and does not queue behind searches."""
        lock, connection = (self._write_lock, self._writer) if brief else (self._read_lock, self._reader)
        with lock, self._explained(), _transaction(connection, "DEFERRED"):
            yield connection

    def close(self) -> None:
        with self._read_lock:
            self._reader.close()
        with self._write_lock:
            self._writer.close()

    def _migrate(self) -> None:
        with self.reading() as db:
            if self._version(db) == len(MIGRATIONS):
                return
        with self.writing() as db:
            for step in MIGRATIONS[self._version(db) :]:
                for statement in step.split(";"):
                    db.execute(statement)
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _version(self, db: sqlite3.Connection) -> int:
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return 0
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self._name} is another program's database; choose another place")
        version: int = db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self._name} has version {version}, and this motifwatch reads up to {len(MIGRATIONS)}; "
                "upgrade motifwatch"
            )
        return version

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            match getattr(error, "sqlite_errorcode", 0) & 0xFF:
                case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                    raise StoreUnavailableError(
                        f"cannot write {self._name}: {error}; free some space on its disk"
                    ) from error
                case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                    raise StoreUnavailableError(
                        f"{self._name} is locked; close the other program that is writing to it"
                    ) from error
                case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
                    raise InputError(
                        f"cannot open {self._name}: {error}; its folder must exist, be writable and have room"
                    ) from error
                case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                    raise InputError(
                        f"{self._name} is damaged: {error}; restore it from a backup, or move it away to "
                        "start an empty one"
                    ) from error
            raise


def _connect(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
    db.create_function("raised_us_of", 1, lambda body: to_microseconds(decode_alert(body).raised_at))
    db.create_function("has_grown", 2, lambda *bodies: has_grown(*map(decode_alert, bodies)))
    return db


@contextmanager
def _transaction(connection: sqlite3.Connection, mode: str) -> Iterator[None]:
    connection.execute(f"BEGIN {mode}")
    try:
        yield
        connection.commit()
    finally:
        connection.rollback()
