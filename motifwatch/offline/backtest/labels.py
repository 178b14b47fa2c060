"""From a column of labels to the rings that they mark."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from motifwatch.core.edges import EdgeBatch

WATCHED_SHAPES = ("loop", "fan-in", "fan-out", "scatter-gather", "gather-scatter")

_NO = {"", "-1", "-1.0", "false", "f", "no", "n", "none", "null", "nan", "na", "n/a", "normal"}
_ZERO = {"0", "0.0"}
_YES = {"1", "1.0", "true", "t", "yes", "y"}


@dataclass(frozen=True, eq=False)
class Ring:
    typology: str
    accounts: frozenset[str]
    first_us: int
    last_us: int
    """The time of its completing edge."""


@dataclass(frozen=True)
class Labels:
    rings: list[Ring]
    edges: int
    """How many edges are labelled."""
    are_ids: bool
    """False where they say only yes or no."""
    names_shapes: bool
    """Whether the file's own typologies name any of `WATCHED_SHAPES`."""

    def targets(self, min_accounts: int, window_us: int) -> set[Ring]:
        """The rings that the monitor is expected to find."""
        return {
            ring
            for ring in self.rings
            if len(ring.accounts) >= min_accounts
            and ring.last_us - ring.first_us <= window_us
            and (ring.typology in WATCHED_SHAPES or not self.names_shapes)
        }


def read_labels(edges: EdgeBatch, labels: Sequence[str], typologies: Sequence[str], tau_us: int) -> Labels:
    """`edges` are in time order, and the two columns lie beside them, row for row."""
    ordinary, are_ids = _ordinary_values(labels, typologies)
    rows = [row for row, label in enumerate(labels) if label not in ordinary]
    marked = edges.take(np.array(rows, np.int64))
    pairs, times = list(zip(marked.src.strings(), marked.dst.strings(), strict=True)), marked.time.tolist()
    ring_ids = [labels[row].strip() for row in rows] if are_ids else _link(pairs, times, tau_us)
    groups: dict[object, list[int]] = defaultdict(list)
    for member, ring_id in enumerate(ring_ids):
        groups[ring_id].append(member)

    rings, names_shapes = [], False
    for members in groups.values():
        hops = {pairs[member] for member in members}
        stated = _typology_name(typologies[rows[members[0]]])
        names_shapes |= stated in WATCHED_SHAPES
        accounts = frozenset(account for hop in hops for account in hop)
        rings.append(Ring(stated or _shape_of(hops), accounts, times[members[0]], times[members[-1]]))
    return Labels(rings, len(rows), are_ids, names_shapes)


def _ordinary_values(labels: Sequence[str], typologies: Sequence[str]) -> tuple[set[str], bool]:
    """The values that mark no ring, and whether the others are ids."""
    counts = Counter(labels)
    ordinary = {value for value in counts if value.strip().lower() in _NO}
    zeros = {value for value in counts if value.strip() in _ZERO}
    are_ids = any(value.strip().lower() not in _YES for value in counts.keys() - ordinary - zeros)
    if ordinary and zeros and not are_ids:
        # Blanks, 0 and 1: two ids, if a typology is given just where the label is not blank.
        are_ids = all(
            (label in ordinary) != bool(name) for label, name in zip(labels, typologies, strict=True)
        )
    # Among ids, 0 is one more id, unless it fills most of the file.
    if not are_ids or 2 * sum(counts[zero] for zero in zeros) > counts.total():
        ordinary |= zeros
    return ordinary, are_ids


def _link(pairs: list[tuple[str, str]], times: list[int], tau_us: int) -> list[int]:
    """For each edge, a number that it shares with those that meet it at an account within τ, and so on."""
    by_account = defaultdict(list)
    for edge, pair in enumerate(pairs):
        for account in pair:
            by_account[account].append(edge)
    linked = DisjointSet(range(len(pairs)))
    for account_edges in by_account.values():
        for earlier, later in pairwise(account_edges):
            if times[later] - times[earlier] <= tau_us:
                linked.merge(earlier, later)
    return [linked[edge] for edge in range(len(pairs))]


def _typology_name(text: str) -> str:
    """Spelt as alerts spell it."""
    name = re.sub(r"[\s_]+", "-", text.strip().lower())
    return "loop" if name == "cycle" else name


def _shape_of(hops: set[tuple[str, str]]) -> str:
    payers, payees = Counter(src for src, _ in hops), Counter(dst for _, dst in hops)
    if payers == payees and len(payers) == len(hops) > 1:
        return "loop"
    if len(hops) == 1 or len(payers) == len(payees) == len(hops):
        return "other"
    if len(payees) == 1:
        return "fan-in"
    if len(payers) == 1:
        return "fan-out"
    source, sink = payers.most_common(1)[0][0], payees.most_common(1)[0][0]
    if all(source in hop for hop in hops):
        return "gather-scatter"
    between = payers.keys() - {source}
    through = {hop for account in between for hop in ((source, account), (account, sink))}
    return "scatter-gather" if hops == through else "other"
