"""From a scored cluster to what its alert lists: its payments, its motifs and its seeds."""

from collections.abc import Sequence

from motifwatch.alerts.scanning.clusters import FoundCluster
from motifwatch.alerts.scoring.weighing import CLUSTER_TERMS
from motifwatch.alerts.tracking.cases import Candidate
from motifwatch.core.matching import matches
from motifwatch.core.motifs import Motif
from motifwatch.core.tensor_reader import Entry, TensorReader
from motifwatch.core.window.payments import BY_TIME, Payment

_FAMILIES = {
    matches.LOOP: "loop",
    matches.SCATTER_GATHER: "scatter-gather",
    matches.RELAY: "relay",
    matches.SPLIT: "relay",
    matches.FAN_OUT: "fan-out",
    matches.FAN_IN: "fan-in",
    matches.GATHER_SCATTER: "gather-scatter",
    matches.STRUCTURING: "structuring",
    matches.SHARED_DETAIL: "fan-in",
}


class MotifNames:
    def __init__(self, motifs: Sequence[Motif]) -> None:
        self._motifs = motifs
        self._smallest: dict[str, str] = {}
        for motif in sorted(motifs, key=lambda motif: -motif.size):
            for family in ("fan-in", "fan-out") if motif.family == "star" else (motif.family,):
                self._smallest[family] = motif.name

    def watched(self, kind: int, size: int, detail: int) -> str:
        """The watched motif that an entry is an instance of."""
        if kind == matches.PATTERN:
            return self._motifs[detail].name
        return f"loop:{size}" if kind == matches.LOOP else self._smallest[_FAMILIES[kind]]

    def in_alert(self, entry: Entry, reader: TensorReader) -> tuple[int, str]:
        """A key that stays the same while the entry grows, and its name at its present size."""
        if entry.kind == matches.SCATTER_GATHER:
            ends = reader.flow(entry, 0).src, reader.flow(entry, entry.flows - 1).dst
            return hash(ends), f"scatter-gather:{entry.size}"
        name = self.watched(entry.kind, entry.size, entry.detail)
        if entry.kind in (matches.LOOP, matches.PATTERN):
            return hash((entry.kind, *sorted([flow.pair for flow in reader.flows(entry)]))), name
        if entry.kind == matches.STRUCTURING:
            return hash((entry.kind, reader.flow(entry, 0).digest)), name
        if entry.kind == matches.RELAY:
            return hash((entry.kind, entry.anchor)), name
        family = "star" if entry.kind == matches.SHARED_DETAIL else name.partition(":")[0]
        return hash((entry.kind, entry.anchor)), f"{family}:{entry.size}"


def candidate_of(
    cluster: FoundCluster,
    payments: list[Payment],
    flows: bytes,
    points: list[float],
    flagged: list[str],
    names: MotifNames,
    reader: TensorReader,
) -> Candidate:
    """`points` are by `CLUSTER_TERMS`. Flows of different entries may have the same payment."""
    by_key, terms, motifs = {}, {"shape": 0.0}, {}
    for payment in payments:
        by_key[payment.key] = payment
    for term, value in enumerate(points):
        if value:
            terms[CLUSTER_TERMS[term]] = value
    for entry in cluster.entries[::-1]:
        key, name = names.in_alert(entry, reader)
        motifs[key] = name
    return Candidate(
        payments=by_key,
        flows=flows,
        score=sum(points),
        points=terms,
        motifs=motifs,
        conductance=cluster.conductance,
        methods=cluster.methods,
        seeds=(flagged or _accounts_at(cluster.seeds, payments, reader)) if cluster.seeds else [],
    )


def best_first(candidates: list[Candidate]) -> list[Candidate]:
    if len(candidates) > 1:
        candidates.sort(key=lambda each: (-each.score, min(each.payments.values(), key=BY_TIME).key))
    return candidates


def _accounts_at(seeds: list[Entry], payments: list[Payment], reader: TensorReader) -> list[str]:
    accounts = []
    for seed in seeds:
        digest = reader.flow(seed, 0).digest
        for payment in payments:
            if payment.digest == digest:
                accounts.append(payment.dst if seed.inflows and seed.kind < matches.PAIR else payment.src)
                break
    return accounts
