"""Control over how many alerts reach people: the daily budget, and snoozes."""

import math
from collections.abc import Iterable
from typing import Literal

import msgspec

from motifwatch.times import DAY

_BAR_RISE = 2.0  # points, for each tenfold cut in what is left of the day's budget


class Load(msgspec.Struct):
    day: int = 0
    used: int = 0
    snoozes: dict[str, int] = {}
    """When each account's snooze ends."""

    def is_snoozed(self, accounts: Iterable[str]) -> bool:
        return bool(self.snoozes) and any(account in self.snoozes for account in accounts)

    def admit(self, margin: float, budget: int | None, now_us: int) -> Literal["budget"] | None:
        """Spend one of the day's deliveries on an alert `margin` over the threshold, or say why not."""
        if now_us // DAY > self.day or not self.used:
            self.day, self.used = now_us // DAY, 0
        if budget is not None and (
            self.used >= budget or margin < -_BAR_RISE * math.log10(1 - self.used / budget)
        ):
            return "budget"
        self.used += 1
        return None

    def wake(self, now_us: int) -> list[str]:
        """End the snoozes that have run out, and return their accounts."""
        woken = [account for account, until in self.snoozes.items() if until <= now_us]
        for account in woken:
            del self.snoozes[account]
        return woken
