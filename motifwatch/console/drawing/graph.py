"""The nodes and arrows to draw. Where accounts are too many, those that play one part share a node."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from motifwatch.alerts.alert import Transaction

MOST_NODES = 26
MOST_ARROWS = 40
_MOST_STAGES = 6
_SMALLEST_GROUP = 4
_WIDEST_FAN = 14

Neighbours = dict[str, dict[str, None]]
"""Ordered sets, so that the picture never depends on a hash seed."""


@dataclass(frozen=True)
class RingGraph:
    nodes: list[list[str]]
    """The accounts of each node, in the order in which they first appear."""
    arrows: dict[tuple[int, int], list[Transaction]]
    """Between two different nodes, by the time of their first payment."""
    within: dict[int, list[Transaction]]
    """The payments among the accounts of one node."""
    hop_numbers: dict[datetime, int]


def number_hops(transactions: Sequence[Transaction]) -> dict[datetime, int]:
    """By time, from 1. Equal times share a number, since their order is not known."""
    return {time: hop for hop, time in enumerate(sorted({each.time for each in transactions}), 1)}


def build_graph(
    accounts: Sequence[str], payments: Sequence[Transaction], hop_numbers: dict[datetime, int]
) -> RingGraph:
    """`payments` are in time order."""
    names = [name for payment in payments for name in (payment.src, payment.dst)] + list(accounts)
    payers: Neighbours = {name: {} for name in names}
    payees: Neighbours = {name: {} for name in names}
    for payment in payments:
        payees[payment.src][payment.dst] = payers[payment.dst][payment.src] = None

    for nodes in _groupings(payers, payees):
        if _is_readable(nodes, payees):
            break
    node_of = _node_of(nodes)
    arrows: dict[tuple[int, int], list[Transaction]] = defaultdict(list)
    within: dict[int, list[Transaction]] = defaultdict(list)
    for payment in payments:
        src, dst = node_of[payment.src], node_of[payment.dst]
        (within[src] if src == dst else arrows[src, dst]).append(payment)
    return RingGraph(nodes, dict(arrows), dict(within), hop_numbers)


def _groupings(payers: Neighbours, payees: Neighbours) -> Iterator[list[list[str]]]:
    """Ever coarser ways to group the accounts. The last, by stage alone, is always small."""
    degrees = {name: len(payers[name]) + len(payees[name]) for name in payers}
    if all(len(others) <= _WIDEST_FAN for side in (payers, payees) for others in side.values()):
        yield [[name] for name in payers]

    stages = _stages(payers, payees)
    busiest = sorted((name for name in payers if degrees[name] >= 4), key=lambda name: -degrees[name])
    for by_hubs, hub_counts in ((True, (16, 12, 8, 6, 4, 3, 2, 1)), (False, (6, 3, 1))):
        for hub_count in dict.fromkeys(min(count, len(busiest)) for count in hub_counts):
            hubs = _without_twins(busiest[:hub_count], busiest[hub_count:], degrees)
            parts: dict[str, Hashable] = {}
            for name in payers:
                ties = frozenset(payers[name].keys() & hubs), frozenset(payees[name].keys() & hubs)
                parts[name] = name if name in hubs else ties if by_hubs and any(ties) else stages[name]
            groups = _grouped(parts)
            yield [part for group in groups for part in _dissolved(group)]
            yield groups
    yield _grouped(dict(stages))


def _without_twins(hubs: list[str], others: list[str], degrees: dict[str, int]) -> set[str]:
    """A hub is drawn alone only if it is busier than every account that is not."""
    bar = degrees[others[0]] if others else 0
    return {name for name in hubs if degrees[name] > bar}


def _grouped(parts: dict[str, Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for name, part in parts.items():
        groups[part].append(name)
    return list(groups.values())


def _dissolved(group: list[str]) -> list[list[str]]:
    return [group] if len(group) >= _SMALLEST_GROUP else [[name] for name in group]


def _stages(payers: Neighbours, payees: Neighbours) -> dict[str, int]:
    """How many hops each account lies from where the money starts, in at most `_MOST_STAGES` bands."""
    depths = {name: 0 for name in payers if not payers[name]}
    pending = deque(depths)
    unreached = (name for name in payers if name not in depths)
    while len(depths) < len(payers):
        if not pending:
            pending.append(next(unreached))
            depths[pending[0]] = 0
        name = pending.popleft()
        for payee in payees[name]:
            if payee not in depths:
                depths[payee] = depths[name] + 1
                pending.append(payee)
    count = max(max(depths.values(), default=0) + 1, _MOST_STAGES)
    return {name: depths[name] * _MOST_STAGES // count for name in payers}


def _node_of(nodes: list[list[str]]) -> dict[str, int]:
    return {name: node for node, names in enumerate(nodes) for name in names}


def _is_readable(nodes: list[list[str]], payees: Neighbours) -> bool:
    if len(nodes) > MOST_NODES:
        return False
    node_of = _node_of(nodes)
    pairs = {(node_of[name], node_of[payee]) for name in payees for payee in payees[name]}
    # A group's box is large, and leaves less room for arrows to get round it.
    most = MOST_ARROWS if len(nodes) == len(node_of) else min(MOST_ARROWS, len(nodes) + 10)
    return sum(src != dst for src, dst in pairs) <= most
