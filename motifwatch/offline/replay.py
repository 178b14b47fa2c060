"""The monitor, run over files from their first edge to their last."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.alerts.sinks.delivery import Delivery
from motifwatch.alerts.sinks.opening import open_sinks
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.spelling import counted
from motifwatch.alerts.stats import EngineStats
from motifwatch.alerts.store.settings import STORE_FILE
from motifwatch.alerts.store.store import Store
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.offline.output import STDOUT, check_output, open_output
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.kafka.sink import KafkaSink
from motifwatch.stream.settings import Settings
from motifwatch.stream.terminal import compile_notice, progress, tell
from motifwatch.stream.workers import ray_workers
from motifwatch.times import SECOND, format_duration


def replay_files(
    paths: Sequence[Path],
    settings: Settings,
    *,
    out: Path | None,
    state: Path | None,
    batch_size: int,
    ray: str | None = None,
) -> None:
    """Write the alerts to `out`, or else to standard output, and to the sinks; then a summary.

    Nothing is written or replaced until the whole input has proved readable.
    """
    started = time.monotonic()
    if state and (state / STORE_FILE).exists():
        raise InputError(
            f"--state: {state} holds the alerts of another run; choose a new folder or delete it"
        )
    for sink in settings.sinks:
        if isinstance(sink, FileSinkSettings):
            check_output(Path(sink.path), sink.setting("path"), [*paths, out])

    tally = _Tally()
    with ExitStack() as stack:
        stack.enter_context(compile_notice())
        spread = stack.enter_context(ray_workers(ray))
        stream = stack.enter_context(FileStream(paths, settings.input, batch_size=batch_size))
        store, delivery = stack.enter_context(_store_and_sinks(state, settings))
        compile_kernels()
        engine = spread(Engine(settings.detection))
        write = stack.enter_context(_alert_writer(out))
        with progress("Replaying", stream.report.edges) as advance:
            for alerts in run_engine(engine, _read_ahead(stream), advance):
                tally.add(alerts)
                if state or settings.sinks:
                    store.add(alerts)
                write([alert for alert in alerts if not alert.held])

        tell(stream.report.summary())
        for line in _summary(settings.detection, engine.stats(), tally, time.monotonic() - started):
            tell(line)
        if state:
            tell(f"To look into them: motifwatch console {state}")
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


def _read_ahead(batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
    """The same batches, each made on a second thread while the one before is matched."""
    remaining = iter(batches)
    with ThreadPoolExecutor(1, "reader") as reader:
        coming = reader.submit(next, remaining, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, remaining, None)
            yield batch


@contextmanager
def _store_and_sinks(state: Path | None, settings: Settings) -> Iterator[tuple[Store, Delivery]]:
    # Only a store that is kept can be opened in the console later, so only then are there pages to link to.
    console_url = settings.console.url or (f"http://{settings.console.listen}" if state else None)
    sinks = open_sinks(
        settings.sinks, console_url=console_url, kafka=partial(KafkaSink, kafka=settings.kafka)
    )
    if sinks:
        tell(f"Alerts also go to {', '.join(sink.name for sink in sinks)}. --no-sinks leaves those out.")
    try:
        if state:
            state.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--state: cannot make the folder {state}: {error.strerror}") from None
    with (
        Store(state / STORE_FILE if state else None, settings.store) as store,
        Delivery(store, sinks) as delivery,
    ):
        yield store, delivery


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
def _alert_writer(out: Path | None) -> Iterator[Callable[[list[Alert]], None]]:
    if out is None and sys.stdout.isatty():
        from motifwatch.offline.alert_printer import AlertPrinter

        yield AlertPrinter().show
    else:
        with open_output(out or STDOUT, "--out") as write:
            yield lambda alerts: write(map(Alert.to_json, alerts))


class _Standing(NamedTuple):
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
