"""The engine that `replay`, `run`, `demo` and `backtest` all drive: edges in, alerts out."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config, detection_settings
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.history import History, annotate, empty_history
from motifwatch.alerts.intake import Intake
from motifwatch.alerts.migration import from_format_1
from motifwatch.alerts.scanning.scanner import Scanner, ScannerState, Spread
from motifwatch.alerts.scoring.judge import Judge
from motifwatch.alerts.scoring.model import NEVER
from motifwatch.alerts.stats import EngineStats
from motifwatch.alerts.tracking.tracker import Tracker, TrackerState
from motifwatch.core.arrays import Bools, Ints, Records, copied
from motifwatch.core.clustering import scans
from motifwatch.core.counting.arrivals import Arrivals
from motifwatch.core.counting.graph import MotifGraph
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError

SNAPSHOT_VERSION = 2
_END = NEVER - 1


class _Saved(msgspec.Struct):
    """The part of a snapshot that is not arrays."""

    version: int
    settings: dict[str, Any]
    first_us: int | None
    clock_us: int | None
    last_digest: int
    flags: dict[str, bool]
    early_snoozes: dict[str, int]
    scanner: ScannerState
    tracker: TrackerState


class Engine:
    """Not thread-safe. Its alerts depend on the edges, directives and settings, never on batching."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.spread: Spread = map
        """Maps a whole-window scan over its components."""
        self.clock_us: int | None = None
        """The time of the newest edge."""
        self.graph = MotifGraph(
            list(dict.fromkeys(map(Motif, sorted(config.motifs)))),
            config.tau_us,
            config.window_us,
            None if config.order is None else Order.parse(config.order),
            config.search_budget,
            config.max_window_bytes,
            config.when_full == "evict",
        )
        self._remembers = "history" in config.evidence
        self._tau_us, self._window_us = config.tau_us, config.window_us
        self._horizon_us = config.history_us if self._remembers else config.window_us
        self._first_us: int | None = None
        self._last_digest = 0
        self._flags: dict[str, bool] = {}
        self._early_snoozes: dict[str, int] = {}
        self._intake, self._history = Intake(config), empty_history()
        self._judge, self._tracker = Judge(config, self.graph), Tracker(config)
        self._scanner = Scanner(config, self._judge, self._tracker)
        self._watched: dict[int, str] | None = None
        self._watched_keys: Ints = np.empty(0, np.int64)

    @property
    def edges_taken(self) -> int:
        return int(self.graph.graph.tally[0]["edges"])

    def feed(self, batch: EdgeBatch) -> list[Alert]:
        """Take a batch in canonical order. An edge older than the clock is taken as if it came at the clock.

        Raises `WindowFullError`, after which the engine must not be used or saved.
        """
        if not len(batch):
            return []
        arrivals = self._intake.arrivals(batch)
        self._place_in_time(arrivals.rows)
        self._history = annotate(
            self._history, arrivals.rows, self._tau_us, self._horizon_us, self._remembers
        )
        for piece in self.graph.reserving(arrivals):
            self._take(piece)
        return self.advance(int(arrivals.rows[-1]["time"]))

    def advance(self, watermark_us: int) -> list[Alert]:
        """No edge before this time will come: run the scans and closings that are due by then."""
        self._run_until(watermark_us, closing=True)
        self._tracker.close_before(watermark_us + 1)
        return self._take_alerts()

    def flush(self) -> list[Alert]:
        """The input has ended or gone quiet: run the scans due for its last edges, and expire nothing."""
        self._run_until(_END, closing=False)
        return self._take_alerts()

    def direct(self, directive: Directive) -> list[Alert]:
        """Flag or snooze an account, as of the clock."""
        account, snoozes = directive.account, self._tracker.state.load.snoozes
        if directive.action in ("flag", "unflag"):
            self._flags[account], self._watched = directive.action == "flag", None
            if self.clock_us is not None and self._flags[account]:
                self._scanner.note_flagged(account, True, self.clock_us)
        elif self.clock_us is None:
            self._early_snoozes[account] = directive.duration_us if directive.action == "snooze" else 0
        elif directive.action == "snooze":
            snoozes[account] = self.clock_us + directive.duration_us
        elif snoozes.pop(account, None) is not None:
            self._tracker.wake([account], self.clock_us)
        return self._take_alerts()

    def holds(self, batch: EdgeBatch) -> Bools:
        """Which edges are redeliveries of one in the window."""
        return self.graph.holds(self._intake.arrivals(batch))

    def _place_in_time(self, rows: Records) -> None:
        if self.clock_us is None:
            self._first_us = start = int(rows[0]["time"])
            self._tracker.state.load.snoozes |= {
                name: start + span for name, span in self._early_snoozes.items()
            }
        elif (rows[0]["time"], rows[0]["digest"]) < (self.clock_us, self._last_digest):
            rows["behind"] = rows["time"] <= self.clock_us
            rows["time"] = np.maximum(rows["time"], self.clock_us)
        newest = (int(rows[-1]["stated_time"]), int(rows[-1]["digest"]))
        if self.clock_us is None or newest > (self.clock_us, self._last_digest):
            self.clock_us, self._last_digest = newest
        if rows[0]["behind"]:
            self._last_digest = 2**63 - 1  # whatever else comes at this time is behind as well

    def _take(self, piece: Arrivals) -> None:
        """An edge of a flagged account makes it a seed, so the kernel is stopped after each such edge."""
        rows, watched = piece.rows, self._watchlist()
        stops = (
            np.flatnonzero(np.isin(rows["key"], self._watched_keys).any(axis=1)).tolist() if watched else []
        )
        row = 0
        for stop in [*stops, None]:
            part = piece if stop is None else Arrivals(rows[: stop + 1], piece.text)
            while row < len(part.rows):
                if rows[row]["time"] < self._due(closing=True):
                    self._scanner.note_edge(int(rows[row]["time"]))
                due = self._due(closing=True)
                row, findings = self._judge.watch(part, row, due)
                if findings:
                    self._scanner.note(findings, self._judge.found_at)
                elif row < len(part.rows) and rows[row]["time"] >= due:
                    self._run_until(due, closing=True)
            for key in () if stop is None else rows[stop]["key"].tolist():
                if key in watched:
                    self._scanner.note_dealing(watched[key], int(rows[stop]["time"]))

    def _watchlist(self) -> dict[int, str]:
        if self._watched is None:
            flags = dict.fromkeys(self.config.watchlist, True) | self._flags
            accounts = [account for account, flagged in flags.items() if flagged]
            self._watched_keys = Texts.of(accounts).keys()
            self._watched = dict(zip(self._watched_keys.tolist(), accounts, strict=True))
            self._judge.set_watched(self._watched)
        return self._watched

    def _due(self, closing: bool) -> int:
        waking = self._tracker.state.load.next_waking() if closing else None
        return self._scanner.due if waking is None else min(waking, self._scanner.due)

    def _run_until(self, until: int, closing: bool) -> None:
        self._watchlist()
        while min(self._judge.due, due := self._due(closing)) <= until:
            if self._judge.due <= due:
                if findings := self._judge.settle(min(due, until)):
                    self._scanner.note(findings, self._judge.found_at)
                continue
            if closing:
                self._tracker.close_before(due)
                self._tracker.wake(self._tracker.state.load.wake(due), due)
            if self._scanner.due == due and not self._scanner.revisit_flagged():
                self._tracker.warming_up = self._is_warming_up(due)
                self._scanner.scan(self.spread)

    def _is_warming_up(self, now_us: int | None) -> bool:
        return self._first_us is None or now_us is None or now_us - self._first_us < self._window_us

    def _take_alerts(self) -> list[Alert]:
        alerts, self._tracker.alerts = self._tracker.alerts, []
        return alerts

    def stats(self) -> EngineStats:
        graph, scoring, scanner = self.graph.graph, self._judge.scorer.state[0], self._scanner.state
        tally, window = graph.tally[0], graph.window.state[0]
        cut_offs = {
            "hosploc": int(scoring["probe_cut_offs"]),
            "scoring": int(scoring["cut_offs"]) + scanner.cut_offs,
            "alert": self._tracker.state.cut_offs,
        }
        return EngineStats(
            edges=int(tally["edges"]),
            duplicates=int(tally["duplicates"]),
            self_loops=int(tally["self_loops"]),
            evicted=int(tally["evicted"]),
            window_edges=int(window["edges"]),
            window_accounts=int(window["accounts"]),
            window_bytes=sum(array.nbytes for array in self.graph.arrays().values()),
            history_pairs=int(self._history.state[0]["pairs"]),
            history_bytes=sum(array.nbytes for array in self._history),
            tensor=dict(zip(map(str, self.graph.motifs), graph.tensor.sizes.tolist(), strict=True)),
            cutoffs=self.graph.cut_offs() | cut_offs,
            scans=dict(scanner.scans),
            scan_seconds=dict(scanner.seconds),
            open_alerts=self._tracker.open_alerts(),
            held=self._tracker.state.held,
            warming_up=self._is_warming_up(self.clock_us),
        )

    def snapshot(self) -> dict[str, Records]:
        """A copy of the whole state, as named arrays."""
        saved = _Saved(
            SNAPSHOT_VERSION,
            detection_settings(self.config),
            self._first_us,
            self.clock_us,
            self._last_digest,
            self._flags,
            self._early_snoozes,
            self._scanner.checkpoint(),
            self._tracker.state,
        )
        parts = {
            "graph": self.graph.arrays(),
            "history": self._history._asdict(),
            "scoring": self._judge.arrays(),
        }
        arrays = {
            f"{part}.{name}": copied(array) for part, named in parts.items() for name, array in named.items()
        }
        return arrays | {"saved": np.frombuffer(msgspec.msgpack.encode(saved), np.uint8)}

    @classmethod
    def restore(cls, config: Config, arrays: Mapping[str, Records]) -> "Engine":
        encoded = arrays["saved"].tobytes()
        _check_restorable(config, msgspec.msgpack.decode(encoded, type=dict[str, msgspec.Raw]))
        saved, engine = msgspec.msgpack.decode(encoded, type=_Saved), cls(config)
        if saved.version == 1:
            arrays = from_format_1(arrays)

        def part(prefix: str) -> dict[str, Records]:
            return {
                name.removeprefix(prefix): copied(arrays[name]) for name in arrays if name.startswith(prefix)
            }

        engine.graph.restore(part("graph."))
        engine._judge.restore(part("scoring."))
        engine._history = History(**part("history."))
        engine._first_us, engine.clock_us, engine._last_digest = (
            saved.first_us,
            saved.clock_us,
            saved.last_digest,
        )
        engine._flags, engine._early_snoozes = saved.flags, saved.early_snoozes
        engine._tracker = Tracker(config, saved.tracker)
        engine._scanner = Scanner(config, engine._judge, engine._tracker, saved.scanner)
        return engine


def _check_restorable(config: Config, saved: dict[str, msgspec.Raw]) -> None:
    version = msgspec.msgpack.decode(saved["version"])
    if version > SNAPSHOT_VERSION:
        raise InputError(f"the saved state has format {version}, from a newer motifwatch; upgrade to open it")
    before = msgspec.msgpack.decode(saved["settings"])
    changed = sorted(
        name for name, value in detection_settings(config).items() if before.get(name, value) != value
    )
    if changed:
        raise InputError(
            f"the saved state was built with other settings for {', '.join(changed)}. Put them back, or "
            "start with a new --state folder, which reads the source again from its start"
        )


def compile_kernels() -> None:
    """Compile, or load, everything that an engine needs."""
    engine = Engine(Config(min_score=0, watchlist=("a",)))
    batch = EdgeBatch.of(["a", "b"], ["b", "a"], [0, 1], id=["1", "2"]).sorted()
    engine.feed(batch)
    engine.flush()
    engine.holds(batch)
    scans.compile_kernels()
