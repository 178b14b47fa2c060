"""Erasing one account from a stopped state.

The ledger, the store and the dead letters are rewritten. The engine is rebuilt from the ledger, so nothing
needs to know where its arrays keep an account. Every step can be repeated, and the folder is marked as
unfinished until the last: an interrupted erasure is finished by running it again.
"""

import getpass
import hashlib
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from motifwatch.alerts.config import Config
from motifwatch.alerts.spelling import counted
from motifwatch.alerts.store import erasure as stored
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.dead_letters import DEAD_LETTER_FILE, DeadLetterFile
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.formats.settings import RULES
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.ledger.writer import LedgerWriter
from motifwatch.stream.service.control import Control
from motifwatch.stream.service.engine_driver import EngineDriver
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.service.saving.checkpointer import Checkpointer
from motifwatch.stream.service.saving.recorder import Recorder
from motifwatch.stream.service.saving.recovery import Recovery
from motifwatch.stream.service.steps import Place
from motifwatch.stream.settings import Settings
from motifwatch.stream.state.checkpoint import INBOX, StateFolder, check_is_state, numbered_files
from motifwatch.stream.state.input_rules import stored_input_rules
from motifwatch.stream.state.unfinished import Unfinished, check_finished, mark_finished, mark_unfinished
from motifwatch.stream.upkeep import scrubbing
from motifwatch.stream.upkeep.past import past_in_ledger, past_in_window
from motifwatch.stream.upkeep.pseudonym import Pseudonym
from motifwatch.stream.upkeep.rebuild import take_new_engine

_PROTECTING_VERDICTS = ("investigating", "suspicious")


@dataclass
class Erasure:
    """What was done, in words that do not hold the id."""

    pseudonym: str
    payments: int = 0
    alerts: int = 0
    letters: int = 0
    out_of_reach: list[str] = field(default_factory=list)

    def summary(self) -> str:
        counts = ((self.payments, "payment"), (self.alerts, "alert"), (self.letters, "dead letter"))
        return ", ".join(counted(*each) for each in counts)

    def lines(self) -> Iterator[str]:
        yield f"Erased. The account is now {self.pseudonym}, in {self.summary()}."
        yield "Copies that erase cannot reach:"
        yield from (f"  - {copy}" for copy in self.out_of_reach)


def erase_account(
    path: Path,
    account: str,
    settings: Settings,
    *,
    force: bool,
    letter_files: Sequence[Path],
    say: Callable[[str], object],
) -> Erasure:
    """`settings` serve only to name the copies that are out of reach."""
    check_is_state(path)
    if not (account := account_id(account, stored_input_rules(path) or RULES)):
        raise InputError("--account: the id is empty")
    for file in letter_files:
        if not file.is_file():
            raise InputError(f"--dead-letters: {file} is not a file")
    with StateFolder(path) as state, state.between_backups(wait=True):
        begun = check_finished(path, unless="erase")
        pseudonym = Pseudonym(account, begun.memo["pseudonym"] if begun else f"erased-{secrets.token_hex(8)}")
        mark = Unfinished("erase", {"pseudonym": pseudonym.name, "check": _check_of(pseudonym)})
        if begun and begun != mark:
            raise InputError(f"the erasure of another account from {path} was interrupted; finish that first")
        with Store(path / STORE_FILE) as store:
            # A replay of the first release left a store and nothing else.
            has_engine = numbered_files(path, "checkpoint") or numbered_files(path, "journal")
            recovery = _recover(state, store) if has_engine or (path / LEDGER_FOLDER).exists() else None
            elsewhere = [recovery and recovery.memory.place.dead_letter_file, settings.service.dead_letters]
            files = [path / DEAD_LETTER_FILE, *letter_files, *(path / INBOX).glob("*.jsonl")]
            files = list(filter(Path.is_file, files + [Path(each) for each in elsewhere if each]))
            if not (begun or force):
                _check_allowed(store, recovery, pseudonym, files)
            try:
                mark_unfinished(path, mark)
                erasure = Erasure(
                    pseudonym.name,
                    alerts=stored.rewrite(store, pseudonym),
                    letters=sum(scrubbing.scrub_letters(file, pseudonym) for file in files),
                    payments=_erase_from_monitor(recovery, pseudonym, say) if recovery else 0,
                )
                detail = erasure.summary() + ("; forced" if force else "")
                stored.note_in_audit(store, _user(), "erase", detail, pseudonym.name)
                stored.purge(str(path / STORE_FILE))
                erasure.out_of_reach = list(_out_of_reach(settings, stored.sink_names(store), pseudonym))
                for leftover in [*path.glob("*.damaged"), *path.rglob("*.partial")]:
                    leftover.unlink()
                mark_finished(path)
            except OSError as error:
                raise MotifwatchError(
                    f"cannot rewrite {error.filename or path}: {error.strerror}; mend that and erase again"
                ) from None
    return erasure


def _recover(state: StateFolder, store: Store) -> Recovery:
    control = Control()
    # No service is waiting for a full disk to clear, so a write that keeps failing ends the command.
    control.stop()

    def letters_at(place: Place) -> DeadLetterFile:
        own = Path(place.dead_letter_file or "")
        return DeadLetterFile(own if own.is_file() else state.path / DEAD_LETTER_FILE)

    recorder = Recorder(
        control=control,
        store=store,
        state=state,
        checkpointer=Checkpointer(state, None, control),
        dead_letters=letters_at(Place()),
    )
    ledger = LedgerWriter(state.path / LEDGER_FOLDER) if (state.path / LEDGER_FOLDER).is_dir() else None
    recovery = Recovery(
        memory=ReaderMemory(), matcher=EngineDriver(), recorder=recorder, ledger=ledger, letters_at=letters_at
    )
    recovery.recover(state, Config())
    recorder.save_ledger()
    return recovery


def _check_allowed(store: Store, recovery: Recovery | None, pseudonym: Pseudonym, files: list[Path]) -> None:
    account = pseudonym.account
    verdicts = stored.verdicts_by_alert(store, account)
    guarded = [
        f"{alert} ({verdict})" for alert, verdict in verdicts.items() if verdict in _PROTECTING_VERDICTS
    ]
    if guarded:
        raise MotifwatchError(
            f"the account is in {counted(len(guarded), 'alert')} that may have to be kept as evidence: "
            f"{', '.join(guarded[:10])}. Nothing was erased; pass --force to erase it all the same"
        )
    # A slip of the finger must not pass for an erasure.
    is_stored = verdicts or stored.was_flagged(store, account) or scrubbing.is_in_letters(files, pseudonym)
    if not (is_stored or (recovery and _may_know(recovery, pseudonym))):
        raise MotifwatchError(
            "no payment, alert, flag or dead letter in the state has this account, so nothing was erased; "
            "check its spelling, or pass --force to clear memos and comments of it all the same"
        )


def _may_know(recovery: Recovery, pseudonym: Pseudonym) -> bool:
    """Without a ledger, only the history could tell, and it cannot be asked."""
    ledger, config, account = recovery.recorder.ledger, recovery.matcher.config, pseudonym.account
    if (
        not (ledger and config)
        or ledger.position.complete_from
        or account in (*config.watchlist, *config.allow)
    ):
        return True
    return ledger.reader().payments(account, limit=0).total > 0 or scrubbing.is_waiting(
        recovery.memory, pseudonym
    )


def _erase_from_monitor(recovery: Recovery, pseudonym: Pseudonym, say: Callable[[str], object]) -> int:
    """Returns the number of the account's payments."""
    matcher, recorder = recovery.matcher, recovery.recorder
    assert matcher.config
    config = replace(
        matcher.config,
        watchlist=tuple(map(pseudonym.for_account, matcher.config.watchlist)),
        allow=tuple(map(pseudonym.for_account, matcher.config.allow)),
    )
    payments = scrubbing.scrub_memory(recovery.memory, pseudonym)
    if recorder.ledger:
        payments += scrubbing.scrub_ledger(recorder.ledger, pseudonym)
        past = past_in_ledger(recorder.ledger, config.rates)
    else:
        past = past_in_window(matcher.engine, matcher.payments_taken, config.rates)
        scrubbed = [scrubbing.scrub_payments(DetailedEdges(batch), pseudonym) for batch in past.batches]
        past.batches = [batch.edges for batch, _ in scrubbed]
        payments += sum(count for _, count in scrubbed)
    take_new_engine(recovery, config, past, say)
    return payments


def _out_of_reach(settings: Settings, sinks: list[str], pseudonym: Pseudonym) -> Iterator[str]:
    service, kafka = settings.service, settings.kafka
    source = service.follow or ", ".join(kafka.topics)
    yield f"the source{f' ({source})' if source else ''}; a payment read from now on brings the id back"
    yield f"the --out file{f' ({service.out})' if service.out else ''}, and alerts exported from the console"
    others = [name for name in sinks if name != "out"]
    yield f"what the sinks have received{': ' + ', '.join(others) if others else ''}"
    yield "backups of the state, and snapshots and free blocks of its disk"
    yield "the dead-letter topic, and dead-letter files that were moved away (name those with --dead-letters)"
    yield "the service's log, the seeds topic, and the files of the watchlist and of account attributes"
    if pseudonym.account in (*settings.detection.watchlist, *settings.detection.allow):
        yield "the configuration, whose watchlist or allow has the account; the next start brings it back"


def _check_of(pseudonym: Pseudonym) -> str:
    """Tells a second run that it was given the same account, and is gone when the erasure is finished."""
    return hashlib.sha256(f"{pseudonym.name}/{pseudonym.account}".encode()).hexdigest()[:8]


def _user() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return f"user {os.getuid()}"
