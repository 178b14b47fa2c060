"""A consistent copy of a state, made while its service may be writing.

The service deletes and merges no file while a backup holds the folder's lock. What is left is the order:

    choose the checkpoints  ->  copy the store, the dead letters and the ledger  ->  copy the journal

So the copy's store and ledger have all that its checkpoints rely on, and nothing that its journal lacks.
That is just what a crash leaves, and a start goes on from it in the same way.
"""

import fcntl
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.dead_letters import DEAD_LETTER_FILE
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.state.checkpoint import INBOX, check_is_state, clear_state, locking, numbered_files
from motifwatch.stream.state.disk import sync_folder
from motifwatch.stream.state.unfinished import Unfinished, check_finished, mark_finished, mark_unfinished


def back_up(state: Path, dest: Path) -> int:
    """Returns the copy's size in bytes. Until it is complete, it is marked so that nothing runs on it."""
    check_is_state(state)
    if dest.resolve().is_relative_to(state.resolve()):
        raise InputError(f"{dest} is the state, or lies inside it; choose another place for the copy")
    try:
        with locking(state, fcntl.LOCK_SH):
            check_finished(state)
            _prepare(dest)
            _copy_state(state, dest)
        mark_finished(dest)
    except (OSError, sqlite3.Error) as error:
        cause = f"{error.strerror}: {error.filename}" if getattr(error, "filename", None) else error  # type: ignore[union-attr]
        raise MotifwatchError(
            f"cannot copy {state} to {dest} ({cause}); put that right and run the same command again"
        ) from None
    return sum(path.stat().st_size for path in dest.rglob("*") if path.is_file())


def _prepare(dest: Path) -> None:
    if dest.exists() and not dest.is_dir():
        raise InputError(f"{dest} is a file; name a new or empty folder")
    dest.mkdir(mode=0o750, parents=True, exist_ok=True)
    if check_finished(dest, unless="backup"):
        clear_state(dest)
    elif set(os.listdir(dest)) - {"lost+found", "unfinished.partial"}:
        raise InputError(f"{dest} is not empty; name a new folder, so that no earlier backup is lost")
    mark_unfinished(dest, Unfinished("backup"))


def _copy_state(state: Path, dest: Path) -> None:
    checkpoints = numbered_files(state, "checkpoint")
    if (state / STORE_FILE).exists():
        _copy_store(state / STORE_FILE, dest / STORE_FILE)
    others = [state / DEAD_LETTER_FILE, *state.glob(f"{INBOX}/*.jsonl")]
    for path in [*others, *sorted(state.glob(f"{LEDGER_FOLDER}/*/*.parquet"))]:
        # A service that starts meanwhile may drop rows past its checkpoint, which the journal has too.
        with suppress(FileNotFoundError):
            _copy(path, dest / path.relative_to(state))
    for path in [*numbered_files(state, "journal"), *checkpoints]:
        _copy(path, dest / path.name)
    for folder in [dest, *filter(Path.is_dir, dest.rglob("*"))]:
        sync_folder(folder)


def _copy_store(source: Path, target: Path) -> None:
    target.touch(0o640)
    with closing(sqlite3.connect(source, timeout=60)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as original:
        target.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
        target.touch(0o640)
        with target.open("wb") as copy:
            shutil.copyfileobj(original, copy, 2**20)
            copy.flush()
            os.fsync(copy.fileno())
