import arviz
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.diagnostics import convergence, diagnose
from tests.simulation import STRUCTURES, simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0)[0]


@pytest.fixture(scope="module")
def fit(data):
    return bm.fit(data, seed=1, progress=False)


def test_r_hat_and_ess_are_those_of_arviz():
    rng = np.random.default_rng(1)
    draws = rng.standard_normal((4, 600, 4))
    for at in range(1, 600):
        draws[:, at] += np.array([0, 0.5, 0.9, -0.4]) * draws[:, at - 1]
    draws[0, :, 1] *= 2
    posterior = xr.Dataset({"x": (("chain", "draw", "place"), draws)}, {"place": list("abcd")})
    rhat, ess = convergence(posterior)
    np.testing.assert_allclose(rhat["x"], arviz.rhat(posterior)["x"], rtol=1e-4)
    np.testing.assert_allclose(ess["x"], arviz.ess(posterior)["x"], rtol=0.01)
    verdict = diagnose(posterior, xr.Dataset())
    assert (verdict.converged, verdict.worst_rhat, verdict.worst_ess) == (False, "x[b]", "x[c]")


def test_a_divergence_is_never_convergence(fit):
    assert diagnose(fit.posterior, xr.Dataset({"diverging": False})).converged
    assert not diagnose(fit.posterior, xr.Dataset({"diverging": True})).converged


def test_a_short_run_warns_naming_a_parameter_and_a_remedy(data):
    with pytest.warns(bm.ConvergenceWarning, match=r"sample size of \w+.*raise draws") as caught:
        fit = bm.fit(data, draws=20, seed=1, progress=False)
    assert not fit.diagnostics.converged
    assert str(caught[0].message) in fit.warnings


def test_the_seed_fixes_the_draws_whatever_the_cores(data, fit):
    xr.testing.assert_identical(bm.fit(data, seed=1, cores=1, progress=False).posterior, fit.posterior)
    assert not bm.fit(data, seed=2, progress=False).posterior.equals(fit.posterior)


def test_laplace_is_close_to_nuts(data, fit):
    exact, quick = fit.posterior, bm.fit(data, method="laplace", seed=1).posterior
    for name in ("ax", "bx", "kt", "Ii", "drift"):
        spread = exact[name].std(["chain", "draw"])
        assert (abs((quick[name] - exact[name]).mean(["chain", "draw"])) < 0.2 * spread).all()
        np.testing.assert_allclose(quick[name].std(["chain", "draw"]), spread, rtol=0.12)


def test_a_run_that_falls_short_is_extended_without_changing_the_number_of_draws():
    data, _ = simulate("acfm", 3, exposure=1500.0)
    fit = bm.fit(data, "acfm", draws=500, seed=1, progress=False)
    assert fit.diagnostics.converged
    assert fit.diagnostics.thin > 1
    assert fit.posterior.sizes["draw"] == 500


@pytest.mark.slow
def test_pymc_samples_the_built_model_to_the_same_posterior(data, fit):
    import pymc as pm

    with bm.build(data):
        theirs = pm.sample(1000, chains=2, cores=1, random_seed=1, progressbar=False).posterior
    for name in ("ax", "bx", "kt", "Ii", "drift", "sigma"):
        spread = fit.posterior[name].std(["chain", "draw"])
        gap = theirs[name].mean(["chain", "draw"]) - fit.posterior[name].mean(["chain", "draw"])
        assert (abs(gap) < 0.25 * spread).all()
        np.testing.assert_allclose(theirs[name].std(["chain", "draw"]), spread, rtol=0.15)


def real_data(name, shared):
    if name == "hmd":
        countries = ["AUT", "BEL", "CZE", "DNK", "NLD", "SWE"]
        data = bm.read_hmd(shared / "data/hmd", countries=countries, sex="male")
        return data.sel(age=slice(50, 89), year=slice(1970, 2019))
    return bm.datasets.load("denmark") if name == "denmark" else bm.datasets.load("spain_regions", sex=name)


def assert_converges(data, model):
    diagnostics = bm.fit(data, model, seed=1, progress=False).diagnostics
    assert diagnostics.max_rhat <= 1.01
    assert diagnostics.min_ess >= 400
    assert diagnostics.divergences == 0


@pytest.mark.filterwarnings("ignore:Mortality in")
def test_the_default_model_converges_on_the_spanish_regions(shared):
    assert_converges(real_data("male", shared), "additive")


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("name", ["male", "female", "denmark", "hmd"])
def test_every_structure_converges_on_real_data(shared, name, structure):
    assert_converges(real_data(name, shared), structure)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lc", "cbd", "apc", "rh", "m6", "m7", "plat"])
def test_the_stmomo_family_converges_on_england_and_wales(shared, model):
    assert_converges(bm.datasets.load("england_wales").sel(age=slice(55, 89)), model)
