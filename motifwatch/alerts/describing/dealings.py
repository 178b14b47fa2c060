"""A ring's payments, by pair and by account."""

import math
from struct import Struct

from motifwatch.alerts.alert import Account, Transaction
from motifwatch.core.window.payments import BY_TIME, Payment
from motifwatch.times import to_datetime

Pair = tuple[str, str]
_DIGEST = Struct(">q")


class Dealings:
    """Every list and dict is in time order. They grow with their alert, so a revision costs what is new."""

    def __init__(self) -> None:
        self.payments: list[Payment] = []
        self.transactions: list[Transaction] = []
        """Beside the payments."""
        self.pairs: dict[Pair, list[Payment]] = {}
        self.new_pairs = 0
        self.received: dict[str, list[Payment]] = {}
        self.paid: dict[str, list[Payment]] = {}
        self.payers: dict[str, int] = {}
        self.payees: dict[str, int] = {}
        """How many each account paid."""
        self.leaves: dict[str, Account] = {}
        """The accounts that are in one pair only."""
        self.totals: dict[str, float] = {}
        """By currency, of the payments that have an amount."""
        self._given: list[Payment] = []

    def grown_to(self, payments: list[Payment]) -> "Dealings":
        """Itself, if the list only adds later payments to the last one given. Otherwise a new one."""
        new = sorted(payments[len(self._given) :], key=BY_TIME)
        if self._given and (
            payments[: len(self._given)] != self._given
            or (new and BY_TIME(new[0]) <= BY_TIME(self.payments[-1]))
        ):
            return Dealings().grown_to(payments)
        self._given = payments
        self.payments += new
        self.transactions += map(_transaction_of, new)
        for payment in new:
            src, dst, amount = payment.src, payment.dst, payment.amount
            if earlier := self.pairs.get((src, dst)):
                earlier.append(payment)
            else:
                self.pairs[src, dst] = [payment]
                self.new_pairs += payment.first_of_pair
                self._add_end(src, "sender", self.payees, self.paid)
                self._add_end(dst, "recipient", self.payers, self.received)
            self.paid[src].append(payment)
            self.received[dst].append(payment)
            if amount and math.isfinite(amount):
                self.totals[payment.currency] = self.totals.get(payment.currency, 0.0) + abs(amount)
        return self

    def _add_end(
        self, account: str, role: str, counterparties: dict[str, int], side: dict[str, list[Payment]]
    ) -> None:
        """Of a new pair."""
        if account not in counterparties:
            self.payees[account] = self.payers[account] = 0
            self.leaves[account] = Account(account, role)
        elif account in self.leaves:
            del self.leaves[account]
        if not counterparties[account]:
            side[account] = []
        counterparties[account] += 1


def _transaction_of(payment: Payment) -> Transaction:
    return Transaction(
        payment.id or f"{_DIGEST.pack(payment.key - payment.occurrence).hex()}-{payment.occurrence + 1}",
        payment.src,
        payment.dst,
        to_datetime(payment.time),
        payment.amount,
        payment.currency or None,
        payment.kind or None,
    )
