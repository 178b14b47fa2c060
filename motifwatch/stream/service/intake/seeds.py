"""Flags and snoozes from a file, a Kafka topic and HTTP. All pass through the store, which numbers them."""

import time
import zlib
from functools import partial
from pathlib import Path
from typing import Literal

import msgspec

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.records import JournalEntry
from motifwatch.alerts.store.store import Store
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.formats.settings import RULES
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.intake.watched_file import WatchedFile
from motifwatch.stream.service.steps import Place, Step
from motifwatch.stream.settings import read_watchlist
from motifwatch.stream.sources import Source
from motifwatch.times import parse_duration

FILE_ACTOR = "the watchlist file"
TOPIC_ACTOR = "the seeds topic"
LARGEST_SEED_BYTES = 16_384
_SEEDS_PER_STEP = 200
_TOPIC_PATIENCE_S = 10.0


class _SeedMessage(msgspec.Struct, forbid_unknown_fields=True):
    account: str | int
    action: Literal["flag", "unflag", "snooze", "unsnooze"] = "flag"
    duration: str = "30d"
    comment: str = ""


def read_seed(payload: bytes | None, rules: int = RULES) -> Directive:
    """An account id alone, or a JSON object. Raises `ValueError`."""
    if len(payload or b"") > LARGEST_SEED_BYTES:
        raise ValueError(f"longer than {LARGEST_SEED_BYTES:,} bytes")
    text = (payload or b"").decode("utf-8-sig").strip()
    if text.startswith(("{", "[", '"')):
        decoded = msgspec.json.decode(text, type=_SeedMessage | str)
        seed = _SeedMessage(decoded) if isinstance(decoded, str) else decoded
    else:
        seed = _SeedMessage(text)
    if not (account := account_id(str(seed.account), rules)):
        raise ValueError("it names no account")
    duration_us = parse_duration(seed.duration, "duration") if seed.action == "snooze" else 0
    return Directive(seed.action, account, duration_us, seed.comment)


class WatchlistFile:
    """`accounts` at the start are part of the settings. Each later change is a directive."""

    def __init__(self, path: Path, rules: int = RULES) -> None:
        self._file = WatchedFile(path, partial(read_watchlist, rules=rules))

    @property
    def accounts(self) -> tuple[str, ...]:
        return self._file.content

    def corrections(self, journal: list[JournalEntry]) -> list[Directive]:
        """Undo those of the file's earlier directives that it has gone back on while the service was down."""
        last = {each.directive.account: each.directive.action for each in journal if each.actor == FILE_ACTOR}
        flagged = {account for account, action in last.items() if action == "flag"}
        return _difference(flagged, last.keys() & self.accounts)

    def changes(self) -> list[Directive]:
        before = self.accounts
        return _difference(set(before), set(self.accounts)) if self._file.reread() else []


def _difference(before: set[str], after: set[str]) -> list[Directive]:
    flags = [Directive("flag", account) for account in sorted(after - before)]
    return flags + [Directive("unflag", account) for account in sorted(before - after)]


class Seeds:
    def __init__(
        self, store: Store, control: Control, file: WatchlistFile | None, topic: Source | None
    ) -> None:
        self._journal = store.journal
        self._control = control
        self._file = file
        self._topic = topic
        self._patient_until: float | None = time.monotonic() + _TOPIC_PATIENCE_S
        self._to_apply_again: list[JournalEntry] = []

    def open(self, place: Place) -> None:
        journal = self._journal.stamped() + self._journal.pending()
        if place.directive_seq > max((entry.seq for entry in journal), default=0):
            # The store has been replaced, and numbers its directives from the start.
            place.directive_seq = 0
        # Stamped, yet in no step: the steps that held them were lost to damage.
        self._to_apply_again = self._journal.stamped(place.directive_seq)
        for directive in self._file.corrections(journal) if self._file else ():
            self._submit(directive, FILE_ACTOR)
        if self._topic:
            self._topic.open(place.seed_positions)

    def collect(self, step: Step) -> None:
        """Put the directives that have come since the last step into this one."""
        for directive in self._file.changes() if self._file else ():
            self._submit(directive, FILE_ACTOR)
        if self._topic:
            self._read_topic(self._topic, step)
        entries = self._to_apply_again + self._control.persist("store", self._journal.pending)
        self._to_apply_again = []
        for entry in entries:
            if entry.seq > step.place.directive_seq:
                directive = msgspec.structs.replace(
                    entry.directive, account=account_id(entry.directive.account, step.place.input_rules)
                )
                step.directives.append((entry.seq, directive))
                step.place.directive_seq = entry.seq

    def catching_up(self, *, source_is_up: bool) -> bool:
        """The seeds already in the topic come before any edge, unless that topic alone cannot be read."""
        if self._patient_until is None:
            return False
        if not (source_is_up and self.trouble()):
            self._patient_until = time.monotonic() + _TOPIC_PATIENCE_S
        if self.at_end() or time.monotonic() > self._patient_until:
            self._patient_until = None
        return self._patient_until is not None

    def at_end(self) -> bool:
        if self._topic is None:
            return True
        return {each.backlog for each in self._topic.status().values()} == {0}

    def trouble(self) -> str | None:
        return self._topic.trouble() if self._topic else None

    def commit(self, place: Place) -> None:
        if self._topic:
            self._topic.commit(place.seed_positions)

    def _read_topic(self, topic: Source, step: Step) -> None:
        for fetched in topic.poll(0, _SEEDS_PER_STEP):
            for row, payload in enumerate(fetched.payloads):
                try:
                    directive = read_seed(payload, step.place.input_rules)
                except (ValueError, RecursionError) as error:
                    step.letters.append(Letter.of(fetched, row, "bad_seed", str(error)[:200]))
                else:
                    # With the content, since a topic that is made anew uses the same offsets again.
                    key = f"{fetched.partition}/{fetched.offsets[row]}/{zlib.crc32(payload or b'')}"
                    self._submit(directive, TOPIC_ACTOR, key)
        positions = {name: each.position for name, each in topic.status().items()}
        step.place.seed_positions = step.place.seed_positions | positions

    def _submit(self, directive: Directive, actor: str, key: str | None = None) -> None:
        self._control.persist("store", partial(self._journal.submit, directive, actor, key=key))
