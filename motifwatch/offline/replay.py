"""The monitor, run over files from their first edge to their last."""

import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.alerts.sinks.delivery import Delivery
from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.sinks.sink import Sink
from motifwatch.alerts.spelling import counted
from motifwatch.alerts.stats import EngineStats
from motifwatch.alerts.store.store import Store
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import MotifwatchError
from motifwatch.offline.output import STDOUT, check_output, open_output
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.kafka.sink import KafkaSink
from motifwatch.stream.ray_cluster.joining import host_at
from motifwatch.stream.settings import Settings
from motifwatch.stream.terminal import progress, tell
from motifwatch.times import SECOND, format_duration


def replay_files(
    paths: Sequence[Path],
    settings: Settings,
    *,
    out: Path | None,
    state: Path | None,
    batch_size: int,
    ray: str | None = None,
    as_table: Callable[[Store], Iterable[str]] | None = None,
) -> None:
    """Write the alerts to `out`, or else to standard output, and to the sinks; then a summary.

    With `as_table`, the output is the text that it makes of the finished store.
    Nothing is written or replaced until the whole input has proved readable.
    """
    started = time.monotonic()
    if state:
        from motifwatch.stream.upkeep.warm_start import ReplayedState, check_free  # loads pyarrow

        check_free(state)
    for sink in settings.sinks:
        if isinstance(sink, FileSinkSettings):
            check_output(Path(sink.path), sink.setting("path"), [*paths, out])

    tally, accounts = _Tally(), AccountDirectory(settings.accounts)
    with ExitStack() as stack:
        host = stack.enter_context(host_at(ray))
        stream = stack.enter_context(FileStream(paths, settings.input, batch_size=batch_size))
        sinks = _open_sinks(settings, has_state=state is not None)
        kept = stack.enter_context(ReplayedState(state, settings)) if state else None
        store = kept.store if kept else stack.enter_context(Store(None, settings.store))
        delivery = stack.enter_context(Delivery(store, sinks, enrich=accounts.describe))
        with _saying_if_unfinished(state):
            if ray:
                compile_kernels()  # so that the workers on this node find them, and do not each compile
            engine = Engine(settings.detection, host)
            with (
                _alert_writer(out, partial(as_table, store) if as_table else None) as write,
                progress("Replaying", stream.report.edges) as advance,
                closing(_read_ahead(kept.recording(stream) if kept else stream)) as batches,
            ):
                for alerts in run_engine(engine, batches, advance):
                    tally.add(alerts)
                    if kept:
                        kept.add_alerts(alerts)
                    elif sinks or as_table:
                        store.add(alerts)
                    write([accounts.describe(alert) for alert in alerts if not alert.held])
            if kept:
                kept.finish(engine, stream.report)

        tell(stream.report.summary())
        for line in _summary(settings.detection, engine.stats(), tally, time.monotonic() - started):
            tell(line)
        if state:
            tell(f"To look into them: motifwatch console {state}")
            tell(f"To carry on from here, with the same settings: motifwatch run --state {state} ...")
        _finish_delivery(delivery, settings.service.duration_us("drain_timeout") / SECOND)


def run_engine(
    engine: Engine, batches: Iterable[EdgeBatch], advance: Callable[[int], None]
) -> Iterator[list[Alert]]:
    """Feed every batch, then end the input. Yields the revisions as they are raised."""
    for batch in batches:
        if alerts := engine.feed(batch):
            yield alerts
        advance(len(batch))
    yield engine.flush()


def _read_ahead(batches: Iterable[EdgeBatch]) -> Generator[EdgeBatch, None, None]:
    """The same batches, each made on a second thread while the one before is matched."""
    remaining = iter(batches)
    with ThreadPoolExecutor(1, "reader") as reader:
        coming = reader.submit(next, remaining, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, remaining, None)
            yield batch


@contextmanager
def _saying_if_unfinished(state: Path | None) -> Iterator[None]:
    if state is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    on_termination = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except BaseException:
        tell(
            f"The replay was interrupted, so {state} is incomplete. Run the same command again to replace it."
        )
        raise
    finally:
        signal.signal(signal.SIGTERM, on_termination)


def _open_sinks(settings: Settings, *, has_state: bool) -> list[Sink]:
    # Only a store that is kept can be opened in the console later, so only then are there pages to link to.
    console_url = settings.console.url or (f"http://{settings.console.listen}" if has_state else None)
    sinks = open_sinks(
        settings.sinks, console_url=console_url, kafka=partial(KafkaSink, kafka=settings.kafka)
    )
    if sinks:
        tell(f"Alerts also go to {', '.join(sink.name for sink in sinks)}. --no-sinks leaves those out.")
    return sinks


def _finish_delivery(delivery: Delivery, patience_s: float) -> None:
    """Wait for the sinks for as long as they keep taking alerts, and fail if any revision did not arrive."""
    waiting = [sink.waiting for sink in delivery.stats()]
    while not delivery.drain(patience_s):
        before, waiting = waiting, [sink.waiting for sink in delivery.stats()]
        if waiting == before:
            break
    failures = []
    for sink in delivery.stats():
        tell(f"Delivered {counted(sink.delivered, 'revision')} to {sink.name}.")
        if sink.parked:
            failures.append(f"{sink.name} refused {counted(sink.parked, 'revision')}")
        if sink.waiting:
            failures.append(
                f"{sink.name} lacks {counted(sink.waiting, 'revision')}: {sink.error or 'no reply'}"
            )
    if failures:
        raise MotifwatchError(f"{'; '.join(failures)}. Mend that and replay again, or pass --no-sinks")


@contextmanager
def _alert_writer(
    out: Path | None, table: Callable[[], Iterable[str]] | None
) -> Iterator[Callable[[list[Alert]], None]]:
    if table:
        with open_output(out or STDOUT, "--out", line_end=b"") as write:
            yield lambda _: None
            write(table())
    elif out is None and sys.stdout.isatty():
        from motifwatch.offline.alert_printer import AlertPrinter

        yield AlertPrinter().show
    else:
        with open_output(out or STDOUT, "--out") as write:
            yield lambda alerts: write(map(msgspec.json.encode, alerts))


class _Standing(msgspec.Struct, gc=False):
    typology: str
    held: bool
    warming_up: bool


class _Tally:
    """Each alert as its last revision left it. One that merged into another no longer stands."""

    def __init__(self) -> None:
        self.standing: dict[str, _Standing] = {}
        self.written = 0

    def add(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            before = self.standing.pop(alert.id, None)
            self.written += not alert.held
            if not alert.merged_into:
                never_written = bool(alert.held) and (before is None or before.held)
                self.standing[alert.id] = _Standing(alert.typology, never_written, alert.warming_up)


def _summary(config: Config, stats: EngineStats, tally: _Tally, seconds: float) -> Iterator[str]:
    window = format_duration(config.window_us)
    self_loops = f" ({counted(stats.self_loops, 'self-loop')})" if stats.self_loops else ""
    yield (
        f"Watched {counted(stats.edges, 'edge')}{self_loops} in {seconds:.1f} s, "
        f"with tau {format_duration(config.tau_us)} and window {window}."
    )
    yield from shortfalls(stats)

    raised = [alert for alert in tally.standing.values() if not alert.held]
    if raised:
        typologies = _listed(Counter(alert.typology for alert in raised))
        yield f"Raised {counted(len(raised), 'alert')} in {counted(tally.written, 'revision')}: {typologies}."
    elif config.min_score:
        yield f"Raised no alert of score {config.min_score:g} or more. --min-score 0 shows every candidate."
    else:
        yield "Raised no alert."
    if held := len(tally.standing) - len(raised):
        yield f"The daily budget held back {counted(held, 'more alert')}, which only a store (--state) keeps."

    early = sum(alert.warming_up for alert in raised)
    if stats.warming_up:
        yield f"The input is shorter than the warm-up of {window}, so pairs may look new that are not."
    elif early:
        yield f"{counted(early, 'alert')} rose in the warm-up, the first {window}, when most pairs look new."


def shortfalls(stats: EngineStats) -> Iterator[str]:
    """What the engine left undone for want of steps or memory."""
    if cut_offs := +Counter(stats.cutoffs):
        yield (
            f"Searches cut off by their budget: {_listed(cut_offs)}. "
            "They may have missed motifs; a higher search_budget looks further."
        )
    if stats.evicted:
        yield f"{counted(stats.evicted, 'edge')} left the window early; raise max_window_memory to keep them."


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
