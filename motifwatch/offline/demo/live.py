"""The demo: a generated bank, streamed through the service with no broker."""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.spelling import counted
from motifwatch.core.edges import EdgeBatch
from motifwatch.offline.alert_printer import AlertPrinter
from motifwatch.offline.backtest.judge import Figures, Judge
from motifwatch.offline.backtest.labels import read_labels
from motifwatch.offline.demo.bank import Bank
from motifwatch.stream.formats.messages import encode_messages
from motifwatch.stream.logs import start_logging
from motifwatch.stream.service import Service
from motifwatch.stream.service.console_hooks import Console, OpenConsole
from motifwatch.stream.service.launch import STOP_SIGNALS
from motifwatch.stream.settings import Settings, load_settings
from motifwatch.stream.sources import Fetched, Gap, PartitionStatus
from motifwatch.stream.terminal import progress, tell

_PARTITION = "bank/0"


def run_demo(
    bank: Bank, open_console: OpenConsole, *, seconds: float, listen: str | None, stay: bool
) -> None:
    """Stream the bank over about `seconds`, with the default settings. `stay` keeps the console up after."""
    start_logging("text", "warning")
    with TemporaryDirectory(prefix="motifwatch-demo-") as folder:
        # Checkpoints and a sink, as in production, so that every metric has something to show.
        service = {
            "state": Path(folder, "state"),
            "out": Path(folder, "alerts.jsonl"),
            "checkpoint_every": "2s",
        }
        flags = {f"service.{name}": value for name, value in service.items()}
        settings = load_settings(None, flags | {"service.stop_at_end": True, "console.listen": listen})
        _stream(bank, settings, open_console(settings.console), seconds, stay)


def _stream(bank: Bank, settings: Settings, console: Console, seconds: float, stay: bool) -> None:
    tell(
        f"A generated bank: {counted(len(bank.payments.src), 'payment')} among "
        f"{counted(len(bank.accounts), 'account')} over {bank.days} days, "
        f"with {counted(len(bank.typologies), 'ring')} planted in them."
    )
    tell(f"The console is at {console.url} and the metrics are at {console.url}/metrics")

    printer = AlertPrinter()
    edges = bank.edges()
    rings = read_labels(edges, *bank.labels(), settings.detection.tau_us).rings
    judge = Judge(rings, set(rings))

    def on_alerts(alerts: list[Alert]) -> None:
        judge.add_alerts(alerts)
        printer.show(alerts)

    source = PacedSource(edges, seconds)
    with Service(settings, source, console=console, on_alerts=on_alerts) as service:
        with (
            _on_stop_signals(partial(_stop, service)),
            progress("Streaming", len(edges)) as source.on_read,
        ):
            service.run()
        if service.was_stopped:
            tell("Stopped before the end of the stream.")
            return
        print("", *_verdict(judge.figures(bank.days), len(rings)), sep="\n", flush=True)
        if stay:
            with suppress(KeyboardInterrupt), _on_stop_signals(signal.default_int_handler):
                tell(f"The console stays at {console.url} (Ctrl-C stops it)")
                console.wait()


class PacedSource:
    """A `Source` of one partition, whose messages fall due evenly over `seconds` from when it is opened."""

    def __init__(self, edges: EdgeBatch, seconds: float) -> None:
        self.on_read: Callable[[int], None] = lambda _: None
        self._edges = edges
        self._seconds = seconds
        self._position = 0
        self._opened_at = 0.0

    def open(self, positions: Mapping[str, int]) -> None:
        self._position = positions.get(_PARTITION, 0)
        self._opened_at = time.monotonic()

    def poll(self, timeout_s: float, max_records: int) -> list[Fetched]:
        if self._due() - self._position < max_records:
            time.sleep(timeout_s)
        start, stop = self._position, min(self._due(), self._position + max_records)
        if stop <= start:
            return []
        self._position = stop
        self.on_read(stop - start)
        return [
            Fetched(_PARTITION, [*encode_messages(self._edges.rows(start, stop))], np.arange(start, stop))
        ]

    def _due(self) -> int:
        elapsed_s = time.monotonic() - self._opened_at
        return int(len(self._edges) * (elapsed_s / self._seconds if elapsed_s < self._seconds else 1))

    def status(self) -> dict[str, PartitionStatus]:
        return {_PARTITION: PartitionStatus(self._position, len(self._edges) - self._position)}

    def pause(self, partitions: set[str]) -> None:
        """A lone partition is never ahead of another."""

    def take_gaps(self) -> list[Gap]:
        return []

    def commit(self, positions: Mapping[str, int]) -> None:
        """There is no broker to tell."""

    def trouble(self) -> str | None:
        return None

    def close(self) -> None:
        """It holds nothing open."""


@contextmanager
def _on_stop_signals(handler: Callable[..., object]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _stop(service: Service, *_: object) -> None:
    if not service.has_started:
        raise KeyboardInterrupt
    service.stop()


def _verdict(figures: Figures, rings: int) -> Iterator[str]:
    planted = [(name, each) for name, each in figures.typologies.items() if each.targets]
    yield from (f"{name:<16}{each.found:>3} of {each.targets}" for name, each in planted)
    others = counted(figures.alerts - figures.true_alerts, "other alert")
    yield f"Found {figures.found} of {counted(rings, 'planted ring')}, and raised {others}."
