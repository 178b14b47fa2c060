"""The state folder: its lock, its checkpoints, and the journal of the steps between them.

`checkpoint-N` holds everything up to step N, and `journal-N` the steps after N. The two newest checkpoints
are kept with all the steps since the older, so either one leads to the same state.
"""

import fcntl
import logging
import os
import re
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.core.arrays import Records
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.state.disk import AppendOnlyFile, write_whole
from motifwatch.stream.state.frames import Content, CutFrameError, DamagedFrameError, frame_pieces, read_frame

log = logging.getLogger(__name__)

INBOX = "refeed"
"""The folder for dead letters that are to be fed in again."""
_NUMBERED = re.compile(r"(checkpoint|journal)-([0-9]{12,})(\.damaged|\.partial)?")


class StateFolder:
    """Call `load`, run through `replay`, and only then `append`. `write_checkpoint` may overlap `append`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.step = 0
        """The number of the last step that was loaded, replayed or appended."""
        self.checkpoint_step = 0
        self.journal_bytes = 0
        """Since the last `cut`."""
        self._lock = _lock(path)
        self._deleting = threading.RLock()
        self._backups_are_shut_out = False
        self._journal = AppendOnlyFile(self._file("journal", 0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def load(self, kind: type[Content], *, spool: bool = False) -> tuple[Content, dict[str, Records]] | None:
        """The newest sound checkpoint. None where the journal goes back to the very first step."""
        loaded, damaged = None, []
        for step in reversed(self._steps("checkpoint")):
            path = self._file("checkpoint", step)
            try:
                with path.open("rb") as file:
                    loaded = read_frame(file, kind, spool=spool)
            except DamagedFrameError as error:
                log.warning("the checkpoint %s is damaged (%s); falling back to the one before", path, error)
                damaged.append(path)
            else:
                self.step = self.checkpoint_step = step
                break
        journals = self._steps("journal")
        if loaded is None and (damaged or journals) and 0 not in journals:
            raise MotifwatchError(
                f"{self.path} holds no sound checkpoint; restore the folder from a backup, or delete its "
                "checkpoint-* and journal-* files and its ledger to read the source from its start (stored "
                "alerts stay)"
            )
        for path in damaged:
            path.replace(path.with_suffix(".damaged"))
        return loaded

    def replay(self, kind: type[Content]) -> Iterator[tuple[Content, dict[str, Records]]]:
        """The steps after the loaded checkpoint. Damaged ones are dropped, and read again at the source."""
        for first in self._steps("journal"):
            path = self._file("journal", first)
            if first == self.step:
                yield from self._read_journal(path, kind)
            elif first > self.step:
                log.warning("%s follows steps that are lost, and is dropped", path)
                path.unlink()
        self.cut()

    def append(self, content: object, arrays: Mapping[str, Records], *, durable: bool) -> None:
        """Add the next step. It outlasts the process at once, and if `durable`, a power cut too."""
        frame = b"".join(frame_pieces(content, arrays))
        self._journal.append(frame, durable=durable)
        self.step += 1
        self.journal_bytes += len(frame)

    def sync(self) -> None:
        """Make every step so far outlast a power cut."""
        if self._journal.path.exists():
            self._journal.append(b"", durable=True)

    def cut(self) -> int:
        """End the journal file at the last step, for a checkpoint of that step. Returns its number."""
        self.sync()
        self._journal = AppendOnlyFile(self._file("journal", self.step))
        self.journal_bytes = 0
        return self.step

    def write_checkpoint(
        self, step: int, content: object, arrays: Mapping[str, Records], *, compressed: bool = False
    ) -> int:
        """Also deletes what is older than the checkpoint before. Returns the size in bytes."""
        path = self._file("checkpoint", step)
        write_whole(path, frame_pieces(content, arrays, compressed=compressed))
        with self.between_backups() as may_delete:
            for other in self.path.iterdir() if may_delete else ():
                name = _NUMBERED.fullmatch(other.name)
                if name and (int(name[2]) < self.checkpoint_step or name[3] == ".partial"):
                    other.unlink()
        self.checkpoint_step = step
        return path.stat().st_size

    @contextmanager
    def between_backups(self, *, wait: bool = False) -> Iterator[bool]:
        """Yields whether files may be deleted or merged: no backup is under way, or begins meanwhile."""
        with self._deleting:
            if self._backups_are_shut_out:
                yield True
                return
            with locking(self.path, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB)) as locked:
                self._backups_are_shut_out = locked
                try:
                    yield locked
                finally:
                    self._backups_are_shut_out = False

    def _read_journal(self, path: Path, kind: type[Content]) -> Iterator[tuple[Content, dict[str, Records]]]:
        with path.open("r+b") as file:
            # Steps that were written but never synced are about to have effects.
            os.fsync(file.fileno())
            while file.peek(1):
                sound_until = file.tell()
                try:
                    frame = read_frame(file, kind)
                except DamagedFrameError as error:
                    if not isinstance(error, CutFrameError):
                        log.warning("%s is damaged (%s); reading on from the source instead", path, error)
                    file.truncate(sound_until)
                    return
                self.step += 1
                yield frame

    def _steps(self, kind: str) -> list[int]:
        return [int(path.name.partition("-")[2]) for path in numbered_files(self.path, kind)]

    def _file(self, kind: str, step: int) -> Path:
        return self.path / f"{kind}-{step:012}"


def numbered_files(folder: Path, kind: str) -> list[Path]:
    """The finished files of one kind, `checkpoint` or `journal`, oldest first."""
    names = filter(None, map(_NUMBERED.fullmatch, os.listdir(folder)))
    finished = [name for name in names if name[1] == kind and not name[3]]
    return [folder / name[0] for name in sorted(finished, key=lambda name: int(name[2]))]


@contextmanager
def locking(path: Path, operation: int) -> Iterator[bool]:
    """Hold a `flock` on a file or folder. Yields False if it was not to be waited for, and is taken."""
    descriptor, locked = os.open(path, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, operation)
        except OSError as error:
            # Some network file systems cannot lock a folder, and there nobody holds the lock.
            locked = not isinstance(error, BlockingIOError)
        yield locked
    finally:
        os.close(descriptor)


def is_state(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    return any(
        name in (STORE_FILE, LEDGER_FOLDER) or _NUMBERED.fullmatch(name) for name in os.listdir(folder)
    )


def check_is_state(folder: Path) -> None:
    try:
        found = is_state(folder)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if not found:
        raise InputError(f"{folder} is not a state; name the --state folder of `motifwatch run` or `replay`")


def clear_state(folder: Path) -> None:
    """Delete what an unfinished command has written. Other files are not ours to delete."""
    for path in folder.iterdir():
        if path.name in (LEDGER_FOLDER, INBOX):
            shutil.rmtree(path)
        elif path.name.startswith(STORE_FILE) or _NUMBERED.fullmatch(path.name):
            path.unlink()


def is_in_use(folder: Path) -> bool:
    """Whether a process holds the state's lock at this moment."""
    with suppress(FileNotFoundError), locking(folder / "lock", fcntl.LOCK_SH | fcntl.LOCK_NB) as locked:
        return not locked
    return False


def _lock(folder: Path) -> BinaryIO:
    """The lock goes with the process, however that ends."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        lock = (folder / "lock").open("ab")
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"--state: cannot use {folder}: {cause}; name a folder that can be written"
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        lock.close()
        if isinstance(error, BlockingIOError):
            raise MotifwatchError(
                f"the state folder {folder} is locked: another `motifwatch run`, `replay` or `erase` is "
                "using it; stop that one first, or give this one its own --state"
            ) from None
        raise InputError(f"--state: cannot lock {folder}: {error.strerror}; use a local disk") from None
    return lock
