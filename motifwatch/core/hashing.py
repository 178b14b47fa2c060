"""64-bit content hashes. Checkpoints and alert ids hold them, so they must never change."""

import numpy as np

from motifwatch.core.arrays import Bytes
from motifwatch.core.jit.kernels import lean_kernel


@lean_kernel
def mix(first: int, second: int) -> int:
    """Combine two values, in order, with the SplitMix64 finaliser."""
    bits = np.uint64(first) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(second) + np.uint64(1)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@lean_kernel
def hash_bytes(data: Bytes, start: int, stop: int) -> int:
    state = mix(0, stop - start)
    for word_start in range(start, stop, 7):
        word = 0
        for position in range(word_start, min(word_start + 7, stop)):
            word = (word << 8) | data[position]
        state = mix(state, word)
    return state
