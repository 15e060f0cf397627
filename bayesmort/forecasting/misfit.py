"""What a structure leaves unexplained for years on end, learned from its residuals.

The residuals are split into a part that the populations share at each age, and each one's own part.
Every series is filtered against its sampling noise under a grid of dynamics, and weighs them by its
own evidence and by that of its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as counting
from itertools import product

import numpy as np

from bayesmort.forecasting.age_correlation import age_correlation_root
from bayesmort.forecasting.kalman import SLOPE_DECAY, run_filters
from bayesmort.forecasting.walks import fading
from bayesmort.inference.estimate import Estimate
from bayesmort.models.observation.cells import Cells, pooled_ratio

_RHO = (0.5, 0.8, 0.93, 0.98)
_LEVEL_SD = (0.002, 0.005, 0.01, 0.017, 0.028, 0.045, 0.075, 0.13)
_SLOPE_SD = (0.0003, 0.001, 0.003, 0.008)
_NOISE_MULTIPLE = (0.7, 0.88, 1.1)
_GRID = np.array(list(product(_RHO, _LEVEL_SD, _SLOPE_SD, _NOISE_MULTIPLE))).T.copy()

# The weight, in series, of the evidence from the same age elsewhere, from nearby ages, and from everywhere.
_SAME_AGE, _NEARBY_AGES, _EVERYWHERE = 5.0, 4.0, 2.0
_NEARBY_YEARS = 8.0
_FREE_CONSTANT = 0.5**2
_UNSEEN_TREND = 1.3
# Times `_volatility_change`, the furthest that a misfit can move: about a factor of 2 at old ages.
_REACH = 2.5


@dataclass(frozen=True, eq=False)
class Layer:
    """Series over (population, age): the probability of each candidate, and the last state under it."""

    probability: np.ndarray
    state: np.ndarray
    root: np.ndarray
    ages: np.ndarray
    years_seen: np.ndarray

    @property
    def noise_multiple(self) -> np.ndarray:
        return self.probability @ _GRID[3]

    def paths(
        self, row: int, count: int, rng: np.random.Generator, filtered: bool, random: bool
    ) -> Iterator[np.ndarray]:
        """One population's misfit over (draw, age), for each future year in turn."""
        probability, ages = self.probability[row], np.arange(self.probability.shape[1])
        if random:
            uniform = rng.random((len(ages), count))
            picks = [np.searchsorted(p.cumsum()[:-1], u) for p, u in zip(probability, uniform, strict=True)]
            chosen = np.transpose(picks)
        else:
            chosen = probability.argmax(1)[None]

        def shocks() -> np.ndarray | np.float32:
            return (
                rng.standard_normal(chosen.shape, dtype=np.float32) @ self.root if random else np.float32(0)
            )

        rho, level_sd, slope_sd = _GRID[:3, chosen].astype(np.float32)
        state = np.moveaxis(self.state[row], 1, 0)[:, ages, chosen] * np.float32(filtered)
        first, second, third = shocks(), shocks(), shocks()
        constant = state[0] + state[3] * first
        level = state[1] + state[4] * first + state[5] * second
        slope = state[2] + state[6] * first + state[7] * second + state[8] * third
        change = np.exp(_volatility_change(self.ages) * shocks())
        level_sd, slope_sd = level_sd * change, slope_sd * change
        # The fitted trend has absorbed the misfit's own mean step, which is therefore as unsure as a drift.
        unseen = _UNSEEN_TREND / np.sqrt(self.years_seen[row], dtype=np.float32)
        slope = slope + level_sd * unseen * shocks()
        del state
        start, bound = level, _REACH * _volatility_change(self.ages)
        for ahead in counting():
            level = rho * level + slope + level_sd * shocks()
            slope = np.float32(SLOPE_DECAY) * slope + slope_sd * (np.float32(fading(ahead)) * shocks())
            yield constant + start + bound * np.tanh((level - start) / bound)


@dataclass(frozen=True, eq=False)
class Misfit:
    """`dispersion`, over (population, age), is what the misfit leaves for sampling noise."""

    own: Layer
    shared: Layer | None
    dispersion: np.ndarray


def _volatility_change(ages: np.ndarray) -> np.ndarray:
    """The standard deviation of log(future volatility / past volatility).

    It is largest for young adults, whose mortality turns with drugs, violence and new infections.
    """
    return (0.3 + 0.35 * np.exp(-(((ages - 30) / 15) ** 2))).astype(np.float32)


def learn_misfit(estimate: Estimate) -> Misfit:
    cells, model = estimate.cells, estimate.model
    dispersion = _year_to_year_dispersion(cells, estimate.structural_predictor)
    floor = _least_dispersion(cells, dispersion)
    dispersion = np.maximum(dispersion, floor)
    least = floor / dispersion
    residuals, variances = cells.residuals(estimate.structural_predictor, dispersion[..., None])
    shared = None
    if len(cells.populations) > 1 and model.shares_trends():
        weights = 1 / (variances + 0.02**2)
        weights /= np.maximum(weights.sum(0), 1e-300)
        common = (weights * residuals).sum(0, keepdims=True)
        finite = np.where(cells.observed, variances, 0)
        common_variance = (weights**2 * finite).sum(0, keepdims=True)
        common_variance *= np.maximum(_noise_ratio(common, common_variance), least.mean(0))[..., None]
        shared = _learn_layer(common, common_variance, cells.ages, True)
        residuals = residuals - common
        own_variance = (
            np.maximum(finite * (1 - 2 * weights) + (weights**2 * finite).sum(0), 0.05 * finite)
            * cells.observed
        )
    else:
        own_variance = np.where(cells.observed, variances, 0)
    own_variance = own_variance * np.maximum(_noise_ratio(residuals, own_variance), least)[..., None]
    own = _learn_layer(residuals, own_variance, cells.ages, model.fits_each_level())
    noise = own.noise_multiple[..., None] * own_variance
    if shared is not None:
        noise = noise + shared.noise_multiple[..., None] * common_variance
    ratio = (noise / variances).sum(-1) / np.maximum(cells.observed.sum(-1), 1)
    return Misfit(own, shared, dispersion * np.where(cells.observed.any(-1), ratio, 1))


def _year_to_year_dispersion(cells: Cells, predictor: np.ndarray) -> np.ndarray:
    dispersion = cells.dispersion(predictor)
    residuals, variances = cells.residuals(predictor, dispersion)
    return dispersion[..., 0] * _noise_ratio(residuals, np.where(cells.observed, variances, 0))


def _least_dispersion(cells: Cells, dispersion: np.ndarray) -> np.ndarray:
    """A run of zeros does not vary, but that makes it no more precise than any other count."""
    zeros = (cells.observed & (cells.rate == 0)).sum(-1) / np.maximum(cells.observed.sum(-1), 1)
    return zeros**2 * (1 if cells.counted else np.median(dispersion, axis=1, keepdims=True))


def _noise_ratio(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """How large second differences are against their stated variance. Slow misfit hardly touches them."""
    seen = (variances[..., 2:] > 0) & (variances[..., 1:-1] > 0) & (variances[..., :-2] > 0)
    if not seen.any():
        return np.ones(residuals.shape[:2])
    expected = variances[..., 2:] + 4 * variances[..., 1:-1] + variances[..., :-2]
    squares = np.where(seen, np.diff(residuals, 2) ** 2 / np.where(seen, expected, 1), 0)
    total, count = squares.sum(-1), seen.sum(-1)
    pooled = pooled_ratio(total, count)
    # A series' own evidence counts against that of twenty years at the pooled value.
    return np.maximum((total + 20 * pooled) / (count + 20), 1e-6)


def _learn_layer(
    residuals: np.ndarray, variances: np.ndarray, ages: np.ndarray, free_constant: bool
) -> Layer:
    populations, _, years = residuals.shape
    constant = (
        np.full(residuals.shape[:2], _FREE_CONSTANT)
        if free_constant
        else _constant_variance(residuals, variances)
    )
    constant = np.where((variances > 0).any(-1), constant, 0 if free_constant else constant)
    scores = np.empty((*residuals.shape[:2], _GRID.shape[1]))
    states = np.empty((*residuals.shape[:2], 9, _GRID.shape[1]), np.float32)
    for row in range(populations):
        out = np.empty((len(ages), 10, _GRID.shape[1]))
        series = (np.ascontiguousarray(part[row], dtype=float) for part in (residuals, variances, constant))
        run_filters(*series, _GRID, out)
        scores[row], states[row] = out[:, 0], _with_cholesky(out[:, 1:])
    scores = _pooled(scores - scores.max(-1, keepdims=True), ages)
    probability = np.exp(scores - scores.max(-1, keepdims=True))
    probability /= probability.sum(-1, keepdims=True)
    noise = variances * (probability @ _GRID[3])[..., None]
    root = age_correlation_root(residuals, noise, ages, min(5, years // 2))
    return Layer(probability, states, root, ages, np.maximum((variances > 0).sum(-1) - 1, 2))


def _constant_variance(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """For a structure without a level for each series: how far the series' means spread at each age."""
    weights = np.where(variances > 0, 1 / np.maximum(variances, 1e-300), 0)
    information = np.maximum(weights.sum(-1), 1e-6)
    excess = ((weights * residuals).sum(-1) / information) ** 2 - 1 / information
    trust = 1 / (1 / information + 0.05**2) ** 2
    return np.broadcast_to(np.maximum((trust * excess).sum(0) / trust.sum(0), 0.02**2), information.shape)


def _pooled(scores: np.ndarray, ages: np.ndarray) -> np.ndarray:
    place = ages + 3 * np.log1p(ages)
    nearness = np.exp(-(((place - place[:, None]) / _NEARBY_YEARS) ** 2) / 2) - np.eye(len(ages))
    nearness *= np.minimum(1, _NEARBY_AGES / np.maximum(nearness.sum(1, keepdims=True), 1e-9))
    pooled = scores + nearness @ scores + _EVERYWHERE * scores.mean((0, 1))
    if (others := len(scores) - 1) > 0:
        pooled += min(_SAME_AGE / others, 1) * (scores.sum(0) - scores)
    return pooled


def _with_cholesky(state: np.ndarray) -> np.ndarray:
    """The three means, then the lower Cholesky factor of the covariance, row by row."""
    constant, level, slope, cc, cl, cs, ll, ls, ss = np.moveaxis(state, 1, 0)
    l00 = np.sqrt(np.maximum(cc, 1e-14))
    l10, l20 = cl / l00, cs / l00
    l11 = np.sqrt(np.maximum(ll - l10**2, 1e-14))
    l21 = (ls - l20 * l10) / l11
    l22 = np.sqrt(np.maximum(ss - l20**2 - l21**2, 0))
    return np.stack([constant, level, slope, l00, l10, l11, l20, l21, l22], axis=1)
