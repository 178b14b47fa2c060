"""Slowing down whoever guesses at tokens."""

import hashlib
import ipaddress
import math
import time
from collections import OrderedDict

MOST_FAILURES = 10
PERIOD_S = 60
_MOST_CLIENTS = 10_000


class Throttle:
    """Allows each address `MOST_FAILURES` wrong guesses in `PERIOD_S`. Used from the server's one loop.

    The same wrong token again is no new guess, so a scraper with an old one locks nobody out.
    """

    def __init__(self) -> None:
        self._failures: OrderedDict[str, dict[bytes, float]] = OrderedDict()

    def wait_s(self, address: str) -> int:
        """How long until this address may try again. 0 if it may now."""
        recent = self._recent(address)
        if len(recent) < MOST_FAILURES:
            return 0
        return max(1, math.ceil(min(recent.values()) + PERIOD_S - time.monotonic()))

    def fail(self, address: str, guess: str) -> None:
        recent = self._recent(address)
        recent.setdefault(hashlib.sha256(guess.encode(errors="replace")).digest(), time.monotonic())
        self._failures[_client(address)] = recent
        self._failures.move_to_end(_client(address))
        if len(self._failures) > _MOST_CLIENTS:
            self._failures.popitem(last=False)

    def _recent(self, address: str) -> dict[bytes, float]:
        since = time.monotonic() - PERIOD_S
        return {guess: at for guess, at in self._failures.get(_client(address), {}).items() if at > since}


def _client(address: str) -> str:
    """One IPv6 client has a whole /64 to choose addresses from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
