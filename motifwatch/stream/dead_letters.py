"""Records that were set aside, each with its position, its bytes and the reason."""

import hashlib
import logging
import os
import tempfile
import time
import zlib
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from motifwatch.errors import InputError
from motifwatch.stream.sources import Fetched
from motifwatch.stream.state.disk import AppendOnlyFile

log = logging.getLogger(__name__)

SCHEMA_VERSION = 1
DEAD_LETTER_FILE = "dead-letters.jsonl"
"""Its name in a state folder."""
NO_PARTITION = ""
"""Of a letter whose record is no longer at hand. Its value is the payment, as `produce` would write it."""
_WARN_EVERY_S = 30.0


class Letter(msgspec.Struct, frozen=True):
    partition: str
    offset: int
    reason: str
    """`late`, `future`, `bad_seed`, or why the record cannot be read."""
    detail: str
    payload: bytes | None
    payments: int = 1
    """How many of the record's payments it stands for."""

    @staticmethod
    def of(fetched: Fetched, row: int, reason: str, detail: str) -> "Letter":
        return Letter(fetched.partition, int(fetched.offsets[row]), reason, detail, fetched.payloads[row])

    def to_json(self, most_bytes: int | None = None) -> bytes:
        """The bytes are `value` where they are UTF-8, and else `value_base64`. A tombstone has neither."""
        line = LetterLine(SCHEMA_VERSION, self.partition, self.offset, self.reason, self.detail)
        if self.payload is not None:
            line.checksum = zlib.crc32(self.payload)
            kept = self.payload[:most_bytes]
            line.truncated = len(kept) < len(self.payload)
            try:
                line.value = kept.decode()
            except UnicodeDecodeError:
                line.value_base64 = kept
        return msgspec.json.encode(line)


def one_for_each_record(letters: list[Letter]) -> list[Letter]:
    """And for each reason. A batch of a thousand bad payments must not be written a thousand times."""
    alike: dict[tuple[str, int, str, int], list[Letter]] = {}
    for letter in letters:
        alike.setdefault((letter.partition, letter.offset, letter.reason, id(letter.payload)), []).append(
            letter
        )
    return [
        msgspec.structs.replace(
            first, detail=f"{first.detail}; and {len(more):,} more of its payments", payments=1 + len(more)
        )
        if more
        else first
        for first, *more in alike.values()
    ]


class LetterLine(msgspec.Struct, omit_defaults=True):
    """A letter as the file has it."""

    schema: int
    partition: str
    offset: int
    reason: str
    detail: str
    value: str | None = None
    value_base64: bytes | None = None
    truncated: bool = False
    checksum: int | None = None
    """Of the record as it came, so that the letter is still known once its value has been mended."""

    @property
    def payload(self) -> bytes | None:
        return self.value_base64 if self.value is None else self.value.encode()

    def identity(self) -> int:
        """64 bits. With the content, since a rotated file uses the same offsets again."""
        checksum = zlib.crc32(self.payload or b"") if self.checksum is None else self.checksum
        digest = hashlib.sha256(msgspec.json.encode([self.partition, self.offset, checksum])).digest()
        return int.from_bytes(digest[:8], signed=True)


def read_letters(path: Path) -> Iterator[LetterLine]:
    """Raises `InputError` for a line that is no letter, unless it is the last and still being written."""
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    if line.strip():
                        yield _checked(msgspec.json.decode(line.removeprefix(BOM_UTF8), type=LetterLine))
                except (ValueError, RecursionError) as error:
                    if line.endswith((b"\n", b"}")):
                        raise InputError(f"{path}, line {number}: not a dead letter: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read the dead letters in {path}: {error.strerror}") from None


def _checked(letter: LetterLine) -> LetterLine:
    if letter.schema > SCHEMA_VERSION:
        raise ValueError(f"it has schema {letter.schema}, from a newer motifwatch")
    if not 0 <= letter.offset < 2**63:
        raise ValueError("its offset is out of range")
    return letter


class DeadLetterFile:
    """JSON Lines. Without a path, a temporary file is made when the first letter comes."""

    def __init__(self, path: Path | None) -> None:
        self._file = AppendOnlyFile(path) if path else None
        self._written_before_the_crash: Counter[int] = Counter()
        self._warned_at: dict[str, float] = {}
        if path and (path.exists() and not path.is_file()):
            raise InputError(f"--dead-letters: {path} is not a plain file; name one")
        if path and not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"--dead-letters: cannot write {path}; its folder must exist and be writable")

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    def size(self) -> int:
        return self.path.stat().st_size if self.path and self.path.exists() else 0

    def square(self, checkpointed_size: int) -> None:
        """Note the letters written since a checkpoint, which will come again, and cut off a torn one."""
        if not self.path or not (size := self.size()):
            return
        with self.path.open("r+b") as file:
            file.seek(checkpointed_size if checkpointed_size <= size else 0)
            for line in file:
                # A power cut can leave zeros in place of what was written.
                if not line.endswith(b"\n") and line.startswith((b"{", b"\0")):
                    file.truncate(size - len(line))
                    break
                with suppress(msgspec.DecodeError, UnicodeDecodeError):
                    self._written_before_the_crash[_identity(line)] += 1

    def write(self, letters: Sequence[Letter]) -> None:
        """Durable on return. After an `OSError` it may be called again with the same letters."""
        if self._file is None:
            descriptor, name = tempfile.mkstemp(".jsonl", "motifwatch-dead-letters-")
            os.close(descriptor)
            self._file = AppendOnlyFile(Path(name))
        lines, repeats = [], Counter[int]()
        for letter in letters:
            line = letter.to_json() + b"\n"
            if self._written_before_the_crash:
                identity = _identity(line)
                if repeats[identity] < self._written_before_the_crash[identity]:
                    repeats[identity] += 1
                    continue
            lines.append((letter, line))
        self._file.append(b"".join(line for _, line in lines), durable=True)
        if repeats:
            self._written_before_the_crash -= repeats
        self._warn([letter for letter, _ in lines])

    def _warn(self, letters: Sequence[Letter]) -> None:
        now = time.monotonic()
        for letter in letters:
            if now >= self._warned_at.get(letter.reason, now - _WARN_EVERY_S) + _WARN_EVERY_S:
                self._warned_at[letter.reason] = now
                place = f"{letter.partition}, offset {letter.offset}"
                log.warning("set aside in %s: %s (%s): %s", self.path, place, letter.reason, letter.detail)


def _identity(line: bytes) -> int:
    return msgspec.json.decode(line, type=LetterLine).identity()
