"""What the console can look into beside the alert store: the ledger, the engine and the accounts file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from motifwatch.alerts.alert import Alert
from motifwatch.stream.accounts.directory import AccountDirectory
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.service.console_hooks import Hooks


@dataclass(frozen=True, kw_only=True)
class Lookups:
    """Of a running monitor or of a finished state. The fields are as in `Hooks`."""

    accounts: AccountDirectory = field(default_factory=AccountDirectory)
    rates: Callable[[], Mapping[str, float]] = dict
    ledger: LedgerReader | None = None
    is_service: Callable[[str], bool | None] = lambda _: None
    cluster_around: Callable[[str], list[Alert]] | None = None


def lookups_of(hooks: Hooks | None) -> Lookups:
    return Lookups(**{name: getattr(hooks, name) for name in Lookups.__dataclass_fields__ if hooks})
