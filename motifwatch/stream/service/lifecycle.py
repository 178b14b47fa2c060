"""The service from start to stop: opening, recovery, the three stages, and the way out."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.engine import compile_kernels
from motifwatch.alerts.sinks.delivery import Delivery
from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.core.clustering.spectrum import blas_libraries
from motifwatch.core.matching.parts import Host, LocalParts
from motifwatch.errors import InputError
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.dead_letters import DEAD_LETTER_FILE, DeadLetterFile
from motifwatch.stream.formats.messages import compile_decoders
from motifwatch.stream.formats.settings import RULES
from motifwatch.stream.kafka.sink import KafkaSink
from motifwatch.stream.kafka.source import KafkaSource
from motifwatch.stream.ledger.settings import LEDGER_FOLDER
from motifwatch.stream.order import compile_order
from motifwatch.stream.rates import read_rates
from motifwatch.stream.service.console_hooks import Console
from motifwatch.stream.service.control import Channel, Control
from motifwatch.stream.service.engine_driver import EngineDriver, Outcome
from motifwatch.stream.service.intake.feed import feed_of
from motifwatch.stream.service.intake.reader import Reader
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.service.intake.seeds import Seeds, WatchlistFile
from motifwatch.stream.service.intake.watched_file import WatchedFile
from motifwatch.stream.service.readings import RunSummary
from motifwatch.stream.service.saving.checkpointer import Checkpointer
from motifwatch.stream.service.saving.recorder import DeadLetterTopic, Recorder
from motifwatch.stream.service.saving.recovery import Recovery
from motifwatch.stream.service.status import ServiceStatus
from motifwatch.stream.service.steps import Work
from motifwatch.stream.settings import Settings
from motifwatch.stream.sources import Source
from motifwatch.stream.state.checkpoint import StateFolder
from motifwatch.stream.state.unfinished import check_finished
from motifwatch.times import SECOND

log = logging.getLogger(__name__)


class Service:
    """Opens the state, the store and the sinks, and starts the console. Use it in a `with` block.

    It closes `source` and `console` when the block ends. Any source but a `FollowedFile` gives messages.
    `on_alerts` gets the new revisions that are not held, once they are stored, on the recorder's thread.
    `host` says where the engine's first stage runs.
    With `rebuild`, the state's ledger is first run through a new engine with these settings.
    """

    def __init__(
        self,
        settings: Settings,
        source: Source,
        *,
        console: Console | None = None,
        on_alerts: Callable[[list[Alert]], object] | None = None,
        host: Host = LocalParts,
        rebuild: bool = False,
    ) -> None:
        self._source = source
        self._rebuild = rebuild
        self._control = Control()
        self._matcher = EngineDriver(host)
        with ExitStack() as opened:
            if console:
                opened.enter_context(console)
            opened.callback(source.close)
            self._open(settings, opened, console.url if console else None, on_alerts)
            if console:
                # Again, so that it closes before the store that it reads.
                opened.enter_context(console)
                console.start(self.store, self.status.hooks())
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def run(self) -> RunSummary:
        """Until `stop` or, with `stop_at_end`, until the input has ended and its alerts are delivered."""
        compile_decoders()
        compile_order()
        compile_kernels()
        blas_libraries(sparse=True)
        self._delivery.start()
        self._recover()
        self._reader.open()
        self.status.starting = None
        self._run_stages()
        if self._control.failure:
            raise self._control.failure
        self._reader.commit()
        if self._reader.reached_end:
            self._drain()
        assert self._recorder.standing
        return RunSummary.of(self._recorder.standing)

    def stop(self) -> None:
        """Finish what has been read, write a checkpoint and end `run`. For any thread or a signal handler."""
        self._control.stop()

    @property
    def was_stopped(self) -> bool:
        return self._control.stopping

    def undelivered(self) -> dict[str, int]:
        """The revisions that still wait, by sink."""
        return {sink.name: sink.waiting for sink in self._delivery.stats() if sink.waiting}

    @property
    def dead_letter_path(self) -> Path | None:
        return self._recorder.dead_letters.path

    @property
    def has_started(self) -> bool:
        """Recovery is over and reading has begun."""
        return self.status.starting is None

    def metrics(self) -> bytes:
        return self.status.metrics()

    def why_not_ready(self) -> str | None:
        return self.status.why_not_ready()

    def _open(
        self,
        settings: Settings,
        opened: ExitStack,
        console_url: str | None,
        on_alerts: Callable[[list[Alert]], object] | None,
    ) -> None:
        service, kafka, control = settings.service, settings.kafka, self._control
        self._settings = settings
        watchlist = (
            WatchlistFile(Path(service.watchlist_file), settings.input.rules)
            if service.watchlist_file
            else None
        )
        listed = (*settings.detection.watchlist, *(watchlist.accounts if watchlist else ()))
        rates = WatchedFile(Path(service.rates_file), read_rates) if service.rates_file else None
        in_force = settings.detection.rates | (rates.content if rates else {})
        self._config = replace(settings.detection, watchlist=listed, rates=in_force)
        settings.ledger.retention_us(self._config)
        if self._rebuild and not service.state:
            raise InputError("--rebuild needs the --state that is to be rebuilt")

        # The lock comes first: a second process must touch nothing that the first is using.
        state = self._state = (
            opened.enter_context(StateFolder(Path(service.state))) if service.state else None
        )
        if state:
            check_finished(state.path)
        letters = service.dead_letters or (state and state.path / DEAD_LETTER_FILE)
        dead_letters = DeadLetterFile(Path(letters) if letters else None)
        self.store = opened.enter_context(Store(state.path / STORE_FILE if state else None, settings.store))
        out = [FileSinkSettings(name="out", path=service.out)] if service.out else []
        sinks = open_sinks(
            [*out, *settings.sinks], console_url=console_url, kafka=partial(KafkaSink, kafka=kafka)
        )
        accounts = AccountDirectory(settings.accounts)
        self._delivery = Delivery(self.store, sinks, enrich=accounts.describe)
        opened.callback(self._delivery.stop)

        seeds_topic = letter_topic = None
        if kafka.seeds_topic:
            seeds_topic = KafkaSource(kafka, [kafka.seeds_topic], must_exist=service.stop_at_end)
            opened.callback(seeds_topic.close)
        if kafka.dead_letter_topic:
            letter_topic = opened.enter_context(closing(DeadLetterTopic(kafka, kafka.dead_letter_topic)))
        every_s = service.duration_us("checkpoint_every") / SECOND if service.checkpoint_every else None
        self._checkpointer = Checkpointer(state, every_s, control) if state else None
        self._ledger = None
        if state and settings.ledger.enabled:
            from motifwatch.stream.ledger.writer import LedgerWriter  # loads pyarrow

            self._ledger = LedgerWriter(state.path / LEDGER_FOLDER)
        self._seeds, self._memory = (
            Seeds(self.store, control, watchlist, seeds_topic),
            ReaderMemory(settings.input.rules),
        )
        self._reader = Reader(
            settings,
            feed_of(self._source, settings.input),
            self._memory,
            seeds=self._seeds,
            rates=rates,
            control=control,
            checkpointer=self._checkpointer,
            open_ledger=self._ledger.reader if self._ledger else None,
        )
        self._recorder = Recorder(
            control=control,
            store=self.store,
            state=state,
            checkpointer=self._checkpointer,
            dead_letters=dead_letters,
            dead_letter_topic=letter_topic,
            on_alerts=on_alerts,
            ledger_settings=settings.ledger,
        )
        recovery = Recovery(
            memory=self._memory,
            matcher=self._matcher,
            recorder=self._recorder,
            ledger=self._ledger,
            will_rebuild=self._rebuild,
        )
        self.status = ServiceStatus(
            config=self._config,
            accounts=accounts,
            control=control,
            source=self._source,
            seeds=self._seeds,
            reader=self._reader,
            stages=recovery,
            delivery=self._delivery,
        )

    def _recover(self) -> None:
        recovery = self.status.stages
        if self._state:
            recovery.recover(self._state, self._config)
        if self._memory.place.input_rules < RULES:
            log.info(
                "the state goes on with the columns and spellings of accounts that it was built with "
                "(input.rules = %d); only a new state gets today's",
                self._memory.place.input_rules,
            )
        if self._rebuild:
            from motifwatch.stream.upkeep.rebuild import rebuild

            def say(line: str) -> None:
                self.status.starting = line
                log.info("%s", line)

            rebuild(recovery, self._config, say)
        letters = self._settings.service.dead_letters
        recovery.take_settings(self._config, os.path.abspath(letters) if letters else None)
        self._recorder.standing = self._matcher.standing(self._memory.work().buffered)
        self._recorder.ledger_bytes = self._ledger.size_bytes() if self._ledger else None

    def _run_stages(self) -> None:
        control, state = self._control, self._state
        to_match: Channel[Work] = Channel(control, 2)
        to_record: Channel[Outcome] = Channel(control, 8)
        tell_every_s = 10 if self._settings.service.stop_at_end else 300

        def read() -> None:
            for work in self._reader.steps(unsaved=state is not None and state.step > state.checkpoint_step):
                to_match.put(work)
            to_match.put(None)

        def match() -> None:
            for work in to_match:
                with control.timing("match"):
                    outcome = self._matcher.apply(work)
                with control.timing("snapshot"):
                    outcome.snapshot = self._matcher.snapshot(work) if work.memory else None
                to_record.put(outcome)
            to_record.put(None)

        def record() -> None:
            told_at = time.monotonic()
            for outcome in to_record:
                self._recorder.record(outcome)
                self._reader.timeliness.note_recorded(outcome.alerts, outcome.work.step.letters)
                # As large as the window, so it must not linger until the next step comes.
                outcome.snapshot = None
                if time.monotonic() > told_at + tell_every_s:
                    told_at = time.monotonic()
                    log.info("so far, %s", RunSummary.of(outcome.standing))

        threads = [control.spawn("reader", read), control.spawn("recorder", record)]
        control.guard(match)
        for thread in threads:
            thread.join()
        if self._checkpointer:
            self._checkpointer.wait()

    def _drain(self) -> None:
        """Wait for the sinks for as long as they keep taking alerts."""
        patience_s = self._settings.service.duration_us("drain_timeout") / SECOND
        waiting, moved_at = self.undelivered(), time.monotonic()
        while not self._delivery.drain(0.5) and not self._control.stopping:
            if waiting != (waiting := self.undelivered()):
                moved_at = time.monotonic()
            elif waiting and time.monotonic() > moved_at + patience_s:
                return
