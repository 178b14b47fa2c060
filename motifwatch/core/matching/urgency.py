"""Whether a changed pair or account is due at the next scan, can wait for a window scan, or is as usual."""

from motifwatch.core.arrays import Record
from motifwatch.core.jit.kernels import lean_kernel

_ALWAYS_DUE = 16  # payments
_DUE_SHARE = 1 / 4


@lean_kernel
def is_pair_usual(pair: Record, rules: Record, now: int) -> bool:
    """Are even all its payments in the window too little to be an unusual flow?"""
    return bool(pair.past_last >= now - rules.history and pair.total < rules.unusual_factor * pair.past_total)


@lean_kernel
def is_pair_due(pair: Record, value: float) -> bool:
    """After a payment of this value."""
    return bool(pair.payments <= _ALWAYS_DUE or value > _DUE_SHARE * pair.total)


@lean_kernel
def is_account_due(account: Record, payments: int, value: float) -> bool:
    """Once it has had so many more payments, of this value."""
    has_grown = account.changes + payments >= _DUE_SHARE * (account.payments + payments - _ALWAYS_DUE)
    return bool(has_grown or account.changed_value + value > _DUE_SHARE * account.matched_value)
