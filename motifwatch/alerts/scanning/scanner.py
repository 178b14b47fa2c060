"""When scans fall, what they start from, and what becomes of their clusters."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from motifwatch.alerts.config import Config
from motifwatch.alerts.scanning.findings import Finding, LiveFindings
from motifwatch.alerts.scanning.scans import WINDOW_METHODS, Group, scan_around, window_scan_jobs
from motifwatch.alerts.scoring.judge import Judge
from motifwatch.alerts.scoring.model import NEVER, NOTABLE, WATCHLIST
from motifwatch.alerts.scoring.suspects import boundary_after
from motifwatch.alerts.tracking.tracker import Tracker

Spread = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
"""Like `map`."""

_MOST_FINDINGS_PER_SCAN = 20_000
_boundary_after = boundary_after.py_func  # type: ignore[attr-defined]


class ScannerState(msgspec.Struct):
    local_due: int = NEVER
    window_due: int = NEVER
    recent: dict[int, Finding] = {}
    """By key: the findings since the last local scan."""
    changed: dict[int, bool] = {}
    """The keys of the findings since the last whole-window scan; True for those not yet placed in a ring."""
    flagged: dict[str, bool] = {}
    """The flagged accounts to probe at the next local scan; True for one that has just been flagged."""
    active: dict[str, int] = {}
    """When each flagged account last dealt. Others may yet close a slow loop through it."""
    live: list[Finding] = []
    """Filled only in a checkpoint."""
    scans: dict[str, int] = {}
    seconds: dict[str, float] = {}
    cut_offs: int = 0


class Scanner:
    def __init__(
        self, config: Config, judge: Judge, tracker: Tracker, state: ScannerState | None = None
    ) -> None:
        self.state = state or ScannerState()
        self._config, self._judge, self._tracker = config, judge, tracker
        self._window_us = config.window_us
        self._local_us, self._whole_us = config.scan_every_us, config.window_scan_every_us
        self._live, self.state.live = LiveFindings(self.state.live), []
        for method in config.methods:
            self.state.scans.setdefault(method, 0)
            self.state.seconds.setdefault(method, 0.0)

    def checkpoint(self) -> ScannerState:
        return msgspec.structs.replace(self.state, live=list(self._live.by_key.values()))

    @property
    def due(self) -> int:
        return min(self.state.local_due, self.state.window_due)

    def note(self, findings: list[Finding], boundary_us: int) -> None:
        """Keep findings for the scans at this boundary."""
        recent = self.state.recent
        for finding in findings:
            if finding.key not in recent and self._live.has_as_good(finding):
                continue
            if finding.key not in recent and len(recent) >= _MOST_FINDINGS_PER_SCAN and not finding.anchors:
                self.state.cut_offs += 1
            elif finding.key not in recent or finding.anchors or finding.score > recent[finding.key].score:
                recent[finding.key] = finding
        self.state.local_due = min(self.state.local_due, boundary_us)

    def note_flagged(self, account: str, newly: bool, now_us: int) -> None:
        self.state.flagged[account] = newly or self.state.flagged.get(account, False)
        self.state.local_due = min(self.state.local_due, _boundary_after(now_us, self._local_us))

    def note_dealing(self, account: str, now_us: int) -> None:
        """A flagged account has paid or been paid."""
        self.note_flagged(account, False, now_us)
        self.state.active[account] = now_us

    def note_edge(self, now_us: int) -> None:
        """Any edge has come. Only the first after each whole-window scan needs to be told of."""
        if self.state.active:
            self.state.window_due = min(self.state.window_due, _boundary_after(now_us, self._whole_us))

    def revisit_flagged(self) -> bool:
        """Score again what lies around the accounts just flagged. True if there were any."""
        accounts = sorted(account for account, newly in self.state.flagged.items() if newly)
        if accounts:
            self.state.flagged.update(dict.fromkeys(accounts, False))
            self.note(
                self._judge.probe(accounts, flagged=True, known=True, unknown=False), self.state.local_due
            )
        return bool(accounts)

    def scan(self, spread: Spread) -> None:
        """Run the next scan that is due."""
        state, now_us = self.state, self.due
        self._live.drop_before(now_us - self._window_us - self._whole_us)
        if state.window_due == now_us and state.active:
            state.active = {
                name: last for name, last in state.active.items() if last >= now_us - self._window_us
            }
            state.flagged = dict.fromkeys(state.active, False) | state.flagged
            state.local_due = now_us
        if state.local_due == now_us:
            state.local_due = NEVER
            self._scan_seeds(now_us)
            if state.changed or self._tracker.state.untold:
                state.window_due = min(state.window_due, _boundary_after(now_us - 1, self._whole_us))
        if state.window_due == now_us:
            state.window_due = NEVER
            self._scan_window(now_us, spread)
            self._tracker.revise(now_us, thorough=True)
            if self._tracker.state.untold:
                self._tracker.revise(now_us, thorough=True)
        else:
            self._tracker.revise(now_us, thorough=False)

    def _scan_seeds(self, now_us: int) -> None:
        state, methods = self.state, self._config.methods
        recent, state.recent = sorted(state.recent.values(), key=lambda f: (-f.score, f.key)), {}
        flagged, state.flagged = sorted(state.flagged), {}
        self._enliven(recent)
        if "motloc" in methods:
            self._scan_from("motloc", recent, now_us, time.perf_counter())
        if "hosploc" in methods:
            started = time.perf_counter()
            own = list(dict.fromkeys(finding.seed() for finding in recent if finding.score >= NOTABLE))
            slow = self._judge.probe(own, flagged=False, known=False, unknown=True)
            slow += self._judge.probe(flagged, flagged=True, known=False, unknown=True)
            # A slow motif is a second look, so it counts only where it sees more than the first did.
            better: dict[int, Finding] = {}
            for finding in slow:
                rival = better.get(finding.key) or self._live.by_key.get(finding.key)
                if finding.score >= (max(rival.score + 0.5, NOTABLE) if rival else NOTABLE):
                    better[finding.key] = finding
            self._enliven(better.values())
            self._scan_from(
                "hosploc", [*better.values(), *(f for f in recent if f.key not in better)], now_us, started
            )

    def _enliven(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            self._live.add(finding)
            self.state.changed[finding.key] = True

    def _scan_from(self, method: str, findings: list[Finding], now_us: int, started: float) -> None:
        """Seeds are the accounts of findings that pass the threshold, are flagged, or touch an alert."""
        seeds: dict[str, list[Finding]] = {}
        for finding in findings:
            urgent = max(finding.score, 0.0) >= self._config.min_score or finding.points[WATCHLIST]
            if self.state.changed[finding.key] and (urgent or self._tracker.touches_alert(finding)):
                flagged = self._judge.watched_among(finding.accounts()) if finding.points[WATCHLIST] else []
                seeds.setdefault(flagged[0] if flagged else finding.seed(), []).append(finding)
        if seeds:
            region = self._live.around([finding for flagged in seeds.values() for finding in flagged])
            self._offer(scan_around(method, region, seeds), now_us)
        self.state.scans[method] += bool(seeds) or method == "hosploc"
        self.state.seconds[method] += time.perf_counter() - started

    def _scan_window(self, now_us: int, spread: Spread) -> None:
        methods = [method for method in WINDOW_METHODS if method in self._config.methods]
        changed = [self._live.by_key[key] for key in self.state.changed if key in self._live.by_key]
        if methods and changed:
            for results in spread(*window_scan_jobs(methods, self._live.around(changed))):
                for method, seconds, groups in results:
                    self.state.scans[method] += 1
                    self.state.seconds[method] += seconds
                    self._offer(groups, now_us)
        self.state.changed = {}

    def _offer(self, groups: list[Group], now_us: int) -> None:
        changed = self.state.changed
        for group in sorted(groups, key=lambda group: -max((f.score for f in group.findings), default=0.0)):
            keys = [finding.key for finding in group.findings if finding.key in changed]
            if keys:
                self._tracker.offer(group, {key for key in keys if changed[key]}, now_us)
                changed.update(dict.fromkeys(keys, False))
