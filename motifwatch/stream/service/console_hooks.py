"""What a running monitor tells the console about itself, and what it asks of the console."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Protocol, Self

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.store import Store
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.console_settings import ConsoleSettings

if TYPE_CHECKING:
    from motifwatch.stream.ledger.lookups import LedgerReader


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where the monitor stands, for the console's header and `/api/status`."""

    edges: int = 0
    clock: datetime | None = None
    """The event time that detection has reached."""
    warming_up: bool = False


@dataclass(frozen=True, kw_only=True)
class Hooks:
    """Each is called from the server's threads, at any moment."""

    metrics: Callable[[], bytes]
    """Prometheus's text format."""
    why_unhealthy: Callable[[], str | None] = lambda: None
    why_not_ready: Callable[[], str | None] = lambda: None
    """Served without the token, so it names no account and no secret."""
    progress: Callable[[], Progress] = Progress
    rates: Callable[[], Mapping[str, float]] = dict
    """Those that are in force."""
    accounts: AccountDirectory = field(default_factory=AccountDirectory)
    ledger: "LedgerReader | None" = None
    is_service: Callable[[str], bool | None] = lambda _: None
    """None while the engine is being loaded, or is too busy to be asked."""
    cluster_around: Callable[[str], list[Alert]] | None = None
    """Runs between two steps. Raises `TimeoutError` while the engine is being loaded, or is too busy."""


class Console(Protocol):
    """The server that a command hands to the service. Leaving its `with` block closes it."""

    url: str

    def start(self, store: Store, hooks: Hooks | None = None) -> None: ...

    def wait(self) -> None: ...

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


OpenConsole = Callable[[ConsoleSettings], Console]
