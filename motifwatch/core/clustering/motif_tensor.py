"""The adjacency tensor of one motif on one graph, found when a method first needs it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.clustering.cliques import list_cliques
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.clustering.local import LocalSearch
from motifwatch.core.clustering.signed import signed_weights
from motifwatch.core.clustering.static_graph import StaticGraph
from motifwatch.core.counting import census
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError

MOST_MEMBERSHIPS = 36_000_000
"""A walk's tensor of this size takes about 3 GB to prepare."""
MOST_FAN_ENTRIES = 2_000_000
FANS = ("fan-in", "fan-out", "star")


class Timing(NamedTuple):
    tau_us: int
    delta_us: int
    order: Order


class Signs(NamedTuple):
    theory: str
    undecided: float


@dataclass(eq=False)
class MotifTensor:
    graph: StaticGraph
    motif: Motif
    timing: Timing | None
    """None sets times and durations aside."""
    signs: Signs | None
    advance: census.Advance | None = None
    """Told of the edges as the search for entries passes them."""

    @cached_property
    def is_static_clique(self) -> bool:
        """Whether the entries are just the cliques of the simple graph, so that they need not be listed."""
        if self.motif.family != "clique":
            return False
        if self.timing is None or not len(self.graph.time):
            return True
        return bool(np.ptp(self.graph.time) <= self.timing.tau_us and self._lasting().all())

    @cached_property
    def entries(self) -> Entries:
        rows = self._rows()
        if self.signs is None:
            return Entries.of_rows(self.graph.vertex_count, rows)
        weights = signed_weights(self.graph, rows, *self.signs)
        return Entries.of_rows(self.graph.vertex_count, rows[weights > 0], weights[weights > 0])

    @property
    def is_exact(self) -> bool:
        """False where a fan has too many entries, and each (hub, leaf) pair stands for those that hold it."""
        return (
            self.motif.family not in FANS
            or self.entries.rows().shape[1] == self.motif.size
            or not len(self.entries.weights)
        )

    @cached_property
    def search(self) -> LocalSearch:
        return LocalSearch(self.graph.edges, self.entries)

    @cached_property
    def edge_search(self) -> LocalSearch:
        return LocalSearch(self.graph.edges, self.graph.edges)

    def _rows(self) -> Ints:
        limit = MOST_MEMBERSHIPS // self.motif.size
        if self.is_static_clique:
            cliques = list_cliques(self.graph.adjacency, self.motif.size, limit)
            if cliques is None:
                raise InputError(
                    f"the graph has over {limit:,} entries of {self.motif}, too many to hold; "
                    "use psmc or psmc+, which do not list them, or a part of the graph"
                )
            return cliques
        if self.motif.family not in FANS:
            return self._census(limit)
        try:
            return self._census(min(limit, MOST_FAN_ENTRIES))
        except census.TooManyEntriesError:
            return self._spokes()

    def _lasting(self) -> Bools:
        duration = self.graph.duration
        is_unknown: Bools = duration == NO_DURATION
        return is_unknown | (duration >= (self.timing.delta_us if self.timing else 0))

    def _timed(self) -> tuple[Ints, Timing]:
        if self.timing is None:
            return np.zeros_like(self.graph.time), Timing(0, 0, Order.ANY)
        return self.graph.time, self.timing

    def _census(self, limit: int) -> Ints:
        graph = self.graph
        time, (tau_us, delta_us, order) = self._timed()
        names = Texts.of([str(vertex) for vertex in range(graph.vertex_count)])
        batch = EdgeBatch.of(names.take(graph.src), names.take(graph.dst), time, duration=graph.duration)
        accounts, rows = census.entries(
            batch.take(time.argsort(kind="stable")),
            self.motif,
            tau_us,
            order,
            delta_us,
            limit=limit,
            advance=self.advance,
        )
        return np.array(accounts, np.int64)[rows]

    def _spokes(self) -> Ints:
        """The (hub, leaf) pairs that lie in an entry of a fan."""
        graph = self.graph
        time, timing = self._timed()
        usable = self._lasting() & (graph.src != graph.dst)
        outward = np.stack((graph.src, graph.dst, time))[:, usable]
        inward = outward[[1, 0, 2]]
        edges = {"fan-out": outward, "fan-in": inward, "star": np.hstack((outward, inward))}[
            self.motif.family
        ]
        hubs, leaves, time = np.ascontiguousarray(edges[:, np.lexsort((edges[2], edges[0]))])
        in_fan = np.zeros(len(hubs), np.bool_)
        repeats = np.zeros(graph.vertex_count, np.int64)
        _mark_fans(in_fan, hubs, leaves, time, timing.tau_us, self.motif.size - 1, repeats)
        return np.column_stack(
            np.divmod(np.unique(graph.pair_keys(hubs, leaves)[in_fan]), graph.vertex_count)
        )


@lean_kernel
def _mark_fans(
    in_fan: Bools, hubs: Ints, leaves: Ints, time: Ints, tau_us: int, needed: int, repeats: Ints
) -> None:
    """Slide τ along edges sorted by hub and time, and mark every stretch that has enough distinct leaves."""
    first = marked = distinct = 0
    for last in range(len(hubs)):
        while hubs[first] != hubs[last] or time[last] - time[first] > tau_us:
            repeats[leaves[first]] -= 1
            distinct -= repeats[leaves[first]] == 0
            first += 1
        distinct += repeats[leaves[last]] == 0
        repeats[leaves[last]] += 1
        if distinct >= needed:
            for edge in range(max(first, marked), last + 1):
                in_fan[edge] = True
            marked = last + 1
