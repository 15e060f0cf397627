"""Starting values: a weighted SVD of the residuals, refined by alternating least squares."""

import numpy as np

from bayesmort.models.cells import Cells
from bayesmort.models.components import Guess, Level, Loading
from bayesmort.models.followers import OwnIndex, OwnLoading
from bayesmort.models.terms import Terms, Values


def working_response(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's rate on the link's scale, finite at zero deaths, and its rough precision."""
    exposure = cells.size.sum(-1, keepdims=True)
    deaths = (cells.size * cells.rate).sum(-1, keepdims=True)
    overall = max(deaths.sum() / exposure.sum(), 1e-12)
    # A hundredth of a cell keeps a series without deaths finite.
    extra = 0.01 * np.median(cells.size[cells.observed])
    by_age = (deaths.sum(0) + extra * overall / 100) / (exposure.sum(0) + extra)
    mean = np.where(deaths > 0, deaths / np.maximum(exposure, 1e-300), by_age)
    predictor = np.broadcast_to(cells.scale.predictor(np.minimum(mean, 0.999)), cells.shape)
    for _ in range(2):
        residual, variance = cells.residuals(predictor, cells.dispersion(predictor) / 10)
        response = predictor + np.clip(residual, -3, 3)
        weights = 1 / variance
        yearly = (weights * (response - predictor)).sum(1) / (weights.sum(1) + 1e-12)
        predictor = predictor + yearly[:, None, :]
    return response, 1 / cells.residuals(predictor, cells.dispersion(predictor))[1]


def starting_values(terms: Terms, offset: np.ndarray | float = 0.0, sweeps: int = 6) -> dict[str, Guess]:
    cells = terms.cells
    response, weights = working_response(cells)
    values = terms.neutral()
    precisions = {name: np.zeros_like(value) for name, value in values.items()}
    order = sorted(terms.free, key=lambda name: not isinstance(terms.components[name], Level))
    for sweep in range(sweeps):
        for name in order:
            component = terms.components[name]
            residual = response - offset - terms.predictor(values)
            if sweep == 0 and isinstance(component, Loading):
                values[name] = _leading_pattern(component, residual, weights, values[name])
            else:
                values[name], precisions[name] = _update(terms, values, name, residual, weights)
        values = terms.rescale(values)
        if sweep >= 2:
            predictor = terms.predictor(values) + offset
            residual, variance = cells.residuals(predictor, cells.dispersion(predictor))
            # A lone death is a huge residual of little weight. Cutting it short would sink the level.
            reach = np.maximum(3, 10 * np.sqrt(variance))
            response, weights = predictor + np.clip(residual, -reach, reach), 1 / variance
    return {name: Guess(values[name], precisions[name], terms.unit(name)) for name in values}


def _leading_pattern(
    loading: Loading, residual: np.ndarray, weights: np.ndarray, even: np.ndarray
) -> np.ndarray:
    if loading._dims() != ("age",):
        return even
    total = weights.sum(0)
    by_age = np.sqrt(total.mean(1)) + 1e-12
    pooled = (weights * residual).sum(0) / (total + 1e-12)
    pattern = np.linalg.svd(by_age[:, None] * pooled, full_matrices=False)[0][:, 0] / by_age
    # A pattern that sums to nearly zero cannot be scaled to sum to 1.
    return pattern / pattern.sum() if abs(pattern.sum()) > 0.3 * abs(pattern).sum() else even


def _update(
    terms: Terms, values: Values, name: str, residual: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    component, current = terms.components[name], values[name]
    slope = terms.slope(values, name)
    precision = terms.gather(name, weights * slope**2)
    pull = terms.gather(name, weights * slope * residual)
    neutral = component._neutral(terms.cells)
    if isinstance(component, Loading):
        ridge = (4.0 if isinstance(component, OwnLoading) else 0.25) / neutral**2
    else:
        ridge = np.full(current.shape, 1e-6)
    value = (precision * current + pull + ridge * neutral) / (precision + ridge)
    if component._axis in ("year", "cohort"):
        value = fill_gaps(value, precision > 0, trending=component._axis == "year")
    if isinstance(component, OwnIndex) and component.by_population:
        value[terms.cells.populations == component.reference] = 0
    if isinstance(component, OwnLoading):
        value = value + (1 - value.sum(-1, keepdims=True)) * neutral
    return component._constrained(terms.cells, value), precision


def fill_gaps(series: np.ndarray, known: np.ndarray, trending: bool) -> np.ndarray:
    """Interpolate along the last axis. The ends continue the mean step if `trending`, else stay level."""
    if known.all():
        return series
    filled = np.atleast_2d(series).copy()
    steps = np.arange(filled.shape[-1])
    for row, seen in zip(filled, np.atleast_2d(known), strict=True):
        if (at := np.flatnonzero(seen)).size:
            drift = (row[at[-1]] - row[at[0]]) / max(at[-1] - at[0], 1) if trending else 0
            row[:] = np.interp(steps, at, row[at]) + drift * (steps - np.clip(steps, at[0], at[-1]))
    return filled.reshape(series.shape)
