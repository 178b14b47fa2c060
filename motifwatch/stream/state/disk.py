"""Writes that a crash or a full disk leaves either done or undone."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


class AppendOnlyFile:
    """A failed `append` may be called again: it first takes back whatever the failure left."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._torn_at: int | None = None

    def append(self, data: bytes, *, durable: bool) -> None:
        """Opened for each write, so the file may be rotated. `durable` covers earlier writes."""
        with open(self.path, "ab", buffering=0, opener=_private) as file:
            size = os.fstat(file.fileno()).st_size
            if self._torn_at is not None and self._torn_at < size:
                size = file.truncate(self._torn_at)
            self._torn_at = size
            if not size:
                sync_folder(self.path.parent)
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            if durable:
                os.fsync(file.fileno())
            self._torn_at = None


def write_whole(path: Path, pieces: Iterable[bytes | memoryview], *, hidden: bool = False) -> None:
    """The file appears complete or not at all. `hidden` keeps the unfinished one from other programs."""
    partial = path.with_name(f"{'.' * hidden}{path.stem}.partial")
    try:
        with open(partial, "wb", opener=_private) as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot, and need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _private(path: str, flags: int) -> int:
    """These files hold payments, so other users may not read them."""
    return os.open(path, flags, 0o640)
