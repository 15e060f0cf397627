import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import yule_walker

from bayesmort.models import time_series as ts
from tests.monte_carlo import SEED, assert_mean

RHO, SIGMA = 0.6, 0.3
PATH = np.random.default_rng(SEED).normal(size=8)
COVARIANCE = SIGMA**2 / (1 - RHO**2) * RHO ** abs(np.arange(8) - np.arange(8)[:, None])


def test_a_random_walk_with_gaps_is_fitted_by_weighted_least_squares():
    years = np.array([1, 2, 5, 6])
    walk = ts.RandomWalk.fit(PATH, np.isin(np.arange(8), years))
    root = np.sqrt(np.diff(years))
    drift, squares, *_ = np.linalg.lstsq(root[:, None], np.diff(PATH[years]) / root)
    assert (walk.drift, walk.sigma, walk.span) == pytest.approx((drift[0], np.sqrt(squares[0] / 2), 5))


def test_the_ar1_densities_are_those_of_a_multivariate_normal():
    def logp(function, path):
        return function(path, RHO, SIGMA, np).sum()

    differences = np.diff(np.eye(8), axis=0)
    assert logp(ts.ar1_logp, PATH) == pytest.approx(stats.multivariate_normal(cov=COVARIANCE).logpdf(PATH))
    assert logp(ts.ar1_steps_logp, PATH - PATH.mean()) == pytest.approx(
        stats.multivariate_normal(cov=differences @ COVARIANCE @ differences.T).logpdf(np.diff(PATH))
    )


def test_the_ar1_estimates_are_those_of_gls_and_yule_walker():
    weights = np.linalg.inv(COVARIANCE).sum(0)
    assert ts.ar1_mean(PATH, RHO, SIGMA, 1) == pytest.approx(
        weights @ PATH / weights.sum() + weights.sum() ** -0.5
    )
    assert ts.ar1_fit(np.r_[np.nan, PATH])[0] == pytest.approx(yule_walker(PATH, method="mle")[0][0])


def test_ar1_draws_are_stationary():
    paths = ts.ar1_random(RHO, SIGMA, np.random.default_rng(SEED), (20_000, 8))
    assert_mean(paths[:, :, None] * paths[:, None], COVARIANCE)
