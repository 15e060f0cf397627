"""The GAMM's linear algebra and sampler, against dense matrices and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from bayesmort.models.gamm.regression import Mode, Regression
from bayesmort.models.gamm.sampling import weighted_scales
from bayesmort.models.gamm.terms import Part, Term
from bayesmort.models.importance import effective_size
from tests.monte_carlo import SEED, bound

GROUP = np.array([[0, 1], [2, 3], [0, 1]])


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(0)
    terms = [Term(str(tier), tier, (Part(str(tier), np.eye(2), 0.5, learned=tier < 2),)) for tier in range(3)]
    columns = rng.normal(size=(3, 2, 5, 6))
    return Regression(terms, columns, GROUP, rng.normal(size=(3, 2, 5)), rng.uniform(1, 4, (3, 2, 5)))


def dense(regression, log_scales):
    """The whole design matrix, the prior variances, and the posterior's mean and covariance."""
    design = np.zeros((6, 5, 22))
    for series, (columns, group) in enumerate(
        zip(regression.columns.reshape(6, 5, 6), GROUP.flat, strict=True)
    ):
        design[series][:, np.repeat([2 * series, 12 + 2 * group, 20], 2) + [0, 1] * 3] = columns
    design, weights = design.reshape(30, 22), regression.weights.ravel()
    prior = np.repeat([*np.exp(2 * log_scales), 0.25], [12, 8, 2])
    covariance = np.linalg.inv(design.T * weights @ design + np.diag(1 / prior))
    return design, prior, covariance @ design.T @ (weights * regression.response.ravel()), covariance


def test_draws_and_degrees_of_freedom_are_those_of_the_dense_posterior(regression):
    log_scales = np.array([-1.0, 0.3])
    design, _, mean, covariance = dense(regression, log_scales)
    tiers = regression.given(log_scales).draw(40_000, np.random.default_rng(1))
    draws = np.vstack([tier.reshape(-1, 40_000) for tier in tiers])
    np.testing.assert_allclose(draws.mean(1), mean, atol=0.01)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.005)
    fitted, used = regression.fitted(log_scales)
    np.testing.assert_allclose(fitted.ravel(), design @ mean)
    shares = np.diag(covariance @ (design.T * regression.weights.ravel() @ design))
    np.testing.assert_allclose(regression.edf(log_scales), np.add.reduceat(shares, [0, 12, 20]))
    assert used.sum() == pytest.approx(shares.sum())


def test_the_evidence_is_the_marginal_likelihood_and_its_gradient_is_exact(regression):
    def marginal(log_scales):
        design, prior, *_ = dense(regression, log_scales)
        covariance = design * prior @ design.T + np.diag(1 / regression.weights.ravel())
        return stats.multivariate_normal(cov=covariance).logpdf(regression.response.ravel())

    one, other = np.array([-1.0, 0.3]), np.array([0.5, -2.0])
    gain = regression.given(one).log_evidence - regression.given(other).log_evidence
    assert gain == pytest.approx(marginal(one) - marginal(other))
    slopes = [(regression.cost(one + h)[0] - regression.cost(one - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(regression.cost(one)[1], slopes, rtol=1e-5)


def test_the_weighted_scales_have_the_moments_of_their_posterior(regression):
    grid = np.stack(np.meshgrid(*[np.linspace(-7, 2, 25)] * 2), -1).reshape(-1, 2)
    mass = special.softmax([regression.log_posterior(point, regression.given(point)) for point in grid])
    mode = Mode(regression, grid[mass.argmax()], np.empty(0), np.empty(0), True)
    points, weights = weighted_scales(mode, np.random.default_rng(SEED))
    spread = np.sqrt(np.cov(grid.T, aweights=mass, ddof=0).diagonal())
    error = bound(2) / np.sqrt(effective_size(weights))
    assert (abs(weights @ points - mass @ grid) < error * spread).all()
    np.testing.assert_allclose(np.sqrt(np.cov(points.T, aweights=weights).diagonal()), spread, rtol=error)
