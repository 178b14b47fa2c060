"""How to search for a shape: one route for each hop that the newest edge could be.

A route numbers the accounts in the order in which the search binds them, so that the newest edge goes from
0 to 1. Routes that come out alike are run once, and accounts that could swap places are bound in one
order only, so a clique is found once and not once per permutation.
"""

from collections.abc import Iterator
from typing import NamedTuple

from motifwatch.core.arrays import NONE
from motifwatch.core.motifs import Motif, Order, hops_of


class StagedHop(NamedTuple):
    """A hop with its place in time: it comes before the hops of its track that have a higher stage."""

    src: int
    dst: int
    directed: bool
    stage: int = 0
    track: int = NONE
    """The account that the track runs through, or NONE for the whole shape."""
    newest: bool = False

    def precedes(self, other: "StagedHop") -> bool:
        return self.track == other.track and self.stage < other.stage


class Route(NamedTuple):
    legs: list[StagedHop]
    """By stage."""
    twins: list[int]
    """By account: an earlier one that it could swap places with, or NONE."""


def routes_of(motif: Motif, order: Order) -> Iterator[Route]:
    """For a bundle, these find every subset of leaves that it stands for."""
    taken = []
    for legs in _drawings(motif):
        if order == Order.ANY:
            legs = [leg._replace(stage=0) for leg in legs]
        for position, leg in enumerate(legs):
            if order == Order.STRICT and any(map(leg.precedes, legs)):
                continue
            for src, dst in [(leg.src, leg.dst), (leg.dst, leg.src)][: 2 - leg.directed]:
                anchored = [*legs[:position], leg._replace(newest=True), *legs[position + 1 :]]
                numbered = _renumbered(anchored, _binding_order(anchored, [src, dst], motif.size))
                if (form := sorted(numbered)) not in taken:
                    taken.append(form)
                    yield Route(numbered, [_twin(form, account, motif.size) for account in range(motif.size)])


def _drawings(motif: Motif) -> Iterator[list[StagedHop]]:
    leaves = range(1, motif.size)
    if motif.family == "fan-in":
        yield [StagedHop(leaf, 0, True) for leaf in leaves]
    elif motif.family in ("fan-out", "star"):
        yield [StagedHop(0, leaf, motif.family == "fan-out") for leaf in leaves]
    elif motif.family == "scatter-gather":
        yield [StagedHop(0, via, True, 0, via) for via in leaves[1:]] + [
            StagedHop(via, 1, True, 1, via) for via in leaves[1:]
        ]
    elif motif.family == "gather-scatter":
        for payers in range(2, motif.size - 2):
            yield [
                StagedHop(leaf, 0, True, 0) if leaf <= payers else StagedHop(0, leaf, True, 1)
                for leaf in leaves
            ]
    else:
        yield [
            StagedHop(*hop, stage if motif.family == "shape" else 0)
            for stage, hop in enumerate(hops_of(motif))
        ]


def _binding_order(legs: list[StagedHop], bound: list[int], size: int) -> list[int]:
    """Next is the account with the fewest candidates: tied to the newest edge's time, or most linked."""
    newest = next(leg for leg in legs if leg.newest)

    def constraint(account: int) -> tuple[bool, int, int]:
        links = [
            (bound.index(other), newest.precedes(leg))
            for leg in legs
            for end, other in ((leg.src, leg.dst), (leg.dst, leg.src))
            if end == account and other in bound
        ]
        return any(tied for _, tied in links), len(links), max(links, default=(NONE,))[0]

    while len(bound) < size:
        bound.append(max((account for account in range(size) if account not in bound), key=constraint))
    return bound


def _renumbered(legs: list[StagedHop], accounts: list[int]) -> list[StagedHop]:
    """`accounts[i]` becomes i."""
    number = {account: place for place, account in enumerate(accounts)} | {NONE: NONE}
    numbered = []
    for leg in legs:
        ends = [number[leg.src], number[leg.dst]]
        src, dst = ends if leg.directed else sorted(ends)
        numbered.append(leg._replace(src=src, dst=dst, track=number[leg.track]))
    return numbered


def _twin(form: list[StagedHop], account: int, size: int) -> int:
    for earlier in range(account - 1, 1, -1):
        swapped = list(range(size))
        swapped[earlier], swapped[account] = account, earlier
        if sorted(_renumbered(form, swapped)) == form:
            return earlier
    return NONE
