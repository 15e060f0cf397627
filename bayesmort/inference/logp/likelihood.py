"""The (quasi-)Poisson and (quasi-)binomial log-likelihood and its gradient, in one pass over the cells.

The library's exp and log take one number at a time. The polynomials here let the compiler use vector
instructions, and are accurate to about 1e-15.
"""

import numpy as np

from bayesmort.jit import compiled
from bayesmort.vector_math import exp

_LARGEST = 700.0
# 2 atanh(s) / s as a polynomial in s², for s up to 1/3.
_ATANH = tuple(
    np.polynomial.Chebyshev.interpolate(lambda u: 2 * np.arctanh(np.sqrt(u)) / np.sqrt(u), 9, [0, 1 / 9])
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


# Reordering would undo the two-step (Cody and Waite) reduction of the exponent.
@compiled(fastmath=("contract",))
def _cell_terms(
    binomial: bool, deaths: np.ndarray, size: np.ndarray, predictor: np.ndarray, value: np.ndarray
) -> None:
    """Set each cell's log-likelihood kernel, and replace its predictor by the kernel's slope."""
    if not binomial:
        for cell in range(len(predictor)):
            x = predictor[cell]
            expected = size[cell] * exp(min(max(x, -_LARGEST), _LARGEST - 100))
            value[cell] = deaths[cell] * x - expected
            predictor[cell] = deaths[cell] - expected
        return
    # Two short loops keep more of the processor busy than one long chain of dependent steps.
    for cell in range(len(predictor)):
        value[cell] = exp(max(-abs(predictor[cell]), -_LARGEST))
    for cell in range(len(predictor)):
        x, small, c = predictor[cell], value[cell], _ATANH
        shared = 1 / ((1 + small) * (2 + small))
        ratio = small * (1 + small) * shared
        u = ratio * ratio
        s = u * u
        even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * c[8])))
        odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * c[9])))
        value[cell] = deaths[cell] * x - size[cell] * (max(x, 0.0) + ratio * (even + u * odd))
        predictor[cell] = deaths[cell] - size[cell] * (1.0 if x >= 0 else small) * (2 + small) * shared


@compiled(fastmath=("contract",))
def set_weights(layout: np.ndarray, memory: np.ndarray, population: int, weight: np.ndarray) -> None:
    """1 / φ of each of a population's series."""
    log_dispersion = memory[layout[6] + population * layout[1] :]
    for age in range(layout[1]):
        weight[age] = exp(min(max(-log_dispersion[age], -_LARGEST), _LARGEST))


@compiled
def series_terms(
    layout: np.ndarray,
    data: np.ndarray,
    memory: np.ndarray,
    adjoint: np.ndarray,
    population: int,
    best: np.ndarray,
    kernel: np.ndarray,
    weight: np.ndarray,
) -> float:
    """A population's log-likelihood, where best − kernel is half of each series' deviance."""
    ages, total = layout[1], 0.0
    degrees = data[(2 * layout[2] + 1) * layout[0] * ages + population * ages :]
    first = layout[6] + population * ages
    log_dispersion, slope = memory[first:], adjoint[first:]
    for age in range(ages):
        half_deviance = (best[age] - kernel[age]) * weight[age]
        total -= half_deviance + degrees[age] * log_dispersion[age] / 2
        slope[age] += half_deviance - degrees[age] / 2
    return total


@compiled
def log_likelihood(
    layout: np.ndarray, data: np.ndarray, memory: np.ndarray, adjoint: np.ndarray, begin: int, end: int
) -> float:
    """The log-likelihood of the populations from `begin` up to `end`. Its gradient is added to `adjoint`.

    A series (one population and age) adds −deviance / 2φ − degrees of freedom × log φ / 2. `layout` holds the
    sizes, and the first slot in `memory` of each part of the predictor. `data` holds each population's deaths
    and sizes, then each series' saturated log-likelihood, then its degrees of freedom.
    """
    populations, ages, years, products, binomial = layout[0], layout[1], layout[2], layout[3], layout[4]
    level, loadings, indices, rest = layout[5], layout[7], layout[8], layout[9]
    block, series = ages * years, populations * ages
    saturated = data[2 * series * years :]
    work, value, weight = np.empty(block), np.empty(block), np.empty(block)
    total = 0.0
    # A population's cells run year by year, so that every inner loop is along the ages.
    for population in range(begin, end):
        row = population * ages
        own_level = memory[level + row :]
        for year in range(years):
            predictor = work[year * ages :]
            for age in range(ages):
                predictor[age] = own_level[age]
            for product in range(products):
                index = memory[indices + (product * populations + population) * years + year]
                loading = memory[loadings + product * series + row :]
                for age in range(ages):
                    predictor[age] += loading[age] * index
        if rest >= 0:
            extra = memory[rest + population * block :]
            for cell in range(block):
                work[cell] += extra[cell]
        deaths = data[2 * population * block :]
        _cell_terms(binomial != 0, deaths, deaths[block:], work, value)
        set_weights(layout, memory, population, weight)
        level_adjoint = adjoint[level + row :]
        for year in range(years):
            slope, kernel = work[year * ages :], value[year * ages :]
            for age in range(ages):
                slope[age] *= weight[age]
                level_adjoint[age] += slope[age]
            if year:
                for age in range(ages):
                    value[age] += kernel[age]
            for product in range(products):
                at = indices + (product * populations + population) * years + year
                index, index_adjoint = memory[at], 0.0
                loading = memory[loadings + product * series + row :]
                loading_adjoint = adjoint[loadings + product * series + row :]
                for age in range(ages):
                    index_adjoint += slope[age] * loading[age]
                for age in range(ages):
                    loading_adjoint[age] += slope[age] * index
                adjoint[at] += index_adjoint
        if rest >= 0:
            extra = adjoint[rest + population * block :]
            for cell in range(block):
                extra[cell] += work[cell]
        total += series_terms(layout, data, memory, adjoint, population, saturated[row:], value, weight)
    return total
