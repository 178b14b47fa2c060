"""What a checkpoint knows of the ledger."""

import msgspec


class LedgerPosition(msgspec.Struct, frozen=True, kw_only=True):
    """The next `seq` of each of the ledger's folders."""

    payments: int = 0
    withdrawals: int = 0
    rates: int = 0
    complete_from: int = 0
    """Payments before this `seq` were taken while there was no ledger, and may be missing."""
