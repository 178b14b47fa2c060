"""The engine that `replay`, `run`, `demo` and `backtest` all drive: edges in, alerts out."""

import logging
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cache

import msgspec
import numpy as np

from motifwatch.alerts import tuning
from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import RETIRED_EVIDENCE, Config
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.intake import Intake
from motifwatch.alerts.saving.migration import OldWindow, migrate
from motifwatch.alerts.saving.snapshot import MIGRATED_VERSIONS, Saved, Schedule, saved_version
from motifwatch.alerts.scanning.scanner import Scanner
from motifwatch.alerts.stats import EngineStats
from motifwatch.alerts.tracking.backlog import Backlog
from motifwatch.alerts.tracking.tracker import Tracker
from motifwatch.core.arrays import NEVER, NONE, Bools, Records
from motifwatch.core.clustering import scans
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching.matcher import Matcher
from motifwatch.core.matching.matches import FLOW, NO_FLOWS, Matches
from motifwatch.core.matching.parts import Host, LocalParts
from motifwatch.core.matching.rules import NOT_WATCHED, Rules
from motifwatch.core.motifs import Motif
from motifwatch.core.texts import Texts
from motifwatch.core.window.arrivals import Arrivals

log = logging.getLogger(__name__)


class Engine:
    """Not thread-safe. Its alerts depend on the edges, directives and settings, never on batching or parts.

    The matcher runs up to some thousands of edges ahead, the scans follow in the order of event time, and
    the tracker follows them. What the scans tell the matcher, which payments are in an alert, takes effect at
    the next *epoch*, every τ.
    """

    def __init__(self, config: Config, host: Host = LocalParts, saved: Saved | None = None) -> None:
        """`host` says where the first stage runs, and in how many parts."""
        self.config = config
        # A released state names every kind of evidence among its settings, though its user named none.
        if not (saved and set(config.evidence) >= set(RETIRED_EVIDENCE)):
            _note_retired(tuple(config.evidence))
        self._saved = saved = saved or Saved.of(config)
        self._schedule: Schedule = saved.schedule
        self._motifs = list(dict.fromkeys(map(Motif, sorted(config.motifs))))
        self._matcher = Matcher(
            rules_of(config), self._motifs, sorted(set(config.reporting_thresholds)), host
        )
        self._scanner = Scanner(config, self._motifs, self._matcher, saved.scanner)
        self._tracker, self._intake = Tracker(config, saved.tracker), Intake(config)
        self._window_us, self._tau_us = config.window_us, config.tau_us
        self._scan_us, self._window_scan_us = config.scan_every_us, config.window_scan_every_us
        self._backlog = Backlog(self._tracker, self._window_scan_us)
        self._update_flags()

    @property
    def clock_us(self) -> int | None:
        """The time of the newest edge."""
        return self._schedule.clock_us

    @property
    def window_start_us(self) -> int | None:
        """An edge before this time can no longer be used."""
        return None if self.clock_us is None else self._matcher.window_start

    @property
    def edges_taken(self) -> int:
        return self._matcher.edges_taken

    def feed(self, batch: EdgeBatch) -> list[Alert]:
        """Take a batch in canonical order. An edge behind the clock is used at its own time, if that is in
        the window.

        Raises `WindowFullError`, after which the engine must not be used or saved.
        """
        if not len(batch):
            return []
        (rows, text), schedule, start = self._intake.arrivals(batch), self._schedule, 0
        times, count = batch.time.data, len(batch)
        clocks = np.maximum(batch.time, -NEVER if schedule.clock_us is None else schedule.clock_us).data
        self._note_start(times[0])
        if times[0] >= schedule.next_epoch:
            self._scan_until(times[0])
        while start < count:
            in_alerts = self._begin_epoch(times[start]) if times[start] >= schedule.next_epoch else NO_FLOWS
            farthest = start + self._matcher.rows_at_once
            stop = bisect_left(times, schedule.next_epoch, start, farthest if farthest < count else count)
            until = clocks[stop - (stop == count)]
            found = self._matcher.insert(Arrivals(rows[start:stop], text), until, in_alerts)
            self._follow(found, until, times[start:stop])
            schedule.clock_us, start = clocks[stop - 1], stop
        self._backlog.work_off(schedule.clock_us)
        return self._take_alerts()

    def withdraw(self, batch: EdgeBatch) -> list[Alert]:
        """For each row, take back one edge of the window that equals it. The next scan revises what rested on
        it."""
        if not len(batch) or self.clock_us is None:
            return []
        arrivals = self._intake.arrivals(batch)
        occurrences = self._matcher.withdraw(arrivals)
        rows, occurrences = arrivals.rows[occurrences != NONE], occurrences[occurrences != NONE]
        if len(rows):
            self._scanner.drop_entries_with(*rows["key"].T)
            keys = set((rows["digest"] + occurrences).tolist())
            again = self._tracker.withdraw(keys, self._matcher.window_start)
            self._revisit([payment.src for payment in again])
        return self._take_alerts()

    def advance(self, watermark_us: int) -> list[Alert]:
        """Run the scans and closings that are due by this time."""
        self._scan_until(watermark_us)
        self._backlog.work_off(watermark_us)
        return self._take_alerts()

    def flush(self) -> list[Alert]:
        """The input has ended or gone quiet: run the scans due for its last edges, and expire nothing."""
        self._follow(self._matcher.scan_until(NEVER - 1), None, ())
        self._backlog.work_off(None)
        return self._take_alerts()

    def direct(self, directive: Directive) -> list[Alert]:
        """Flag or snooze an account, as of the clock."""
        account, snoozes = directive.account, self._tracker.state.load.snoozes
        if directive.action in ("flag", "unflag"):
            self._saved.flags[account] = directive.action == "flag"
            self._update_flags()
            if directive.action == "flag":
                self._revisit([account])
        elif self.clock_us is None:
            self._saved.early_snoozes[account] = directive.duration_us if directive.action == "snooze" else 0
        elif directive.action == "snooze":
            snoozes[account] = self.clock_us + directive.duration_us
        elif snoozes.pop(account, None) is not None:
            self._tracker.wake([account], self.clock_us)
        return self._take_alerts()

    def set_rates(self, rates: Mapping[str, float]) -> None:
        """For the edges that are fed from now on."""
        self._intake.set_rates(rates)
        self._tracker.rates = dict(rates)

    def holds(self, batch: EdgeBatch) -> Bools:
        """Which edges are redeliveries of one in the window."""
        return self._matcher.holds(self._intake.arrivals(batch))

    def window_edges(self) -> EdgeBatch:
        """In canonical order."""
        return self._matcher.window_edges()

    def is_service(self, account: str) -> bool:
        return self._matcher.is_service(_key_of(account))

    def cluster_around(self, account: str) -> list[Alert]:
        """What MOTLOC and HOSPLOC find at an account, best first, as alerts that are neither raised nor
        kept."""
        if self.clock_us is None:
            return []
        found = self._scanner.around(_key_of(account), self._matcher.window_start)
        return [self._tracker.preview(candidate, self.clock_us) for candidate in found]

    def inherit_history(self, old: "Engine", before_us: int) -> None:
        """Before the first edge: take over what another engine knows of the time before this one."""
        start = old._tracker.state.stream_start
        self._tracker.state.stream_start = start = None if start is None else min(start, before_us)
        self._matcher.inherit_history(old._matcher.history_before(before_us), start)

    def _note_start(self, first_us: int) -> None:
        state = self._tracker.state
        if self.clock_us is None:
            state.load.snoozes |= {name: first_us + span for name, span in self._saved.early_snoozes.items()}
        if state.stream_start is None or self._matcher.window_start <= first_us < state.stream_start:
            state.stream_start = first_us

    def _update_flags(self) -> None:
        flags = dict.fromkeys(self.config.watchlist, True) | self._saved.flags
        accounts = [account for account, flagged in flags.items() if flagged]
        self._scanner.flag(dict(zip(Texts.of(accounts).keys().tolist(), accounts, strict=True)))

    def _revisit(self, accounts: list[str]) -> None:
        """Have the next scan cluster what lies at these accounts, though it has not changed."""
        if self.clock_us is not None:
            self._schedule.revisits += Texts.of(accounts).keys().tolist()
            self._schedule.next_revisit = min(
                self._schedule.next_revisit, _after(self.clock_us, self._scan_us)
            )

    def _begin_epoch(self, now_us: int) -> Records:
        """Returns the flows that alerts have gained in the last one."""
        schedule, gained = self._schedule, self._schedule.to_mark_in_alert
        self._matcher.share_stream_rate()
        self._scanner.note_novelty(*self._matcher.flows_and_edges())
        # A ring cannot come again within τ, so its marks are in time. A young stream's rates change faster.
        spacing_us = self._tau_us // 2 if self._tracker.is_warming_up(now_us) else self._tau_us
        schedule.next_epoch = _after(now_us, max(spacing_us, self._scan_us))
        if not gained:
            return NO_FLOWS
        schedule.to_mark_in_alert = bytearray()
        return np.frombuffer(gained, FLOW)

    def _scan_until(self, until_us: int) -> None:
        self._follow(self._matcher.scan_until(until_us), until_us, ())

    def _follow(self, found: Matches | None, until_us: int | None, times: Sequence[int]) -> None:
        """Run the scans that have matches, and between them those that fall due.

        `times` are those of the edges that the matcher has taken beyond the clock. With no `until_us`, every
        scan is run and no alert ends.
        """
        scanner, schedule = self._scanner, self._schedule
        if found:
            scanner.take(found)
        while True:
            due = schedule.next_window_scan
            if schedule.next_revisit < due:
                due = schedule.next_revisit
            if (scan_us := scanner.scan_before(due)) != NEVER:
                self._collect(scan_us, scan_us % self._window_scan_us == 0)
            elif due <= (NEVER - 1 if until_us is None else until_us):
                self._scan_when_due(scan_us := due, times)
            else:
                return
            if self._backlog.is_full and until_us is not None:
                self._backlog.work_off(scan_us)

    def _scan_when_due(self, now_us: int, times: Sequence[int]) -> None:
        schedule, taken, revisits = self._schedule, bisect_left(times, now_us), []
        clock_us = max(times[taken - 1] if taken else -NEVER, schedule.clock_us or -NEVER)
        if schedule.next_revisit <= now_us:
            revisits, schedule.revisits, schedule.next_revisit = schedule.revisits, [], NEVER
        if is_window_scan := now_us % self._window_scan_us == 0 or schedule.next_window_scan <= now_us:
            schedule.next_window_scan = NEVER
        self._scanner.scan_at(now_us, clock_us - self._window_us, is_window_scan, revisits)
        self._collect(now_us, is_window_scan)

    def _collect(self, now_us: int, is_window_scan: bool) -> None:
        """Keep a scan's clusters for the tracker."""
        schedule, scanner = self._schedule, self._scanner
        found = scanner.candidates(is_window_scan)
        for candidate in found:
            if candidate.score >= tuning.ALERT_SCORE and self._tracker.has_moved_enough(candidate):
                schedule.to_mark_in_alert += candidate.flows
        self._backlog.add(now_us, is_window_scan, scanner.window_start, found)
        if scanner.is_waiting:
            schedule.next_window_scan = min(schedule.next_window_scan, _after(now_us, self._window_scan_us))

    def _take_alerts(self) -> list[Alert]:
        alerts, self._tracker.alerts = self._tracker.alerts, []
        return alerts

    def stats(self) -> EngineStats:
        counts, scanner, tracker = self._matcher.counts(), self._saved.scanner, self._tracker.state
        counts["window_bytes"] += self._scanner.tensor_bytes()
        sizes = self._scanner.tensor_sizes()
        cut_offs = {
            "loop": counts.pop("searches_cut_off"),
            "scoring": counts.pop("cut_offs"),
            "tensor": scanner.cut_offs,
            "alert": tracker.cut_offs,
        }
        return EngineStats(
            **counts,
            tensor={str(motif): sizes[str(motif)] for motif in self._motifs},
            cutoffs={
                kind: count + cut_offs.get(kind, 0) for kind, count in self._saved.earlier_cut_offs.items()
            },
            scans=dict(scanner.scans),
            scan_seconds=dict(scanner.seconds),
            open_alerts=len(tracker.cases),
            held=tracker.held,
            warming_up=self._tracker.is_warming_up(self.clock_us),
        )

    def snapshot(self) -> dict[str, Records]:
        """A copy of the whole state, as named arrays."""
        saved = np.frombuffer(msgspec.msgpack.encode(self._saved), np.uint8)
        return self._matcher.snapshot() | self._scanner.snapshot() | {"saved": saved}

    @classmethod
    def restore(cls, config: Config, arrays: Mapping[str, Records], host: Host = LocalParts) -> "Engine":
        """Raises `InputError` if the state is of a newer format, or was built with other detection
        settings."""
        encoded = arrays["saved"].tobytes()
        if saved_version(config, encoded) in MIGRATED_VERSIONS:
            saved = Saved.of(config)
            window = migrate(arrays, saved)
            engine = cls(config, host, saved)
            engine._match_again(window)
            return engine
        saved = msgspec.msgpack.decode(encoded, type=Saved)
        engine = cls(config, host, saved)
        engine._scanner.restore(arrays, is_redivided=engine._matcher.restore(arrays))
        return engine

    def _match_again(self, old: OldWindow) -> None:
        """Fill the window and the tensor, and leave the clustering to the next scan."""
        rows, text = self._intake.arrivals(old.edges)
        rows["digest"], rows["excluded"] = old.digests, old.excluded
        self._matcher.inherit_history(old.history, self._tracker.state.stream_start)
        for start in range(0, len(rows), self._matcher.rows_at_once):
            piece = rows[start : start + self._matcher.rows_at_once]
            is_last = start + len(piece) == len(rows)
            until = NEVER - 1 if is_last else int(piece["time"][-1])
            if found := self._matcher.insert(Arrivals(piece, text), until):
                self._scanner.weigh_only(found)
        self._matcher.set_tally(old.tally)
        if self.clock_us is not None:
            self._schedule.next_window_scan = _after(self.clock_us, self._scan_us)


@cache
def _note_retired(evidence: tuple[str, ...]) -> None:
    if retired := [kind for kind in RETIRED_EVIDENCE if kind in evidence]:
        log.warning("evidence: no score counts %s any longer, so leave that out", " or ".join(retired))


def rules_of(config: Config) -> Rules:
    return Rules(
        tau=config.tau_us,
        window=config.window_us,
        history=config.history_us if "history" in config.evidence else 0,
        scan_every=config.scan_every_us,
        window_scan_every=config.window_scan_every_us,
        search_budget=config.search_budget,
        max_bytes=config.max_window_bytes,
        evict=config.when_full == "evict",
        unusual_factor=tuning.UNUSUAL_FACTOR,
        widest_relay_gap=tuning.WIDEST_RELAY_GAP,
        relay_fee=tuning.RELAY_FEE,
        usual_rate=tuning.USUAL_RATE,
        service_counterparties=tuning.SERVICE_COUNTERPARTIES,
        service_payees=tuning.SERVICE_PAYEES,
        hub_flows=tuning.SERVICE_COUNTERPARTIES,
        market_flows=tuning.MARKET_COUNTERPARTIES,
        threshold_band=tuning.THRESHOLD_BAND,
        large_share=tuning.LARGE_SHARE,
        prior_flows=tuning.PRIOR_FLOWS,
        least_weight=tuning.LEAST_WEIGHT,
        conduit_leaves=tuning.CONDUIT_LEAVES if "network" in config.evidence else NOT_WATCHED,
    )


def _after(time_us: int, spacing_us: int) -> int:
    return (time_us // spacing_us + 1) * spacing_us


def _key_of(account: str) -> int:
    return int(Texts.of([account]).keys()[0])


def compile_kernels() -> None:
    """Compile, or load, everything that an engine needs."""
    engine = Engine(Config(tau="1h", min_score=0))
    payers, payees = ["a", "b", "d", "d", "d"], ["b", "c", "e", "f", "g"]  # a relay and a fan-out
    batch = EdgeBatch.of(payers, payees, range(5), id=payees, amount=[1] * 5).sorted()
    engine.feed(batch)
    engine.flush()
    engine.holds(batch)
    engine.is_service("a")
    engine.window_edges()
    engine.snapshot()
    engine.withdraw(batch.rows(0, 1))
    engine._matcher.history_before(0)
    engine.feed(EdgeBatch.of(["a"], ["b"], [10**12], currency=["x"]))
    scans.compile_kernels()
