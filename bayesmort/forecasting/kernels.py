"""Compiled loops over every draw of every cell, where NumPy's own would take most of a forecast's time."""

import numpy as np

from bayesmort.jit import compiled
from bayesmort.models.gp.future import Change
from bayesmort.models.gp.noise import OwnYear
from bayesmort.models.observation.links import MAX_PREDICTOR
from bayesmort.vector_math import exp

# A histogram has a bin for so many draws. Fewer bins leave more to sort, and more take longer to add up.
_DRAWS_A_BIN = 4
# The histogram spans so many of the first draws, which leave about 1% of the others outside.
_RANGE_DRAWS = 256


@compiled(fastmath=())
def add_departure(
    total: np.ndarray, change: Change, own: OwnYear, start: np.ndarray, shift: np.ndarray
) -> None:
    """Step the own misfit, and add it to `total` with the change, the start and each age's shift.

    The arrays are over (age, draw). NumPy would take eight passes over them.
    """
    if not total.shape == change.smooth.shape == own.level.shape == start.shape:
        raise ValueError("The shapes do not match.")
    for age in range(len(total)):
        row, level, normals, first = total[age], own.level[age], own.normals[age], start[age]
        smooth, cohort, before = change.smooth[age], change.ring[change.places[age]], change.start[age]
        decay, step, moved = own.decay, own.step[age], shift[age]
        for at in range(len(row)):
            level[at] = level[at] * decay + normals[at] * step
        for at in range(len(row)):
            row[at] += smooth[at] + cohort[at] - before[at] + level[at] + first[at] + moved


def inverse_link(predictor: np.ndarray, binomial: bool) -> np.ndarray:
    """`Link.mean` of draws along the first axis."""
    cells = np.ascontiguousarray(np.moveaxis(predictor, 0, -1), float)
    # Unlike Numba, NumPy asks for huge pages, which are far quicker to fill.
    mean = np.empty_like(cells)
    _inverse_link(cells.reshape(-1), binomial, mean.reshape(-1))
    return np.moveaxis(mean, -1, 0)


@compiled(fastmath=("contract",))
def _inverse_link(predictor: np.ndarray, binomial: bool, mean: np.ndarray) -> None:
    sign = -1.0 if binomial else 1.0
    for at in range(len(mean)):
        x = sign * predictor[at]
        mean[at] = exp(MAX_PREDICTOR if x > MAX_PREDICTOR else -MAX_PREDICTOR if x < -MAX_PREDICTOR else x)
    for at in range(len(mean) if binomial else 0):
        mean[at] = 1 / (1 + mean[at])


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
        _sort(kept[:held])
        for at in range(len(ranks)):
            found[number, at] = kept[places[at]]
    return found


@compiled
def _sort(values: np.ndarray) -> None:
    """Shell's sort, with the gaps of Ciura (2001). Numba's own sort takes seconds to compile."""
    for gap in (701, 301, 132, 57, 23, 10, 4, 1):
        for at in range(gap, len(values)):
            value, hole = values[at], at
            while hole >= gap and values[hole - gap] > value:
                values[hole] = values[hole - gap]
                hole -= gap
            values[hole] = value


@compiled
def _rough_range(row: np.ndarray) -> tuple[float, float]:
    """Draws outside it count in the first and the last bin."""
    low = high = row[0]
    for value in row[:_RANGE_DRAWS]:
        low, high = min(low, value), max(high, value)
    return low, high
