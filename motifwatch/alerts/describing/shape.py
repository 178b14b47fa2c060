"""What a ring's payments form: its typology, and each account's role in it."""

from collections import Counter
from collections.abc import Collection, Iterable

from motifwatch.alerts.describing.money import size_of
from motifwatch.core.window.storage import Payment

_NEARLY_ALL = 0.8
_CIRCLE_PAIRS = 1.5  # per account
Pair = tuple[str, str]


class Shape:
    """`payments` are in time order. `typology` overrides what their graph says."""

    def __init__(self, payments: list[Payment], typology: str | None) -> None:
        self.pairs: dict[Pair, list[Payment]] = {}
        for payment in payments:
            self.pairs.setdefault((payment.src, payment.dst), []).append(payment)
        self.payees = Counter(src for src, _ in self.pairs)
        """How many each account paid."""
        self.payers = Counter(dst for _, dst in self.pairs)
        self.accounts = list(dict.fromkeys(account for pair in self.pairs for account in pair))
        self.hub = max(
            self.accounts,
            key=lambda account: (self.payees[account] + self.payers[account], self.payers[account]),
        )
        self.circuit = _largest_circuit(self.pairs)
        """The most accounts among which money can go from each to each."""
        self.circuit_pairs = [pair for pair in self.pairs if self.circuit.issuperset(pair)]
        self.typology = typology or self._typology()
        self.hops = (
            self._hops() if self.typology == "loop" and len(self.circuit_pairs) == len(self.circuit) else []
        )
        """Of a single loop, from its origin on."""

    @property
    def is_star(self) -> bool:
        at_hub = self.payees[self.hub] + self.payers[self.hub]
        return at_hub >= _NEARLY_ALL * len(self.pairs)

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
            is_end = payers and not payees and account == next(reversed(self._spine()))
            return (
                "intermediary"
                if payees and payers
                else "origin"
                if payees
                else "sink"
                if is_end
                else "recipient"
            )
        is_hub = account == self.hub and self.typology in ("fan-in", "fan-out", "structuring")
        if min(payees, payers) >= 2:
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
        source, sink = payees.most_common(1)[0][0], payers.most_common(1)[0][0]
        legs = sum(
            (source, account) in self.pairs and (account, sink) in self.pairs for account in self.accounts
        )
        if legs >= 2 and 2 * legs >= _NEARLY_ALL * len(self.pairs):
            return "scatter-gather"
        onward = Counter(src for src, dst in self.pairs if payees[dst])
        is_line = max(onward.values(), default=0) == 1 and payers[sink] <= 2 and payees[source] <= 3
        return "chain" if is_line else "layering"

    def _spine(self) -> list[str]:
        """A chain's accounts from its first payer on, by the largest payment each time."""
        largest: dict[str, tuple[bool, float, str]] = {}
        for (src, dst), payments in self.pairs.items():
            choice = (self.payees[dst] > 0, sum(size_of(payment) or 0.0 for payment in payments), dst)
            largest[src] = max(largest.get(src, choice), choice)
        spine = [self.accounts[0]]
        while spine[-1] in largest:
            spine.append(largest.pop(spine[-1])[2])
        return spine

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


def _largest_circuit(pairs: Collection[Pair]) -> set[str]:
    """The largest strongly connected component, by Kosaraju's two searches; empty if there is no cycle."""
    payees: dict[str, list[str]] = {}
    payers: dict[str, list[str]] = {}
    for src, dst in pairs:
        payees.setdefault(src, []).append(dst)
        payers.setdefault(dst, []).append(src)
    passing = [account for account in payees if account in payers]
    left = set(passing)
    finished = [account for start in passing for account in _finishing_order(start, payees, left)]
    left = set(passing)
    largest = max(
        (set(_finishing_order(start, payers, left)) for start in reversed(finished)), key=len, default=set()
    )
    return largest if len(largest) > 1 else set()


def _finishing_order(start: str, following: dict[str, list[str]], left: set[str]) -> Iterable[str]:
    """A depth-first search among the accounts that are `left`, which it takes out of that set."""
    path = [(start, iter(following[start]))] if start in left else []
    left.discard(start)
    while path:
        account = next((other for other in path[-1][1] if other in left), None)
        if account is None:
            yield path.pop()[0]
        else:
            left.remove(account)
            path.append((account, iter(following[account])))
