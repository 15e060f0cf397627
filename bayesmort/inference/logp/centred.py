"""The likelihood near an *anchor*, such as the posterior mode, where the sampler spends nearly all its time.

If a cell's predictor moves from the anchor by δ, and its fitted deaths there are μ = n p, its kernel gains

    Poisson     (deaths − μ) δ − μ (u − δ)                          u = exp(δ) − 1
    binomial    the same, + n (v − log(1 + v))                      v = p u

Each term is small, unlike those of the kernel itself, so single precision and short polynomials give a term
to about one part in a million. A population that strays beyond their range is computed in full. As p nears
1 the last two terms would cancel, so a cell with p above ½ counts its survivors, whose predictor moves by −δ.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from bayesmort.inference.logp.likelihood import log_likelihood, series_terms, set_weights
from bayesmort.jit import compiled
from bayesmort.models.observation.cells import Cells
from bayesmort.simd import WIDTH, load, maximum, padded, repeated, store, summed

# The polynomials hold for |δ| and |v| up to these.
_MAX_CHANGE, _MAX_RELATIVE_CHANGE = 2.0, 0.3
# Each cell has its residual deaths, μ, p, and −1 if survivors stand in for deaths.
_FIELDS = 4


def _polynomial(function: Callable[[np.ndarray], np.ndarray], degree: int, reach: float) -> tuple[float, ...]:
    fitted = np.polynomial.Chebyshev.interpolate(function, degree, [-reach, reach])
    return tuple(fitted.convert(kind=np.polynomial.Polynomial).coef)


_EXP = _polynomial(lambda x: (np.expm1(x) - x) / x**2, 7, _MAX_CHANGE)
_LOG = _polynomial(lambda x: (x - np.log1p(x)) / x**2, 5, _MAX_RELATIVE_CHANGE)


def anchored(layout: np.ndarray, cells: Cells, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What `centred_log_likelihood` needs to know of the point at which a tape has filled `memory`.

    The first array holds each series' half deviance and its greatest δ², then the memory. The second holds
    the cells' fields over (population, vector of ages, year).
    """
    populations, ages, years, products, binomial, level, _, loadings, indices, rest = layout[:10]

    def part(first: int, *shape: int) -> np.ndarray:
        return memory[first : first + np.prod(shape)].reshape(shape)

    factors = part(loadings, products, populations, ages), part(indices, products, populations, years)
    predictor = part(level, populations, ages, 1) + np.einsum("jpa,jpt->pat", *factors)
    if rest >= 0:
        predictor += part(rest, populations, years, ages).mT
    link, mean = cells.link, cells.link.mean(predictor) * cells.observed
    kernel = cells.rate * predictor - link.cumulant(predictor)
    half_deviance = (cells.size * (link.saturated(cells.rate) - kernel)).sum(-1)
    sign = np.where(link.binomial & (mean > 0.5), -1, 1)
    residual, mean = sign * cells.size * (cells.rate - mean), np.where(sign < 0, 1 - mean, mean)
    reach = np.minimum(np.log1p(_MAX_RELATIVE_CHANGE / (mean.max(-1) * binomial + 1e-300)), _MAX_CHANGE)
    by_cell = padded(np.stack([residual, cells.size * mean, mean, sign]).mT)
    by_cell = by_cell.reshape(_FIELDS, populations, years, -1, WIDTH).transpose(1, 3, 2, 0, 4)
    return np.concatenate([half_deviance.ravel(), reach.ravel() ** 2, memory]), by_cell.astype("f4").ravel()


# Arrays among the arguments would have their references counted at each call.
@njit(inline="always")
def _exp_remainder(change: Any) -> Any:
    """exp(δ) − 1 − δ."""
    square, c = change * change, _EXP
    low = c[0] + c[1] * change + square * (c[2] + c[3] * change)
    high = c[4] + c[5] * change + square * (c[6] + c[7] * change)
    return square * (low + square * square * high)


@njit(inline="always")
def _log_remainder(relative: Any) -> Any:
    """(v − log(1 + v)) / v²."""
    square, c = relative * relative, _LOG
    return c[0] + c[1] * relative + square * (c[2] + c[3] * relative + square * (c[4] + c[5] * relative))


@compiled
def centred_log_likelihood(
    layout: np.ndarray,
    data: np.ndarray,
    anchor: np.ndarray,
    by_cell: np.ndarray,
    memory: np.ndarray,
    adjoint: np.ndarray,
) -> float:
    """As `log_likelihood`, given the arrays from `anchored`."""
    populations, ages, years, products, binomial = layout[0], layout[1], layout[2], layout[3], layout[4] != 0
    level, loadings, indices, rest = layout[5], layout[7], layout[8], layout[9]
    series, wide = populations * ages, -(-ages // WIDTH) * WIDTH
    half_deviance, reach, origin = anchor, anchor[series:], anchor[2 * series :]
    # Each cell's δ and then its slope, over (year, age). The other arrays have one value an age, or a year.
    cells, zero = np.zeros(years * wide, np.float32), repeated(np.float32(0))
    loading, loading_change = np.zeros(wide, np.float32), np.zeros(wide, np.float32)
    weight, result, gains = np.zeros(ages), np.zeros(wide, np.float32), np.zeros(wide, np.float32)
    index, index_change = np.empty(years, np.float32), np.empty(years, np.float32)
    by_year, total = np.empty(years * WIDTH, np.float32), 0.0
    for population in range(populations):
        row = population * ages
        _difference(memory, origin, level + row, ages, loading_change)
        for first in range(0, wide, WIDTH):
            for year in range(years):
                store(cells, year * wide + first, load(loading_change, first))
        # b k − b₀ k₀ = b (k − k₀) + (b − b₀) k₀, in which nothing large cancels.
        for product in range(products):
            by_age = loadings + product * series + row
            by_time = indices + (product * populations + population) * years
            _copy(memory, by_age, ages, loading)
            _difference(memory, origin, by_age, ages, loading_change)
            _copy(origin, by_time, years, index)
            _difference(memory, origin, by_time, years, index_change)
            for first in range(0, wide, WIDTH):
                now, moved = load(loading, first), load(loading_change, first)
                for year in range(years):
                    at = year * wide + first
                    store(cells, at, load(cells, at) + now * index_change[year] + moved * index[year])
        if rest >= 0:
            for year in range(years):
                _difference(memory, origin, rest + (population * years + year) * ages, ages, loading_change)
                for first in range(0, wide, WIDTH):
                    at = year * wide + first
                    store(cells, at, load(cells, at) + load(loading_change, first))
        for first in range(0, wide, WIDTH):
            greatest = zero
            for year in range(years):
                change = load(cells, year * wide + first)
                greatest = maximum(greatest, change * change)
            store(result, first, greatest)
        strays = False
        for age in range(ages):
            strays |= result[age] >= reach[row + age]
        if strays:
            total += log_likelihood(layout, data, memory, adjoint, population, population + 1)
            continue

        set_weights(layout, memory, population, weight)
        _copy(weight, 0, ages, result)
        for first in range(0, wide, WIDTH):
            gained, level_adjoint, scale = zero, zero, load(result, first)
            begin = _FIELDS * years * (population * wide + first)
            # Short loops keep more of the processor busy than one long chain of dependent steps.
            for year in range(years):
                change, place = load(cells, year * wide + first), begin + _FIELDS * WIDTH * year
                change = change * load(by_cell, place + 3 * WIDTH)
                curved = _exp_remainder(change)
                gained += load(by_cell, place) * change - load(by_cell, place + WIDTH) * curved
                store(by_year, year * WIDTH, change + curved)
            if binomial:
                for year in range(years):
                    growth, place = load(by_year, year * WIDTH), begin + _FIELDS * WIDTH * year
                    relative = load(by_cell, place + 2 * WIDTH) * growth
                    gained += load(by_cell, place + WIDTH) * growth * relative * _log_remainder(relative)
                    store(by_year, year * WIDTH, (growth - relative) / (1 + relative))
            for year in range(years):
                growth, place = load(by_year, year * WIDTH), begin + _FIELDS * WIDTH * year
                slope = load(by_cell, place) - load(by_cell, place + WIDTH) * growth
                slope *= load(by_cell, place + 3 * WIDTH) * scale
                level_adjoint += slope
                store(cells, year * wide + first, slope)
            store(gains, first, gained)
            store(result, first, level_adjoint)
        _add(result, ages, adjoint, level + row)
        total += series_terms(layout, data, memory, adjoint, population, half_deviance[row:], gains, weight)
        for product in range(products):
            by_age = loadings + product * series + row
            by_time = indices + (product * populations + population) * years
            _copy(memory, by_age, ages, loading)
            _copy(memory, by_time, years, index)
            for first in range(0, wide, WIDTH):
                now, loading_adjoint = load(loading, first), zero
                for year in range(years):
                    slope = load(cells, year * wide + first)
                    loading_adjoint += slope * index[year]
                    earlier = load(by_year, year * WIDTH) if first else zero
                    store(by_year, year * WIDTH, earlier + slope * now)
                store(result, first, loading_adjoint)
            _add(result, ages, adjoint, by_age)
            for year in range(years):
                adjoint[np.uint64(by_time + year)] += summed(load(by_year, year * WIDTH))
        if rest >= 0:
            for year in range(years):
                _add(cells[year * wide :], ages, adjoint, rest + (population * years + year) * ages)
    return total


@compiled
def _copy(source: np.ndarray, first: int, count: int, target: np.ndarray) -> None:
    for at in range(count):
        target[at] = source[np.uint64(first + at)]


@compiled
def _difference(source: np.ndarray, origin: np.ndarray, first: int, count: int, target: np.ndarray) -> None:
    for at in range(count):
        target[at] = source[np.uint64(first + at)] - origin[np.uint64(first + at)]


@compiled
def _add(source: np.ndarray, count: int, target: np.ndarray, first: int) -> None:
    for at in range(count):
        target[np.uint64(first + at)] += source[at]
