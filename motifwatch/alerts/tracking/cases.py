"""A case: all that is known of one ring while its alert is open."""

from collections.abc import Iterable, Iterator
from itertools import chain

import msgspec

from motifwatch.alerts.alert import Held
from motifwatch.core.window.payments import ENDS, Payment

MOST_PAYMENTS = 50_000


class Candidate(msgspec.Struct, frozen=True):
    """A scored cluster, with its payments copied out of the window."""

    payments: dict[int, Payment]
    """By their keys, in no set order."""
    flows: bytes
    """Theirs, as FLOW records."""
    score: float
    points: dict[str, float]
    motifs: dict[int, str]
    """By a key that stays the same while the entry grows."""
    conductance: float
    methods: list[str]
    seeds: list[str]


class LastRevision(msgspec.Struct, array_like=True):
    """What the last revision said."""

    score: float
    payments: int
    held: Held | None
    is_loop: bool = False
    moved: float = 0.0


class Case(msgspec.Struct):
    number: int
    id: str = ""
    payments: list[Payment] = []
    """A change replaces the list."""
    score: float = 0.0
    points: dict[str, float] = {}
    """The terms of the score, which is that of its best cluster so far."""
    motifs: dict[int, str] = {}
    conductance: float = 0.0
    methods: list[str] = []
    seeds: list[str] = []
    earlier: list[str] = []
    """The closed alerts that it shares accounts with."""
    last_seen: int = 0
    changed_at: int = 0
    revision: int = 0
    raised_at: int = 0
    warming_up: bool = False
    delivered: bool = False
    last_revision: LastRevision | None = None


def accounts_of(payments: Iterable[Payment]) -> Iterator[str]:
    return chain.from_iterable(map(ENDS, payments))
