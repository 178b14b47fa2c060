"""A finding: one scored instance of a motif, copied out of the window so that it can outlive its edges."""

from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec
from sortedcontainers import SortedList

from motifwatch.alerts.scoring.model import ASSOCIATES, NETWORK, NOTABLE, WATCHLIST

PaymentKey = tuple[int, int]
"""An edge's digest, and how many equal edges came before it."""

_NEIGHBOURS_PER_ACCOUNT = 6
_REAL_GAIN = 0.25
_HUGE = 100  # payments; such a finding touches half the window


class Payment(msgspec.Struct, frozen=True, array_like=True, gc=False):
    key: PaymentKey
    id: str
    src: str
    dst: str
    time: int
    amount: float | None
    currency: str
    kind: str
    novel: bool


class Finding(msgspec.Struct, frozen=True, array_like=True, gc=False):
    key: int
    """The same for every finding on one entry or bundle."""
    kind: str
    motif: str
    anchors: list[str]
    """A bundle's hub, or its source and sink. None for a plain entry."""
    payments: list[Payment]
    """A loop's are in the order of its hops."""
    approaches: list[Payment]
    """Payments of the same money into or out of it."""
    leaves: int
    usual: float
    """How many new counterparties the hub was expected to have."""
    points: list[float]
    """By `scoring.model.TERMS`."""
    score: float
    last_seen: int

    @property
    def own_score(self) -> float:
        """Without the points for who its accounts are, which say nothing of where the money goes."""
        return self.score - self.points[NETWORK] - self.points[ASSOCIATES] - self.points[WATCHLIST]

    def accounts(self) -> list[str]:
        """The anchors first."""
        return list(dict.fromkeys([*self.anchors, *accounts_of(self.payments)]))

    def seed(self) -> str:
        return self.anchors[0] if self.anchors else self.payments[0].src


def accounts_of(payments: Iterable[Payment]) -> Iterator[str]:
    for payment in payments:
        yield payment.src
        yield payment.dst


class LiveFindings:
    """The latest finding on each entry or bundle in the window: the hyperedges that scans cluster."""

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        self.by_key: dict[int, Finding] = {}
        self._by_account: dict[str, dict[int, None]] = {}
        self._by_age = SortedList()
        for finding in findings:
            self.add(finding)

    def add(self, finding: Finding) -> None:
        if finding.key in self.by_key:
            self._remove(self.by_key[finding.key])
        self.by_key[finding.key] = finding
        self._by_age.add((finding.last_seen, finding.key))
        for account in finding.accounts():
            self._by_account.setdefault(account, {})[finding.key] = None

    def has_as_good(self, finding: Finding) -> bool:
        """Is it one that is here already, scored again with no real gain?"""
        known = self.by_key.get(finding.key)
        if known is None or finding.score > known.score + _REAL_GAIN or finding.last_seen > known.last_seen:
            return False
        return len(finding.payments) <= len(known.payments)

    def drop_before(self, time_us: int) -> None:
        while self._by_age and self._by_age[0][0] < time_us:
            self._remove(self.by_key[self._by_age[0][1]])

    def at(self, account: str) -> Iterator[Finding]:
        """An account's most recent few."""
        keys = islice(reversed(self._by_account.get(account, {})), _NEIGHBOURS_PER_ACCOUNT)
        return (self.by_key[key] for key in keys)

    def around(self, findings: list[Finding]) -> list[Finding]:
        """These, and the neighbours of the notable ones: the findings that share an account with them."""
        region = {finding.key: finding for finding in findings}
        notable = (
            finding for finding in findings if finding.score >= NOTABLE and len(finding.payments) <= _HUGE
        )
        for account in dict.fromkeys(account for finding in notable for account in finding.accounts()):
            for neighbour in self.at(account):
                region.setdefault(neighbour.key, neighbour)
        return list(region.values())

    def _remove(self, finding: Finding) -> None:
        del self.by_key[finding.key]
        self._by_age.remove((finding.last_seen, finding.key))
        for account in finding.accounts():
            del self._by_account[account][finding.key]
            if not self._by_account[account]:
                del self._by_account[account]
