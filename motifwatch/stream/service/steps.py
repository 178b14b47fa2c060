"""What the stages of the loop hand on, and what the journal and the checkpoints keep of it.

Whatever depends on the wall clock or on chance (how partitions interleave, what is late, when the stream is
quiet, when a flag arrives) is decided by the reader and written into a `Step`. The rest follows from the
steps alone, and a step is on disk before its effects, so a restart repeats exactly what a crash cut off.
"""

from collections import Counter
from dataclasses import dataclass, field

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.directives import Directive
from motifwatch.core.arrays import Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.order import NEVER, OrderState


class Place(msgspec.Struct, kw_only=True):
    """Where the reader stands."""

    positions: dict[str, int] = {}
    seed_positions: dict[str, int] = {}
    directive_seq: int = 0
    """The last directive taken from the store."""
    order: OrderState = msgspec.field(default_factory=OrderState)
    sorting: bool = False
    """An unsorted file is being read into the buffer, whole."""
    flushed: bool = True
    """Nothing has come since the last flush."""


class Step(msgspec.Struct, kw_only=True, omit_defaults=True):
    """Applied in this order: settings, edges into the buffer, directives, release, flush."""

    place: Place
    config: Config | None = None
    """The detection settings from here on."""
    directives: list[tuple[int, Directive]] = []
    release_before_us: int = NEVER
    flush: bool = False
    letters: list[Letter] = []
    counts: dict[str, int] = {}
    """What to add to the tally's `counts`."""


class Tally(msgspec.Struct, kw_only=True):
    """What the service has counted since its first start. The engine keeps counts of its own."""

    counts: dict[str, int] = {}
    """`records`, `skipped`, `duplicates` among the late, `lost_offsets`, `flushes` and `early_releases`."""
    letters: dict[str, int] = {}
    directives: dict[str, int] = {}
    alerts: dict[str, dict[str, int]] = {}
    """By typology and severity."""
    revisions: int = 0
    held: dict[str, int] = {}

    def after(self, step: Step, alerts: list[Alert]) -> "Tally":
        raised = dict(self.alerts)
        for alert in alerts:
            if alert.revision == 1:
                raised[alert.typology] = _plus(raised.get(alert.typology, {}), {alert.severity: 1})
        return Tally(
            counts=_plus(self.counts, step.counts),
            letters=_plus(self.letters, Counter(letter.reason for letter in step.letters)),
            directives=_plus(self.directives, Counter(each.action for _, each in step.directives)),
            alerts=raised,
            revisions=self.revisions + len(alerts),
            held=_plus(self.held, Counter(alert.held for alert in alerts if alert.held)),
        )


class Checkpoint(msgspec.Struct, kw_only=True):
    """Beside it lie the engine's arrays, as `engine/…`, and the buffered edges, as `buffer/…`."""

    config: Config
    place: Place
    tally: Tally
    dead_letter_bytes: int = 0


@dataclass(kw_only=True)
class Work:
    """A step on its way from the reader to the matcher."""

    step: Step
    admitted: EdgeBatch
    released: EdgeBatch
    buffered: int
    late: EdgeBatch = field(default_factory=EdgeBatch.empty)
    """Each is a redelivery, or else becomes its letter in `late_letters`. Only the engine can tell."""
    late_letters: list[Letter] = field(default_factory=list)
    buffer: list[EdgeBatch] | None = None
    """Given where a checkpoint is to follow the step."""


@dataclass(frozen=True)
class Snapshot:
    checkpoint: Checkpoint
    engine: dict[str, Records]
    buffer: list[EdgeBatch]


def _plus(counts: dict[str, int], more: dict[str, int]) -> dict[str, int]:
    return counts | {name: counts.get(name, 0) + count for name, count in more.items()}
