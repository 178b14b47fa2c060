"""The edges that wait for the watermark."""

import numpy as np

from motifwatch.core.arrays import Bools
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.detailed_edges import DetailedEdges

_MOST_SMALL_RUNS = 64
_SMALL_RUN = 4096


class ReorderBuffer:
    """Runs of edges, each by time. Cuts fall between times, so equal times leave together."""

    def __init__(self) -> None:
        self._runs: list[DetailedEdges] = []

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def runs(self) -> list[DetailedEdges]:
        """The contents, for a checkpoint. No run is ever changed, so another thread may read them."""
        return list(self._runs)

    def add(self, edges: DetailedEdges) -> None:
        if len(edges):
            self._runs.append(_by_time(edges))
        small = [run for run in self._runs if len(run) < _SMALL_RUN]
        if len(small) > _MOST_SMALL_RUNS:
            large = [run for run in self._runs if len(run) >= _SMALL_RUN]
            self._runs = [*large, _by_time(DetailedEdges.concat(small))]

    def release(self, before_us: int) -> DetailedEdges:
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
        return DetailedEdges.concat(leaving).sorted()

    def withdraw(self, edges: EdgeBatch) -> EdgeBatch:
        """For each of these, take out one edge that equals it. Returns those that found none."""
        runs = []
        for run in self._runs:
            if len(edges) and edges.time.min() <= run.time[-1] and run.time[0] <= edges.time.max():
                run, edges = run.without(edges)
            runs += [run] if len(run) else []
        self._runs = runs
        return edges

    def cut_leaving(self, most: int) -> int:
        """The earliest time to release before so that at most `most` edges stay. It holds more than that."""
        times = np.concatenate([run.time for run in self._runs])
        last_to_leave = len(times) - most - 1
        return int(np.partition(times, last_to_leave)[last_to_leave]) + 1

    def holds(self, edges: EdgeBatch, *, with_ids_only: bool = True) -> Bools:
        """Which of these edges equal a buffered one. Only an edge with an id is then surely a redelivery."""
        held = np.zeros(len(edges), np.bool_)
        for run in self._runs if len(edges) else ():
            among = np.flatnonzero((run.time[0] <= edges.time) & (edges.time <= run.time[-1]))
            if len(among):
                held[among] |= np.isin(edges.digests[among], run.edges.digests)
        return held & (edges.id.lengths() > 0) if with_ids_only else held


def _by_time(edges: DetailedEdges) -> DetailedEdges:
    return edges if (edges.time[1:] >= edges.time[:-1]).all() else edges.take(np.argsort(edges.time))
