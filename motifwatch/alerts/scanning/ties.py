"""Which entries of the tensor tell of the same money.

Two entries that share a flow are tied only if that flow matters to both. One leaf of a fan that happens to
pass its money on says nothing of the fan, and would join it to strangers. So an entry is tied through the
flows on one of its sides only if most of that side is followed, by relays or by motifs that span
accounts.
"""

from motifwatch.core.matching import matches
from motifwatch.core.matching.matches import Flow
from motifwatch.core.tensor import Entry, Tensor, by_weight


class Ties:
    """A view of the entries that have a weight, for one scan.

    A vertex is a flow as it runs between two accounts or, for entries at one account, as that account sees
    it.
    """

    def __init__(self, tensor: Tensor, with_loose: bool) -> None:
        self._tensor, self._with_loose = tensor, with_loose
        self._vertices: dict[Entry, dict[int, int]] = {}

    def vertices(self, entry: Entry) -> dict[int, int]:
        """Those through which an entry can be tied, each with its place in the tensor."""
        if entry not in self._vertices:
            self._vertices[entry] = self._find_vertices(entry)
        return self._vertices[entry]

    def component(self, start: Entry, most: int) -> list[Entry]:
        """Nearest first, and at most one more than `most`."""
        reached, entries, passed = {start}, [start], set()
        for entry in entries:
            neighbours = []
            for vertex, place in self.vertices(entry).items():
                if vertex not in passed:
                    passed.add(vertex)
                    for other in self._tensor.at(place):
                        if other not in reached and self._admits(other) and vertex in self.vertices(other):
                            reached.add(other)
                            neighbours.append(other)
            entries += sorted(neighbours, key=by_weight)
            if len(entries) > most:
                return entries[: most + 1]
        return entries

    def _find_vertices(self, entry: Entry) -> dict[int, int]:
        if entry.kind == matches.STRUCTURING:
            return {place ^ entry.anchor: place for place in entry.places}
        if not _is_trail(entry) and entry.kind == matches.LOOP:
            return {}
        if entry.kind != matches.RELAY and entry.kind not in matches.STARS:
            return {place: place for place in entry.places}
        vertices: dict[int, int] = {}
        for side in (entry.flows[: entry.inflows], entry.flows[entry.inflows :]):
            here: list[Flow] = []
            beyond: list[Flow] = []
            for flow in side:
                is_here, is_followed = False, len(side) == 1
                for other in self._tensor.at(flow.pair):
                    if other is not entry and self._admits(other):
                        is_here |= other.anchor == entry.anchor
                        # It shows where this flow's money came from, or went.
                        is_followed = is_followed or (other.anchor != entry.anchor and _is_trail(other))
                here += [flow] * is_here
                beyond += [flow] * is_followed
            if _is_most(here, side, entry):
                vertices |= {flow.pair ^ entry.anchor: flow.pair for flow in here}
            if _is_most(beyond, side, entry):
                vertices |= {flow.pair: flow.pair for flow in beyond}
        return vertices

    def _admits(self, entry: Entry) -> bool:
        return entry.weight > 0 and (self._with_loose or not entry.is_loose)


def _is_trail(entry: Entry) -> bool:
    """A star is none, nor is paying back, nor a long loop of unlike amounts, of which chance makes many."""
    if entry.kind != matches.LOOP or entry.size < 5:
        return entry.kind not in matches.STARS and entry.size > 2
    values = [flow.value for flow in entry.flows]
    return entry.points.get("order", 0) > 0 or max(values) < 2 * min(values)


def _is_most(some: list[Flow], side: list[Flow], entry: Entry) -> bool:
    """Of a relay's money, where that can be added. Of a star's leaves."""
    if len(some) in (0, len(side)):
        return bool(some)
    total = sum(flow.value for flow in side)
    if entry.kind == matches.RELAY and total > 0 and len({flow.currency_key for flow in side}) == 1:
        return 2 * sum(flow.value for flow in some) > total
    return 2 * len(some) > len(side)
