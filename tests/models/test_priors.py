import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.data import check_data
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import LIKELIHOODS
from tests.simulation import simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0)[0]


def test_a_prior_is_overridden_by_name_and_reaches_the_forecast(data):
    priors = {"drift": bm.Prior("Normal", mu=-0.6, sigma=0.001)}
    fit = bm.fit(data, priors=priors, method="laplace", seed=1)
    assert fit.posterior["drift"].mean() == pytest.approx(-0.6, abs=0.001)
    paths = fit.forecast(100).indices["kt"]
    assert paths.diff("year").isel(year=slice(70, None)).mean() == pytest.approx(-0.6, abs=0.03)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"drfit": bm.Prior("Normal", mu=0, sigma=1)}, "no prior named 'drfit'.*drift"),
        ({"sigma": bm.Prior("Normal", mu=0, sigma=1)}, "must stay between 0"),
        ({"Ii": bm.Prior("Normal", mu=0, sigma=1)}, "try ZeroSumNormal"),
        ({"ax": bm.Prior("Normal", mu=[0, 1], sigma=1)}, r"shape \(10,\)"),
        ({"drift": 3}, "Prior objects"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(data, priors, message):
    with pytest.raises(ValueError, match=message):
        bm.fit(data, priors=priors)


def test_maximum_likelihood_does_not_ignore_a_prior(data):
    with pytest.raises(ValueError, match="neither priors"):
        bm.fit(data, method="mle", priors={"drift": bm.Prior("Normal", mu=0, sigma=1)})


@pytest.mark.parametrize("structure", [bm.models.Additive, bm.models.ACFM, bm.models.Plat])
def test_prior_predictive_draws_follow_the_priors(data, structure):
    name = "drift_k1" if structure is bm.models.Plat else "drift"
    model = structure(priors={name: bm.Prior("Normal", mu=-1, sigma=0.1)})
    drawn = bm.prior_predictive(data, model, draws=300, seed=1)
    assert drawn[name].mean() == pytest.approx(-1, abs=0.03)
    assert drawn[name].std() == pytest.approx(0.1, abs=0.02)
    assert drawn["rates"].shape == drawn["predictive"].shape == (1, 300, 4, 10, 25)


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
    drawn = likelihood.draw(np.random.default_rng(1), mean, np.array(3000.0), np.array(3.0))
    assert drawn.mean() == pytest.approx(0.2, rel=1e-3)
    assert drawn.var() == pytest.approx(3 * (0.16 if likelihood.link == "logit" else 0.2) / 3000, rel=0.02)
