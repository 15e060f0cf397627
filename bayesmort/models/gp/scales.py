"""The posterior of each layer's scales, with every Gaussian term integrated out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import optimize, special

from bayesmort.models import importance
from bayesmort.models.gp import constants, surrogate
from bayesmort.models.gp.layers import Hierarchy, Layer, Measure
from bayesmort.models.priors import Prior
from bayesmort.simd import WIDTH
from bayesmort.threads import shared_map

NAMES = tuple(f"sigma_{term}" for term in constants.SCALES)
# The search for the mode stays within so many prior sds. It stops when no scale would move by this many more,
# or when so many steps together have added no more than that to the log density.
_MAX_DISTANCE, _TOLERANCE, _IDLE_STEPS = 8.0, 0.05, 3
_STEP = 1e-4
# The normal scores at which a member's multiplier is tried.
_MULTIPLIER_GRID = np.linspace(-4, 4, 9)


def default_priors(layers: Sequence[Layer]) -> dict[str, Prior]:
    """The prior of each scale, with an element for each layer."""
    medians = np.log([layer.medians for layer in layers]).T
    return {
        name: Prior("LogNormal", mu=mu, sigma=[layer.scale_sd for layer in layers])
        for name, mu in zip(NAMES, medians, strict=True)
    }


# The priors on positive numbers, under PyMC's parameters. A half distribution is folded at zero.
_FAMILIES: dict[str, Any] = {
    "Uniform": lambda lower, upper: scipy.stats.uniform(lower, upper - lower),
    "Beta": lambda alpha, beta: scipy.stats.beta(alpha, beta),
    "HalfNormal": lambda sigma: scipy.stats.norm(0, sigma),
    "HalfStudentT": lambda nu, sigma: scipy.stats.t(nu, 0, sigma),
    "HalfCauchy": lambda beta: scipy.stats.cauchy(0, beta),
    "Gamma": lambda alpha, beta: scipy.stats.gamma(alpha, scale=1 / beta),
    "InverseGamma": lambda alpha, beta: scipy.stats.invgamma(alpha, scale=beta),
    "Exponential": lambda lam: scipy.stats.expon(scale=1 / lam),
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
    `free` stay at their medians. The search for the mode begins at `start`.
    """

    hierarchy: Hierarchy
    index: int
    priors: Mapping[str, Prior]
    later: Sequence[np.ndarray]
    free: np.ndarray
    contrasts: tuple[list[Measure], float]
    start: np.ndarray

    @property
    def layer(self) -> Layer:
        return self.hierarchy.layers[self.index]

    def scales(self, scores: np.ndarray) -> np.ndarray:
        every = np.zeros((*scores.shape[:-1], len(NAMES)))
        every[..., self.free] = scores
        return prior_scales(self.priors, self.index, every)

    @cached_property
    def _factors(self) -> list[tuple[float, np.ndarray | float]]:
        """For each contrast, the factor on this layer's variances, and what the later layers add."""
        every = (self.hierarchy.factors(each.combination)[self.index :] for each in self.contrasts[0])
        return [(own, sum(map(np.multiply, others, self.later))) for own, *others in every]

    def log_likelihood(self, scales: np.ndarray, gradient: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log marginal likelihood of each row of scales, and if asked the derivative by its one row."""
        (measures, power), variances = self.contrasts, self.layer.variances(scales)

        def of_member(measure: Measure, factors: tuple[float, Any]) -> tuple[np.ndarray, np.ndarray]:
            own, later = factors
            values, slope = measure.series.log_likelihood(own * variances + later, gradient)
            return values, 2 * own * scales[0] * slope[: len(NAMES)]

        total, slope = np.zeros(len(scales)), np.zeros(len(NAMES))
        for values, by_scale in shared_map(of_member, measures, self._factors):
            total, slope = total + values, slope + by_scale
        return power * total, power * slope

    def _cost(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        scales, moved = self.scales(np.stack([scores, scores + _STEP]))
        (value,), slope = self.log_likelihood(scales[None], gradient=True)
        return scores @ scores / 2 - value, scores - (slope * (moved - scales) / _STEP)[self.free]

    @cached_property
    def mode(self) -> optimize.OptimizeResult:
        costs: list[float] = []

        def idle() -> bool:
            return len(costs) > _IDLE_STEPS and costs[-1 - _IDLE_STEPS] - costs[-1] < _TOLERANCE

        def stop_if_idle(intermediate_result: optimize.OptimizeResult) -> None:
            costs.append(intermediate_result.fun)
            if idle():
                raise StopIteration

        result = optimize.minimize(
            self._cost,
            self.start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_MAX_DISTANCE, _MAX_DISTANCE)] * len(self.free),
            callback=stop_if_idle,
            options={"gtol": _TOLERANCE, "ftol": 0},
        )
        result.success = result.success or idle()
        return result

    def with_multipliers(self) -> "LayerPosterior":
        """The same, with each member as restless as its own data say: empirical Bayes, given the mode."""
        logs, multipliers = constants.MULTIPLIER_SD * _MULTIPLIER_GRID, np.ones(len(self.layer.members))
        scales = self.scales(self.mode.x)[None]

        def of_member(measure: Measure, factors: tuple[float, Any]) -> float:
            (own, later), share = factors, (self.layer.loadings[measure.member] @ measure.combination) ** 2
            tried = self.layer.variances(scales * np.sqrt(1 + share / own * np.expm1(2 * logs))[:, None])
            density = measure.series.log_likelihood(own * tried + later)[0] - _MULTIPLIER_GRID**2 / 2
            fine = np.linspace(logs[0], logs[-1], 20 * len(logs))
            return np.exp(special.softmax(scipy.interpolate.CubicSpline(logs, density)(fine)) @ fine)

        measures, layers = self.contrasts[0], list(self.hierarchy.layers)
        multipliers[[each.member for each in measures]] = list(shared_map(of_member, measures, self._factors))
        layers[self.index] = replace(self.layer, multipliers=multipliers)
        return replace(self, hierarchy=replace(self.hierarchy, layers=layers), start=self.mode.x)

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
        """Scales by importance resampling, and their effective sample size.

        The smoother takes `WIDTH` draws of one point for the price of one. So where the draws are many, they
        are resampled in blocks of that size, and a few more points make up for the coarser weights.
        """
        blocks = count // WIDTH
        # Rounding the weights to whole blocks adds up to 1 / (4 × blocks) to the sum of their squares.
        needed = 1 / (1 / wanted - 1 / (4 * blocks)) if wanted < blocks and not count % WIDTH else None
        points, weights = self.weighted_scores(needed or wanted, most, rng)
        if needed:
            chosen = importance.resample(weights, blocks, rng)
            if (size := importance.effective_size(np.bincount(chosen) / blocks)) >= wanted:
                return self.scales(points[rng.permutation(chosen.repeat(WIDTH))]), size
        chosen = importance.resample(weights, count, rng)
        return self.scales(points[chosen]), importance.effective_size(weights)


def posteriors(
    hierarchy: Hierarchy, priors: Mapping[str, Prior], learn_drift: bool = True
) -> list[LayerPosterior]:
    """Each layer's posterior. The scales of the drift are learned only where a layer has one."""
    found: list[LayerPosterior] = []
    for index, layer in reversed(list(enumerate(hierarchy.layers))):
        free = np.flatnonzero([(layer.trending and learn_drift) or "drift" not in name for name in NAMES])
        later = [each.layer.variances(each.scales(each.mode.x)) for each in found]
        contrasts = hierarchy.contrasts(index)
        posterior = LayerPosterior(hierarchy, index, priors, later, free, contrasts, np.zeros(len(free)))
        # The one contrast of two members cannot tell which of them is the restless one.
        found.insert(0, posterior.with_multipliers() if len(layer.members) > 2 else posterior)
        hierarchy = found[0].hierarchy
    return found
