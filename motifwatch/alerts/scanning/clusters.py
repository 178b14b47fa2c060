"""Running the papers' methods on a component of the tensor."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import product
from operator import itemgetter

import msgspec

from motifwatch.alerts import tuning
from motifwatch.alerts.scanning.ties import BEYOND, HERE
from motifwatch.core.clustering import scans
from motifwatch.core.clustering.scans import CutRule, EntryCluster, Piece, may_be_cut
from motifwatch.core.tensor_reader import Entry, TensorReader

SEEDED_METHODS = ("motloc", "hosploc")
_MOST_EDGES_AT_ACCOUNT = 64
CUT_RULE = CutRule(tuning.LIGHT_CUT, tuning.FIRM_TIE, tuning.LOW_CONDUCTANCE)


class FoundCluster(msgspec.Struct, gc=False):
    entries: list[Entry]
    """The heaviest first."""
    conductance: float
    methods: list[str]
    """Those that returned this very cluster."""
    seeds: list[Entry]


class Component:
    """Entries that are tied to each other in one view, the heaviest first."""

    def __init__(self, entries: list[Entry], view: int, reader: TensorReader) -> None:
        self._entries, self._view, self._reader = entries, view, reader
        self._weights = [entry.weight for entry in entries]

    def may_be_cut(self) -> bool:
        """If not, every method would return it whole."""
        if not may_be_cut(self._weights, _most_vertices(self._entries), CUT_RULE):
            return False
        return self._piece.part(list(range(len(self._entries)))) is not None

    def clusters(self, method: str, seeds: Sequence[Entry]) -> list[FoundCluster]:
        """A seeded method needs a seed."""
        if method in SEEDED_METHODS:
            return self._around(method, seeds)
        if method == "psmc":
            parts = scans.psmc_parts(self._piece)
        else:
            parts = scans.mosc_parts(
                self._piece, lambda: self._plain_edges, "gl" if method == "mosc-gl" else "rw"
            )
        return [self._cluster(part, method, []) for part in parts]

    def _around(self, method: str, seeds: Sequence[Entry]) -> list[FoundCluster]:
        around = scans.motloc_around if method == "motloc" else scans.hosploc_around
        found, taken = [], set[int]()
        for place, entry in enumerate(self._entries):
            if entry in seeds and place not in taken:
                part = around(self._piece, place)
                # A seed that was cut from a heavier one's cluster must not bring that cluster back with it.
                if taken.isdisjoint(part.entries):
                    found.append(self._cluster(part, method, [entry]))
                    taken.update(part.entries)
        return found

    def _cluster(self, part: EntryCluster, method: str, seeds: list[Entry]) -> FoundCluster:
        return FoundCluster(
            [self._entries[place] for place in part.entries], part.conductance, [method], seeds
        )

    @cached_property
    def _vertices(self) -> tuple[list[list[int]], dict[int, int]]:
        return _merged_twins(self._entries, self._view, self._reader)

    @cached_property
    def _piece(self) -> Piece:
        return Piece(self._vertices[0], self._weights, CUT_RULE)

    @cached_property
    def _plain_edges(self) -> list[tuple[int, int]]:
        """Between each flow into an account and each flow out of it, whether or not they form a motif."""
        arriving: dict[int, set[int]] = {}
        leaving: dict[int, set[int]] = {}
        numbers = self._vertices[1]
        for entry in self._entries:
            for flow in self._reader.flows(entry):
                if flow.pair in numbers:
                    arriving.setdefault(flow.dst, set()).add(numbers[flow.pair])
                    leaving.setdefault(flow.src, set()).add(numbers[flow.pair])
        meetings = ((into, leaving.get(account, ())) for account, into in arriving.items())
        pairs = (
            product(into, out) for into, out in meetings if len(into) * len(out) <= _MOST_EDGES_AT_ACCOUNT
        )
        return sorted({(one, other) for each in pairs for one, other in each if one != other})


def uncut(entries: list[Entry], methods: Collection[str], seeds: Sequence[Entry]) -> FoundCluster:
    """A whole component, as all these methods return it."""
    is_seeded = any(map(methods.__contains__, SEEDED_METHODS))
    return FoundCluster(
        entries, 0.0, [*methods], [next(filter(seeds.__contains__, entries))] if is_seeded else []
    )


def finest(found: list[FoundCluster]) -> list[FoundCluster]:
    """Each distinct cluster once, less those in which another method found a good cut."""
    if len(found) == 1:
        return found
    clusters: dict[frozenset[Entry], FoundCluster] = {}
    for cluster in found:
        if (first := clusters.setdefault(frozenset(cluster.entries), cluster)) is not cluster:
            first.methods.extend(cluster.methods)
            first.seeds.extend(cluster.seeds)
    if len(clusters) == 1:
        return found[:1]
    holding: dict[Entry, list[frozenset[Entry]]] = {}
    for members, cluster in clusters.items():
        holding.setdefault(cluster.entries[0], []).append(members)
    return [
        cluster
        for members, cluster in clusters.items()
        # Only HOSPLOC sees loose entries, so no other method has judged a cluster that has one.
        if any(entry.is_loose for entry in members)
        or not any(other < members for entry in members for other in holding.get(entry, ()))
    ]


def _most_vertices(entries: list[Entry]) -> Iterator[int]:
    """That `_merged_twins` can give each: one for a set of the others, and at most two for a flow."""
    sets = 2 ** min(len(entries) - 1, 20)
    return (min(sets, 2 * entry.flows + 2) for entry in entries)


def _merged_twins(
    entries: list[Entry], view: int, reader: TensorReader
) -> tuple[list[list[int]], dict[int, int]]:
    """The entries over numbered vertices. Flows that lie in the very same entries are one vertex.

    No cut would part them, and a fan of thousands would fill a matrix with millions. A flow that ties only
    entries of one anchor is a vertex as that account sees it. Each entry also gets a vertex of its own, which
    stands for the account that it was matched at.
    """
    places: dict[int, list[int]] = {}
    is_tied = itemgetter(1 + view)
    for place, entry in enumerate(entries):
        here, beyond = [], []
        for member in filter(is_tied, reader.members(entry)):
            if member[1 + view] & HERE:
                here.append(member[0] ^ entry.anchor)
            if member[1 + view] & BEYOND:
                beyond.append(member[0])
        for vertex in here + beyond:
            if (holders := places.setdefault(vertex, [place]))[-1] != place:
                holders.append(place)
    members = [[place] for place in range(len(entries))]
    twins: dict[tuple[int, ...], int] = {(place,): place for place in range(len(entries))}
    numbers = {}
    for vertex, holders in places.items():
        if (key := tuple(holders)) not in twins:
            twins[key] = len(twins)
            for place in holders:
                members[place].append(twins[key])
        numbers[vertex] = twins[key]
    return [own if len(own) > 1 else [*own, len(twins)] for own in members], numbers
