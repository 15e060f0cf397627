"""Importance sampling of the scales from a cheap stand-in for their posterior.

Many populations pin down sums of variances, and put a cliff above a small scale whose lower tail is the
prior's. No elliptical proposal in the logarithms fits that. The log likelihood is, however, nearly quadratic
in the scales themselves. So each batch is drawn from the prior times a quadratic that is fitted to all the
points so far, and is weighed by the exact likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmort.jit import compiled
from bayesmort.models import importance
from bayesmort.vector_math import exp

# The weights of a smaller batch would say too little about its efficiency.
_BATCH, _MIN_BATCH = 128, 32
# A point counts in the fit by this power of its posterior density, so that the tails count too.
_FIT_POWER = 0.2
# The fit is shrunk to the curvature at the mode as if by so many points, since it has about 100 coefficients.
_RIDGE = 0.3
# The stand-in's likelihood is raised to this power, which keeps its tails heavier than the posterior's.
_TEMPERING = 0.92
# Gibbs sampling runs on a grid of so many scores, which reaches so many prior sds past the mode and zero.
_GRID, _REACH, _SWEEPS = 96, 5.0, 12


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """The log likelihood as constant + by_score·z + by_scale·s + s' curvature s / 2, up to `ceiling`."""

    constant: float
    by_score: np.ndarray
    by_scale: np.ndarray
    curvature: np.ndarray
    ceiling: float

    def unbounded(self, scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
        quadratic = ((scales @ self.curvature / 2 + self.by_scale) * scales).sum(1)
        return self.constant + scores @ self.by_score + quadratic

    def __call__(self, scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return _TEMPERING * np.minimum(self.unbounded(scores, scales), self.ceiling)

    def gibbs(
        self, scores: np.ndarray, scales: np.ndarray, grid: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Move rows of scores and scales in place. `grid` has each node's score, scale and log prior."""
        numbers = (self.constant, self.by_score, self.by_scale, self.curvature, self.ceiling)
        _gibbs(
            *numbers,
            scores,
            scales,
            np.ascontiguousarray(grid.T),
            rng.random((len(scores), _SWEEPS, grid.shape[2])),
        )

    def refitted(
        self, scores: np.ndarray, scales: np.ndarray, values: np.ndarray, sd: np.ndarray
    ) -> "_Quadratic":
        """By weighted ridge regression of its errors. `sd` holds the posterior sds, which set the units."""
        density, count = values - (scores**2).sum(1) / 2, len(sd)
        weights, (first, second) = np.exp(_FIT_POWER * (density - density.max())), np.triu_indices(count)
        units = np.concatenate([[1], sd, sd, sd[first] * sd[second]])
        design = np.column_stack([np.ones(len(scores)), scores, scales, scales[:, first] * scales[:, second]])
        design, errors = design / units, values - self.unbounded(scores, scales)
        means = np.average(design, 0, weights)
        weighted = (design - means).T * (weights / weights.mean())
        ridge = _RIDGE * np.eye(len(units))
        change = np.linalg.solve(weighted @ (design - means) + ridge, weighted @ errors)
        constant = self.constant + np.average(errors, 0, weights) - means @ change
        _, by_score, by_scale, products = np.split(change / units, [1, 1 + count, 1 + 2 * count])
        upper = np.zeros((count, count))
        upper[first, second] = products
        curvature = self.curvature + upper + upper.T
        # A quadratic can grow without end where there are no points.
        return _Quadratic(
            constant, self.by_score + by_score, self.by_scale + by_scale, curvature, values.max()
        )


@compiled(fastmath=("contract",))
def _gibbs(
    constant: float,
    by_score: np.ndarray,
    by_scale: np.ndarray,
    curvature: np.ndarray,
    ceiling: float,
    scores: np.ndarray,
    scales: np.ndarray,
    grid: np.ndarray,
    uniform: np.ndarray,
) -> None:
    masses = np.empty(grid.shape[1])
    for chain, sweep, term in np.ndindex(uniform.shape):
        scores[chain, term] = scales[chain, term] = 0
        others, slope = constant, by_scale[term]
        for row in range(len(curvature)):
            half = by_scale[row]
            for column in range(len(curvature)):
                half += curvature[row, column] * scales[chain, column] / 2
            others += by_score[row] * scores[chain, row] + half * scales[chain, row]
            slope += curvature[term, row] * scales[chain, row]
        highest = -np.inf
        for node in range(len(masses)):
            score, scale, prior = grid[term, node, 0], grid[term, node, 1], grid[term, node, 2]
            value = others + by_score[term] * score + (slope + curvature[term, term] / 2 * scale) * scale
            masses[node] = _TEMPERING * min(value, ceiling) + prior
            highest = max(highest, masses[node])
        for node in range(len(masses)):
            masses[node] = exp(max(masses[node] - highest, -50.0))
        left, node = uniform[chain, sweep, term] * masses.sum(), 0
        while left > masses[node] and node < len(masses) - 1:
            left -= masses[node]
            node += 1
        scores[chain, term], scales[chain, term] = grid[term, node, 0], grid[term, node, 1]


def sample(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    scales_of: Callable[[np.ndarray], np.ndarray],
    mode: np.ndarray,
    covariance: np.ndarray,
    wanted: float,
    most: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights: until the effective sample size is `wanted`, or there are `most` points.

    The points are normal scores under the prior, and `scales_of` turns each column into its scale. The first
    batch comes from a t distribution around the mode. Each batch counts by its effective size.
    """
    sd, centre = np.sqrt(np.diag(covariance)), scales_of(mode)
    unit = np.maximum((scales_of(mode + 0.01) - centre) / 0.01, 1e-300)

    def relative(scores: np.ndarray) -> np.ndarray:
        return (scales_of(scores) - centre) / unit

    # The nodes lie close together within a few posterior sds, and ever further apart beyond.
    low, high = np.arcsinh(
        (np.array([np.minimum(mode, 0) - _REACH, np.maximum(mode, 0) + _REACH]) - mode) / sd
    )
    nodes = mode + sd * np.sinh(np.linspace(low, high, _GRID))
    grid = np.stack([nodes, relative(nodes), np.log(np.gradient(nodes, axis=0)) - nodes**2 / 2])
    at_mode = _Quadratic(0.0, mode, 0 * mode, np.eye(len(mode)) - np.linalg.inv(covariance), np.inf)

    proposal = importance.Proposal(mode, covariance)
    points = proposal.draw(min(_BATCH, most), rng)
    values = log_likelihood(points)
    logs = values - (points**2).sum(1) / 2 - proposal.log_density(points)
    weights = np.empty(0)
    while True:
        batch = special.softmax(logs)
        weights = np.append(weights, batch * importance.effective_size(batch))
        if (size := weights.sum()) >= wanted or len(points) >= most:
            return points, weights / size
        stand_in = at_mode.refitted(points, relative(points), values, sd)
        # The chains start from the weighted points, and so are near their target from the first sweep.
        # The last batch is a little larger than the efficiency of the one before calls for.
        needed = int((wanted - size) * len(batch) / importance.effective_size(batch)) + _MIN_BATCH
        scores = points[importance.resample(weights / size, min(_BATCH, needed, most - len(points)), rng)]
        scales = relative(scores)
        stand_in.gibbs(scores, scales, grid, rng)
        new = log_likelihood(scores)
        points, values, logs = (
            np.vstack([points, scores]),
            np.append(values, new),
            new - stand_in(scores, scales),
        )
