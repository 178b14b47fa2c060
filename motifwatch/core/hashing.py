"""64-bit content hashes. Checkpoints and alert ids hold them, so they must never change."""

import numpy as np

from motifwatch.core.arrays import Bytes
from motifwatch.core.jit.copying import eight_bytes
from motifwatch.core.jit.kernels import lean_kernel

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@lean_kernel
def mix(first: int, second: int) -> int:
    """Combine two values, in order, with the SplitMix64 finaliser."""
    bits = np.uint64(first) * _GOLDEN + np.uint64(second) + np.uint64(1)
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@lean_kernel
def hash_bytes(data: Bytes, start: int, stop: int) -> int:
    state = mix(0, stop - start)
    for word_start in range(start, stop, 7):
        state = mix(state, _word(data, word_start, min(7, stop - word_start)))
    return state


@lean_kernel
def _word(data: Bytes, start: int, length: int) -> int:
    """Up to seven bytes as a number, the first the highest."""
    if start + 8 <= len(data):
        return int(np.int64(eight_bytes(data, start) >> np.uint64(64 - 8 * length)))
    word = 0
    for position in range(start, start + length):
        word = (word << 8) | data[position]
    return word
