"""The scans that the tracker has yet to see, and what falls due between them.

Nothing that the tracker does changes a later scan. So it takes many at once, which is quicker than taking
turns with the kernels: each would drive the other out of the processor's caches.
"""

from motifwatch.alerts.tracking.cases import Candidate
from motifwatch.alerts.tracking.tracker import Tracker
from motifwatch.core.arrays import NEVER

_MOST_HELD = 16_384  # payments


class Backlog:
    def __init__(self, tracker: Tracker, window_scan_us: int) -> None:
        self._tracker, self._window_scan_us = tracker, window_scan_us
        self._scans: list[tuple[int, bool, int, list[Candidate]]] = []
        self._held = 0

    def add(self, now_us: int, is_window_scan: bool, window_start: int, found: list[Candidate]) -> None:
        self._scans.append((now_us, is_window_scan, window_start, found))
        for candidate in found:
            self._held += len(candidate.payments)

    @property
    def is_full(self) -> bool:
        return self._held > _MOST_HELD

    def work_off(self, until_us: int | None) -> None:
        """Track all its scans, and what is due by a time. With None, no revision waits and nothing ends."""
        tracker, is_last = self._tracker, until_us is None
        for now_us, is_window_scan, window_start, found in self._scans:
            self._run_due_before(now_us, is_last)
            for candidate in found:
                tracker.offer(candidate, now_us, window_start)
            if tracker.state.in_doubt:
                tracker.close_doubted(now_us)
            self._revise_and_end(now_us, is_window_scan, is_last)
        self._scans, self._held = [], 0
        self._run_due_before(NEVER if until_us is None else until_us + 1, is_last)

    def _run_due_before(self, time_us: int, is_last: bool) -> None:
        tracker, state = self._tracker, self._tracker.state
        while True:
            due = state.next_settling
            for ending in () if is_last else (tracker.index.next_closing, *state.load.snoozes.values()):
                due = ending if ending < due else due
            if due >= time_us:
                return
            self._revise_and_end(due, due % self._window_scan_us == 0, is_last)

    def _revise_and_end(self, now_us: int, is_window_scan: bool, is_last: bool) -> None:
        tracker, state = self._tracker, self._tracker.state
        if state.pending_revisions:
            tracker.revise(now_us, is_window_scan, is_last)
        if not is_last:
            tracker.close_ended(now_us)
            if state.load.snoozes:
                tracker.wake(state.load.wake(now_us), now_us)
        spacing = self._window_scan_us
        state.next_settling = (now_us // spacing + 1) * spacing if state.pending_revisions else NEVER
