"""A cluster's score: its entries' weights, how well it keeps its money to itself, and how much moved."""

import math
from collections import Counter
from collections.abc import Collection

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import levelled
from motifwatch.alerts.scoring.weights import Points
from motifwatch.core.matching import matches
from motifwatch.core.tensor import Entry, by_weight


def most_score(entries: list[Entry], is_flagged: bool) -> float:
    """No cluster among these entries scores more."""
    size = max(0.0, *(entry.size_points for entry in entries))
    return sum(_entries_points(entries).values()) + size + is_flagged * tuning.WATCHLIST_POINTS


def cluster_points(entries: list[Entry], is_flagged: bool, evidence: Collection[str]) -> Points:
    """The terms of the score, by kind of evidence."""
    points = _entries_points(entries)
    weight = sum(points.values())
    if weight > tuning.LEVELLING_SCORE:
        points = _scaled(points, tuning.LEVELLING_SCORE * (1 + math.log(weight / tuning.LEVELLING_SCORE)))
    whole = {
        "size": _size_points(entries, sum(points.values())),
        "conductance": _self_contained_points(entries),
    }
    points |= {term: value for term, value in whole.items() if value and term in evidence}
    if all(entry.kind == matches.FAN_OUT for entry in entries) and sum(points.values()) > 0:
        points = _scaled(points, levelled(sum(points.values()), tuning.MOST_PAYOUT_POINTS))
    return points | ({"watchlist": tuning.WATCHLIST_POINTS} if is_flagged and "watchlist" in evidence else {})


def _scaled(points: Points, total: float) -> Points:
    scale = total / sum(points.values())
    return {term: value * scale for term, value in points.items()}


def _size_points(entries: list[Entry], weight: float) -> float:
    """The mean, by weight, over the entries in which money moves on."""
    carrying = [entry for entry in entries if entry.kind not in (matches.FAN_IN, matches.FAN_OUT)]
    total = sum(entry.weight for entry in carrying or entries)
    size = sum(entry.weight * entry.size_points for entry in carrying or entries) / total
    if not carrying:
        return tuning.HABIT_TRUST * size  # wages and rents are large beside shopping
    # Small change does not become a case by moving in an ever more elaborate way.
    return size if size > 0 else size * max(1.0, weight / tuning.ALERT_SCORE)


def _entries_points(entries: list[Entry]) -> Points:
    """The sum of their points, with each fact counted once, and side-by-side legs counted less and less.

    If one of a fan's leaves passes its money on, the others likely do too: each counts a share of the one
    before.
    """
    points: Points = {"shape": 0.0}
    claimed: set[tuple[int, ...]] = set()
    stars = loops = 0.0
    legs: Counter[tuple[int, ...]] = Counter()
    for entry in sorted(entries, key=lambda entry: (entry.kind in matches.STARS, *by_weight(entry))):
        claims = _claims(entry)
        share = len(claims - claimed) / len(claims)
        claimed |= claims
        if entry.kind in (matches.RELAY, matches.SCATTER_GATHER):
            ends = [(entry.kind, 0, entry.flows[0].src), (entry.kind, 1, entry.flows[-1].dst)]
            legs.update(ends)
            share *= tuning.HABIT_TRUST ** (max(legs[end] for end in ends) - 1)
        elif entry.kind == matches.LOOP:
            share, loops = (
                share
                * (
                    min(1.0, tuning.HABIT_TRUST * tuning.MOST_CLOSURE_POINTS / entry.weight) if loops else 1.0
                ),
                loops + 1,
            )
        elif entry.kind in matches.STARS:
            share, stars = share * tuning.HABIT_TRUST**stars, stars + share
        for term, value in entry.points.items():
            points[term] = points.get(term, 0.0) + share * value
    return points


def _claims(entry: Entry) -> set[tuple[int, ...]]:
    """The facts that an entry's weight rests on. A fact counts once, for the heaviest entry that has it."""
    if entry.kind == matches.RELAY:
        return {(entry.anchor, flow.pair) for flow in entry.flows}
    if entry.kind == matches.STRUCTURING:
        return {(entry.kind, flow.pair) for flow in entry.flows}
    # That two accounts dealt at all is one fact, whichever paid, be it as a leaf or to close a motif.
    flows = entry.flows if entry.kind < matches.PAIR else [f for f in entry.flows if f.pair == entry.anchor]
    return {(0, *sorted((flow.src, flow.dst))) for flow in flows} or {(entry.anchor,)}


def _self_contained_points(entries: list[Entry]) -> float:
    """log10 of the share of its inner accounts' unusual flows that lie within the cluster."""
    flows = {flow.pair: flow for entry in entries for flow in entry.flows}.values()
    own: dict[int, int] = {}
    paying, paid = {}, {}
    for flow in flows:
        own[flow.src], own[flow.dst] = own.get(flow.src, 0) + 1, own.get(flow.dst, 0) + 1
        paying[flow.src], paid[flow.dst] = (
            flow.src_payees + flow.src_payers,
            flow.dst_payees + flow.dst_payers,
        )
    shares = [
        min(1.0, own[account] / max(paying[account], paid[account])) for account in paying if account in paid
    ]
    return math.log10(sum(shares) / len(shares)) if shares else 0.0
