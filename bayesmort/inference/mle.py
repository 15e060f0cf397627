"""Weighted maximum likelihood for any structure, by Levenberg-Marquardt steps under linear constraints.

With gradient g, information I and constraints C, a step d solves (I + λ diag I) d + Cᵀ μ = g and C d = 0.
The first steps use the expected information (Fisher scoring), and later ones the observed. Where that
is indefinite, λ rises until the sum is not, and a step by scoring follows. The first kind of step soon leaves
a saddle, and the second follows a flat ridge. Each has its own λ.

References
----------
Marquardt (1963). An algorithm for least-squares estimation of nonlinear parameters. Journal of the Society
for Industrial and Applied Mathematics 11, 431-441.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from bayesmort.errors import DataWarning, Message, Option, OptionError, warn
from bayesmort.models.base import Model
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.point import as_posterior
from bayesmort.models.solving import Solution
from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Fixed, Level, Loading
from bayesmort.models.terms.initial import starting_values
from bayesmort.models.terms.predictor import Terms, Values
from bayesmort.models.time_series import fill_gaps

_MAX_STEPS = 300
_SCORING_STEPS = 5
_TOLERANCE = 1e-10
# Under more damping than this a step is lost in rounding.
_MAX_DAMPING = 1e8
# Marquardt's factor, by which a failed step raises the damping and a good one lowers it.
_DAMPING_FACTOR = 10
_DENSE_PARAMETERS = 450


def maximum_likelihood(model: Model, cells: Cells, likelihood: Likelihood) -> Solution:
    """The estimate, as a posterior of one draw."""
    if not isinstance(model, Structure):
        raise OptionError("method", f"cannot be 'mle' for the {model.name} model.")
    whole = model.terms(cells)
    values, not_converged = whole.neutral(), []
    for group, products in model.stages(cells):
        everyone = len(group) == len(cells.populations)
        components = {
            name: whole.components[name] if everyone else replace(whole.components[name], by_population=False)
            for product in products
            for name in product
        }
        earlier = Terms(tuple(set(whole.products) - set(products)), whole.components, cells)
        terms = Terms(products, components, cells.select(group))
        fitted, converged = _best_fit(terms, earlier.predictor(values)[group])
        if not converged and (fallback := model.fallback()):
            # A stricter constraint may give the likelihood the maximum that it lacks.
            stricter = replace(terms, components={**components, **fallback.components})
            refitted, converged = _best_fit(stricter, earlier.predictor(values)[group])
            if converged:
                fitted = refitted
                warn(Message(f"In {cells.populations[group[0]]!r}, ", fallback.message), DataWarning)
        if not converged:
            not_converged.append(
                ", ".join(terms.free) + ("" if everyone else f" of {cells.populations[group[0]]}")
            )
        for name in terms.free:
            if whole.components[name].by_population and not everyone:
                values[name][group] = fitted[name]
            else:
                values[name] = fitted[name]
    for name, component in whole.components.items():
        if isinstance(component, Level):
            values[name] = component.completed(cells, values[name])
    variables = {name: (whole.components[name].dims(), values[name]) for name in whole.free}
    posterior = as_posterior(
        xr.Dataset(variables), model.trends(), cells, likelihood, whole.predictor(values)
    )
    failure = Message(
        f"{'; '.join(not_converged)} did not settle. The likelihood may have no finite maximum, as when a "
        "factor fits cells without deaths. Use ",
        Option("method", "nuts"),
        " to forecast",
    )
    return Solution(posterior, failure=failure if not_converged else "")


def _best_fit(terms: Terms, offset: np.ndarray) -> tuple[Values, bool]:
    # The maximum fits the noise too, and a smoothed loading can start on the wrong side of a ridge.
    guesses = starting_values(terms, offset, sweeps=3, smooth=False)
    start = {name: guess.value for name, guess in guesses.items()}
    starts = [start, *_other_starts(terms, start, offset)] if offset.any() else [start]
    fits = [_descend(terms, values, offset) for values in starts]
    values, _, converged = min(fits, key=lambda fit: fit[1] * (1 - 1e-6 * fit[2]))
    values = terms.rescale(values)
    for name in terms.free:
        component = terms.components[name]
        if component.axis in ("year", "cohort"):
            seen = terms.gather(name, terms.cells.observed.astype(float)) > 0
            values[name] = fill_gaps(values[name], seen, trending=True)
    return values, converged


def _other_starts(terms: Terms, start: Values, offset: np.ndarray) -> list[Values]:
    """A factor fitted to residuals has several optima. The leading singular vectors lie near them."""
    loading = next(name for name, part in terms.components.items() if isinstance(part, Loading))
    index = str(terms.index_of(loading))
    predictor = terms.predictor({**start, index: 0 * start[index]}) + offset
    residual, variance = (
        part[0] for part in terms.cells.residuals(predictor, terms.cells.dispersion(predictor).min() / 100)
    )
    weight = np.sqrt((1 / variance).mean(1, keepdims=True)) + 1e-12
    ages, sizes, years = np.linalg.svd(
        weight * (residual - residual.mean(1, keepdims=True)), full_matrices=False
    )
    return [
        {
            **start,
            loading: ages[:, rank] / weight[:, 0] * sizes[rank],
            index: years[rank] - years[rank].mean(),
        }
        for rank in range(min(2, len(sizes)))
    ]


def _descend(terms: Terms, values: Values, offset: np.ndarray) -> tuple[Values, float, bool]:
    cells = terms.cells
    ends = np.cumsum([values[name].size for name in terms.free])
    firsts = dict(zip(terms.free, [0, *ends[:-1]], strict=True))
    columns = np.column_stack([terms.flat_index(name) + first for name, first in firsts.items()])
    constraints = _constraints(terms, firsts, ends[-1])

    def deviance_at(trial: Values) -> tuple[float, np.ndarray]:
        predictor = terms.predictor(trial) + offset
        return float(cells.deviances(predictor).sum()), predictor

    (deviance, predictor), indefinite = deviance_at(values), False
    dampings = {"expected": 1e-4}
    floor = 1e-12 * (cells.size * cells.rate).sum()
    for count in range(_MAX_STEPS):
        mean = cells.link.mean(predictor)
        slopes = np.column_stack(
            [np.broadcast_to(terms.slope(values, name), cells.shape).ravel() for name in firsts]
        )
        excess = cells.size * (cells.rate - mean)
        gradient = np.bincount(columns.ravel(), (slopes * excess.reshape(-1, 1)).ravel(), ends[-1])
        information = _information(
            columns, slopes, (cells.size * cells.link.variance(mean)).ravel(), ends[-1]
        )
        kind = "expected"
        if count >= _SCORING_STEPS and isinstance(information, np.ndarray) and not indefinite:
            # Where a factor explains little, steps by the expected information alone are very slow.
            information -= _bilinear_curvature(terms, values, firsts, excess, ends[-1])
            kind = "observed"
        solve, damping = _solver(information, constraints, gradient), dampings.get(kind, dampings["expected"])
        lower, indefinite = np.inf, False
        while damping <= _MAX_DAMPING:
            if (step := solve(damping)) is None:
                indefinite = True
            else:
                trial = {
                    name: values[name] + step[first:end].reshape(values[name].shape)
                    for (name, first), end in zip(firsts.items(), ends, strict=True)
                }
                lower, moved = deviance_at({**values, **trial})
                if lower <= deviance:
                    break
            damping = max(damping * _DAMPING_FACTOR, 1e-8)
        gain = deviance - lower
        if gain > 0:
            values, deviance, predictor = {**values, **trial}, lower, moved
        if not gain > _TOLERANCE * deviance + floor * _TOLERANCE and (damping < 1e-5 or not gain > 0):
            return values, deviance, True
        dampings[kind] = max(damping / _DAMPING_FACTOR, 1e-11)
    return values, deviance, False


def _constraints(terms: Terms, firsts: dict[str, int], count: int) -> np.ndarray:
    rows = []
    for name, first in firsts.items():
        if not isinstance(terms.components[name], Fixed):
            own = terms.constraints(name)
            rows.append(np.pad(own, ((0, 0), (first, count - first - own.shape[1]))))
    return np.vstack(rows)


def _information(columns: np.ndarray, slopes: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The expected information: dense for a small model, else sparse."""
    if count <= _DENSE_PARAMETERS:
        places = columns[:, :, None] * count + columns[:, None, :]
        products = (slopes * weights[:, None])[:, :, None] * slopes[:, None, :]
        return np.bincount(places.ravel(), products.ravel(), count**2).reshape(count, count)
    rows = np.arange(0, columns.size + 1, columns.shape[1])
    entries = (slopes * np.sqrt(weights)[:, None]).ravel()
    jacobian = sparse.csr_array((entries, columns.ravel(), rows), shape=(len(columns), count))
    return jacobian.T @ jacobian


def _bilinear_curvature(
    terms: Terms, values: Values, firsts: dict[str, int], excess: np.ndarray, count: int
) -> np.ndarray:
    """What the residuals add to the Hessian, through the components that multiply each other."""
    half = np.zeros(count**2)
    for product in terms.products:
        for pair in combinations([name for name in product if name in firsts], 2):
            rows, columns = (terms.flat_index(name) + firsts[name] for name in pair)
            others = terms.multiply(values, tuple(name for name in product if name not in pair))
            half += np.bincount(rows * count + columns, (excess * others).ravel(), count**2)
    return half.reshape(count, count) + half.reshape(count, count).T


def _solver(
    information: np.ndarray, constraints: np.ndarray, gradient: np.ndarray
) -> Callable[[float], np.ndarray | None]:
    """The step for a given damping. None if it could lead to a saddle, and so needs more damping."""
    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, 1 / np.sqrt(np.maximum(diagonal, 1e-300)), 0)
    rows = constraints * scale
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    right = np.column_stack([gradient * scale, rows.T])
    if dense := isinstance(information, np.ndarray):
        # The last term leaves the step as it is, and outweighs curvature that the constraints rule out.
        matrix, identity = information * scale * scale[:, None] + rows.T @ rows, np.eye(len(scale))
    else:
        scaling = sparse.diags_array(scale)
        matrix, identity = scaling @ information @ scaling, sparse.eye_array(len(scale))

    def solve(damping: float) -> np.ndarray | None:
        damped = matrix + damping * identity
        if dense:
            _, solved, indefinite = lapack.dposv(damped, right)
            if indefinite:
                return None
        else:
            solved = splu(damped.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right)
        multipliers = (
            np.linalg.lstsq(rows @ solved[:, 1:], rows @ solved[:, 0], rcond=1e-15)[0] if len(rows) else []
        )
        return (solved[:, 0] - solved[:, 1:] @ multipliers) * scale

    return solve
