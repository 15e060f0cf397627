"""PyMC can work from a fit's draws, and a fit can be made from PyMC's."""

import contextlib
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.base import CLASSES
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning", "ignore:1 of 80 cells")

STRUCTURES = [
    kind()
    for kind in CLASSES.values()
    if issubclass(kind, bm.models.Structure) and kind.__module__.startswith("bayesmort.")
]
VARIANTS = [
    bm.models.ACFM(reference="P1", likelihood="binomial"),
    bm.models.ACFM(deviations="random-walk", likelihood="negative-binomial"),
    bm.models.CFM(likelihood="poisson", innovations="student", clip=1),
]
# Between them these have every kind of term.
QUICK = [bm.models.Multiplicative(), bm.models.JointK(), bm.models.ACFM(), bm.models.M6()]


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def data():
    """Few deaths, so that the walks are non-centred, and a hole, so that the cells are no full grid."""
    data = simulate("cfm", 1, populations=2, ages=5, years=8, exposure=3000.0)[0]
    data["deaths"][0, 1, 2] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return bm.fit(data, "cfm", draws=30, chains=2, seed=SEED, progress=False)


def posterior_of(idata):
    return xr.Dataset(dict(idata["posterior"].data_vars))


def with_posterior(fit, posterior):
    idata = fit.idata
    idata.posterior = posterior
    return idata


def saved_and_loaded(fit, folder):
    fit.save(folder / "fit.nc")
    return bm.load(folder / "fit.nc")


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, marks=() if model in QUICK else pytest.mark.slow, id=repr(model))
        for model in STRUCTURES + VARIANTS
    ],
)
def test_pymc_finds_our_log_likelihood_and_redraws_no_parameter(data, model, tmp_path):
    fit = bm.fit(data, model, method="laplace", draws=3, chains=2, seed=SEED, shock_years=[1994])
    fit, built = saved_and_loaded(fit, tmp_path), bm.build(data, model, shock_years=[1994])
    ours = fit.to_arviz(log_likelihood=True)["log_likelihood"]["rate"]
    theirs = pm.compute_log_likelihood(fit.idata, model=built, progressbar=False)["log_likelihood"]["rate"]
    np.testing.assert_allclose(theirs, ours, rtol=1e-7, atol=1e-7)
    # PyMC redraws whatever has a prior that depends on a listed variable, as the steps' does on the drift.
    names = [variable.name for variable in built.deterministics if "drift" not in variable.name]
    again = pm.sample_posterior_predictive(fit.idata, built, var_names=[*names, "rate"], progressbar=False)
    for name in names:
        np.testing.assert_allclose(again["posterior_predictive"][name], fit.posterior[name], atol=1e-9)


@pytest.mark.parametrize("model", ["acfm", pytest.param("cfm", marks=pytest.mark.slow)])
def test_pymcs_posterior_predictive_is_our_replicate(data, model):
    fit = bm.fit(data, model, method="laplace", draws=400, chains=1, seed=SEED)
    drawn = pm.sample_posterior_predictive(
        fit.idata, bm.build(data, model), random_seed=SEED, progressbar=False
    )
    ours = fit.replicate(400, seed=SEED).stack(cell=["population", "age", "year"]).dropna("cell")
    assert_mean(drawn["posterior_predictive"]["rate"], ours)
    assert_sd(drawn["posterior_predictive"]["rate"], ours)


def test_latent_variables_stay_out_of_the_posterior_and_the_summary(fit):
    reported = {"ax", "bx", "kt", "drift", "sigma", "dispersion_population", "dispersion_age"}
    assert set(fit.posterior) == {label.split("[")[0] for label in fit.summary().index} == reported
    assert set(posterior_of(fit.idata)) - reported == {"bx_shape", "drift_distance", "kt_waves"}


def test_a_fit_without_latent_draws_says_that_pymc_cannot_use_it(data):
    old = bm.load(Path(__file__).parents[1] / "storage/version_1/pymc5/fit.nc")
    for fit in (old, bm.fit(data, "cfm", method="mle")):
        with pytest.warns(bm.DataWarning, match="sample_posterior_predictive would draw them from the prior"):
            assert "kt" in fit.idata["posterior"]


def test_build_takes_the_likelihood_and_the_priors(data):
    built = bm.build(data, "cfm", likelihood="poisson", priors={"sigma": bm.Prior("Exponential", lam=2)})
    assert "dispersion_age" not in built.named_vars
    assert pm.logp(built["sigma"], 0.3).eval() == pytest.approx(np.log(2) - 0.6)


@pytest.mark.parametrize("model", ["acfm", pytest.param("m6", marks=pytest.mark.slow)])
def test_a_fit_comes_back_whole_from_its_free_variables(data, model):
    options = {"seed": SEED, "shock_years": [1994], "likelihood": "poisson"}
    fit = bm.fit(data, model, draws=10, chains=2, tune=30, progress=False, **options)
    free = [
        variable.name for variable in bm.build(data, model, shock_years=[1994], likelihood="poisson").free_RVs
    ]
    back = bm.from_posterior(data, model, with_posterior(fit, posterior_of(fit.idata)[free]), **options)
    xr.testing.assert_allclose(back.posterior, fit.posterior)
    xr.testing.assert_allclose(back.forecast(3).rates, fit.forecast(3).rates)
    assert back.diagnostics.divergences == fit.diagnostics.divergences
    assert back.diagnostics.min_ess == pytest.approx(fit.diagnostics.min_ess, rel=0.05)


def test_draws_of_an_extended_model_make_an_ordinary_fit(data, tmp_path):
    with bm.build(data, "cfm") as model:
        pm.Normal("expert", model["drift"] + pm.HalfNormal("bias", 0.01), 0.05, observed=-0.1)
        step = pm.NUTS(max_treedepth=1, early_max_treedepth=1)
        idata = pm.sample(
            8,
            tune=2,
            step=step,
            chains=2,
            cores=1,
            random_seed=SEED,
            progressbar=False,
            compute_convergence_checks=False,
        )
    with pytest.warns(bm.ConvergenceWarning, match="effective sample size"):
        fit = saved_and_loaded(bm.from_posterior(data, "cfm", idata), tmp_path)
    assert not fit.diagnostics.converged
    assert fit.diagnostics.divergences == idata["sample_stats"]["diverging"].sum()
    draws = posterior_of(idata)
    xr.testing.assert_allclose(np.log(fit.rates).variable, (draws["ax"] + draws["bx"] * draws["kt"]).variable)
    assert fit.summary().loc["bias", "mean"] == pytest.approx(draws["bias"].mean())
    assert fit.forecast(2).rates.shape == (2, 8, 2, 5, 2)
    assert draws["ax"].values.flags.writeable


def test_an_added_variable_counts_in_the_diagnostics(data):
    fit = bm.fit(data, "cfm", method="laplace", draws=2000, chains=2, seed=SEED)
    draws = posterior_of(fit.idata)
    coin = draws["drift"] > draws["drift"].median()
    assert bm.from_posterior(data, "cfm", with_posterior(fit, draws.assign(coin=coin))).diagnostics.converged
    with pytest.warns(bm.ConvergenceWarning, match="R-hat of stuck"):
        bm.from_posterior(
            data, "cfm", with_posterior(fit, draws.assign(stuck=draws["drift"] + draws["chain"]))
        )


def test_a_model_may_complete_the_draws(data, fit, monkeypatch):
    def complete(self, cells, likelihood, draws, rng):
        return draws.assign(twice=2 * draws["drift"])

    monkeypatch.setattr(bm.models.CFM, "complete", complete)
    assert (bm.from_posterior(data, "cfm", fit.idata).posterior["twice"] == 2 * fit.posterior["drift"]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: {"model": "additive"}, "another model"),
        (lambda data: {"model": bm.models.CFM(innovations="student")}, "another model"),
        (lambda data: {"likelihood": "negative-binomial"}, "another likelihood"),
        (lambda data: {"priors": {"drift": bm.Prior("Normal", mu=1, sigma=0.1)}}, "do not follow"),
        (lambda data: {"shock_years": [1994]}, "other exposures, weights or years"),
        (lambda data: {"data": data * 2}, "other exposures"),
        (lambda data: {"data": data.assign(deaths=data["deaths"] + (data["year"] == 1991))}, "other rates"),
        (lambda data: {"data": data.assign_coords(population=["P1", "P0"])}, "population labels"),
        (lambda data: {"data": data.assign_coords(year=data["year"] + 1)}, "labels"),
        (lambda data: {"model": "naive"}, "no PyMC model"),
        (lambda data: {"idata": "trace.nc"}, "must hold a posterior"),
    ],
)
def test_draws_of_other_data_or_another_model_are_refused(data, fit, change, message):
    with pytest.raises(ValueError, match=message):
        bm.from_posterior(**{"data": data, "model": "cfm", "idata": fit.idata} | change(data))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda draws: draws, None),
        (lambda draws: draws.drop_vars("kt_waves"), "lack the model's free variables kt_waves"),
        (lambda draws: draws.where(draws["draw"] < 20), "not finite"),
        (lambda draws: draws.isel(population=0), "runs over"),
    ],
)
def test_a_bare_posterior_is_checked_as_far_as_it_can_be(data, fit, spoil, message):
    outcome = pytest.raises(bm.DataError, match=message) if message else contextlib.nullcontext()
    with pytest.warns(bm.DataWarning, match="nothing confirms"), outcome:
        bm.from_posterior(data, "cfm", spoil(posterior_of(fit.idata)))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_pymc_samples_the_built_model_to_our_posterior(sampler):
    data = simulate("additive", 0)[0]
    with pytensor.config.change_flags(mode="NUMBA"), bm.build(data):
        idata = pm.sample(1000, chains=2, cores=1, random_seed=SEED, progressbar=False, nuts_sampler=sampler)
    theirs, ours = bm.from_posterior(data, "additive", idata), bm.fit(data, seed=SEED, progress=False)
    assert set(theirs.posterior) == set(ours.posterior)
    assert not [warning for warning in theirs.warnings if "nothing confirms" in warning]
    assert "tree_depth" in theirs.idata["sample_stats"]
    for name in ours.posterior:
        assert_mean(theirs.posterior[name], ours.posterior[name])
        assert_sd(theirs.posterior[name], ours.posterior[name])
