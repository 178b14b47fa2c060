"""Probabilities, in points: −log10 of a chance, or log10 of a likelihood ratio."""

import math

import numpy as np

from motifwatch.alerts import tuning
from motifwatch.core.jit.kernels import lean_kernel

_LN10 = math.log(10)
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(64)])


@lean_kernel
def poisson_points(count: int, mean: float) -> float:
    """The chance of at least `count`: its first term, and a geometric bound on the rest."""
    if count <= mean:
        return 0.0
    first = count * math.log(mean) - mean - _log_factorial(count)
    return max(0.0, (math.log1p(-mean / (count + 1)) - first) / _LN10)


@lean_kernel
def burst_points(count: int, usual: float) -> float:
    """The chance that an account which gained one counterparty gains `count`, where `usual` are expected.

    The likeliest explanation is that its rate jumped most of the way, and that luck did the rest.
    """
    jumped = max(usual, count - tuning.BURST_EXPONENT)
    points = tuning.BURST_EXPONENT * math.log10(jumped / usual) + poisson_points(count, jumped)
    return max(0.0, points + math.log10(-math.expm1(-usual)))


@lean_kernel
def ways_points(count: int, chosen: int) -> float:
    """log10 of `count` choose `chosen`."""
    return (_log_factorial(count) - _log_factorial(chosen) - _log_factorial(count - chosen)) / _LN10


@lean_kernel
def _log_factorial(count: int) -> float:
    return float(_LOG_FACTORIALS[count]) if count < len(_LOG_FACTORIALS) else math.lgamma(count + 1.0)


@lean_kernel
def hedged(points: float) -> float:
    """What a likelihood ratio is worth, given that some rings do not show the trait at all."""
    absent = tuning.ABSENT_TRAIT
    return math.log10(absent + (1 - absent) * 10.0 ** min(points, 300.0))


@lean_kernel
def levelled(points: float, most: float) -> float:
    """About `points` while they are few, and ever nearer to `most`. It never stops rising."""
    return most * points / math.sqrt(math.sqrt(points**4 + most**4))
