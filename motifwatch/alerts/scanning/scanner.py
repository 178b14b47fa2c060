"""A scan: weigh what was matched, cluster the components that changed, and hand their clusters to the
tracker."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import msgspec

from motifwatch.alerts import tuning
from motifwatch.alerts.config import Config
from motifwatch.alerts.scanning.clusters import SEEDED_METHODS, FoundCluster, Job, finest, jobs_for, run_job
from motifwatch.alerts.scanning.ties import Ties
from motifwatch.alerts.scoring.cluster_score import cluster_points, most_score
from motifwatch.alerts.scoring.record import StreamRecord
from motifwatch.alerts.scoring.weights import Weigher
from motifwatch.alerts.tracking.cases import Candidate
from motifwatch.core.matching import matches
from motifwatch.core.matching.matcher import Found, Matcher, flows_of
from motifwatch.core.matching.matches import Flow
from motifwatch.core.motifs import Motif
from motifwatch.core.tensor import Entry, Tensor, by_weight
from motifwatch.core.window.layout import pair_key

Spread = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
"""Like `map`."""

LOCAL_ENTRIES = 128
"""A larger component waits for the window scan, and until then only the part around a seed is clustered."""
MOST_ENTRIES = 20_000
"""A larger one still is clustered in pieces, which counts as a cut-off."""
_PROMPT_ENTRIES = 12
_MOST_SEEDS = 8  # in one component, at one scan


class ScannerState(msgspec.Struct):
    entries: list[Entry] = []
    """The tensor. Filled only in a checkpoint, as is the next field."""
    waiting: list[int] = []
    """The digests of the entries that wait for the window scan."""
    record: StreamRecord = msgspec.field(default_factory=StreamRecord)
    scans: dict[str, int] = {}
    seconds: dict[str, float] = {}
    cut_offs: int = 0


class Scanner:
    """Keeps the tensor. The engine calls `weigh` and then `scan` for each scan, in the order of event
    time."""

    def __init__(self, config: Config, motifs: list[Motif], matcher: Matcher, state: ScannerState) -> None:
        self.state, self.tensor = state, Tensor(state.entries)
        self.spread: Spread = map
        """Maps a window scan over its components."""
        self.flagged: dict[int, str] = {}
        self._config, self._matcher = config, matcher
        self._weigher = Weigher(config, motifs, state.record)
        waiting = set(state.waiting)
        self._waiting = {entry for entry in state.entries if entry.digest in waiting}
        state.entries, state.waiting = [], []
        for method in config.methods:
            state.scans.setdefault(method, 0)
            state.seconds.setdefault(method, 0.0)

    def checkpoint(self) -> ScannerState:
        waiting = sorted(entry.digest for entry in self._waiting if entry in self.tensor)
        return msgspec.structs.replace(self.state, entries=list(self.tensor), waiting=waiting)

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def weigh(self, found: list[Found]) -> list[Entry]:
        """Bring the tensor up to date. Returns the entries that are new in it."""
        tensor = self.tensor
        fresh: list[Entry] = []
        before: dict[int, Entry] = {}
        for match, flows in found:
            if match.kind in (matches.ACCOUNT, matches.PAIR):
                before = {
                    old.digest: old
                    for old in tensor.of_anchor(match.anchor)
                    if match.replaces >> matches.GROUP_OF_KIND[old.kind] & 1
                }
                for old in before.values():
                    tensor.remove(old)
                continue
            entry = before.get(match.digest)
            if entry is None:
                entry = self._weigher.entry_of(match, flows_of(flows), before.values())
                fresh += [entry] if entry else []
            if entry:
                tensor.add(entry)
        return fresh

    def note_novelty(self, flows: int, payments: int) -> None:
        """How many unusual flows and how many payments the window holds."""
        imagined = tuning.PRIOR_FLOWS / tuning.USUAL_NOVELTY
        self.state.record.novelty = min(1.0, (flows + tuning.PRIOR_FLOWS) / (payments + imagined))

    def scan_everything_next(self) -> None:
        self._waiting = set(self.tensor)

    def drop_entries_with(self, pairs: list[list[int]]) -> None:
        """A payment between each of these payers and payees is gone. What still holds will be matched
        anew."""
        for src, dst in pairs:
            for entry in {*self.tensor.at(pair_key(src, dst, False)), *self.tensor.of_anchor(dst)}:
                if any((flow.src, flow.dst) == (src, dst) for flow in entry.flows):
                    self.tensor.remove(entry)

    def entries_at(self, accounts: Iterable[int]) -> list[Entry]:
        keys = set(accounts)
        return [entry for entry in self.tensor if any(f.src in keys or f.dst in keys for f in entry.flows)]

    def scan(self, changed: list[Entry], is_window_scan: bool) -> list[Candidate]:
        """The clusters that hold a changed entry and reach the threshold, best first."""
        if is_window_scan:
            changed, self._waiting = [*changed, *self._waiting], set()
        changed = [entry for entry in changed if entry in self.tensor]
        # One without a weight may be the money that fed a cluster, or drained it.
        changed += [
            other
            for entry in changed
            if not entry.weight
            for v in entry.places
            for other in self.tensor.at(v)
        ]
        weighed = {entry for entry in changed if entry.weight}
        if not weighed:
            return []
        work = list(self._work(weighed, self._config.methods, self._config.min_score, is_window_scan))
        outcomes = list((self.spread if is_window_scan else map)(run_job, [job for job, _ in work]))
        for (job, _), (_, seconds) in zip(work, outcomes, strict=True):
            self.state.scans[job.method] += 1
            self.state.seconds[job.method] += seconds
        clusters = finest(
            [(job.method, entries, outcome) for (job, entries), outcome in zip(work, outcomes, strict=True)]
        )
        scored = self._scored(
            [c for c in clusters if not weighed.isdisjoint(c.entries)], self._config.min_score
        )
        for cluster, _ in scored:
            for entry in cluster.entries:
                entry.is_raised = True
        return [candidate for _, candidate in scored]

    def around(self, account: int, window_start: int) -> list[Candidate]:
        """The clusters that the seeded methods find at an account, whatever they score. It changes
        nothing."""
        self.tensor.expire(window_start)
        waiting, self._waiting = self._waiting, set()
        seeds = {entry for entry in self.entries_at([account]) if entry.weight}
        work = list(self._work(seeds, SEEDED_METHODS, 0.0, False, always_seeds=True))
        self._waiting = waiting
        clusters = finest([(job.method, entries, run_job(job)) for job, entries in work])
        return [candidate for _, candidate in self._scored(clusters, 0.0)]

    def _work(
        self,
        changed: set[Entry],
        methods: Collection[str],
        least: float,
        is_whole: bool,
        always_seeds: bool = False,
    ) -> Iterator[tuple[Job, list[Entry]]]:
        """HOSPLOC sees every entry, and the others those that keep to τ and to the order."""
        every, tight = Ties(self.tensor, with_loose=True), Ties(self.tensor, with_loose=False)
        hopeful = {entry for entry in changed if self.flagged or self._may_reach(entry, least)}
        for entries in self._components(every, hopeful, is_whole, least, always_seeds):
            if not any(entry.is_loose for entry in entries):
                yield from self._jobs(methods, every, entries, hopeful, is_whole, always_seeds)
                continue
            yield from self._jobs(
                {"hosploc"}.intersection(methods), every, entries, hopeful, is_whole, always_seeds
            )
            own = {entry for entry in entries if entry in hopeful and not entry.is_loose}
            for part in self._components(tight, own, is_whole, least, always_seeds):
                others = [method for method in methods if method != "hosploc"]
                yield from self._jobs(others, tight, part, own, is_whole, always_seeds)

    def _components(
        self, ties: Ties, changed: set[Entry], is_whole: bool, least: float, always_seeds: bool
    ) -> Iterator[list[Entry]]:
        """Those that hold a changed entry and may reach a score, each sorted by weight."""
        left = set(changed)
        for start in sorted(changed, key=by_weight):
            if start not in left:
                continue
            entries = ties.component(start, MOST_ENTRIES if is_whole else LOCAL_ENTRIES)
            own = left.intersection(entries)
            left -= own
            # A ring that has been raised and has changed little can wait, as its revision would.
            raised = 0 if is_whole or always_seeds else sum(entry.is_raised for entry in entries)
            if raised > _PROMPT_ENTRIES and len(entries) < tuning.MATERIAL_GROWTH * raised:
                self._waiting |= own
            elif max(most_score(entries, any(map(self._flagged_in, entries))), 0.0) >= least:
                self.state.cut_offs += len(entries) > MOST_ENTRIES
                self._waiting |= own if not is_whole and len(entries) > LOCAL_ENTRIES else set()
                yield sorted(entries, key=by_weight)

    def _jobs(
        self,
        methods: Collection[str],
        ties: Ties,
        entries: list[Entry],
        changed: set[Entry],
        is_whole: bool,
        always_seeds: bool,
    ) -> Iterator[tuple[Job, list[Entry]]]:
        if not is_whole and len(entries) > LOCAL_ENTRIES:
            methods = [method for method in methods if method in SEEDED_METHODS]
        notable = [
            entry
            for entry in entries
            if entry in changed and (always_seeds or entry.weight >= tuning.FIRM_TIE)
        ]
        seeds = [*filter(self._flagged_in, entries), *notable][:_MOST_SEEDS]
        return ((job, entries) for job in jobs_for(methods, entries, ties, seeds))

    def _may_reach(self, start: Entry, least: float) -> bool:
        """A quick test, which most entries fail: do all that it touches, tied or not, add up to so much?"""
        entries, weight, size = [start], 0.0, 0.0
        for entry in entries:
            weight, size = weight + entry.weight, max(size, entry.size_points)
            if weight + size >= least:
                return True
            for place in entry.places:
                entries += [other for other in self.tensor.at(place) if other.weight and other not in entries]
        return False

    def _flagged_in(self, entry: Entry) -> list[int]:
        flows = entry.flows if self.flagged else ()
        return [key for flow in flows for key in (flow.src, flow.dst) if key in self.flagged]

    def _scored(self, clusters: list[FoundCluster], least: float) -> list[tuple[FoundCluster, Candidate]]:
        candidates = []
        for cluster in clusters:
            flagged = sorted(
                {self.flagged[key] for entry in cluster.entries for key in self._flagged_in(entry)}
            )
            points = cluster_points(cluster.entries, bool(flagged), self._config.evidence)
            if max(sum(points.values()), 0.0) >= least:
                candidates.append((cluster, self._candidate(cluster, points, flagged)))
        return sorted(
            (each for each in candidates if each[1].payments),
            key=lambda each: (-each[1].score, each[1].payments[0].key),
        )

    def _candidate(self, cluster: FoundCluster, points: dict[str, float], flagged: list[str]) -> Candidate:
        entries = cluster.entries
        if any(method.startswith("mosc") for method in cluster.methods):
            entries = entries + self._feeders_and_drains(entries)
        flows: dict[tuple[int, int], tuple[int, Flow]] = {}
        for entry in entries:
            for flow in entry.flows:
                holder = flow.src if entry.kind >= matches.PAIR else entry.anchor
                flows.setdefault((flow.digest, flow.payments), (holder, flow))
        payments = {payment.key: payment for payment in self._matcher.payments_of(flows.values())}
        by_digest = {key[0]: payment for key, payment in payments.items()}
        seeds = [
            payment.dst if seed.inflows and seed.kind < matches.PAIR else payment.src
            for seed in cluster.seeds
            if (payment := by_digest.get(seed.flows[0].digest))
        ]
        return Candidate(
            payments=sorted(payments.values(), key=lambda payment: (payment.time, payment.key)),
            points=points,
            motifs=dict(map(_motif_of, reversed(cluster.entries))),
            conductance=cluster.conductance,
            methods=cluster.methods,
            seeds=(flagged or seeds) if cluster.seeds else [],
        )

    def _feeders_and_drains(self, entries: list[Entry]) -> list[Entry]:
        """The relays of no weight that bring the cluster much of its money or take it away, as to a
        service."""
        flows = [flow for entry in entries if entry.kind not in matches.STARS for flow in entry.flows]
        largest = max((flow.value for flow in flows if flow.value > 0), default=0.0)
        ends = {other for flow in flows if 2 * flow.value > largest for other in self.tensor.at(flow.pair)}
        return sorted((entry for entry in ends if not entry.weight), key=by_weight)


def _motif_of(entry: Entry) -> tuple[int, str]:
    """A key that stays the same while the entry grows, and its name at its present size."""
    first, last = entry.flows[0], entry.flows[-1]
    if entry.kind == matches.SCATTER_GATHER:
        return hash((first.src, last.dst)), f"scatter-gather:{entry.size}"
    if entry.kind in (matches.LOOP, matches.PATTERN):
        return hash((entry.kind, *sorted(entry.places))), entry.motif
    if entry.kind == matches.STRUCTURING:
        return hash((entry.kind, first.digest)), entry.motif
    if entry.kind == matches.RELAY:
        return hash((entry.kind, entry.anchor)), entry.motif
    family = "star" if entry.kind == matches.SHARED_DETAIL else entry.motif.partition(":")[0]
    return hash((entry.kind, entry.anchor)), f"{family}:{entry.size}"
