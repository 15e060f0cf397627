import pytest

import bayesmort as bm
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0)[0]


def test_a_prior_is_overridden_by_name_and_reaches_the_forecast(data):
    priors = {"drift": bm.Prior("Normal", mu=-0.6, sigma=0.001)}
    fit = bm.fit(data, priors=priors, method="laplace", seed=SEED)
    # The data, which are 40 times less precise than this prior, move its mean by a quarter of its sd.
    assert_mean(fit.posterior["drift"], -0.6, slack=0.0005)
    paths = fit.forecast(100, sources=["drift", "shocks"]).indices["kt"]
    assert_mean(paths.diff("year").isel(year=slice(70, None)).mean("year"), -0.6, slack=0.0005)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"drfit": bm.Prior("Normal", mu=0, sigma=1)}, "no prior named 'drfit'.*drift"),
        ({"sigma": bm.Prior("Normal", mu=0, sigma=1)}, "must stay between 0"),
        ({"Ii": bm.Prior("Normal", mu=0, sigma=1)}, "try ZeroSumNormal"),
        ({"ax": bm.Prior("Normal", mu=[0, 1], sigma=1)}, r"shape \(10,\)"),
        ({"bx": bm.Prior("ZeroSumNormal", sigma=[0.1] * 10)}, "must be one number"),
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
    drawn = bm.prior_predictive(data, model, draws=300, seed=SEED)
    assert_mean(drawn[name], -1)
    assert_sd(drawn[name], 0.1)
    assert drawn["rates"].shape == drawn["predictive"].shape == (1, 300, 4, 10, 25)
