"""The Laplace approximation: a normal distribution with the posterior's curvature.

The joint mode of a hierarchical model pulls its scales θ towards zero. So the other parameters u and the
scales take turns, as in the EM algorithm. With H the negative Hessian in u, Newton's method solves

    ∂/∂u log p(u, θ | data) = 0    and    E[∂/∂θ log p(u + e, θ | data)] = 0,  e ~ Normal(0, H⁻¹).

References
----------
Tierney and Kadane (1986). Accurate approximations for posterior moments and marginal densities. Journal of
the American Statistical Association 81, 82-86.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.inference.curvature import Blocks, CholeskyFactor, Curvature
from bayesmort.inference.logp import Density

# Antithetic pairs of draws of e, over which the expectation is taken.
_PAIRS = 12
_MAX_ROUNDS = 150


@dataclass(frozen=True)
class Approximation:
    mean: np.ndarray
    factor: CholeskyFactor
    converged: bool

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.mean + self.factor.times(rng.standard_normal((len(self.mean), count))).T


def approximate(density: Density, rng: np.random.Generator) -> Approximation:
    blocks, scales = Blocks(density.owner), density.is_variance
    point = density.start.copy()
    if not np.isfinite(density(point)[0]):
        raise ValueError("The model gives the data no probability at its starting values. Check the priors.")
    # The same draws in every round make the iteration deterministic, so that it can settle.
    standard = rng.standard_normal((len(point), _PAIRS))
    standard *= ~scales[:, None] / np.sqrt((standard**2).mean(1, keepdims=True))
    for _ in range(_MAX_ROUNDS):
        latent = Curvature.measure(density, blocks, point, ~scales)
        factor = (latent + _identity(blocks, scales)).inverse_factor()
        offsets = factor.times(standard).T
        offsets = np.concatenate([offsets, -offsets])
        point, latent_gain = _newton_step(density, point, np.zeros((1, len(point))), factor, ~scales)
        of_scales = Curvature.measure(density, blocks, point + offsets[0], scales)
        point, scale_gain = _newton_step(
            density, point, offsets, (of_scales + _identity(blocks, ~scales)).inverse_factor(), scales
        )
        if converged := latent_gain < 0.05 + 2e-4 * len(point) and scale_gain < 0.05:
            break
    return Approximation(point, (latent + of_scales).inverse_factor(), converged)


def _identity(blocks: Blocks, among: np.ndarray) -> Curvature:
    shared, own = blocks.split(among.astype(float))
    return Curvature(
        blocks, np.diag(shared), own[..., None] * np.eye(own.shape[1]), np.zeros((*own.shape, len(shared)))
    )


def _newton_step(
    density: Density, point: np.ndarray, offsets: np.ndarray, factor: CholeskyFactor, among: np.ndarray
) -> tuple[np.ndarray, float]:
    """A Newton step on the mean log density around a point. Also returns the gain it aimed for."""

    def averaged(centre: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(density(centre + offset) for offset in offsets), strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0) * among

    with np.errstate(all="ignore"):
        value, gradient = averaged(point)
        step = factor.times(factor.transposed_times(gradient[:, None]))[:, 0]
        gain = float(gradient @ step / 2)
        # A scale changes by at most a factor of e in one round.
        length = min(1.0, 1 / max(np.max(abs(step[density.is_variance]), initial=0), 1e-12))
        for _ in range(12):
            if averaged(point + length * step)[0] > value:
                return point + length * step, gain
            length /= 3
    return point, gain
