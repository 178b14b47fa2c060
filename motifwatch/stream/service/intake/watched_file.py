"""A small file that the service reads again whenever it changes."""

import logging
import time
from collections.abc import Callable, Sized
from pathlib import Path
from typing import Generic, TypeVar

from motifwatch.errors import InputError

log = logging.getLogger(__name__)

Content = TypeVar("Content", bound=Sized)
_LOOK_EVERY_S = 0.5


class WatchedFile(Generic[Content]):
    """`read` raises `InputError` for a bad file. At the start that is an error, and later a warning."""

    def __init__(self, path: Path, read: Callable[[Path], Content]) -> None:
        self._path = path
        self._read = read
        self._read_as = self._seen_as = self._version()
        self._look_at = 0.0
        self.content = read(path)

    def reread(self) -> bool:
        """Whether `content` has just been read anew. Cheap enough to call at every step."""
        if time.monotonic() < self._look_at:
            return False
        self._look_at = time.monotonic() + _LOOK_EVERY_S
        seen_before, self._seen_as = self._seen_as, self._version()
        # Only a file that has stood still since the last look is read: it may be half written.
        if self._seen_as != seen_before or self._seen_as == self._read_as:
            return False
        self._read_as = self._seen_as
        try:
            self.content = self._read(self._path)
        except InputError as error:
            log.warning("%s; what it held before stays in force", error)
            return False
        log.info("%s has changed; entries now: %d", self._path, len(self.content))
        return True

    def _version(self) -> tuple[int, int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns
