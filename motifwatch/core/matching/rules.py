"""The settings and the tuned numbers that matching needs, as a record that kernels can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Records
from motifwatch.core.matching.limits import MOST_HOPS, MOST_THRESHOLDS
from motifwatch.core.motifs import Motif, hops_of

NOT_WATCHED = 2**30


class Rules(NamedTuple):
    """Durations are in microseconds. `alerts/tuning.py` explains those numbers that are no settings."""

    tau: int
    window: int
    history: int
    """0 to remember nothing."""
    scan_every: int
    window_scan_every: int
    search_budget: int
    max_bytes: int
    evict: bool
    unusual_factor: float
    widest_relay_gap: float
    relay_fee: float
    usual_rate: float
    service_counterparties: int
    service_payees: int
    hub_flows: int
    market_flows: int
    threshold_band: float
    prior_flows: float
    large_share: float
    least_weight: float
    conduit_leaves: int
    """NOT_WATCHED to ask nothing of a fan's leaves."""


_SIZES = ("fan-out", "fan-in", "gather-scatter", "scatter-gather", "relay", "structuring")
RULES = np.dtype(
    [
        *((name, kind) for name, kind in Rules.__annotations__.items()),
        *((family.replace("-", "_"), "i8") for family in _SIZES),  # the smallest size watched
        ("loops", "i8"),  # a bit for each size watched
        ("longest_loop", "i8"),
        ("threshold_count", "i8"),
        ("thresholds", "f8", MOST_THRESHOLDS),
    ],
    align=True,
)
ROUTE = np.dtype(
    [
        ("motif", "i8"),
        ("hops", "i8"),
        ("hop", "i8", MOST_HOPS),  # by step; each after the first starts at an account that has been met
        ("src", "i8", MOST_HOPS),
        ("dst", "i8", MOST_HOPS),
        ("directed", "i8", MOST_HOPS),
    ]
)
_OWN_SEARCH = (*_SIZES, "star", "loop")


def rules_record(rules: Rules, motifs: Sequence[Motif], thresholds: Sequence[float]) -> Records:
    record = np.zeros(1, RULES)
    for name, value in rules._asdict().items():
        record[name] = value
    for family in _SIZES:
        families = (family, "star") if family.startswith("fan") else (family,)
        sizes = [motif.size for motif in motifs if motif.family in families]
        record[family.replace("-", "_")] = min(sizes, default=NOT_WATCHED)
    loops = {motif.size for motif in motifs if motif.family == "loop"}
    record["loops"], record["longest_loop"] = sum(1 << size for size in loops), max(loops, default=0)
    record["thresholds"][0, : len(thresholds)] = thresholds
    record["threshold_count"] = len(thresholds)
    return record


def routes_of(motifs: Sequence[Motif]) -> Records:
    """For each motif with no search of its own, a way through its hops from each hop that may be the last."""
    routes = []
    for number, motif in enumerate(motifs):
        hops = [] if motif.family in _OWN_SEARCH else hops_of(motif)
        for first in range(min(len(hops), 1) if motif.family in ("clique", "cycle") else len(hops)):
            order, met = [first], set(hops[first][:2])
            while len(order) < len(hops):
                left = (hop for hop in range(len(hops)) if hop not in order)
                order.append(max(left, key=lambda hop: len(met & set(hops[hop][:2]))))
                met |= set(hops[order[-1]][:2])
            padding = [0] * (MOST_HOPS - len(hops))
            columns = zip(*((hop, *hops[hop]) for hop in order), strict=True)
            routes.append((number, len(hops), *([*column, *padding] for column in columns)))
    return np.array(routes, ROUTE)
