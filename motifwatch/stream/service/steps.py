"""What the stages of the loop hand on, and what the journal and the checkpoints keep of it.

Whatever depends on the wall clock or on chance (how partitions interleave, what is late, when the stream is
quiet, when a flag arrives) is decided by the reader and written into a `Step`. The rest follows from the
steps alone, and a step is on disk before its effects, so a restart repeats exactly what a crash cut off.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config
from motifwatch.alerts.directives import Directive
from motifwatch.core.arrays import Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.detailed_edges import NO_EDGES, DetailedEdges
from motifwatch.stream.ledger.position import LedgerPosition
from motifwatch.stream.order import LONG_AGO, OrderState
from motifwatch.stream.reconciling.reconciler import Remembered
from motifwatch.stream.service.carried_ids import CarriedId

ENGINE = "engine/"
WITHDRAWN = "withdrawn/"


class WarmStart(msgspec.Struct, frozen=True):
    """The state began with a replay, whose payments the source may bring again."""

    payments: int
    until_us: int
    """The time of the last of them."""


class Place(msgspec.Struct, kw_only=True, omit_defaults=True):
    """Where the reader stands."""

    state_id: str = ""
    """Chosen at the first start. The store and the ledger carry it too."""
    positions: dict[str, int] = {}
    seed_positions: dict[str, int] = {}
    directive_seq: int = 0
    """The last directive taken from the store."""
    order: OrderState = msgspec.field(default_factory=OrderState)
    sorting: bool = False
    """An unsorted file is being read into the buffer, whole."""
    flushed: bool = True
    """Nothing has come since the last flush."""
    input_rules: int = 1
    """The `input.rules` that the state was built with. One that names none is from the first release."""
    warm_start: WarmStart | None = None
    dead_letter_file: str | None = None
    """Where it is outside the state folder, so that `erase` can find it."""

    def changes_since(self, before: "Place") -> "Place":
        """Without the partitions that stand still. With many of them, the journal would be little else."""
        positions = dict(self.positions.items() - before.positions.items())
        tracks = {
            name: track
            for name, track in self.order.tracks.items()
            if track is not before.order.tracks.get(name)
        }
        return replace(self, positions=positions, order=replace(self.order, tracks=tracks))

    def with_changes(self, changes: "Place") -> "Place":
        order = replace(changes.order, tracks=self.order.tracks | changes.order.tracks)
        return replace(changes, positions=self.positions | changes.positions, order=order)


class RefeedReport(msgspec.Struct, kw_only=True):
    """What became of the dead letters of one request."""

    request: str
    taken: int = 0
    taken_before: int = 0
    unusable: dict[str, int] = {}
    """By today's reason."""


class Step(msgspec.Struct, kw_only=True, omit_defaults=True):
    """Applied in this order: settings, rates, directives, withdrawals, new edges, release, flush."""

    place: Place
    config: Config | None = None
    """The detection settings from here on."""
    rates: dict[str, float] | None = None
    directives: list[tuple[int, Directive]] = []
    release_before_us: int = LONG_AGO
    flush: bool = False
    letters: list[Letter] = []
    counts: dict[str, int] = {}
    """What to add to the tally's `counts`."""
    refed: list[int] = []
    """The identities of the dead letters that are taken in this step."""
    refeed_report: RefeedReport | None = None
    """Given with a request's last letters."""


class Tally(msgspec.Struct, kw_only=True):
    """What the service has counted since its first start. The engine keeps counts of its own."""

    counts: dict[str, int] = {}
    """`records`, `skipped`, `duplicates`, `withdrawals`, `lost_offsets`, `flushes` and `early_releases`."""
    letters: dict[str, int] = {}
    directives: dict[str, int] = {}
    alerts: dict[str, dict[str, int]] = {}
    """By typology and severity."""
    revisions: int = 0
    held: dict[str, int] = {}
    before_rebuild: dict[str, int] = {}
    """What to add to those of the engine's counts that a rebuild has set back."""

    def after(self, step: Step, alerts: list[Alert]) -> "Tally":
        raised = dict(self.alerts)
        for alert in alerts:
            if alert.revision == 1:
                raised[alert.typology] = _plus(raised.get(alert.typology, {}), {alert.severity: 1})
        letters: Counter[str] = Counter()
        for letter in step.letters:
            letters[letter.reason] += letter.payments
        return replace(
            self,
            counts=_plus(self.counts, step.counts),
            letters=_plus(self.letters, letters),
            directives=_plus(self.directives, Counter(each.action for _, each in step.directives)),
            alerts=raised,
            revisions=self.revisions + len(alerts),
            held=_plus(self.held, Counter(alert.held for alert in alerts if alert.held)),
        )


class Checkpoint(msgspec.Struct, kw_only=True):
    """Beside it lie the engine's arrays, as `engine/…`, and those of the reader's memory."""

    config: Config
    place: Place
    tally: Tally
    dead_letter_bytes: int = 0
    ledger: LedgerPosition | None = None
    """None where there is no ledger."""
    carried_ids: dict[str, CarriedId] = {}
    unstored: list[Alert] = []
    """The revisions that a rebuild gave. They go to the store once this checkpoint is on disk."""


@dataclass(kw_only=True)
class Work:
    """A step on its way from the reader to the matcher."""

    step: Step
    admitted: DetailedEdges = NO_EDGES
    released: DetailedEdges = NO_EDGES
    buffered: int
    withdrawn: EdgeBatch = field(default_factory=EdgeBatch.empty)
    """Edges that earlier steps admitted, and that are taken back."""
    taken_back: EdgeBatch = field(default_factory=EdgeBatch.empty)
    """Those of them that had left the buffer for the engine."""
    remembered: Remembered = field(default_factory=Remembered)
    """What the step adds to the reconciler's memory."""
    late: EdgeBatch = field(default_factory=EdgeBatch.empty)
    """Each is a redelivery, or else becomes its letter in `late_letters`. Only the engine can tell."""
    late_letters: list[Letter] = field(default_factory=list)
    memory: Callable[[], dict[str, Records]] | None = None
    """Given where a checkpoint is to follow the step: the reader's arrays as they were then."""
    sync: bool = False
    """The journal and the ledger are to reach the disk after the step."""

    def arrays(self) -> dict[str, Records]:
        """For the journal."""
        withdrawn = DetailedEdges(self.withdrawn).to_arrays(WITHDRAWN)
        return self.admitted.to_arrays() | withdrawn | self.remembered.to_arrays()


@dataclass(frozen=True)
class Snapshot:
    checkpoint: Checkpoint
    engine: dict[str, Records]
    memory: Callable[[], dict[str, Records]] = dict

    def arrays(self) -> dict[str, Records]:
        return {ENGINE + name: array for name, array in self.engine.items()} | self.memory()


def engine_arrays(arrays: Mapping[str, Records]) -> dict[str, Records]:
    return {name.removeprefix(ENGINE): array for name, array in arrays.items() if name.startswith(ENGINE)}


def _plus(counts: dict[str, int], more: dict[str, int]) -> dict[str, int]:
    return counts | {name: counts.get(name, 0) + count for name, count in more.items()}
