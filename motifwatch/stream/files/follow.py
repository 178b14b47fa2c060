"""A file that grows, and may be rotated, as a `Source`.

A position is a byte offset and a checksum of the bytes just before it. By that checksum, and not by name or
inode, the file is recognised after a restart, a rename, a copy or a truncation.
"""

import logging
import os
import re
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from glob import escape
from pathlib import Path
from typing import IO

import numpy as np

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.formats.decoded import Decoded
from motifwatch.stream.formats.growing_file import LineDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text import opening
from motifwatch.stream.order import EventOrder, Limits, OrderState
from motifwatch.stream.sources import Fetched, Gap, PartitionStatus

log = logging.getLogger(__name__)

SAMPLED_RECORDS = 500_000
_MARK_BYTES = 1024
_BYTES_PER_RECORD = 64
_LINE_BREAK = re.compile(rb"[\r\n]")


def _check_plain(path: Path) -> None:
    if str(path) == "-" or (os.path.exists(path) and not path.is_file()):
        raise InputError(f"--follow: {path} is not a plain file; for a pipe, use `motifwatch replay -`")


class _Content:
    """The text of one open file. That of a compressed one is unpacked into a temporary file."""

    def __init__(self, path: Path, settings: InputSettings) -> None:
        self.path = path
        self.is_whole = True
        """False for a compressed file that ends too soon."""
        self._settings = settings
        self._decoder: LineDecoder | None = None
        self._undecided_at = 0
        _check_plain(path)
        self._file: IO[bytes] = path.open("rb")
        self._opened_as = os.fstat(self._file.fileno())
        try:
            text = opening.unpacked(self._file, may_grow=True)
            self._is_copy = text is not self._file
            if self._is_copy:
                self._copy(text)
        except BaseException:
            self._file.close()
            raise

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def changed_ns(self) -> int:
        return (self._opened_as if self._is_copy else os.fstat(self._file.fileno())).st_mtime_ns

    def is_same(self, other: os.stat_result) -> bool:
        ours = self._opened_as
        unchanged = (ours.st_size, ours.st_mtime_ns) == (other.st_size, other.st_mtime_ns)
        return os.path.samestat(ours, other) and (unchanged or not self._is_copy)

    def mark(self, offset: int) -> int:
        return zlib.crc32(self.read(max(offset - _MARK_BYTES, 0), min(offset, _MARK_BYTES)))

    def decoder(self) -> LineDecoder | None:
        """None until there is a complete record to tell the format by."""
        if self._decoder is None and self._undecided_at != (size := self.size()):
            # By descriptor, because the name may by now be another file's.
            alias = f"/dev/fd/{self._file.fileno()}"
            os.lseek(self._file.fileno(), 0, os.SEEK_SET)
            try:
                self._decoder, self._undecided_at = LineDecoder.for_file(Path(alias), self._settings), size
            except InputError as error:
                raise InputError(str(error).replace(alias, str(self.path))) from None
        return self._decoder

    def close(self) -> None:
        self._file.close()

    def _copy(self, text: IO[bytes]) -> None:
        copy = opening.temporary_file()
        with self._file, text:
            self._file = copy
            while block := self._next_block(text):
                try:
                    copy.write(block)
                    copy.flush()
                except OSError as error:
                    raise opening.no_room(error) from None

    def _next_block(self, text: IO[bytes]) -> bytes:
        try:
            return text.read1(opening.BLOCK_BYTES)  # type: ignore[attr-defined, no-any-return]
        except EOFError:
            self.is_whole = False
            return b""
        except opening.DAMAGE as error:
            raise InputError(f"{self.path}: cannot unpack it: {error}; the file is damaged") from None


class FollowedFile:
    """With `to_the_end`, the file must exist and its last line needs no line break.

    `resumable` says that a later run may carry on, so an unfinished last line is left for that one.
    """

    def __init__(
        self, path: Path, settings: InputSettings, *, to_the_end: bool = False, resumable: bool = False
    ) -> None:
        _check_plain(path)
        if to_the_end and not os.path.exists(path):
            raise InputError(f"--follow: {path} does not exist; without --stop-at-end it would be waited for")
        self._path = path
        self._settings = settings
        self._to_the_end = to_the_end
        self._resumable = resumable
        self._content: _Content | None = None
        self._offset = self._mark = 0
        self._no_break_until = 0
        self._backlog: int | None = None
        self._trouble: str | None = None
        self._unsorted: bool | None = None

    def open(self, positions: Mapping[str, int]) -> None:
        self._offset, self._mark = positions.get("file.offset", 0), positions.get("file.mark", 0)

    def bookmark(self) -> dict[str, int]:
        return {"file.offset": self._offset, "file.mark": self._mark}

    def poll(self, timeout_s: float, max_records: int) -> list[Fetched]:
        try:
            fetched = self._next(max_records * _BYTES_PER_RECORD)
            self._trouble = None
        except OSError as error:
            trouble = f"cannot read {self._path}: {error.strerror}"
            if self._to_the_end:
                raise InputError(f"--follow: {trouble}") from None
            if trouble != self._trouble:
                log.warning("%s; waiting for it", trouble)
            fetched, self._backlog, self._trouble = None, None, trouble
        if fetched is None:
            time.sleep(timeout_s)
        return [fetched] if fetched else []

    def decode(self, fetched: Fetched) -> Decoded:
        """The records of the last `poll`, in the format of the file that they came from."""
        decoder = self._content.decoder() if self._content else None
        assert decoder
        return decoder.decode(fetched.payloads, fetched.offsets)

    def is_unsorted(self, limits: Limits) -> bool:
        """Whether the file, as it stands, is so far from time order that it was never written as a stream."""
        if self._unsorted is None:
            late, edges = self._sample(limits)
            self._unsorted = 4 * late > edges or (late >= 50 and 10 * late > edges)
            if self._unsorted:
                log.warning(
                    "%s is not in time order, so what it holds now is read whole and sorted", self._path
                )
        return self._unsorted

    def status(self) -> dict[str, PartitionStatus]:
        return {self._path.name: PartitionStatus(self._offset, self._backlog)}

    def pause(self, partitions: set[str]) -> None:
        """A lone partition is never ahead of another."""

    def take_gaps(self) -> list[Gap]:
        return []

    def commit(self, positions: Mapping[str, int]) -> None:
        """A file has nobody to tell."""

    def trouble(self) -> str | None:
        return self._trouble

    def close(self) -> None:
        if self._content:
            self._content.close()
            self._content = None

    def _next(self, size: int) -> Fetched | None:
        while True:
            if self._content is None or not self._goes_on_in(self._content):
                self.close()
                self._content = self._find()
            content = self._content
            # Looked for first: once its successor has begun, the writer has finished with this file.
            successor = self._successor(content)
            fetched = self._read(content, size)
            if not fetched and successor:
                fetched = self._move_on(content, successor, size)
                if not fetched:
                    continue
            if not fetched and self._to_the_end:
                fetched = self._last_line(content, size)
            more = max(content.size() - self._offset, int(self._to_the_end or bool(successor)))
            self._backlog = more if fetched else 0
            return fetched

    def _goes_on_in(self, content: _Content) -> bool:
        return content.size() >= self._offset and content.mark(self._offset) == self._mark

    def _find(self) -> _Content:
        """The file that holds the position, under whichever name, or else the named one from its start."""
        for path in self._namesakes() if self._offset else ():
            with suppress(OSError, InputError):
                content = _Content(path, self._settings)
                if self._goes_on_in(content):
                    if path != self._path:
                        log.info("%s was rotated; finishing it as %s", self._path, path)
                    return content
                content.close()
        content = _Content(self._path, self._settings)
        if self._offset:
            log.warning(
                "%s was truncated or replaced, and is read from its start; whatever the old one held past "
                "byte %d is not in this folder, and cannot be read",
                self._path,
                self._offset,
            )
        self._seek(content, 0)
        return content

    def _namesakes(self) -> Iterator[Path]:
        yield self._path
        yield from sorted(set(self._path.parent.glob(f"{escape(self._path.stem)}*")) - {self._path})

    def _successor(self, content: _Content) -> Path | None:
        """The file that comes after this one, which may itself have been rotated since."""
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return None
        if content.is_same(named):
            return None
        rotated = re.compile(re.escape(self._path.name) + r"[.-][0-9-]+(\.(gz|bz2|xz))?")
        later = [
            (status.st_mtime_ns, path)
            for path in self._namesakes()
            if rotated.fullmatch(path.name) and (status := path.stat()).st_mtime_ns > content.changed_ns()
        ]
        return min(later)[1] if later else self._path if named.st_size else None

    def _move_on(self, content: _Content, path: Path, size: int) -> Fetched | None:
        """Returns the old file's last line, if that had no line break, and moves on at the next call."""
        successor = _Content(path, self._settings)
        if not self._goes_on_in(successor):
            if fetched := self._read(content, size, final=True):
                successor.close()
                return fetched
            log.info("%s was rotated; reading %s from its start", self._path, path)
            self._seek(successor, 0)
        content.close()
        self._content = successor
        return None

    def _last_line(self, content: _Content, size: int) -> Fetched | None:
        if not content.is_whole:
            raise InputError(f"{content.path}: the compressed file is cut short; fetch it again")
        offset = self._offset
        fetched = self._read(content, size, final=True)
        unfinished = fetched and self._resumable and self.decode(fetched).rejected
        if unfinished:
            self._seek(content, offset)
        if unfinished or (content.size() and not content.decoder()):
            log.warning(
                "%s: no complete record from byte %d on, so that is left unread", content.path, offset
            )
            return None
        return fetched

    def _read(self, content: _Content, size: int, *, final: bool = False) -> Fetched | None:
        """The next complete records, from about `size` bytes."""
        if not (decoder := content.decoder()):
            return None
        longest = self._settings.max_record_bytes
        while True:
            start = max(self._offset, decoder.start)
            data = content.read(start, size)
            if not self._goes_on_in(content):
                return None
            records, offsets, taken = decoder.split(data, final=final and len(data) < size)
            if not taken and len(data) == size:
                if size <= 2 * longest:
                    size *= 4
                    continue
                # A line of any length costs no more memory than this. Its start is enough to refuse it.
                if end := self._line_end(content, start, final):
                    records, offsets, taken = [data[: end - start]], np.zeros(1, np.int64), end - start
            if taken:
                self._seek(content, start + taken)
            if records or not taken:
                return Fetched(self._path.name, list(records), start + offsets) if records else None

    def _line_end(self, content: _Content, start: int, final: bool) -> int | None:
        at = max(start, self._no_break_until)
        while block := content.read(at, opening.BLOCK_BYTES):
            if found := _LINE_BREAK.search(block):
                return at + found.end()
            at = self._no_break_until = at + len(block)
        return at if final else None

    def _seek(self, content: _Content, offset: int) -> None:
        self._offset, self._mark, self._no_break_until = offset, content.mark(offset), 0

    def _sample(self, limits: Limits) -> tuple[int, int]:
        """How many of the file's first edges would be late, and how many those are."""
        order, late, edges, records = EventOrder(limits, OrderState()), 0, 0, 0
        with closing(FollowedFile(self._path, self._settings)) as again, suppress(MotifwatchError):
            while records < SAMPLED_RECORDS and (polled := again.poll(0, 2**15)):
                decoded = again.decode(polled[0])
                order.judge(polled[0], decoded.edges, decoded.rows, time.time_ns() // 1000)
                late += len(order.take_rulings().late_letters)
                edges, records = edges + len(decoded.edges), records + len(polled[0].payloads)
        return late, edges
