"""JSON Lines: a file that holds each revision exactly once, or a stream such as standard output."""

import fcntl
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from glob import escape
from io import FileIO
from itertools import islice
from pathlib import Path

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.sinks.sink import Sink, SinkError
from motifwatch.alerts.store.database import decode_alert
from motifwatch.alerts.store.outbox import Outbox
from motifwatch.errors import InputError

log = logging.getLogger(__name__)

_STDOUT = 1
_BLOCK = 2**16
_FOREIGN_LINES = 1000


def open_lines(settings: FileSinkSettings) -> Sink:
    path = Path(settings.path)
    if settings.path in ("-", "/dev/stdout"):
        return StreamSink(settings.label, None)
    try:
        with _explained(path):
            if path.is_fifo() or path.is_char_device():
                return StreamSink(settings.label, path)
            return FileSink(settings.label, path)
    except SinkError as error:
        raise InputError(f"{error}; choose another file") from None


class _Adoption(msgspec.Struct):
    """The file that a sink writes to, as it was when the sink first met it."""

    inode: int
    size: int
    position: int


class FileSink(Sink):
    """Appends to a file and, after a crash or a failed write, takes its place in the outbox from the file.

    Lines go in the store's order, so the last whole line says all that the file holds.
    """

    batch_size = 1000

    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self._path = path
        self._file = self._open()
        self._size: int | None = None
        """What the file's length should be; `None` until it is squared with the store."""

    def prepare(self, outbox: Outbox) -> None:
        with _explained(self._path):
            if not self._still_at_path():
                moved, self._file, self._size = self._file, self._open(), None
                moved.close()
            if self._size != _length(self._file):
                self._square(outbox)
                self._size = _length(self._file)

    def send(self, alerts: Sequence[Alert]) -> None:
        size, self._size = self._size or 0, None
        lines = _encode(alerts)
        with _explained(self._path):
            try:
                rest = memoryview(lines)
                while rest:
                    rest = rest[self._file.write(rest) :]
                os.fsync(self._file.fileno())
            except OSError:
                _mend(self._file)
                raise
        self._size = size + len(lines)

    def close(self) -> None:
        self._file.close()

    def _open(self) -> FileIO:
        file = FileIO(self._path, "a+")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise SinkError(f"another sink or process is writing alerts to {self._path}") from None
        except OSError:
            pass  # Some network file systems have no locks.
        with suppress(OSError):
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        return file

    def _still_at_path(self) -> bool:
        try:
            return os.path.samestat(self._path.stat(), os.fstat(self._file.fileno()))
        except FileNotFoundError:
            return False

    def _square(self, outbox: Outbox) -> None:
        position, memo = outbox.place()
        was_torn = _mend(self._file)
        inode, size = os.fstat(self._file.fileno()).st_ino, _length(self._file)
        if memo is None:
            # An empty file gets all that the store holds. What another holds already is not ours to judge.
            adopted = _Adoption(inode, size, position if size else 0)
            position = adopted.position
        else:
            adopted = msgspec.json.decode(memo, type=_Adoption)
            same_file = inode == adopted.inode and size >= adopted.size
            if last := _last_seq(self._file, adopted.size if same_file else 0, outbox):
                position = last
            elif same_file and was_torn and size == adopted.size:
                position = adopted.position
            elif inode != adopted.inode:
                position = max(position, self._last_seq_in_rotated(adopted, outbox))
            if not same_file or size == adopted.size:
                adopted = _Adoption(inode, 0 if last else size, position)
        outbox.move(position, msgspec.json.encode(adopted).decode())

    def _last_seq_in_rotated(self, adopted: _Adoption, outbox: Outbox) -> int:
        """The file may have been renamed between a write and the store's record of it."""
        for sibling in self._path.parent.glob(f"*{escape(self._path.stem)}*"):
            with suppress(OSError):
                if sibling.stat().st_ino == adopted.inode:
                    with FileIO(sibling, "r+") as file:
                        if last := _last_seq(file, adopted.size, outbox):
                            _mend(file)
                        return last
        return 0


class StreamSink(Sink):
    """Standard output (`path` is `None`), a pipe or a device. A crash may repeat lines: none is read back."""

    batch_size = 1000

    def __init__(self, name: str, path: Path | None) -> None:
        self.name = name
        self._path = path
        self._descriptor = None if path else _STDOUT
        self._written = 0

    def send(self, alerts: Sequence[Alert]) -> None:
        lines = memoryview(_encode(alerts))
        with _explained(self._path or "standard output"):
            if self._descriptor is None:
                self._descriptor = os.open(str(self._path), os.O_WRONLY)
            try:
                # A batch that failed comes again with the same beginning, which is not written twice.
                while self._written < len(lines):
                    self._written += os.write(self._descriptor, lines[self._written :])
            except BrokenPipeError:
                self._written = 0
                self.close()
                raise
        self._written = 0

    def close(self) -> None:
        if self._path and self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


@contextmanager
def _explained(place: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SinkError(f"cannot write alerts to {place}: {error.strerror}") from None


def _encode(alerts: Sequence[Alert]) -> bytes:
    return "".join(f"{alert.to_json()}\n" for alert in alerts).encode()


def _length(file: FileIO) -> int:
    return os.fstat(file.fileno()).st_size


def _lines_backwards(file: FileIO, start: int) -> Iterator[bytes]:
    """From the end down to byte `start`. The first is what follows the last line break, often nothing."""
    end, rest = _length(file), b""
    while end > start:
        begin = max(end - max(_BLOCK, len(rest)), start)
        rest, *lines = (os.pread(file.fileno(), end - begin, begin) + rest).split(b"\n")
        yield from reversed(lines)
        end = begin
    yield rest


def _mend(file: FileIO) -> bool:
    """Make the file end in a whole line, and say whether an alert's beginning had to be cut off for that."""
    tail = next(_lines_backwards(file, 0))
    if not tail:
        return False
    # A power cut can leave zeros in place of what was written.
    if tail.startswith((b"{", b"\0")):
        try:
            msgspec.json.decode(tail)
        except ValueError:
            file.truncate(_length(file) - len(tail))
            log.warning("%s: removed a torn last line", file.name)
            return True
    os.pwrite(file.fileno(), b"\n", _length(file))
    return False


def _last_seq(file: FileIO, start: int, outbox: Outbox) -> int:
    """The place in the store of the last alert after byte `start`; 0 if the file or the store has none."""
    for line in islice(_lines_backwards(file, start), _FOREIGN_LINES):
        with suppress(ValueError):
            return outbox.seq_of(decode_alert(line)) or 0
    return 0
