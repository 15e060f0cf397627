import numpy as np
import pytest
from scipy import stats

from bayesmort.data import check_data
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import LIKELIHOODS
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0)[0]


def test_exact_likelihoods_are_those_of_scipy(data):
    cells = {link: Cells.from_data(check_data(data), link) for link in ("log", "logit")}
    deaths, size, predictor = np.array([0.0, 3, 40]), np.array([50.0, 200, 900]), np.array([-4, -3.5, -3])
    mean, shape = size * np.exp(predictor), 20
    expected = {
        "poisson": stats.poisson.logpmf(deaths, mean),
        "binomial": stats.binom.logpmf(deaths, size, 1 / (1 + np.exp(-predictor))),
        "negative-binomial": stats.nbinom.logpmf(deaths, shape, shape / (shape + mean)),
    }
    for name, values in expected.items():
        likelihood = LIKELIHOODS[name]
        ours = likelihood.log_density(
            cells[likelihood.link], deaths / size, size, predictor, -np.log(shape), 1
        )
        np.testing.assert_allclose(ours, values)


@pytest.mark.parametrize("log_phi", [-19.0, -35.0, -60.0, -800.0])
def test_a_negative_binomial_without_extra_variance_is_a_poisson(data, log_phi):
    cells = Cells.from_data(check_data(data), "log")
    deaths, size, predictor = np.array([0.0, 3, 40]), np.array([50.0, 200, 900]), np.array([-4, -3.5, -3])
    ours = LIKELIHOODS["negative-binomial"].log_density(cells, deaths / size, size, predictor, log_phi, 1)
    np.testing.assert_allclose(ours, stats.poisson.logpmf(deaths, size * np.exp(predictor)), atol=1e-5)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_sampling_noise_has_the_stated_mean_and_variance(name):
    likelihood, mean = LIKELIHOODS[name], np.full(100_000, 0.2)
    drawn = likelihood.draw(np.random.default_rng(SEED), mean, np.array(3000.0), np.array(3.0))
    assert_mean(drawn, 0.2)
    assert_sd(drawn, np.sqrt(3 * (0.16 if likelihood.link == "logit" else 0.2) / 3000))
