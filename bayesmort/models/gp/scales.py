"""The posterior of each layer's scales, with every Gaussian term integrated out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from bayesmort.models import importance
from bayesmort.models.gp import constants, surrogate
from bayesmort.models.gp.layers import Hierarchy, Layer, Measure
from bayesmort.models.priors import Prior
from bayesmort.threads import shared_map

NAMES = tuple(f"sigma_{term}" for term in constants.SCALES)
# The search for the mode stays within so many prior sds, and stops when no scale would move by this many
# more.
_MAX_DISTANCE, _TOLERANCE = 8.0, 0.05
_STEP = 1e-4


def default_priors(layers: Sequence[Layer]) -> dict[str, Prior]:
    """The prior of each scale, with an element for each layer."""
    medians = np.log([layer.medians for layer in layers]).T
    return {
        name: Prior("LogNormal", mu=mu, sigma=[layer.scale_sd for layer in layers])
        for name, mu in zip(NAMES, medians, strict=True)
    }


# The priors on positive numbers, under PyMC's parameters. A half distribution is folded at zero.
_FAMILIES: dict[str, Any] = {
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "HalfNormal": lambda sigma: stats.norm(0, sigma),
    "HalfStudentT": lambda nu, sigma: stats.t(nu, 0, sigma),
    "HalfCauchy": lambda beta: stats.cauchy(0, beta),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
    "Exponential": lambda lam: stats.expon(scale=1 / lam),
}


def prior_scales(priors: Mapping[str, Prior], layer: int, scores: np.ndarray) -> np.ndarray:
    """A layer's scales, along the last axis, that have these normal scores under their priors."""
    columns = [_quantile(priors[name], layer, scores[..., at]) for at, name in enumerate(NAMES)]
    return np.maximum(np.stack(columns, axis=-1), 1e-8)


def _quantile(prior: Prior, layer: int, scores: np.ndarray) -> np.ndarray:
    given = {name: value[layer] if np.ndim(value) else value for name, value in prior.parameters.items()}
    if prior.distribution == "LogNormal":
        return np.exp(given["mu"] + given["sigma"] * scores)
    above = special.ndtr(-scores) / (2 if prior.distribution.startswith("Half") else 1)
    return _FAMILIES[prior.distribution](**given).isf(above)


@dataclass(frozen=True, eq=False)
class LayerPosterior:
    """One layer's scales, as a function of standard normal variables: their normal scores under the prior.

    `later` holds the variances of the later layers, which an average of the populations does not quite
    remove. Their own contrasts measure them far better, so they stay at their modes. The scales outside
    `free` stay at their medians.
    """

    hierarchy: Hierarchy
    index: int
    priors: Mapping[str, Prior]
    later: Sequence[np.ndarray]
    free: np.ndarray

    @property
    def layer(self) -> Layer:
        return self.hierarchy.layers[self.index]

    def scales(self, scores: np.ndarray) -> np.ndarray:
        every = np.zeros((*scores.shape[:-1], len(NAMES)))
        every[..., self.free] = scores
        return prior_scales(self.priors, self.index, every)

    @cached_property
    def _contrasts(self) -> tuple[list[Measure], float]:
        return self.hierarchy.contrasts(self.index)

    def log_likelihood(self, scales: np.ndarray, gradient: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log marginal likelihood of each row of scales, and if asked the derivative by its one row."""
        (measures, power), variances = self._contrasts, self.layer.variances(scales)

        def of_member(measure: Measure) -> tuple[np.ndarray, np.ndarray]:
            own, *others = measure.factors[self.index :]
            both = own * variances + sum(
                factor * each for factor, each in zip(others, self.later, strict=True)
            )
            values, slope = measure.series.log_likelihood(both, gradient)
            return values, 2 * own * scales[0] * slope[: len(NAMES)]

        total, slope = np.zeros(len(scales)), np.zeros(len(NAMES))
        for values, by_scale in shared_map(of_member, measures):
            total, slope = total + values, slope + by_scale
        return power * total, power * slope

    def _cost(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        scales, moved = self.scales(np.stack([scores, scores + _STEP]))
        (value,), slope = self.log_likelihood(scales[None], gradient=True)
        return scores @ scores / 2 - value, scores - (slope * (moved - scales) / _STEP)[self.free]

    @cached_property
    def mode(self) -> optimize.OptimizeResult:
        count = len(self.free)
        bounds, options = [(-_MAX_DISTANCE, _MAX_DISTANCE)] * count, {"gtol": _TOLERANCE, "ftol": 0}
        return optimize.minimize(
            self._cost, np.zeros(count), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )

    @property
    def settled(self) -> bool:
        return bool(self.mode.success or abs(self.mode.jac).max() < 1)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the Laplace approximation."""
        return importance.laplace_covariance(lambda scores: self._cost(scores)[1], self.mode.x)

    def approximate(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scales from the Laplace approximation. A few, in antithetic pairs, serve all the draws."""
        normal = rng.standard_normal((constants.LAPLACE_POINTS // 2, len(self.free)))
        # With exactly unit covariance, the few points give the approximation's first two moments.
        left, _, right = np.linalg.svd(normal, full_matrices=False)
        steps = np.sqrt(len(normal)) * left @ right @ np.linalg.cholesky(self.covariance).T
        points = self.mode.x + np.stack([steps, -steps], axis=1).reshape(-1, len(self.free))
        return self.scales(points)[rng.permutation(count) % len(points)]

    def weighted_scores(
        self, wanted: float, most: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """An importance sample of the exact posterior."""
        return surrogate.sample(
            lambda scores: self.log_likelihood(self.scales(scores))[0],
            lambda scores: self.scales(scores)[..., self.free],
            self.mode.x,
            self.covariance,
            wanted,
            most,
            rng,
        )

    def sample(
        self, count: int, wanted: float, most: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Scales by importance resampling, and their effective sample size."""
        points, weights = self.weighted_scores(wanted, most, rng)
        chosen = points[importance.resample(weights, count, rng)]
        return self.scales(chosen), importance.effective_size(weights)


def posteriors(
    hierarchy: Hierarchy, priors: Mapping[str, Prior], learn_drift: bool = True
) -> list[LayerPosterior]:
    """Each layer's posterior. The scales of the drift are learned only where a layer has one."""
    found: list[LayerPosterior] = []
    for index, layer in reversed(list(enumerate(hierarchy.layers))):
        free = np.flatnonzero([(layer.trending and learn_drift) or "drift" not in name for name in NAMES])
        later = [each.layer.variances(each.scales(each.mode.x)) for each in found]
        found.insert(0, LayerPosterior(hierarchy, index, priors, later, free))
    return found
