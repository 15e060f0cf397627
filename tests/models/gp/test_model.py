"""The Gaussian-process model as users meet it."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import bayesmort as bm
from bayesmort.models import importance
from bayesmort.models.gp import constants, counts
from tests.monte_carlo import SEED, assert_mean, assert_sd, assert_share
from tests.simulation import inside, simulate

DRAWS = ["chain", "draw"]
QUICK = {"method": "laplace", "chains": 1, "draws": 200, "seed": SEED}


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark").sel(age=slice(60, 79), year=slice(1993, None))


@pytest.fixture(scope="module")
def fit(denmark):
    return bm.fit(denmark, "gp", seed=SEED)


def log_mean(rates):
    return np.log(rates).mean(DRAWS)


def test_the_default_fit_converges_and_reproduces_the_deaths(fit, denmark):
    assert (fit.method, fit.diagnostics.converged, fit.warnings) == ("importance", True, ())
    assert fit.diagnostics.min_ess >= 400
    expected = (fit.rates.mean(DRAWS) * denmark["exposure"]).sum(["age", "year"])
    np.testing.assert_allclose(expected, denmark["deaths"].sum(["age", "year"]), rtol=0.002)
    # The level of all cells together is as sure as their deaths make it.
    assert_sd(
        np.log(fit.rates).mean(["population", "age", "year"]),
        float(denmark["deaths"].sum()) ** -0.5,
        slack=0.25,
    )
    assert 0.7 < float((fit.residuals**2).mean()) < 1.1


def test_too_few_draws_or_an_unsettled_mode_are_not_converged(denmark, monkeypatch):
    with pytest.warns(bm.ConvergenceWarning, match="effective sample size of the scales of the"):
        assert not bm.fit(denmark, "gp", draws=20, seed=SEED).diagnostics.converged
    monkeypatch.setattr(counts, "_MAX_STEPS", 1)
    with pytest.warns(bm.ConvergenceWarning, match="did not settle"):
        bm.fit(denmark, "gp", **QUICK)


def test_importance_sampling_finds_a_skewed_distribution():
    rng = np.random.default_rng(SEED)
    # The logarithms of two Gamma(3) variables.
    points, weights = importance.sample(
        lambda x: (3 * x - np.exp(x)).sum(1), np.full(2, np.log(3)), np.eye(2) / 3, 3000, 10_000, rng
    )
    draws = np.exp(points[importance.resample(weights, 500, rng)])
    assert_mean(draws, 3)
    assert_sd(draws, np.sqrt(3))


@pytest.mark.thorough
def test_the_pymc_model_has_the_posterior_that_fit_draws_from(fit, denmark):
    model = bm.build(denmark, "gp")
    density, gradient = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    names = [value.name for value in model.value_vars]

    def point(logs):
        return dict(zip(names, logs.reshape(-1, 2), strict=True))

    logs = np.log(fit.posterior[[rv.name for rv in model.free_RVs]].to_dataarray().values[:, 0, :400])
    logs = np.moveaxis(logs, 1, 0).reshape(400, -1)
    numeric = optimize.approx_fprime(logs[0], lambda at: density(point(at)), 1e-4)
    np.testing.assert_allclose(gradient(point(logs[0])), numeric, atol=0.05)
    # The score has mean zero under its own distribution, and under no shifted one. Resampling repeats
    # some draws, which doubles the variance of their mean.
    scores = np.array([gradient(point(at)) for at in logs])
    assert_mean(scores, 0, slack=2 * scores.std(0) / np.sqrt(400))


def test_draws_of_the_scales_become_an_ordinary_fit(fit, denmark):
    again = bm.from_posterior(denmark, "gp", fit.idata, seed=SEED + 1)
    assert again.method == "nuts"
    assert_mean(again.forecast(5).rates.sum("age"), fit.forecast(5).rates.sum("age"))


@pytest.mark.slow
def test_pymc_samples_the_model(fit, denmark):
    import pymc as pm

    with bm.build(denmark, "gp"):
        idata = pm.sample(600, tune=300, chains=2, cores=1, random_seed=SEED, progressbar=False)
    theirs = bm.from_posterior(denmark, "gp", idata, seed=SEED)
    for name in ("sigma_noise_old", "sigma_slope_smooth", "sigma_cohort"):
        assert_mean(np.log(theirs.posterior[name]), np.log(fit.posterior[name]), slack=0.05)


def test_priors_are_overridden_by_name(denmark):
    priors = {
        "drift": bm.Prior("Normal", mu=0.01, sigma=1e-4),
        "sigma_cohort": bm.Prior("Uniform", lower=[0.1, 0.001], upper=[0.11, 0.002]),
    }
    posterior = bm.fit(denmark, "gp", priors=priors, **QUICK).posterior
    assert float(posterior["drift"].mean()) == pytest.approx(0.01, abs=0.002)
    np.testing.assert_allclose(posterior["sigma_cohort"].mean(DRAWS), [0.105, 0.0015], rtol=0.1)
    for name, prior, message in [
        ("sigma", bm.Prior("HalfNormal", sigma=1), "no prior named 'sigma'"),
        ("drift", bm.Prior("Laplace", mu=0, b=1), "must be a Normal"),
        ("sigma_cohort", bm.Prior("Normal", mu=0, sigma=1), "must stay between 0"),
        ("sigma_cohort", bm.Prior("HalfNormal", sigma=[1, 1, 1]), r"shape \(2,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            bm.fit(denmark, "gp", priors={name: prior})


def test_the_scales_uncertainty_reaches_the_forecast(denmark):
    def kurtosis(sd):
        prior = bm.Prior("LogNormal", mu=np.log(0.02), sigma=sd)
        fit = bm.fit(denmark.isel(year=slice(-4, None)), "gp", priors={"sigma_slow_slope": prior}, seed=SEED)
        change = fit.forecast(30, sources=["misfit"]).indices["kt"][..., -1]
        return float(((change - change.mean()) ** 4).mean() / change.var() ** 2)

    assert kurtosis(0.01) < 3.6
    assert kurtosis(0.8) > 5


def test_laplace_gives_the_scales_about_their_exact_spread(fit, denmark):
    names = [name for name in fit.posterior if name.startswith("sigma") and "drift" not in name]
    quick, exact = (
        np.log(each.posterior[names].to_dataarray()).std(DRAWS)
        for each in (bm.fit(denmark, "gp", **QUICK), fit)
    )
    np.testing.assert_allclose(quick, exact, rtol=0.3)


def test_a_restless_country_gets_wider_intervals_than_its_calm_neighbours():
    data, truth = simulate("cfm", 0, 6, 15, 40, exposure=1e6)
    rng, sizes = np.random.default_rng(SEED), np.array([3, 1, 1, 1, 1, 1])[:, None, None]
    age = np.linspace(-1, 1, 15)[:, None]
    steps = sum(rng.normal(0, 0.006, (6, 1, 40)) * age**power for power in range(3))
    data["deaths"][:] = rng.poisson(1e6 * truth["rates"] * np.exp(sizes * steps.cumsum(-1)))
    logs = np.log(bm.fit(data, "gp", **QUICK).forecast(3).rates).mean("age").isel(year=-1)
    restless, calm = ((logs[..., at] - logs[..., 2:].mean("population")).std() for at in (0, 1))
    assert 1.5 < restless / calm < 4


def test_prior_draws_follow_the_priors(denmark):
    prior = bm.prior_predictive(denmark.isel(year=slice(8)), "gp", draws=400, seed=SEED)
    assert_mean(prior["drift"], constants.DRIFT[0])
    assert_sd(prior["drift"], constants.DRIFT[1], slack=0.05)
    assert_sd(np.log(prior["sigma_cohort"]), constants.SCALE_SD)
    assert_mean(np.log(prior["rates"]).sel(age=60), constants.LEVEL, slack=0.5)


def test_every_form_of_the_data_gives_much_the_same_forecast(fit, denmark):
    rates, expected = denmark["deaths"] / denmark["exposure"], log_mean(fit.forecast(5).rates)
    for data, back in [
        (rates.rename("mx"), lambda m: m),
        (-np.expm1(-rates).rename("qx"), lambda q: -np.log1p(-q)),
    ]:
        found = log_mean(back(bm.fit(data.to_dataset(), "gp", **QUICK).forecast(5).rates))
        assert abs(found - expected).mean() < 0.015
    grouped = bm.group_ages(denmark, [60, 65, 70, 75, 80])
    found = log_mean(bm.fit(grouped, "gp", **QUICK).forecast(5).rates)
    assert abs(found - expected.sel(age=[62, 67, 72, 77]).values).mean() < 0.04


@pytest.mark.parametrize(("populations", "ages", "years"), [(1, 1, 3), (2, 2, 5), (40, 4, 6)])
def test_any_shape_of_data_is_fitted(populations, ages, years):
    data, truth = simulate("cfm", 0, populations, ages, years)
    fit = bm.fit(data, "gp", **QUICK)
    errors = (log_mean(fit.rates) - np.log(truth["rates"])) / np.log(fit.rates).std(DRAWS)
    assert (errors**2).mean() < 2 + 10 / errors.size and np.log(fit.rates).std(DRAWS).max() < 0.06
    assert np.isfinite(fit.forecast(3).predictive).all()


def test_a_population_that_ends_early_does_not_bend_the_others():
    data, _ = simulate("cfm", 0, populations=2, exposure=1e6)
    drifting = xr.DataArray([[0], [1]] * np.linspace(0, 0.4, 25), dims=("population", "year"))
    data["deaths"] = data["deaths"] * np.exp(drifting)
    gappy = data.where((data["population"] == "P0") | (data["year"] < 2011))
    whole, part = (
        np.log(bm.fit(each, "gp", **QUICK).forecast(3).rates).mean("age") for each in (data, gappy)
    )
    assert abs(part.mean(DRAWS) - whole.mean(DRAWS)).sel(population="P0").max() < 0.025
    assert (part.std(DRAWS).diff("population") > 0).all()


def test_a_population_with_hardly_any_deaths_is_fitted_honestly():
    data = bm.datasets.load("denmark", sex="male").sel(age=slice(60), year=slice(1990, None))
    deaths = np.random.default_rng(SEED).binomial(data["deaths"].astype(int), 0.004)
    thinned = data.assign(deaths=data["deaths"].copy(data=deaths), exposure=0.004 * data["exposure"])
    assert (deaths == 0).mean() > 0.6
    fit = bm.fit(thinned, "gp", **QUICK)
    assert fit.diagnostics.converged
    expected = (fit.rates * data["exposure"]).sum("year")
    assert_share(inside(expected, data["deaths"].sum("year"), 0.9), 0.9, trials=15)
    assert_mean(expected.sum("age") * 0.004, deaths.sum(), slack=0.03 * deaths.sum())


def test_the_draws_do_not_depend_on_the_cores_and_survive_saving(denmark, tmp_path):
    one, two = (bm.fit(denmark, "gp", cores=cores, **QUICK) for cores in (1, 2))
    xr.testing.assert_equal(one.posterior, two.posterior)
    one.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(bm.load(tmp_path / "fit.nc").forecast(3).predictive, one.forecast(3).predictive)


@pytest.mark.parametrize("country", ["LTU", "LUX"])
def test_a_century_ahead_rates_are_plausible_and_the_sexes_do_not_cross(shared, country):
    data = bm.read_hmd(shared / "data/hmd", countries=[country]).sel(age=slice(99), year=slice(1970, 2019))
    forecast = bm.fit(data, "gp", **QUICK | {"draws": 800}).forecast(100)
    assert not [warning for warning in forecast.warnings if warning.category is bm.ForecastWarning]
    median = forecast.rates.sel(year=2119).median(DRAWS)
    assert (median.sel(age=slice(40, None, 5)).diff("age") > 0).all()
    women, men = forecast.period(2119).ex.sel(age=0).transpose("population", ...)
    assert (men > women).mean() < 0.05
    assert 78 < men.median() < women.median() < 100
    assert 50 < men.quantile(0.05) < women.quantile(0.95) < 105
