"""What a ring's payments form: its typology, and each account's role in it."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property
from itertools import filterfalse

from motifwatch.alerts.describing.dealings import Dealings, Pair
from motifwatch.alerts.describing.money import size_of

_NEARLY_ALL = 0.8
_CIRCLE_PAIRS = 1.5  # per account
_WITH_PLAIN_LEAVES = ("fan-in", "fan-out", "gather-scatter", "scatter-gather", "layering", "structuring")


class Shape:
    """`typology` overrides what the graph says."""

    def __init__(self, dealings: Dealings, typology: str | None) -> None:
        self.pairs, self.accounts = dealings.pairs, dealings.payees.keys()
        payees, payers = self.payees, self.payers = dealings.payees, dealings.payers
        self.inner = list(filterfalse(dealings.leaves.__contains__, payees))
        """The accounts that are in several pairs."""
        self.hub = max(
            self.inner or self.accounts,
            key=lambda account: (payees[account] + payers[account], payers[account]),
        )
        self.passing = [account for account in self.inner if payers[account] and payees[account]]
        """Those that both received and paid."""
        self.circuit = _largest_circuit(self.pairs, self.passing) if len(self.passing) > 1 else set()
        """The most accounts among which money can go from each to each."""
        self.circuit_pairs = list(filter(self.circuit.issuperset, self.pairs)) if self.circuit else []
        self.typology = typology or self._typology()
        self.hops = (
            self._hops() if self.typology == "loop" and len(self.circuit_pairs) == len(self.circuit) else []
        )
        """Of a single loop, from its origin on."""

    @property
    def is_star(self) -> bool:
        at_hub = self.payees[self.hub] + self.payers[self.hub]
        return at_hub >= _NEARLY_ALL * len(self.pairs)

    @property
    def has_plain_leaves(self) -> bool:
        """Is every account that is in one pair only a sender or a recipient?"""
        return bool(self.inner) and self.typology in _WITH_PLAIN_LEAVES

    def role(self, account: str) -> str:
        payees, payers = self.payees[account], self.payers[account]
        if self.typology == "shared-identity":
            return "shared-detail" if payers else "member"
        if self.typology in ("loop", "circle") and account not in self.circuit:
            return "intermediary" if payees and payers else "feeder" if payees else "recipient"
        if self.typology == "loop":
            return "origin" if account == (self.hops or self.circuit_pairs)[0][0] else "intermediary"
        if self.typology in ("pattern", "circle"):
            return "member"
        if self.typology == "chain":
            if payees:
                return "intermediary" if payers else "origin"
            return "sink" if account == self._chain_end else "recipient"
        is_hub = account == self.hub and self.typology in ("fan-in", "fan-out", "structuring")
        if payees >= 2 and payers >= 2:
            return "hub"
        if payers >= 2 or (is_hub and payers >= payees):
            return "collector" if payees or is_hub else "sink"
        if payees >= 2:
            return "distributor" if payers or is_hub else "origin"
        return "intermediary" if payees and payers else "sender" if payees else "recipient"

    def _typology(self) -> str:
        payees, payers, circuit = self.payees, self.payers, len(self.circuit)
        if (
            circuit > 2
            and len(self.circuit_pairs) >= _CIRCLE_PAIRS * circuit
            and 2 * circuit >= len(self.accounts)
        ):
            return "circle"
        if 2 * circuit >= len(self.accounts) and circuit >= min(3, len(self.accounts)):
            return "loop"
        if self.is_star and max(payees[self.hub], payers[self.hub]) > 1:
            if min(payees[self.hub], payers[self.hub]) >= 2:
                return "gather-scatter"
            return "fan-out" if payees[self.hub] > payers[self.hub] else "fan-in"
        source = max((src for src, _ in self.pairs), key=payees.__getitem__)
        sink = max((dst for _, dst in self.pairs), key=payers.__getitem__)
        legs = sum(
            (source, account) in self.pairs and (account, sink) in self.pairs for account in self.accounts
        )
        if legs >= 2 and 2 * legs >= _NEARLY_ALL * len(self.pairs):
            return "scatter-gather"
        onward = Counter(src for src, dst in self.pairs if payees[dst])
        is_line = max(onward.values(), default=0) == 1 and payers[sink] <= 2 and payees[source] <= 3
        return "chain" if is_line else "layering"

    @cached_property
    def _chain_end(self) -> str:
        """Where the largest payment each time leads, from the first payer on."""
        largest: dict[str, tuple[bool, float, str]] = {}
        for (src, dst), payments in self.pairs.items():
            choice = (self.payees[dst] > 0, sum(size_of(payment) or 0.0 for payment in payments), dst)
            largest[src] = max(largest.get(src, choice), choice)
        account = next(iter(self.accounts))
        while account in largest:
            account = largest.pop(account)[2]
        return account

    def _hops(self) -> list[Pair]:
        def opening(pair: Pair) -> tuple[int, bool, float]:
            largest = max(self.pairs[pair], key=lambda payment: size_of(payment) or 0.0)
            before = self.pairs[previous[pair[0]], pair[0]]
            return largest.time, before[-1].time <= largest.time, -(size_of(largest) or 0.0)

        following, previous = dict(self.circuit_pairs), {dst: src for src, dst in self.circuit_pairs}
        hops = [min(self.circuit_pairs, key=opening)]
        while len(hops) < len(following):
            hops.append((hops[-1][1], following[hops[-1][1]]))
        return hops


def _largest_circuit(pairs: Collection[Pair], passing: list[str]) -> set[str]:
    """The largest strongly connected component, by Kosaraju's two searches; empty if there is no cycle."""
    payees: dict[str, list[str]] = {}
    payers: dict[str, list[str]] = {}
    left = set(passing)
    for src, dst in filter(left.issuperset, pairs):
        payees.setdefault(src, []).append(dst)
        payers.setdefault(dst, []).append(src)
    passing = [account for account in payees if account in payers]
    left = set(passing)
    finished: list[str] = []
    for start in filter(left.__contains__, passing):
        finished += _finishing_order(start, payees, left)
    left, largest = set(passing), finished[:0]
    for start in filter(left.__contains__, reversed(finished)):
        if len(circuit := _finishing_order(start, payers, left)) > len(largest):
            largest = circuit
    return set(largest) if len(largest) > 1 else set()


def _finishing_order(start: str, following: dict[str, list[str]], left: set[str]) -> list[str]:
    """A depth-first search among the accounts that are `left`, which it takes out of that set."""
    path, finished = [(start, iter(following[start]))], []
    left.remove(start)
    while path:
        for account in path[-1][1]:
            if account in left:
                left.remove(account)
                path.append((account, iter(following[account])))
                break
        else:
            finished.append(path.pop()[0])
    return finished
