"""Starting values: a weighted SVD of the residuals, refined by alternating least squares."""

import numpy as np

from bayesmort.models.observation.working import working_response
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import InitialEstimate
from bayesmort.models.terms.population import OwnIndex, OwnLoading
from bayesmort.models.terms.predictor import Terms, Values
from bayesmort.models.terms.smoothing import smoothed_loadings
from bayesmort.models.time_series import fill_gaps


def starting_values(
    terms: Terms, offset: np.ndarray | float = 0.0, sweeps: int = 6, smooth: bool = True
) -> dict[str, InitialEstimate]:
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
            # A free loading and a free index would fit each other's noise, which then passes for a pattern.
            if smooth and 0 < sweep < sweeps - 1 and type(component) is Loading:
                values[name] = smoothed_loadings(cells.ages, values[name], precisions[name])
        if sweep == 0:
            _leave_saddles(terms, values, response - offset, weights)
        values = terms.rescale(values)
        if sweep >= 2:
            predictor = terms.predictor(values) + offset
            residual, variance = cells.residuals(predictor, cells.dispersion(predictor))
            # A lone death gives a huge residual of little weight. Clipping it would bias the level down.
            reach = np.maximum(3, 10 * np.sqrt(variance))
            response, weights = predictor + np.clip(residual, -reach, reach), 1 / variance
    return {name: InitialEstimate(values[name], precisions[name], terms.unit(name)) for name in values}


def _leave_saddles(terms: Terms, values: Values, response: np.ndarray, weights: np.ndarray) -> None:
    """Tilt the even loadings of an index that is stuck at zero, since another fits all that they could."""
    for name, component in terms.components.items():
        if isinstance(component, Loading) and not isinstance(component, OwnLoading):
            index, loading = str(terms.index_of(name)), values[name]
            if abs(values[index]).max() < 1e-6 * terms.unit(index):
                values[name] = loading * np.linspace(0, 2, loading.size + 2)[1:-1].reshape(loading.shape)
                values[index] = _update(terms, values, index, response - terms.predictor(values), weights)[0]


def _leading_pattern(
    loading: Loading, residual: np.ndarray, weights: np.ndarray, even: np.ndarray
) -> np.ndarray:
    if loading.dims() != ("age",):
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
    score = terms.gather(name, weights * slope * residual)
    neutral = component.neutral(terms.cells)
    if isinstance(component, Loading):
        # The prior precision of a loading whose sd is twice its even share, or half of it for an own factor.
        ridge = (4.0 if isinstance(component, OwnLoading) else 0.25) / neutral**2
    else:
        ridge = np.full(current.shape, 1e-6)
    value = (precision * current + score + ridge * neutral) / (precision + ridge)
    if component.axis in ("year", "cohort"):
        value = fill_gaps(value, precision > 0, trending=component.axis == "year")
    if isinstance(component, OwnIndex) and component.by_population:
        value[terms.cells.populations == component.reference] = 0
    if isinstance(component, OwnLoading):
        value = value + (1 - value.sum(-1, keepdims=True)) * neutral
    return component.constrained(terms.cells, value), precision
