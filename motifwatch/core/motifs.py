"""The names of motifs and orders, and what they mean."""

import difflib
import re
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from motifwatch.errors import InputError

LONGEST_LOOP = 12
LARGEST_SHAPE = 6
LARGEST_BUNDLE = 1000

SIZES = {
    "loop": range(2, LONGEST_LOOP + 1),
    "fan-in": range(2, LARGEST_BUNDLE + 1),
    "fan-out": range(2, LARGEST_BUNDLE + 1),
    "star": range(2, LARGEST_BUNDLE + 1),
    "scatter-gather": range(3, LARGEST_BUNDLE + 1),
    "gather-scatter": range(5, LARGEST_BUNDLE + 1),
    "clique": range(2, LARGEST_SHAPE + 1),
    "cycle": range(3, LONGEST_LOOP + 1),
}
BUNDLE_FAMILIES = ("fan-in", "fan-out", "star", "scatter-gather", "gather-scatter")
MONEY_MOTIFS = ("relay", "structuring")
"""These are defined by amounts and by what is usual, so only the monitor can find them."""
_PLAIN_NAMES = {
    "edge": ("clique", 2),
    "line": ("line", 3),
    "triangle": ("clique", 3),
    "relay": ("relay", 3),
    "structuring": ("structuring", 2),
}
_ARROW = re.compile(r"\s*(->|<-|--)\s*")


class Order(IntEnum):
    """What a motif asks of the times of its hops, beyond lying within τ."""

    ANY = 0
    TIME = 1
    """Each hop at or after the one before."""
    STRICT = 2
    """Each hop after the one before."""

    @staticmethod
    def parse(name: str) -> "Order":
        if name.upper() not in Order.__members__:
            raise InputError(f"order: {name!r} is not one of time, strict and any")
        return Order[name.upper()]


class Hop(NamedTuple):
    """One edge of a shape, between accounts numbered from 0."""

    src: int
    dst: int
    directed: bool


@dataclass(frozen=True, init=False)
class Motif:
    """A pattern of edges, by name: `Motif("loop:5")`, `Motif("triangle")`, `Motif("a->b, b->c, a->c")`."""

    name: str
    family: str
    """The name before the colon; `clique` for `edge` and `triangle`, and `shape` for a written motif."""
    size: int
    """The number of accounts, all distinct."""

    def __init__(self, name: str) -> None:
        text = name.strip()
        if _ARROW.search(text):
            family, size = "shape", 1 + max(max(hop.src, hop.dst) for hop in _written_hops(text))
        else:
            text = text.lower()
            family, size = _PLAIN_NAMES.get(text) or _family_and_size(text)
            text = text if text in _PLAIN_NAMES else f"{family}:{size}"
        for field, value in (("name", text), ("family", family), ("size", size)):
            object.__setattr__(self, field, value)

    def __str__(self) -> str:
        return self.name


def hops_of(motif: Motif) -> list[Hop]:
    """The edges of any motif that is not kept as a bundle."""
    size = motif.size
    if motif.family == "shape":
        return _written_hops(motif.name)
    if motif.family == "clique":
        return [Hop(a, b, False) for b in range(size) for a in range(b)]
    if motif.family == "line":
        return [Hop(0, 1, False), Hop(1, 2, False)]
    if motif.family in ("loop", "cycle"):
        return [Hop(a, (a + 1) % size, motif.family == "loop") for a in range(size)]
    if motif.family in MONEY_MOTIFS:
        raise InputError(
            f"motif {motif.name!r} depends on amounts and history, so only replay and run can find it"
        )
    raise ValueError(f"{motif} is kept as a bundle and has no one shape")


def _family_and_size(text: str) -> tuple[str, int]:
    family, _, size = text.partition(":")
    if family not in SIZES:
        names = [*_PLAIN_NAMES, *(f"{name}:K" for name in SIZES)]
        nearest = difflib.get_close_matches(text, names, n=1)
        hint = f"did you mean {nearest[0]}? " if nearest else ""
        raise InputError(f"motif {text!r} is unknown; {hint}Use {', '.join(names)} or hops like 'a->b, b->c'")
    sizes = SIZES[family]
    if not re.fullmatch(r"\s*[0-9]{1,4}", size) or int(size) not in sizes:
        raise InputError(f"motif {text!r}: write {family}:K, with K from {sizes[0]} to {sizes[-1]} accounts")
    return family, int(size)


def _written_hops(text: str) -> list[Hop]:
    accounts: dict[str, int] = {}
    hops = []
    for chain in text.split(","):
        parts = _ARROW.split(chain.strip())
        if len(parts) < 3 or not all(re.fullmatch(r"\w+", name) for name in parts[::2]):
            raise InputError(f"motif {text!r}: cannot read {chain.strip()!r}; write a->b or a--b")
        ends = [accounts.setdefault(name, len(accounts)) for name in parts[::2]]
        for left, arrow, right in zip(ends, parts[1::2], ends[1:], strict=False):
            if left == right:
                raise InputError(f"motif {text!r}: {chain.strip()!r} is a self-loop, which forms no motif")
            hops.append(Hop(right, left, True) if arrow == "<-" else Hop(left, right, arrow != "--"))
    if len(accounts) > LARGEST_SHAPE:
        raise InputError(f"motif {text!r} has {len(accounts)} accounts; the limit is {LARGEST_SHAPE}")
    reached = {0}
    for _ in accounts:
        reached |= {end for hop in hops if reached & {hop.src, hop.dst} for end in (hop.src, hop.dst)}
    if len(reached) < len(accounts):
        raise InputError(f"motif {text!r} falls into separate pieces; every account must be connected")
    return hops
