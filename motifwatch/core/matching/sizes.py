"""How large the stream's unusual payments are: for each group of currencies, a histogram as a Fenwick
tree."""

import math

import numpy as np

from motifwatch.core.arrays import Floats, Record
from motifwatch.core.jit.kernels import lean_kernel

_CURRENCY_GROUPS = 16
_BINS = 2048
_BINS_PER_E = 24
_LEAST_LOG = -30.0


def empty_sizes() -> Floats:
    return np.zeros((_CURRENCY_GROUPS, _BINS + 1))


@lean_kernel
def count_size(sizes: Floats, value: float, currency_key: int, change: int) -> None:
    position = _bin_of(value) if value > 0 else _BINS + 1
    while position <= _BINS:
        sizes[currency_key % _CURRENCY_GROUPS, position] += change
        position += position & -position


@lean_kernel
def fade_sizes(sizes: Floats, fading: float) -> None:
    for group in range(_CURRENCY_GROUPS):
        for position in range(_BINS + 1 if sizes[group, _BINS] else 0):
            sizes[group, position] *= fading


@lean_kernel
def compare_size(sizes: Floats, value: float, currency_key: int, rules: Record) -> tuple[float, float]:
    """In log10: the odds that a payment is smaller than a sum, and the sum over the least large one.

    Until the stream has a record, a reporting threshold gives the scale: a sum is large from a tenth of it
    on, and small change below a hundredth.
    """
    group = currency_key % _CURRENCY_GROUPS
    total = max(0.0, sizes[group, _BINS])
    if not value > 0:
        return 0.0, 0.0
    position = _bin_of(value)
    smaller = (_count_up_to(sizes, group, position - 1) + _count_up_to(sizes, group, position)) / 2
    smaller = min(max(0.0, smaller), total)
    below_top, step, left = 0, _BINS // 2, (1 - rules.large_share) * total
    while step:
        if sizes[group, below_top + step] < left:
            below_top += step
            left -= sizes[group, below_top]
        step //= 2
    ratio = (position - below_top - 1) / _BINS_PER_E / math.log(10)
    decades = math.log10(value / rules.thresholds[0]) if rules.thresholds[0] else -1.0
    assumed = max(0.0, decades + 1) + 3 * min(0.0, decades + 2)
    trust = total**2 / (total**2 + rules.prior_flows**2)
    return trust * math.log10((smaller + 1) / (total - smaller + 1)), trust * ratio + (1 - trust) * assumed


@lean_kernel
def _bin_of(value: float) -> int:
    return int(min(max(1.0, (math.log(value) - _LEAST_LOG) * _BINS_PER_E), _BINS))


@lean_kernel
def _count_up_to(sizes: Floats, group: int, position: int) -> float:
    count = 0.0
    while position:
        count += sizes[group, position]
        position -= position & -position
    return count
