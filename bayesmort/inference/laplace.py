"""A normal approximation to the posterior.

The joint mode of a hierarchical model pulls its spreads towards zero. So Newton's method moves the
other parameters to their mode given the spreads, and the spreads to where their gradient averages zero
over the others' uncertainty, as in the EM algorithm.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.inference.curvature import Blocks, Curvature, Root
from bayesmort.inference.logp import Density

_PAIRS = 12
_MOST_ROUNDS = 150


@dataclass(frozen=True)
class Approximation:
    mean: np.ndarray
    root: Root
    converged: bool

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.mean + self.root.times(rng.standard_normal((len(self.mean), count))).T


def approximate(density: Density, rng: np.random.Generator) -> Approximation:
    blocks, spreads = Blocks(density.owner), density.is_variance
    point = density.start.copy()
    if not np.isfinite(density(point)[0]):
        raise ValueError("The model gives the data no probability at its starting values. Check the priors.")
    # The same draws in every round make the iteration deterministic, so that it can settle.
    standard = rng.standard_normal((len(point), _PAIRS))
    standard *= ~spreads[:, None] / np.sqrt((standard**2).mean(1, keepdims=True))
    for _ in range(_MOST_ROUNDS):
        latent = Curvature.measure(density, blocks, point, ~spreads)
        root = (latent + _identity(blocks, spreads)).root()
        offsets = root.times(standard).T
        offsets = np.concatenate([offsets, -offsets])
        point, latent_gain = _climb(density, point, np.zeros((1, len(point))), root, ~spreads)
        spread = Curvature.measure(density, blocks, point + offsets[0], spreads)
        point, spread_gain = _climb(
            density, point, offsets, (spread + _identity(blocks, ~spreads)).root(), spreads
        )
        if converged := latent_gain < 0.05 + 2e-4 * len(point) and spread_gain < 0.05:
            break
    return Approximation(point, (latent + spread).root(), converged)


def _identity(blocks: Blocks, among: np.ndarray) -> Curvature:
    shared, own = blocks.split(among.astype(float))
    return Curvature(
        blocks, np.diag(shared), own[..., None] * np.eye(own.shape[1]), np.zeros((*own.shape, len(shared)))
    )


def _climb(
    density: Density, point: np.ndarray, offsets: np.ndarray, root: Root, among: np.ndarray
) -> tuple[np.ndarray, float]:
    """A Newton step on the mean log density around a point. Also returns the gain it aimed for."""

    def averaged(centre: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(density(centre + offset) for offset in offsets), strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0) * among

    with np.errstate(all="ignore"):
        value, gradient = averaged(point)
        step = root.solve(gradient)
        gain = float(gradient @ step / 2)
        # A spread changes by at most a factor of e in one round.
        length = min(1.0, 1 / max(np.max(abs(step[density.is_variance]), initial=0), 1e-12))
        for _ in range(12):
            if averaged(point + length * step)[0] > value:
                return point + length * step, gain
            length /= 3
    return point, gain
