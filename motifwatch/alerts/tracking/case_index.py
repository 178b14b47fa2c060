"""Finding the open cases by payment, by account and by age. It is not saved, since they give it again."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

from motifwatch.alerts.tracking.cases import Case, accounts_of
from motifwatch.core.arrays import NEVER
from motifwatch.core.window.payments import KEY, Payment

Key = TypeVar("Key")


class CaseIndex:
    """It holds the cases' numbers. A case's `payments` and `last_seen` are changed only through it."""

    def __init__(self, cases: Iterable[Case], window_us: int, scan_us: int) -> None:
        self.by_payment: dict[int, tuple[int, ...]] = {}
        self.by_account: dict[str, tuple[int, ...]] = {}
        self.shared: defaultdict[int, set[str]] = defaultdict(set)
        """By case, its accounts that another case has, or once had."""
        self.next_closing = NEVER
        """The first scan at which a case's last payment has left the window."""
        self._by_age: list[tuple[int, int]] = []
        self._window_us, self._scan_us = window_us, scan_us
        for case in cases:
            self.add(case)

    def oldest(self) -> int:
        return self._by_age[0][1]

    def add(self, case: Case) -> None:
        insort(self._by_age, (case.last_seen, case.number))
        self._note_next_closing()
        self._list(case, case.payments)

    def remove(self, case: Case) -> None:
        del self._by_age[bisect_left(self._by_age, (case.last_seen, case.number))]
        self._note_next_closing()
        self._unlist(case)

    def add_payments(self, case: Case, payments: list[Payment]) -> None:
        case.payments = case.payments + payments
        self._list(case, payments)

    def replace_payments(self, case: Case, payments: list[Payment]) -> None:
        self._unlist(case)
        case.payments = payments
        self._list(case, payments)

    def set_last_seen(self, case: Case, time_us: int) -> None:
        del self._by_age[bisect_left(self._by_age, (case.last_seen, case.number))]
        case.last_seen = time_us
        insort(self._by_age, (case.last_seen, case.number))
        self._note_next_closing()

    def _note_next_closing(self) -> None:
        self.next_closing = NEVER
        if self._by_age:
            self.next_closing = ((self._by_age[0][0] + self._window_us) // self._scan_us + 1) * self._scan_us

    def _list(self, case: Case, payments: list[Payment]) -> None:
        alone = (case.number,)  # one object for all, since most payments and accounts are in no other case
        for key in map(KEY, payments):
            if (numbers := self.by_payment.setdefault(key, alone)) is not alone:
                self.by_payment[key] = numbers + alone
        for account in set(accounts_of(payments)):
            if case.number not in (numbers := self.by_account.setdefault(account, alone)):
                self.by_account[account] = numbers + alone
                self.shared[numbers[0]].add(account)
                self.shared[case.number].add(account)

    def _unlist(self, case: Case) -> None:
        self.shared.pop(case.number, None)
        _strike(self.by_payment, map(KEY, case.payments), case.number)
        _strike(self.by_account, set(accounts_of(case.payments)), case.number)


def _strike(index: dict[Key, tuple[int, ...]], keys: Iterable[Key], number: int) -> None:
    for key in keys:
        if len(numbers := index.pop(key)) > 1:
            index[key] = tuple(other for other in numbers if other != number)
