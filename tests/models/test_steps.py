import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.terms import steps

DRAWS = ["chain", "draw"]


def fund(share):
    """Danish men's rates, with the noise of a population that is this share of their number."""
    data = bm.datasets.load("denmark", sex="male").sel(age=slice(70, 89), year=slice(1998, None))
    deaths = np.random.default_rng(1).poisson(share * data["deaths"]).astype(float)
    return data.assign(deaths=data["deaths"].copy(data=deaths), exposure=share * data["exposure"])


def samples_waves(data, model):
    return any(variable.name.endswith("_waves") for variable in bm.build(data, model).free_RVs)


@pytest.mark.parametrize("model", ["lc", "cbd"])
def test_a_small_fund_converges_without_a_longer_run(model):
    assert bm.fit(fund(0.02), model, thin=1, target_accept=0.85, seed=1, progress=False).diagnostics.converged


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize(
    "drift", [bm.Prior("Normal", mu=-0.02, sigma=0.01), bm.Prior("Laplace", mu=0, b=0.1)]
)
def test_waves_and_plain_steps_give_the_same_posterior(monkeypatch, drift):
    data, model, posteriors = fund(1), bm.models.CBD(priors={"drift_k1": drift}), []
    for threshold, waves in ((0, False), (np.inf, True)):
        monkeypatch.setattr(steps, "_MIN_SIGNAL_TO_NOISE", threshold)
        assert samples_waves(data, model) == waves
        fit = bm.fit(data, model, thin=2, target_accept=0.9, seed=1, progress=False)
        posteriors.append(fit.posterior)
    plain, rotated = posteriors
    for name in ("k1", "k2", "drift_k1", "drift_k2", "sigma_k1", "sigma_k2", "correlation_k1_k2"):
        assert (abs(rotated[name].mean(DRAWS) - plain[name].mean(DRAWS)) < 0.2 * plain[name].std(DRAWS)).all()
        np.testing.assert_allclose(rotated[name].std(DRAWS), plain[name].std(DRAWS), rtol=0.15)


def test_the_data_do_not_reach_the_prior_through_the_waves():
    data = fund(0.02)
    assert samples_waves(data, "lc")
    drawn = bm.prior_predictive(data, "lc", draws=400, seed=1)
    shocks = (drawn["kt"].diff("year") - drawn["drift"]) / drawn["sigma"]
    assert abs(shocks.mean(DRAWS)).max() < 0.2
    assert shocks.std() == pytest.approx(1, abs=0.04)
    assert drawn["drift"].mean() == pytest.approx(0, abs=0.15)
    assert drawn["drift"].std() == pytest.approx(0.05 * 20, rel=0.12)
