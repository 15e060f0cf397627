"""Quick normal variates, for the hundreds of millions of innovations that a large forecast sums."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from bayesmort.jit import compiled

# Each variate takes so many random bits. The table then fits in a core's cache, and reaches 4.3 sd.
_BITS = 16
_PER_WORD = 64 // _BITS


class TabulatedGenerator(np.random.Generator):
    """A generator whose normal variates come by inversion, from a table of quantiles.

    They take 65,536 equally likely values, with mean 0, variance 1 and a kurtosis within 0.001 of 3. That
    suits the terms of a sum. It does not suit a single variate whose far tail matters.
    """

    @classmethod
    def of(cls, rng: np.random.Generator) -> "TabulatedGenerator":
        """One that continues another's stream."""
        return cls(rng.bit_generator)

    def standard_normal(self, size: Any, dtype: Any = np.float64) -> np.ndarray:  # type: ignore[override]
        out = np.empty(size, dtype)
        fill_normals(out.reshape(-1), normal_table(), np.uint64(self.bit_generator.random_raw()))
        return out


@cache
def normal_table() -> np.ndarray:
    quantiles = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
    return (quantiles / quantiles.std()).astype(np.float32)


@compiled
def fill_normals(out: np.ndarray, table: np.ndarray, seed: np.uint64) -> None:
    words, mask = len(out) // _PER_WORD, np.uint64(2**_BITS - 1)
    for at in range(words):
        word = _split_mix(seed, at)
        for part in range(_PER_WORD):
            out[np.uint64(_PER_WORD * at + part)] = table[(word >> np.uint64(_BITS * part)) & mask]
    for at in range(words * _PER_WORD, len(out)):
        out[at] = table[_split_mix(seed, at) & mask]


@compiled
def _split_mix(seed: np.uint64, place: int) -> np.uint64:
    """A word of SplitMix64 (Steele, Lea and Flood, 2014). NumPy's generators cannot be inlined in a loop."""
    word = seed + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
