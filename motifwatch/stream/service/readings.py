"""The service's numbers, for `/metrics` and for the summary at the end."""

import time
from collections.abc import Sequence
from typing import get_args

import msgspec

from motifwatch.alerts.alert import Severity
from motifwatch.alerts.sinks.delivery import SinkStats
from motifwatch.stream.formats.decoded import REASONS
from motifwatch.stream.metrics import Metric, Readings
from motifwatch.stream.service.engine_driver import Standing
from motifwatch.stream.service.saving.checkpointer import Checkpointer
from motifwatch.times import SECOND

# Each series starts at 0, or Prometheus could not see its first increase.
_TYPOLOGIES = (
    "loop",
    "chain",
    "circle",
    "structuring",
    "fan-in",
    "fan-out",
    "scatter-gather",
    "gather-scatter",
    "layering",
    "shared-identity",
    "pattern",
)
_ACTIONS = ("flag", "unflag", "snooze", "unsnooze")


class RunSummary(msgspec.Struct, frozen=True, kw_only=True):
    """Since the state's first start. `records` is the sum of the six counts after it."""

    records: int
    taken: int
    duplicates: int
    late: int
    rejected: int
    skipped: int
    buffered: int
    reasons: dict[str, int]
    """Of the rejected."""
    alerts: int
    revisions: int
    cutoffs: int
    evicted: int
    lost_offsets: int
    withdrawals: int

    @staticmethod
    def of(standing: Standing) -> "RunSummary":
        tally, engine = standing.tally, standing.engine
        reasons = {reason: n for reason, n in tally.letters.items() if reason not in ("late", "bad_seed")}
        return RunSummary(
            records=tally.counts.get("records", 0),
            taken=engine.edges,
            duplicates=engine.duplicates + tally.counts.get("duplicates", 0),
            late=tally.letters.get("late", 0),
            rejected=sum(reasons.values()),
            skipped=tally.counts.get("skipped", 0),
            buffered=standing.buffered,
            reasons=reasons,
            alerts=sum(sum(severities.values()) for severities in tally.alerts.values()),
            revisions=tally.revisions,
            cutoffs=sum(engine.cutoffs.values()),
            evicted=engine.evicted,
            withdrawals=tally.counts.get("withdrawals", 0),
            lost_offsets=tally.counts.get("lost_offsets", 0),
        )

    def __str__(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(self.reasons.items()))
        losses = {
            "withdrawn": self.withdrawals,
            "searches cut off by their budget": self.cutoffs,
            "edges evicted early": self.evicted,
            "offsets deleted before they were read": self.lost_offsets,
        }
        return (
            f"{self.records:,} records read: {self.taken:,} taken, {self.duplicates:,} duplicate, "
            f"{self.late:,} late, {self.rejected:,} rejected{f' ({reasons})' if reasons else ''}, "
            f"{self.skipped:,} skipped, {self.buffered:,} buffered; "
            f"{self.alerts:,} alerts in {self.revisions:,} revisions"
        ) + "".join(f"; {count:,} {what}" for what, count in losses.items() if count)


def stream_readings(standing: Standing) -> Readings:
    tally, engine, summary = standing.tally, standing.engine, RunSummary.of(standing)
    clock_s = None if standing.clock_us is None else standing.clock_us / SECOND
    alerts: dict[tuple[str, str], float] = {
        (typology, severity): tally.alerts.get(typology, {}).get(severity, 0)
        for typology in {*_TYPOLOGIES, *tally.alerts}
        for severity in get_args(Severity)
    }
    return {
        Metric.RECORDS_TOTAL: summary.records,
        Metric.EDGES_TOTAL: summary.taken,
        Metric.DUPLICATES_TOTAL: summary.duplicates,
        Metric.LATE_TOTAL: summary.late,
        Metric.REJECTED_TOTAL: dict.fromkeys((*REASONS, "future"), 0) | summary.reasons,
        Metric.SKIPPED_TOTAL: summary.skipped,
        Metric.WITHDRAWALS_TOTAL: summary.withdrawals,
        Metric.BUFFERED_EDGES: summary.buffered,
        Metric.SELF_LOOPS_TOTAL: engine.self_loops,
        Metric.LOST_OFFSETS_TOTAL: summary.lost_offsets,
        Metric.WATERMARK_TIMESTAMP_SECONDS: clock_s,
        Metric.WATERMARK_LAG_SECONDS: None if clock_s is None else time.time() - clock_s,
        Metric.QUIET_FLUSHES_TOTAL: tally.counts.get("flushes", 0),
        Metric.EARLY_RELEASES_TOTAL: tally.counts.get("early_releases", 0),
        Metric.WINDOW_EDGES: engine.window_edges,
        Metric.WINDOW_ACCOUNTS: engine.window_accounts,
        Metric.WINDOW_BYTES: engine.window_bytes,
        Metric.EVICTED_TOTAL: engine.evicted,
        Metric.HISTORY_PAIRS: engine.history_pairs,
        Metric.HISTORY_BYTES: engine.history_bytes,
        Metric.WARMING_UP: engine.warming_up,
        Metric.TENSOR_ENTRIES: engine.tensor,
        Metric.BUDGET_CUTOFFS_TOTAL: engine.cutoffs,
        Metric.SCANS_TOTAL: engine.scans,
        Metric.SCAN_SECONDS_TOTAL: engine.scan_seconds,
        Metric.ALERTS_TOTAL: alerts,
        Metric.REVISIONS_TOTAL: summary.revisions,
        Metric.HELD_TOTAL: {"budget": 0, "snooze": 0} | tally.held,
        Metric.OPEN_ALERTS: engine.open_alerts,
        Metric.DIRECTIVES_TOTAL: dict.fromkeys(_ACTIONS, 0) | tally.directives,
        Metric.BAD_SEEDS_TOTAL: tally.letters.get("bad_seed", 0),
    }


def sink_readings(sinks: Sequence[SinkStats]) -> Readings:
    return {
        Metric.DELIVERED_TOTAL: {sink.name: sink.delivered for sink in sinks},
        Metric.DELIVERY_FAILURES_TOTAL: {sink.name: sink.failures for sink in sinks},
        Metric.OUTBOX_PENDING: {sink.name: sink.waiting for sink in sinks},
        Metric.OUTBOX_OLDEST_SECONDS: {sink.name: sink.oldest_waiting_s for sink in sinks},
        Metric.OUTBOX_PARKED: {sink.name: sink.parked for sink in sinks},
    }


def checkpoint_readings(checkpointer: Checkpointer) -> Readings:
    return {
        Metric.CHECKPOINTS_TOTAL: checkpointer.count,
        Metric.CHECKPOINT_TIMESTAMP_SECONDS: checkpointer.current_at,
        Metric.CHECKPOINT_SECONDS: checkpointer.seconds,
        Metric.CHECKPOINT_BYTES: checkpointer.size_bytes,
        Metric.JOURNAL_REPLAY_SECONDS: checkpointer.replay_s,
    }
