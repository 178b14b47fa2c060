"""Running the papers' methods on a component of the tensor."""

import time
from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

from motifwatch.alerts import tuning
from motifwatch.alerts.scanning.ties import Ties
from motifwatch.core.clustering import scans
from motifwatch.core.clustering.scans import CutRule, Part, Piece
from motifwatch.core.clustering.spectrum import Variant
from motifwatch.core.tensor import Entry

SEEDED_METHODS = ("motloc", "hosploc")
_MOST_EDGES_AT_ACCOUNT = 64


class FoundCluster(NamedTuple):
    entries: list[Entry]
    """The heaviest first."""
    conductance: float
    methods: list[str]
    """Those that returned this very cluster."""
    seeds: list[Entry]


class Job(NamedTuple):
    """One method's work on one piece. It holds only numbers, so it can be sent to a worker."""

    method: str
    piece: Piece
    edges: list[tuple[int, int]]
    seeds: list[int]


Outcome = tuple[list[tuple[Part, int | None]], float]
"""A job's clusters, each with its seed, and the seconds that it took."""


def jobs_for(methods: Collection[str], entries: list[Entry], ties: Ties, seeds: Sequence[Entry]) -> list[Job]:
    """`entries` are connected, and sorted `by_weight`."""
    members, numbers = _merged_twins(entries, ties)
    rule = CutRule(tuning.LIGHT_CUT, tuning.FIRM_TIE, tuning.LOW_CONDUCTANCE)
    piece = Piece(members, [entry.weight for entry in entries], rule)
    places = [place for place, entry in enumerate(entries) if entry in seeds]
    return [
        Job(method, piece, _plain_edges(entries, numbers) if method.startswith("mosc") else [], places)
        for method in methods
        if places or method not in SEEDED_METHODS
    ]


def run_job(job: Job) -> Outcome:
    started = time.perf_counter()
    found: list[tuple[Part, int | None]] = []
    if job.method in SEEDED_METHODS:
        around = scans.motloc_around if job.method == "motloc" else scans.hosploc_around
        for seed in job.seeds:
            if not any(seed in part.entries for part, _ in found):
                part = around(job.piece, seed)
                # A seed that was cut from a heavier one's cluster must not bring that cluster back with it.
                if all(set(part.entries).isdisjoint(other.entries) for other, _ in found):
                    found.append((part, seed))
    elif job.method == "psmc":
        found = [(part, None) for part in scans.psmc_parts(job.piece)]
    else:
        variant: Variant = "gl" if job.method == "mosc-gl" else "rw"
        found = [(part, None) for part in scans.mosc_parts(job.piece, job.edges, variant)]
    return found, time.perf_counter() - started


def finest(results: list[tuple[str, list[Entry], Outcome]]) -> list[FoundCluster]:
    """Each distinct cluster once, less those in which another method found a good cut that their own
    missed."""
    clusters: dict[frozenset[Entry], FoundCluster] = {}
    for method, entries, (parts, _) in results:
        for part, seed in parts:
            own = [entries[place] for place in part.entries]
            cluster = clusters.setdefault(frozenset(own), FoundCluster(own, part.conductance, [], []))
            cluster.methods.append(method)
            cluster.seeds.extend(() if seed is None else [entries[seed]])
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


def _merged_twins(entries: list[Entry], ties: Ties) -> tuple[list[list[int]], dict[int, int]]:
    """The entries over numbered vertices. Flows that lie in the very same entries are one vertex.

    No cut would part them, and a fan of thousands would fill a matrix with millions. Each entry also gets a
    vertex of its own, which stands for the account that it was matched at.
    """
    places: dict[int, list[int]] = {}
    for place, entry in enumerate(entries):
        for vertex in ties.vertices(entry):
            places.setdefault(vertex, []).append(place)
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


def _plain_edges(entries: list[Entry], numbers: dict[int, int]) -> list[tuple[int, int]]:
    """Between each flow into an account and each flow out of it, whether or not they form a motif."""
    arriving: dict[int, set[int]] = {}
    leaving: dict[int, set[int]] = {}
    for entry in entries:
        for flow in entry.flows:
            if flow.pair in numbers:
                arriving.setdefault(flow.dst, set()).add(numbers[flow.pair])
                leaving.setdefault(flow.src, set()).add(numbers[flow.pair])
    meetings = ((into, leaving.get(account, ())) for account, into in arriving.items())
    pairs = (product(into, out) for into, out in meetings if len(into) * len(out) <= _MOST_EDGES_AT_ACCOUNT)
    return sorted({(one, other) for each in pairs for one, other in each if one != other})
