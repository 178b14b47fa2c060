"""A numbered series of rows, kept as a folder of Parquet files.

Every row has a `seq` and a `time`. A file, or *segment*, holds consecutive rows and is only ever replaced
whole. New rows absorb the small segments before them, so a slow stream leaves few files:

    before   [0 ........ 799] [800 .. 899] [900 . 949]   + rows 950 to 999
    after    [0 ........ 799] [800 .............. 999]

The merged segment replaces the first that it absorbed, and the others are then deleted. Readers pass over
a segment whose rows the one before has, so a crash between the two steps doubles nothing.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from motifwatch.errors import InputError
from motifwatch.stream.ledger.columns import Table, first_seq, joined, numbers_of
from motifwatch.stream.state.disk import sync_folder, write_whole

LEDGER_VERSION = 1
FULL_SEGMENT_ROWS = 2**17
FULL_SEGMENT_BYTES = 2**25
GROUP_ROWS = 2**13
"""Parquet is read a row group at a time, so small groups make it cheap to fetch scattered payments."""

_LABEL = b"motifwatch"
_EMPTY_AT = "_empty-at"
"""Holds the next `seq` where a restart has gone back to before all that the retention had left."""
_KEYS = ("src_key", "dst_key")
_ENCODINGS = dict.fromkeys(("seq", "time"), "DELTA_BINARY_PACKED") | dict.fromkeys(
    ("src", "dst", "id"), "DELTA_LENGTH_BYTE_ARRAY"
)


class SegmentReplacedError(Exception):
    """The writer has merged or pruned a segment since it was listed. List them again."""


class _Label(msgspec.Struct, frozen=True):
    version: int
    state: str
    """The id of the state that the ledger belongs to."""
    first: int
    earliest_us: int
    latest_us: int


@dataclass(frozen=True, eq=False)
class Segment:
    path: Path
    label: _Label
    footer: Any
    identity: tuple[int, int, int]

    @property
    def first(self) -> int:
        return self.label.first

    @property
    def stop(self) -> int:
        """The `seq` after its last."""
        return self.label.first + int(self.footer.num_rows)

    @property
    def size_bytes(self) -> int:
        return self.identity[1]

    def read(self, columns: list[str] | None = None, groups: list[int] | None = None) -> Table:
        with _naming_damage(self.path), pa.OSFile(str(self.path)) as file:
            if _identity(os.fstat(file.fileno())) != self.identity:
                raise SegmentReplacedError
            reader = parquet.ParquetFile(file, metadata=self.footer, page_checksum_verification=True)
            groups = list(range(self.footer.num_row_groups)) if groups is None else groups
            return reader.read_row_groups(groups, columns, use_threads=False)


class SegmentFolder:
    """Any thread or process may call `segments`. Only the holder of the state's lock calls the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._known: dict[str, Segment] = {}

    def segments(self) -> list[Segment]:
        """In order. Raises `SegmentReplacedError` only where another thread is writing."""
        names = sorted(path.name for path in self.path.glob("[0-9]*.parquet"))
        self._known = known = {name: self._segment(name) for name in names}
        segments: list[Segment] = []
        for segment in known.values():
            if not segments or segment.stop > segments[-1].stop:
                segments.append(segment)
        return segments

    def stop(self) -> int:
        """The `seq` after the last row that was saved."""
        if segments := self.segments():
            return segments[-1].stop
        with suppress(FileNotFoundError, ValueError):
            return int((self.path / _EMPTY_AT).read_text())
        return 0

    def append(self, table: Table, state: str, *, merge: bool) -> None:
        """After an `OSError` it may be called again with the same rows."""
        first = first_seq(table)
        segments, absorbed = self.segments(), list[Segment]()
        if segments and segments[-1].stop > first:
            return
        while merge and segments and _is_absorbed(segments[-1], first, table.num_rows):
            absorbed.append(segments.pop())
            table, first = joined([absorbed[-1].read(), table]), absorbed[-1].first
        self._write(absorbed[-1].path if absorbed else self.path / f"{first:015}.parquet", table, state)
        for segment in absorbed[:-1]:
            segment.path.unlink(missing_ok=True)

    def truncate(self, stop: int) -> None:
        """Drop the rows from `stop` on, and whatever a crash left behind."""
        segments = self.segments()
        for path in set(self.path.glob("*")) - {segment.path for segment in segments}:
            if path.suffix in (".parquet", ".partial"):
                path.unlink()
        if segments and 0 < stop <= segments[0].first:
            write_whole(self.path / _EMPTY_AT, [b"%d" % stop], hidden=True)
        for segment in reversed(segments):
            if segment.first >= stop:
                segment.path.unlink()
            elif segment.stop > stop:
                self._write(segment.path, segment.read().slice(0, stop - segment.first), segment.label.state)
        sync_folder(self.path)

    def prune(self, before_us: int, slack_us: int) -> None:
        """Drop the leading rows that are older than this, rewriting a segment only to gain `slack_us`.

        The last row stays, since it shows how far the series has come.
        """
        segments = self.segments()
        for segment in segments:
            if segment.label.latest_us < before_us and segment is not segments[-1]:
                segment.path.unlink()
                continue
            if segment.label.earliest_us < before_us - slack_us:
                kept = numbers_of(segment.read(["time"])["time"]) >= before_us
                if start := int(np.argmax(kept)) if kept.any() else len(kept) - 1:
                    self._write(segment.path, segment.read().slice(start), segment.label.state)
            return

    def rewrite(self, change: Callable[[Table], Table | None]) -> None:
        """`change` returns a segment's new rows, or None to leave it."""
        for segment in self.segments():
            if (table := change(segment.read())) is not None:
                self._write(segment.path, table, segment.label.state)

    def _segment(self, name: str) -> Segment:
        path = self.path / name
        with suppress(FileNotFoundError):
            if (known := self._known.get(name)) and known.identity == _identity(path.stat()):
                return known
        with _naming_damage(path), pa.OSFile(str(path)) as file:
            identity = _identity(os.fstat(file.fileno()))
            footer = parquet.read_metadata(file)
            encoded = (footer.metadata or {}).get(_LABEL, b"")
            version = msgspec.json.decode(encoded, type=dict[str, Any]).get("version", 0)
            if version > LEDGER_VERSION:
                raise InputError(
                    f"{path} has ledger version {version}, and this motifwatch reads up to "
                    f"{LEDGER_VERSION}; upgrade motifwatch"
                )
            return Segment(path, msgspec.json.decode(encoded, type=_Label), footer, identity)

    def _write(self, path: Path, table: Table, state: str) -> None:
        times, first = numbers_of(table["time"]), first_seq(table)
        label = _Label(LEDGER_VERSION, state, first, int(times.min()), int(times.max()))
        names, encoded = table.column_names, pa.BufferOutputStream()
        with parquet.ParquetWriter(
            encoded,
            table.schema,
            compression={name: "none" if name in _KEYS else "zstd" for name in names},
            use_dictionary=["currency", "kind", "sign"],
            column_encoding={name: _ENCODINGS[name] for name in names if name in _ENCODINGS},
            write_statistics=["seq", "time"],
            write_page_checksum=True,
            store_schema=False,
        ) as writer:
            writer.write_table(table, GROUP_ROWS)
            writer.add_key_value_metadata({_LABEL: msgspec.json.encode(label)})
        self.path.mkdir(mode=0o750, parents=True, exist_ok=True)
        write_whole(path, [memoryview(encoded.getvalue())], hidden=True)


def _is_absorbed(segment: Segment, first: int, rows: int) -> bool:
    """Sizes at least double from merge to merge, so a row is written only a few times."""
    size = segment.stop - segment.first
    is_small = size < FULL_SEGMENT_ROWS and segment.size_bytes < FULL_SEGMENT_BYTES // 4
    return segment.stop == first and is_small and size <= 2 * rows


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SegmentReplacedError from None
    except (pa.ArrowInvalid, msgspec.DecodeError, OSError) as error:
        # Arrow reports bad content as an OSError without a number.
        if isinstance(error, OSError) and error.errno:
            raise
        raise InputError(
            f"the ledger's file {path} is damaged ({' '.join(str(error).split())}); restore the state from a "
            f"backup, or move {path.parent.parent} away to begin a new ledger with the window"
        ) from None
