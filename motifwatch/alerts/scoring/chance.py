"""Probabilities, in points: −log10 of a chance, or log10 of a likelihood ratio."""

import math

from motifwatch.core.jit import lean_kernel

_LN10 = math.log(10)
# Accounts are burstier than a Poisson process: a rate jumps f-fold about once in f³ periods.
_JUMP_EXPONENT = 3.0


@lean_kernel
def poisson_points(count: int, mean: float) -> float:
    """The chance of at least `count`: its first term, and a geometric bound on the rest."""
    if count <= mean:
        return 0.0
    first = count * math.log(mean) - mean - math.lgamma(count + 1.0)
    return max(0.0, (math.log1p(-mean / (count + 1)) - first) / _LN10)


@lean_kernel
def burst_points(count: int, usual: float) -> float:
    """The chance that an account which found one new counterparty finds `count`, where `usual` are expected."""
    jumped = max(usual, count - _JUMP_EXPONENT)
    points = _JUMP_EXPONENT * math.log10(jumped / usual) + poisson_points(count, jumped)
    return max(0.0, points + math.log10(-math.expm1(-usual)))


@lean_kernel
def ways_points(count: int, chosen: int) -> float:
    """log10 of `count` choose `chosen`."""
    return (math.lgamma(count + 1.0) - math.lgamma(chosen + 1.0) - math.lgamma(count - chosen + 1.0)) / _LN10


@lean_kernel
def hedged(points: float) -> float:
    """What a likelihood ratio is worth if only half of all rings show the trait at all.

    Its absence then costs 0.3 points at most, and by chance the ratio still averages 1.
    """
    return points - 0.30103 if points > 12 else math.log10(0.5 + 0.5 * 10.0**points)
