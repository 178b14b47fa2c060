"""A cluster's score: its entries' weights, how well it keeps its money to itself, and how much moved."""

import math
from collections import Counter
from collections.abc import Collection
from operator import attrgetter

from motifwatch.alerts import tuning
from motifwatch.alerts.scoring.chance import levelled
from motifwatch.core.matching import matches
from motifwatch.core.tensor import TERMS
from motifwatch.core.tensor_reader import Entry

Points = dict[str, float]
_PAYER, _PAYEE = attrgetter("src"), attrgetter("dst")


def cluster_points(
    entries: list[Entry], shares: list[float], is_flagged: bool, evidence: Collection[str]
) -> Points:
    """The terms of the score, by kind of evidence. `shares` are those of `discount_overlaps`."""
    points: Points = {"shape": 0.0}
    for entry, share in zip(entries, shares, strict=True):
        for term, value in zip(TERMS, entry.points, strict=True):
            if value:
                points[term] = points.get(term, 0.0) + share * value
    weight = sum(points.values())
    if weight > tuning.LEVELLING_SCORE:
        points = _scaled(points, tuning.LEVELLING_SCORE * (1 + math.log(weight / tuning.LEVELLING_SCORE)))
    whole = {
        "size": _size_points(entries, sum(points.values())),
        "conductance": _self_contained_points(entries),
    }
    points |= {term: value for term, value in whole.items() if value and term in evidence}
    is_payout = all(entry.kind == matches.FAN_OUT for entry in entries) and not points.get("network")
    if is_payout and sum(points.values()) > 0:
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
        return tuning.CORRELATION_DISCOUNT * size  # wages and rents are large beside shopping
    # Small change does not become a case by moving in an ever more elaborate way.
    return size if size > 0 else size * max(1.0, weight / tuning.ALERT_SCORE)


def _self_contained_points(entries: list[Entry]) -> float:
    """log10 of the share of its inner accounts' unusual flows that lie within the cluster.

    A brisk loop's weight has paid for its accounts' other flows already.
    """
    counted = (entry for entry in entries if not (entry.kind == matches.LOOP and entry.detail))
    flows = {flow.pair: flow for entry in counted for flow in entry.flows}.values()
    payers, payees = list(map(_PAYER, flows)), list(map(_PAYEE, flows))
    paying, paid = dict(zip(payers, flows, strict=True)), dict(zip(payees, flows, strict=True))
    if paying.keys().isdisjoint(paid):
        return 0.0
    own, shares = Counter(payers + payees), []
    for account in filter(paid.__contains__, paying):
        out, into = paying[account], paid[account]
        dealings = max(out.src_payees + out.src_payers, into.dst_payees + into.dst_payers)
        shares.append(min(1.0, own[account] / dealings))
    return math.log10(sum(shares) / len(shares))
