"""The store, the ledger and the engine of a finished replay, from whatever that replay left behind."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import msgspec

from motifwatch.alerts.alert import SCHEMA_VERSION, Alert
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.console.lookups import Lookups
from motifwatch.errors import InputError
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.settings import Settings
from motifwatch.stream.state.checkpoint import numbered_files

_SQLITE_HEADER = b"SQLite format 3\0"
_BATCH = 500
_WAY_FORWARD = "give the --state folder or the --out file of `motifwatch replay`"


class _Versioned(msgspec.Struct):
    schema: int


def store_path(path: Path) -> Path:
    """The store itself or, for a JSON Lines file, the one beside it that keeps its verdicts."""
    if path.is_dir():
        if not (path / STORE_FILE).is_file():
            raise InputError(f"{path} holds no {STORE_FILE}; {_WAY_FORWARD}")
        return path / STORE_FILE
    if not path.is_file():
        raise InputError(f"{path} is not a file or a folder; {_WAY_FORWARD}")
    try:
        with path.open("rb") as file:
            is_store = file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return path if is_store else path.with_name(f"{path.name}.console.db")


def open_finished(path: Path) -> Store:
    """A JSON Lines file may have grown since it was last opened, or have been written anew."""
    target = store_path(path)
    if path.is_dir() or target == path:
        return Store(target)
    # The whole file is checked first, so that a wrong one leaves nothing behind.
    known = {hash(alert.to_json()) for alert in _read_alerts(path)}
    store = Store(target)
    if any(hash(alert.to_json()) not in known for alert in store.revisions()):
        with store:
            if store.audit(limit=1):
                raise InputError(
                    f"{target} holds the verdicts on alerts that are no longer in {path}; "
                    "rename it (`motifwatch console` still opens it) or delete it"
                )
        target.unlink()
        store = Store(target)
    try:
        alerts = _read_alerts(path)
        while batch := list(islice(alerts, _BATCH)):
            store.add(batch)
    except BaseException:
        store.close()
        raise
    return store


def finished_lookups(path: Path, settings: Settings) -> Lookups:
    """Only a state folder, or the store in one, has a ledger and an engine."""
    lookups = Lookups(accounts=AccountDirectory(settings.accounts), rates=lambda: settings.detection.rates)
    store = store_path(path)
    if store.name != STORE_FILE:
        return lookups
    lookups = replace(lookups, ledger=LedgerReader.of_state(store.parent))
    if not numbered_files(store.parent, "checkpoint"):
        return lookups
    from motifwatch.console.saved_engine import SavedEngine

    engine = SavedEngine(store.parent)
    return replace(lookups, is_service=engine.is_service, cluster_around=engine.cluster_around)


def _read_alerts(path: Path) -> Iterator[Alert]:
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if line := line.removeprefix(b"\xef\xbb\xbf").strip():
                yield _decode(line, f"{path}, line {number}")


def _decode(line: bytes, place: str) -> Alert:
    try:
        version = msgspec.json.decode(line, type=_Versioned).schema
        alert = msgspec.json.decode(line, type=Alert) if version <= SCHEMA_VERSION else None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{place}: not an alert ({error}); {_WAY_FORWARD}") from None
    if alert is None:
        raise InputError(
            f"{place}: the alert has schema {version}, and this motifwatch reads up to {SCHEMA_VERSION}; "
            "upgrade motifwatch"
        )
    times = [alert.first_seen, alert.last_seen, alert.raised_at, *(each.time for each in alert.transactions)]
    if not re.fullmatch(r"\w[\w.:-]*", alert.id) or not all(time.tzinfo for time in times):
        raise InputError(
            f"{place}: not an alert (its id is not plain, or a time has no zone); {_WAY_FORWARD}"
        )
    return alert
