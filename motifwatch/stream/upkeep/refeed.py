"""Handing dead letters to the service, which may be running or not."""

import time
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from pathlib import Path

import msgspec

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.dead_letters import DEAD_LETTER_FILE, LetterLine, read_letters
from motifwatch.stream.formats.decoded import REASONS
from motifwatch.stream.service.intake.refeeding import describe, open_request, report_file
from motifwatch.stream.service.steps import RefeedReport
from motifwatch.stream.state.checkpoint import check_is_state, is_in_use
from motifwatch.stream.state.unfinished import check_finished

_PATIENCE_S = 60.0


def refeed_letters(
    state: Path, file: Path | None, reasons: Collection[str], say: Callable[[str], object]
) -> str:
    """Returns what became of them or, if no service has taken them up, what will."""
    check_is_state(state)
    check_finished(state)
    known = (*REASONS, "late", "future")
    for reason in sorted(set(reasons) - set(known)):
        raise InputError(f"--reason: {reason!r} is unknown; use {', '.join(known)}")
    if file is None and not (state / DEAD_LETTER_FILE).exists():
        return f"{state} holds no dead letters. If the service keeps them elsewhere, name that file."
    path, count = file or state / DEAD_LETTER_FILE, 0

    def chosen() -> Iterator[LetterLine]:
        nonlocal count
        for letter in read_letters(path):
            # A seed is no payment, and a letter that was cut or erased no longer has its record.
            has_record = letter.payload is not None and not letter.truncated and letter.reason != "bad_seed"
            if has_record and (not reasons or letter.reason in reasons):
                count += 1
                yield letter

    letters = chosen()
    if (first := next(letters, None)) is None:
        return f"{path} holds no such letter that could be fed in again."
    try:
        request = open_request(state, chain([first], letters))
    except OSError as error:
        raise MotifwatchError(f"cannot write in {state}: {error.strerror}") from None
    if is_in_use(state):
        say(f"Handed {count:,} dead letters to the running service.")
    deadline = time.monotonic() + _PATIENCE_S
    while request.exists() and time.monotonic() < deadline and is_in_use(state):
        time.sleep(0.25)
    if not report_file(request).exists():
        return f"{count:,} dead letters wait in {request.parent} for `motifwatch run`, which logs the result."
    report = msgspec.json.decode(report_file(request).read_bytes(), type=RefeedReport)
    return f"{describe(report).capitalize()}."
