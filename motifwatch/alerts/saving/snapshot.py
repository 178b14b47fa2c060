"""The part of an engine's saved state that is not arrays."""

from typing import Any

import msgspec

from motifwatch.alerts.config import RETIRED_EVIDENCE, Config, detection_settings
from motifwatch.alerts.scanning.scanner import ScanTally
from motifwatch.alerts.tracking.tracker import TrackerState
from motifwatch.core.arrays import NEVER
from motifwatch.core.motifs import MONEY_MOTIFS
from motifwatch.errors import InputError

SNAPSHOT_VERSION = 5
MIGRATED_VERSIONS = (1, 2)
CUT_OFF_KINDS = (
    *("loop", "fan-in", "fan-out", "star", "scatter-gather", "gather-scatter", "shape"),
    *("tensor", "hosploc", "scoring", "alert"),
)


class Schedule(msgspec.Struct):
    """Where the engine stands in event time, and what falls due next."""

    clock_us: int | None = None
    next_epoch: int = -NEVER
    next_window_scan: int = NEVER
    next_revisit: int = NEVER
    revisits: list[int] = []
    """The keys of accounts."""
    to_mark_in_alert: bytearray = bytearray()
    """The FLOW records of alerts, which the matcher learns of at the next epoch."""


class Saved(msgspec.Struct):
    version: int
    settings: dict[str, Any]
    schedule: Schedule = msgspec.field(default_factory=Schedule)
    flags: dict[str, bool] = {}
    early_snoozes: dict[str, int] = {}
    """Those given before the first edge, with their lengths."""
    earlier_cut_offs: dict[str, int] = msgspec.field(default_factory=lambda: dict.fromkeys(CUT_OFF_KINDS, 0))
    """Counted under an earlier format."""
    scanner: ScanTally = msgspec.field(default_factory=ScanTally)
    tracker: TrackerState = msgspec.field(default_factory=TrackerState)

    @staticmethod
    def of(config: Config) -> "Saved":
        return Saved(SNAPSHOT_VERSION, detection_settings(config))


class _Header(msgspec.Struct):
    version: int
    settings: dict[str, Any] = {}


def saved_version(config: Config, encoded: bytes) -> int:
    """Raises `InputError` unless an engine with these settings can carry on from the saved one."""
    saved = msgspec.msgpack.decode(encoded, type=_Header)
    if saved.version > SNAPSHOT_VERSION:
        raise InputError(
            f"the saved state has format {saved.version}, from a newer motifwatch; upgrade to open it"
        )
    if saved.version not in (*MIGRATED_VERSIONS, SNAPSHOT_VERSION):
        raise InputError(
            f"the saved state has format {saved.version}, which no release wrote; open it with the commit "
            "that did, or start a new state"
        )
    if changed := changed_settings(saved.settings, detection_settings(config)):
        raise InputError(
            f"the saved state was built with other settings for {', '.join(changed)}. Put them back, or "
            "pass --rebuild to run the ledger through the new ones"
        )
    return saved.version


def changed_settings(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """The first stage can take up relays and structuring at any time, and retired evidence changes
    nothing."""
    ignored = {"motifs": MONEY_MOTIFS, "evidence": RETIRED_EVIDENCE}

    def differs(name: str) -> bool:
        if name in ignored:
            return not set(ignored[name]).issuperset(set(before[name]) ^ set(now[name]))
        return bool(before[name] != now[name])

    return sorted(filter(differs, now.keys() & before.keys()))
