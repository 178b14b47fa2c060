"""From a scored cluster to what its alert lists: its payments, its motifs and its seeds."""

from collections.abc import Sequence

import numpy as np

from motifwatch.alerts import tuning
from motifwatch.alerts.scanning.clusters import FoundCluster
from motifwatch.alerts.tracking.cases import Candidate
from motifwatch.core.arrays import NONE, Ints, Slots
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching import matches
from motifwatch.core.matching.matcher import Matcher
from motifwatch.core.motifs import Motif
from motifwatch.core.tensor import Tensor, first_at, next_at
from motifwatch.core.tensor_reader import Entry, TensorReader
from motifwatch.core.window.storage import BY_TIME, Payment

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
_FEWEST_IN_A_NETWORK = 3  # anchors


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

    def in_alert(self, entry: Entry) -> tuple[int, str]:
        """A key that stays the same while the entry grows, and its name at its present size."""
        first, last, name = (
            entry.flows[0],
            entry.flows[-1],
            self.watched(entry.kind, entry.size, entry.detail),
        )
        if entry.kind == matches.SCATTER_GATHER:
            return hash((first.src, last.dst)), f"scatter-gather:{entry.size}"
        if entry.kind in (matches.LOOP, matches.PATTERN):
            return hash((entry.kind, *sorted(flow.pair for flow in entry.flows))), name
        if entry.kind == matches.STRUCTURING:
            return hash((entry.kind, first.digest)), name
        if entry.kind == matches.RELAY:
            return hash((entry.kind, entry.anchor)), name
        family = "star" if entry.kind == matches.SHARED_DETAIL else name.partition(":")[0]
        return hash((entry.kind, entry.anchor)), f"{family}:{entry.size}"


def payments_in(
    cluster: FoundCluster, shares: list[float], tensor: Tensor, reader: TensorReader, matcher: Matcher
) -> list[Payment]:
    """In time order."""
    entries = cluster.entries
    if any(method.startswith("mosc") for method in cluster.methods):
        entries = entries + _feeders_and_drains(entries, tensor, reader)
    left_out = _bystanders(entries, shares)
    members: dict[tuple[int, int], tuple[int, int]] = {}
    for entry in entries:
        skipped = left_out.get(entry, ())
        for member, flow in enumerate(entry.flows, entry.first_flow):
            if flow.pair not in skipped:
                holder = flow.src if entry.kind > matches.PAIR else entry.anchor
                members.setdefault((flow.digest, flow.payments), (member, holder))
    places, holders = zip(*members.values(), strict=True)
    payments = matcher.payments_of(reader.flow_records(list(places)), np.array(holders))
    return sorted({payment.key: payment for payment in payments}.values(), key=BY_TIME)


def candidate_of(
    cluster: FoundCluster,
    payments: list[Payment],
    points: dict[str, float],
    flagged: list[str],
    names: MotifNames,
) -> Candidate:
    by_digest = {payment.key[0]: payment for payment in payments} if cluster.seeds else {}
    seeds = [
        payment.dst if seed.inflows and seed.kind < matches.PAIR else payment.src
        for seed in cluster.seeds
        if (payment := by_digest.get(seed.flows[0].digest))
    ]
    return Candidate(
        payments=payments,
        points=points,
        motifs=dict(map(names.in_alert, reversed(cluster.entries))),
        conductance=cluster.conductance,
        methods=cluster.methods,
        seeds=(flagged or seeds) if cluster.seeds else [],
    )


def _bystanders(entries: list[Entry], shares: list[float]) -> dict[Entry, set[int]]:
    """The pairs that a ring's stars would only bring along: its members' other dealings in those days.

    These are the leaves that nothing else in the cluster has, of a star that adds little to the score or
    whose other leaves are mostly the ring's.
    """
    if len({entry.anchor for entry in entries[: len(shares)]}) < _FEWEST_IN_A_NETWORK:
        return {}
    holders: dict[int, set[int | None]] = {}
    for entry in entries:
        for flow in entry.flows:
            holders.setdefault(flow.pair, set()).add(entry.anchor if entry.kind in matches.STARS else None)
    bystanders = {}
    for entry, share in zip(entries, shares, strict=False):
        if entry.kind in matches.STARS:
            alone = [flow.pair for flow in entry.flows if len(holders[flow.pair]) == 1]
            if share * entry.weight < tuning.LEAST_WEIGHT or 2 * len(alone) < len(entry.flows):
                bystanders[entry] = set(alone)
    return bystanders


def _feeders_and_drains(entries: list[Entry], tensor: Tensor, reader: TensorReader) -> list[Entry]:
    """The relays of no weight that bring the cluster much of its money or take it away, as to a service."""
    flows = [flow for entry in entries if entry.kind not in matches.STARS for flow in entry.flows]
    largest = max((flow.value for flow in flows if flow.value > 0), default=0.0)
    pairs = np.array(list({flow.pair for flow in flows if 2 * flow.value > largest}), np.int64)
    slots = np.empty(len(tensor.members), np.int32)
    ends = map(reader.entry, set(slots[: _list_weightless(tensor, pairs, slots)].tolist()))
    return sorted(ends, key=lambda entry: entry.digest)


@lean_kernel
def _list_weightless(tensor: Tensor, places: Ints, slots: Slots) -> int:
    count = 0
    for place in places:
        member = first_at(tensor, place)
        while member != NONE:
            slots[count] = tensor.members[member].entry
            count += not tensor.entries[slots[count]].weight
            member = next_at(tensor, member)
    return count
