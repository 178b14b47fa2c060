"""The edges that wait for the watermark."""

import numpy as np

from motifwatch.core.arrays import Bools
from motifwatch.core.edges import EdgeBatch

_MOST_SMALL_RUNS = 64
_SMALL_RUN = 4096


class ReorderBuffer:
    """Runs of edges, each by time. Cuts fall between times, so equal times leave together."""

    def __init__(self) -> None:
        self._runs: list[EdgeBatch] = []

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def runs(self) -> list[EdgeBatch]:
        """The contents, for a checkpoint. No run is ever changed, so another thread may read them."""
        return list(self._runs)

    def add(self, edges: EdgeBatch) -> None:
        if len(edges):
            self._runs.append(_by_time(edges))
        small = [run for run in self._runs if len(run) < _SMALL_RUN]
        if len(small) > _MOST_SMALL_RUNS:
            large = [run for run in self._runs if len(run) >= _SMALL_RUN]
            self._runs = [*large, _by_time(EdgeBatch.concat(small))]

    def release(self, before_us: int) -> EdgeBatch:
        """Take out every edge earlier than this time, in canonical order."""
        leaving, staying = [], []
        for run in self._runs:
            if run.time[0] >= before_us:
                staying.append(run)
            elif run.time[-1] < before_us:
                leaving.append(run)
            else:
                cut = int(np.searchsorted(run.time, before_us))
                leaving.append(run.rows(0, cut))
                staying.append(run.rows(cut, len(run)))
        self._runs = staying
        return EdgeBatch.concat(leaving).sorted()

    def cut_leaving(self, most: int) -> int:
        """The earliest time to release before so that at most `most` edges stay. It holds more than that."""
        times = np.concatenate([run.time for run in self._runs])
        last_to_leave = len(times) - most - 1
        return int(np.partition(times, last_to_leave)[last_to_leave]) + 1

    def holds(self, edges: EdgeBatch) -> Bools:
        """Which of these edges are redeliveries of a buffered one."""
        held = np.zeros(len(edges), np.bool_)
        for run in self._runs:
            among = np.flatnonzero((run.time[0] <= edges.time) & (edges.time <= run.time[-1]))
            if len(among):
                held[among] |= np.isin(edges.digests[among], run.digests)
        return held & (edges.id.lengths() > 0)


def _by_time(edges: EdgeBatch) -> EdgeBatch:
    return edges if (edges.time[1:] >= edges.time[:-1]).all() else edges.take(np.argsort(edges.time))
