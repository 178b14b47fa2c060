"""Probabilities, in points: −log10 of a chance, or log10 of a likelihood ratio."""

import math

from motifwatch.core.jit.kernels import lean_kernel

_LN10 = math.log(10)
# Accounts are burstier than a Poisson process: a rate jumps f-fold about once in f³ periods.
_JUMP_EXPONENT = 3.0
# In a stream's first τ no rate has been seen yet, and accounts differ far more than one account varies.
_UNSEEN_EXPONENT = 1.5
# Few rings are larger than this, and many businesses are.
_LARGE_RING = 30


@lean_kernel
def poisson_points(count: int, mean: float) -> float:
    """The chance of at least `count`: its first term, and a geometric bound on the rest."""
    if count <= mean:
        return 0.0
    first = count * math.log(mean) - mean - math.lgamma(count + 1.0)
    return max(0.0, (math.log1p(-mean / (count + 1)) - first) / _LN10)


@lean_kernel
def burst_points(count: int, usual: float, watched: float) -> float:
    """The chance that an account which found one new counterparty finds `count`, where `usual` are expected.

    `watched` is for how many τ the stream had run by then.
    """
    exponent = _UNSEEN_EXPONENT + (_JUMP_EXPONENT - _UNSEEN_EXPONENT) * min(1.0, watched)
    jumped = max(usual, count - exponent)
    points = exponent * math.log10(jumped / usual) + poisson_points(count, jumped)
    points -= exponent * math.log10(max(1.0, count / _LARGE_RING))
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
