"""Dead letters that are fed in again.

`motifwatch refeed` leaves a copy of the letters in the state's inbox. The reader takes it up, with the
settings of its day, in steps like any others. The state remembers each letter that was taken, so no request
and no crash can double one.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from motifwatch.errors import InputError
from motifwatch.stream.dead_letters import LetterLine, read_letters
from motifwatch.stream.service.steps import RefeedReport, Step
from motifwatch.stream.sources import Fetched
from motifwatch.stream.state.checkpoint import INBOX
from motifwatch.stream.state.disk import sync_folder, write_whole

log = logging.getLogger(__name__)

_LETTERS_PER_STEP = 2048
_LOOK_EVERY_S = 0.5


def open_request(state: Path, letters: Iterable[LetterLine]) -> Path:
    (state / INBOX).mkdir(mode=0o750, exist_ok=True)
    path = state / INBOX / f"{time.time_ns()}.jsonl"
    write_whole(path, (msgspec.json.encode(letter) + b"\n" for letter in letters))
    return path


def open_requests(state: Path) -> list[Path]:
    return sorted((state / INBOX).glob("*.jsonl"))


def report_file(request: Path) -> Path:
    return request.with_suffix(".report")


def close_request(state: Path, report: RefeedReport) -> None:
    """Safe to repeat."""
    request = state / INBOX / report.request
    if request.exists():
        for earlier in request.parent.glob("*.report"):
            if earlier.stat().st_mtime < time.time() - 3600:
                earlier.unlink(missing_ok=True)
        write_whole(report_file(request), [msgspec.json.encode(report)])
        request.unlink()
        sync_folder(request.parent)
        log.info("%s", describe(report))


def describe(report: RefeedReport) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(report.unusable.items()))
    return (
        f"dead letters fed in again: {report.taken:,} taken, {report.taken_before:,} taken before, "
        f"{sum(report.unusable.values()):,} still unusable{f' ({reasons})' if reasons else ''}"
    )


class _Request(NamedTuple):
    letters: Iterator[LetterLine]
    report: RefeedReport


class Inbox:
    """`take` is given some letters' records, and returns for each the reason why it is unusable, or None."""

    def __init__(self, state: Path, refed: set[int]) -> None:
        self._state = state
        self._refed = refed
        self._request: _Request | None = None
        self._finished: set[str] = set()
        self._look_at = 0.0

    def has_letters(self) -> bool:
        if self._request is None and time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + _LOOK_EVERY_S
            for path in [each for each in open_requests(self._state) if each.name not in self._finished][:1]:
                self._request = _Request(_until_damaged(path), RefeedReport(request=path.name))
        return self._request is not None

    def feed(self, step: Step, take: Callable[[Fetched], list[str | None]]) -> None:
        """Put the next letters into this step."""
        assert self._request
        report = self._request.report
        letters = list(islice(self._request.letters, _LETTERS_PER_STEP))
        for partition, run in groupby(letters, lambda letter: letter.partition):
            # A message has a letter for each reason why some of its payments were set aside.
            distinct = {letter.identity(): letter for letter in run}
            fresh = {identity: letter for identity, letter in distinct.items() if identity not in self._refed}
            report.taken_before += len(distinct) - len(fresh)
            offsets = np.array([letter.offset for letter in fresh.values()], np.int64)
            records = Fetched(partition, [letter.payload for letter in fresh.values()], offsets)
            for identity, reason in zip(fresh, take(records) if fresh else [], strict=True):
                if reason:
                    report.unusable[reason] = report.unusable.get(reason, 0) + 1
                else:
                    report.taken += 1
                    self._refed.add(identity)
                    step.refed.append(identity)
        if len(letters) < _LETTERS_PER_STEP:
            self._finished.add(report.request)
            step.refeed_report, self._request = report, None


def _until_damaged(path: Path) -> Iterator[LetterLine]:
    try:
        yield from read_letters(path)
    except InputError as error:
        log.warning("%s; the rest of that request is dropped", error)
