"""Every metric, named and explained. Values are read when Prometheus asks, at no cost to the loop."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum
from itertools import accumulate
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily


class Metric(Enum):
    """Exposed in lower case, after `motifwatch_`. A `_total` is a counter; most others are gauges."""

    RECORDS_TOTAL = (
        "Records read, a batch counting for each of its payments. Each is an edge, a duplicate, late, "
        "rejected, skipped or still buffered."
    )
    EDGES_TOTAL = "Edges taken into the window, self-loops included."
    DUPLICATES_TOTAL = "Redeliveries, and further stages or sides of a known payment."
    LATE_TOTAL = "Edges set aside because they were older than the window."
    REJECTED_TOTAL = (
        "Records set aside as unreadable, or with the reason `future` as dated far ahead.",
        "reason",
    )
    SKIPPED_TOTAL = "Records that moved nothing, such as failed transfers."
    WITHDRAWALS_TOTAL = "Payments taken back, because they failed or were reversed after they were read."
    BUFFERED_EDGES = "Edges that wait for the watermark."
    SELF_LOOPS_TOTAL = "Edges from an account to itself."

    SOURCE_LAG = "What is still to be read: offsets of a Kafka partition, or bytes of a file.", "partition"
    SOURCE_DELAY_SECONDS = (
        "How old a partition's newest edge was when it was read, by this machine's clock.",
        "partition",
    )
    SOURCE_LATENESS_SECONDS = (
        "The most that its edges were behind the watermark, in the last minute.",
        "partition",
    )
    SOURCE_OUT_OF_ORDER_TOTAL = (
        "Its edges that were used behind the watermark, since this process started.",
        "partition",
    )
    SOURCE_LATE_TOTAL = "Its edges that were older than the window, since this process started.", "partition"
    SOURCE_UP = "1 while the source can be read."
    LOST_OFFSETS_TOTAL = "Offsets that retention deleted before they were read."
    WATERMARK_TIMESTAMP_SECONDS = "The event time that detection has reached."
    WATERMARK_LAG_SECONDS = "This machine's clock minus the watermark."
    QUIET_FLUSHES_TOTAL = "Times that a quiet stream, or the end of input, released the buffered edges."
    EARLY_RELEASES_TOTAL = "Times that a full buffer released edges ahead of the watermark."

    WINDOW_EDGES = "Edges in the window."
    WINDOW_ACCOUNTS = "Accounts in the window."
    WINDOW_BYTES = "Memory of the window and the tensor."
    WINDOW_LIMIT_BYTES = "The setting `max_window_memory`."
    EVICTED_TOTAL = "Edges that left a full window early."
    HISTORY_PAIRS = "Pairs of accounts in the history."
    HISTORY_BYTES = "Memory of the history."
    WARMING_UP = "1 while the history is shorter than the window."
    TENSOR_ENTRIES = "Entries and bundles in the tensor.", "motif"
    BUDGET_CUTOFFS_TOTAL = "Searches that their budget cut off.", "search"
    SCANS_TOTAL = "Scans run.", "method"
    SCAN_SECONDS_TOTAL = "Time spent in scans.", "method"

    ALERTS_TOTAL = "New alerts, as first raised.", "typology", "severity"
    REVISIONS_TOTAL = "Revisions of alerts, first and closing ones included."
    ALERT_DELAY_SECONDS = "A histogram of the time from a new alert's last payment to its storing."
    HELD_TOTAL = "Revisions kept from the sinks.", "reason"
    OPEN_ALERTS = "Alerts that are open."
    DIRECTIVES_TOTAL = "Flags and snoozes applied, and their removals.", "action"
    BAD_SEEDS_TOTAL = "Records of the seeds topic that were set aside."

    DELIVERED_TOTAL = "Revisions that a sink has taken, since this process started.", "sink"
    DELIVERY_FAILURES_TOTAL = "Failed attempts to deliver, since this process started.", "sink"
    OUTBOX_PENDING = "Revisions that wait for a sink.", "sink"
    OUTBOX_OLDEST_SECONDS = "How long the oldest of them has waited.", "sink"
    OUTBOX_PARKED = "Revisions that a sink has refused for good.", "sink"

    READY = "1 while `/readyz` answers 200."
    CHECKPOINTS_TOTAL = "Checkpoints written, since this process started."
    CHECKPOINT_TIMESTAMP_SECONDS = (
        "When a checkpoint or the synced journal last held everything read, by this machine's clock."
    )
    CHECKPOINT_SECONDS = "How long the last checkpoint took to write."
    CHECKPOINT_BYTES = "The size of the last checkpoint."
    JOURNAL_REPLAY_SECONDS = "About how long a restart would take to repeat the journal."
    LEDGER_BYTES = "The size of the ledger on disk."
    WRITE_FAILURES_TOTAL = "Failed writes, each tried again, since this process started.", "target"
    STAGE_SECONDS_TOTAL = "Time that each stage of the loop has worked, since this process started.", "stage"

    def __init__(self, explanation: str, *labels: str) -> None:
        self.explanation = explanation
        self.labels = labels

    @property
    def exposed_name(self) -> str:
        return f"motifwatch_{self.name.lower()}"


class Distribution(NamedTuple):
    bounds: Sequence[float]
    counts: Sequence[int]
    """Of the values up to each bound and above the one before, and last of those above them all."""
    total: float


Reading = float | Distribution | Mapping[str, float] | Mapping[tuple[str, str], float] | None
"""A value, or values by their labels. None is not known yet."""
Readings = dict[Metric, Reading]


class Exposition:
    """Renders the readings of one service, and those of its process, in Prometheus's text format."""

    def __init__(self, read: Callable[[], Readings]) -> None:
        self._read = read
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="motifwatch", registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[CounterMetricFamily | GaugeMetricFamily | HistogramMetricFamily]:
        readings = self._read()
        for metric in Metric:
            if isinstance(reading := readings.get(metric), Distribution):
                bounds = [*(str(float(bound)) for bound in reading.bounds), "+Inf"]
                buckets = list(zip(bounds, accumulate(reading.counts), strict=True))
                yield HistogramMetricFamily(metric.exposed_name, metric.explanation, buckets, reading.total)
                continue
            kind = CounterMetricFamily if metric.name.endswith("_TOTAL") else GaugeMetricFamily
            family = kind(metric.exposed_name, metric.explanation, labels=metric.labels)
            if isinstance(reading, Mapping):
                for labels, value in sorted(reading.items()):
                    family.add_metric([labels] if isinstance(labels, str) else labels, value)
            elif reading is not None:
                family.add_metric([], reading)
            yield family
