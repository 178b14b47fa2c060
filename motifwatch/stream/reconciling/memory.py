"""The reports of the last window, found again by a key."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.stream.formats.reports import Reports

_LONGEST_RUN = 2**18
"""Runs are merged up to this length. Merging longer ones would hold up the stream."""


class _Run(NamedTuple):
    reports: Reports
    keys: Ints
    """In ascending order."""
    rows: Ints
    """The report of each key."""
    median_us: int
    latest_us: int


class ReportMemory:
    """Runs in the order of arrival. No run is ever changed, so another thread may read one."""

    def __init__(self, keys_of: Callable[[Reports], Ints]) -> None:
        self._keys_of = keys_of
        self._runs: list[_Run] = []

    def runs(self) -> list[Reports]:
        return [run.reports for run in self._runs]

    def add(self, reports: Reports) -> None:
        for start in range(0, len(reports), _LONGEST_RUN):
            rows = np.arange(start, min(start + _LONGEST_RUN, len(reports)))
            piece = reports if len(rows) == len(reports) else reports.take(rows)
            while self._runs and len(self._runs[-1].keys) <= min(2 * len(piece), _LONGEST_RUN - len(piece)):
                piece = Reports.concat([self._runs.pop().reports, piece])
            self._runs.append(self._indexed(piece))

    def forget(self, before_us: int) -> None:
        """Frees memory, and does not change what `find` gives for this time or a later one."""
        self._runs = [run for run in self._runs if run.latest_us >= before_us]
        for index, run in enumerate(self._runs):
            # A few reports with late dates must not keep their whole run.
            if run.median_us < before_us:
                self._runs[index] = self._indexed(run.reports.where(run.reports.edges.time >= before_us))

    def find(self, keys: Ints, since_us: int) -> Reports:
        """`keys` are distinct and ascending."""
        found = []
        for run in self._runs:
            starts = np.searchsorted(run.keys, keys)
            known = run.keys[np.minimum(starts, len(run.keys) - 1)] == keys
            if known.any():
                starts = starts[known]
                counts = np.searchsorted(run.keys, keys[known], side="right") - starts
                places = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
                rows = np.sort(run.rows[places])
                found.append(run.reports.take(rows[run.reports.edges.time[rows] >= since_us]))
        return Reports.concat(found)

    def _indexed(self, reports: Reports) -> _Run:
        keys = self._keys_of(reports)
        rows = np.argsort(keys)
        return _Run(
            reports, keys[rows], rows, int(np.median(reports.edges.time)), int(reports.edges.time.max())
        )
