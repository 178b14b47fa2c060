"""A file that a command writes its result to, or standard output."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from motifwatch.errors import InputError, MotifwatchError

STDOUT = Path("-")
_BUFFER_BYTES = 2**16


def check_output(path: Path, flag: str, others: Sequence[Path | None] = ()) -> None:
    """Refuse, before any long work, a file that could not or should not be written."""
    if path == STDOUT:
        return
    for other in filter(None, others):
        with suppress(OSError):
            if os.path.realpath(path) == os.path.realpath(other) or path.samefile(other):
                raise InputError(f"{flag}: this command already reads or writes {path}; choose another file")
    if os.path.isdir(path):
        raise InputError(f"{flag}: {path} is a folder; name a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"{flag}: the folder {path.parent} does not exist; create it or choose another")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{flag}: {path} may not be written; choose another file")


@contextmanager
def open_output(
    path: Path, flag: str, *, line_end: bytes = b"\n"
) -> Iterator[Callable[[Iterable[str | bytes]], None]]:
    """Empties the file, and yields a function that writes lines to it in UTF-8 and flushes them."""
    check_output(path, flag)
    with _naming_failures(path):
        file = sys.stdout.buffer if path == STDOUT else path.open("wb", _BUFFER_BYTES)

    def write(lines: Iterable[str | bytes]) -> None:
        with _naming_failures(path):
            file.writelines((line if isinstance(line, bytes) else line.encode()) + line_end for line in lines)
            file.flush()

    try:
        yield write
    finally:
        if path != STDOUT:
            with _naming_failures(path):
                file.close()


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        place = "standard output" if path == STDOUT else path
        raise MotifwatchError(f"cannot write to {place}: {error.strerror}") from None
