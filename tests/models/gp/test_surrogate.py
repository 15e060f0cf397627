"""Importance sampling of scales, against quadrature."""

import numpy as np
import pytest
from scipy import optimize, special

from bayesmort.models import importance
from bayesmort.models.gp import surrogate
from tests.monte_carlo import SEED, bound


@pytest.mark.parametrize(
    ("degrees", "shares"), [(20, [0.5, 0.2]), (1000, [1.0, 0.0003])], ids=["a ridge", "a cliff"]
)
def test_scales_that_are_seen_only_through_a_sum_of_variances_are_found(degrees, shares):
    """Four more scales keep their prior."""

    def log_likelihood(scores):
        variance = np.exp(2 * scores[:, :2]) @ shares
        return -degrees / 2 * (np.log(variance) + 1 / variance)

    def cost(scores):
        return scores @ scores / 2 - log_likelihood(scores[None])[0]

    mode = optimize.minimize(cost, np.zeros(6)).x
    covariance = importance.laplace_covariance(lambda at: optimize.approx_fprime(at, cost), mode)
    rng = np.random.default_rng(SEED)
    points, weights = surrogate.sample(log_likelihood, np.exp, mode, covariance, 2000, 8000, rng)
    size = importance.effective_size(weights)
    assert size >= 2000

    grid = np.stack(np.meshgrid(*[np.linspace(-6, 4, 900)] * 2), -1).reshape(-1, 2)
    masses = special.softmax(log_likelihood(grid) - (grid**2).sum(1) / 2)
    for statistic in (lambda z: z, np.square, lambda z: 1.0 * (z < 0)):
        mean, sd = masses @ statistic(grid), np.sqrt(np.cov(statistic(grid).T, aweights=masses).diagonal())
        # A chain's draw resembles its starting point, which can double the variance.
        assert (abs(weights @ statistic(points[:, :2]) - mean) < bound(6) * sd * np.sqrt(2 / size)).all()
    assert (abs(weights @ points[:, 2:] ** 2 - 1) < bound(4) * np.sqrt(2 / size)).all()
