"""Compiled loops over every draw of every cell, where NumPy's own would take most of a forecast's time."""

import numpy as np

from bayesmort.jit import compiled
from bayesmort.models.observation.links import MAX_PREDICTOR
from bayesmort.vector_math import exp

# A histogram has a bin for so many draws. Fewer bins leave more to sort, and more take longer to add up.
_DRAWS_A_BIN = 4
# The histogram spans so many of the first draws, which leave about 1% of the others outside.
_RANGE_DRAWS = 256


def inverse_link(predictor: np.ndarray, binomial: bool) -> np.ndarray:
    """`Link.mean` of draws along the first axis."""
    cells = np.ascontiguousarray(np.moveaxis(predictor, 0, -1), float)
    return np.moveaxis(_inverse_link(cells.reshape(-1), binomial).reshape(cells.shape), -1, 0)


@compiled(fastmath=("contract",))
def _inverse_link(predictor: np.ndarray, binomial: bool) -> np.ndarray:
    mean, sign = np.empty_like(predictor), -1.0 if binomial else 1.0
    for at in range(len(mean)):
        x = sign * predictor[at]
        mean[at] = exp(MAX_PREDICTOR if x > MAX_PREDICTOR else -MAX_PREDICTOR if x < -MAX_PREDICTOR else x)
    for at in range(len(mean) if binomial else 0):
        mean[at] = 1 / (1 + mean[at])
    return mean


@compiled
def order_statistics(rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """``np.sort(rows)[:, ranks]`` for rising ranks, exactly, in linear time. The draws must be finite.

    A histogram of each row tells which bins hold the ranks, and only their draws are sorted.
    """
    count = rows.shape[1]
    size = count // _DRAWS_A_BIN + 1
    found, kept = np.empty((len(rows), len(ranks))), np.empty(count)
    bins, counts, places = np.empty(count, np.uint32), np.empty(size, np.uint32), np.empty_like(ranks)
    for number, row in enumerate(rows):
        low, high = _rough_range(row)
        scale = (size - 1) / (high - low)
        for at in range(count):
            place = (row[at] - low) * scale
            place = place if place > 0 else 0.0
            bins[at] = np.int32(place if place < size - 1 else size - 1.0)
        counts[:] = 0
        for at in range(count):
            counts[bins[at]] += np.uint32(1)
        passed = skipped = wanted = 0
        for at in range(size):
            passed += counts[at]
            if wanted < len(ranks) and ranks[wanted] < passed:
                while wanted < len(ranks) and ranks[wanted] < passed:
                    places[wanted] = ranks[wanted] - skipped
                    wanted += 1
            else:
                skipped += counts[at]
                counts[at] = 0
        held = 0
        for at in range(count):
            if counts[bins[at]]:
                kept[held] = row[at]
                held += 1
        kept[:held].sort()
        for at in range(len(ranks)):
            found[number, at] = kept[places[at]]
    return found


@compiled
def _rough_range(row: np.ndarray) -> tuple[float, float]:
    """Draws outside it count in the first and the last bin."""
    low = high = row[0]
    for value in row[:_RANGE_DRAWS]:
        low, high = min(low, value), max(high, value)
    return low, high
