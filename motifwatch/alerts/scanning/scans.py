"""Clustering findings with the papers' methods.

A finding is a hyperedge, weighted by its surprise. Entries that are too ordinary to be findings have no
weight, which keeps payroll out of every cluster and makes a scan's cost follow what is suspicious.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from motifwatch.alerts.scanning.findings import Finding, Payment, accounts_of
from motifwatch.core.clustering.scans import (
    Cluster,
    Hypergraph,
    hosploc_around,
    mosc_parts,
    motloc_around,
    psmc_parts,
)

WINDOW_METHODS = ("psmc", "mosc-gl", "mosc-rw")
_AROUND = {"motloc": motloc_around, "hosploc": hosploc_around}
_FINDINGS_PER_JOB = 200


class Group(NamedTuple):
    """The findings in one cluster."""

    method: str
    findings: list[Finding]
    conductance: float
    seeds: Sequence[str] = ()
    feeders: Sequence[Payment] = ()


class Region:
    """Some findings as a hypergraph. Vertices and hyperedges are numbered by content."""

    def __init__(self, findings: list[Finding]) -> None:
        self._findings = sorted(findings, key=lambda finding: (-finding.score, finding.key))
        members = [finding.accounts() for finding in self._findings]
        outside = accounts_of(chain.from_iterable(finding.approaches for finding in self._findings))
        self._vertex = {name: number for number, name in enumerate(sorted({*chain(*members), *outside}))}
        self._members = [[self._vertex[name] for name in names] for names in members]
        self._anchored: dict[int, list[int]] = {}
        for number, vertices in enumerate(self._members):
            self._anchored.setdefault(vertices[0], []).append(number)
        # Squared, so that a finding with half the points of its neighbour is a bystander to it.
        self._weights = np.array([max(finding.score, 0.5) ** 2 for finding in self._findings])
        self._hypergraph = Hypergraph(
            len(self._vertex),
            np.cumsum([0, *map(len, members)], dtype=np.int64),
            np.array(list(chain(*self._members)), np.int64),
            self._weights,
            np.array([len(finding.anchors) for finding in self._findings], np.int64),
        )

    def around(self, method: str, seed: str) -> Group | None:
        cluster = _AROUND[method](self._hypergraph, self._vertex[seed])
        return cluster and self._group(method, cluster)._replace(seeds=[seed])

    def parts(self, method: str) -> list[Group]:
        if method == "psmc":
            return [self._group(method, cluster) for cluster in psmc_parts(self._hypergraph)]
        weighted = {
            payment.key: (self._vertex[payment.src], self._vertex[payment.dst], weight)
            for finding, weight in reversed(list(zip(self._findings, self._weights.tolist(), strict=True)))
            for payment in (*finding.payments, *finding.approaches)
        }
        src, dst, weights = (np.array(column) for column in zip(*weighted.values(), strict=True))
        clusters = mosc_parts(self._hypergraph, src, dst, weights, "gl" if method == "mosc-gl" else "rw")
        return [self._group(method, cluster, with_feeders=True) for cluster in clusters]

    def _group(self, method: str, cluster: Cluster, with_feeders: bool = False) -> Group:
        inside = set(cluster.vertices.tolist())
        numbers = sorted(number for vertex in inside for number in self._anchored.get(vertex, ()))
        findings = [self._findings[number] for number in numbers if inside.issuperset(self._members[number])]
        feeders = [
            payment
            for finding in findings[:with_feeders]
            for payment in finding.approaches
            if self._vertex[payment.src] in inside and self._vertex[payment.dst] in inside
        ]
        return Group(method, findings, float(cluster.conductance), feeders=feeders)


def scan_around(method: str, region: list[Finding], seeds: dict[str, list[Finding]]) -> list[Group]:
    """The cluster around each seed. The findings that made an account a seed always go with its cluster."""
    hypergraph, groups = Region(region), []
    covered: set[int] = set()
    for seed, flagged in seeds.items():
        if all(finding.key in covered for finding in flagged):
            continue
        group = hypergraph.around(method, seed)
        if group:
            inside = {finding.key for finding in group.findings}
            group.findings.extend(finding for finding in flagged if finding.key not in inside)
            covered.update(finding.key for finding in group.findings)
            groups.append(group)
    return groups


ScanResult = tuple[str, float, list[Group]]


def window_scan_jobs(
    methods: list[str], region: list[Finding]
) -> tuple[Callable[[list[Finding]], list[ScanResult]], list[list[Finding]]]:
    """A pure function, and the independent sets of components to map it over."""
    jobs: list[list[Finding]] = [[]]
    for component in _components(region) if len(region) > _FINDINGS_PER_JOB else [region]:
        if len(jobs[-1]) >= _FINDINGS_PER_JOB:
            jobs.append([])
        jobs[-1] += component
    return partial(_scan_components, methods), jobs


def _scan_components(methods: list[str], findings: list[Finding]) -> list[ScanResult]:
    """Each method with its seconds and its clusters."""
    hypergraph, results = Region(findings), []
    for method in methods:
        started = time.perf_counter()
        groups = hypergraph.parts(method)
        results.append((method, time.perf_counter() - started, groups))
    return results


def _components(findings: list[Finding]) -> list[list[Finding]]:
    at: dict[str, list[Finding]] = {}
    for finding in findings:
        for account in finding.accounts():
            at.setdefault(account, []).append(finding)
    components = []
    placed: set[int] = set()
    for first in findings:
        if first.key not in placed:
            placed.add(first.key)
            component = [first]
            for finding in component:
                for other in chain.from_iterable(at.pop(account, ()) for account in finding.accounts()):
                    if other.key not in placed:
                        placed.add(other.key)
                        component.append(other)
            components.append(component)
    return components
