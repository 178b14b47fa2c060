"""The weighted motif tensor of the window, which the monitor's scans cluster.

Its vertices are flows, not accounts: two entries touch if they share a payer and payee. So an account with
two unrelated flows ties nothing together, and a service can be the end of many rings without joining them.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec

from motifwatch.core.matching.matches import Flow


class Entry(msgspec.Struct, array_like=True, eq=False, gc=False):
    """One weighed instance of a motif."""

    anchor: int
    """The key of the account, or of the pair, that it was matched at."""
    kind: int
    motif: str
    """The watched motif that it is an instance of."""
    size: int
    """Its accounts. A scatter-gather's entry lists two legs, and counts them all here."""
    flows: list[Flow]
    inflows: int
    places: list[int]
    """The keys of its pairs; of a shared detail, those of its accounts."""
    points: dict[str, float]
    """By kind of evidence."""
    weight: float
    """The sum of the points. An entry with 0 is kept only to name who fed or drained a cluster."""
    size_points: float
    class_name: str
    chance_points: float
    """How the stream's record counts it."""
    is_loose: bool
    """Slower than τ, or out of the order that the settings ask for."""
    first: int
    digest: int
    """Of its kind and its payments."""
    is_raised: bool = False
    """It has been part of a cluster that reached the threshold."""


def by_weight(entry: Entry) -> tuple[float, int]:
    return -entry.weight, entry.digest


class Tensor:
    """An entry stays until its anchor is matched anew, or its first payment leaves the window."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.sizes: Counter[str] = Counter()
        """The entries that have a weight, by motif."""
        self._by_anchor: dict[int, list[Entry]] = {}
        self._by_place: dict[int, list[Entry]] = {}
        self._expiry: list[tuple[int, int]] = []
        for entry in entries:
            self.add(entry)

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entries in self._by_anchor.values() for entry in entries)

    def __contains__(self, entry: Entry) -> bool:
        return entry in self.of_anchor(entry.anchor)

    def of_anchor(self, anchor: int) -> list[Entry]:
        return self._by_anchor.get(anchor, [])

    def at(self, place: int) -> list[Entry]:
        return self._by_place.get(place, [])

    def add(self, entry: Entry) -> None:
        self._by_anchor.setdefault(entry.anchor, []).append(entry)
        for place in entry.places:
            self._by_place.setdefault(place, []).append(entry)
        heapq.heappush(self._expiry, (entry.first, entry.anchor))
        self.sizes[entry.motif] += entry.weight > 0

    def remove(self, entry: Entry) -> None:
        for index, keys in ((self._by_anchor, [entry.anchor]), (self._by_place, entry.places)):
            for key in keys:
                index[key].remove(entry)
                if not index[key]:
                    del index[key]
        self.sizes[entry.motif] -= entry.weight > 0

    def expire(self, window_start: int) -> None:
        while self._expiry and self._expiry[0][0] < window_start:
            for entry in self.of_anchor(heapq.heappop(self._expiry)[1])[:]:
                if entry.first < window_start:
                    self.remove(entry)
