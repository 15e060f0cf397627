"""Data with holes, zeros and odd shapes still give the right rates."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED, assert_mean
from tests.simulation import simulate


def missing_cells(data):
    return data.where(np.random.default_rng(1).random(data["deaths"].shape) > 0.15)


def zero_exposure(data):
    return data.where((data["age"] < 74) | (data["year"] > 1998), 0)


def different_years(data):
    late = (data["population"] == "P1") & (data["year"] < 1998)
    early = (data["population"] == "P2") & (data["year"] > 2010)
    return data.where(~late & ~early)


def missing_year(data):
    return data.where(data["year"] != 2001)


def central_rates(data):
    return (data["deaths"] / data["exposure"]).to_dataset(name="mx")


CHANGES = {
    "missing cells": missing_cells,
    "zero exposure": zero_exposure,
    "different years": different_years,
    "a missing year": missing_year,
    "central rates": central_rates,
    "fractional deaths": lambda data: data * 0.37,
    "one age": lambda data: data.sel(age=[70]),
    "five years": lambda data: data.sel(year=slice(2010, None)),
}


@pytest.mark.thorough
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("model", "method"), [("cfm", "nuts"), ("acfm", "laplace"), ("lc", "laplace"), ("joint-k", "mle")]
)
def test_the_true_rates_are_recovered_and_forecast(change, model, method):
    full, truth = simulate("cfm", 2, populations=3, years=30)
    data = CHANGES[change](full.sel(year=slice(2014)))
    fit = bm.fit(data, model, method=method, seed=SEED, draws=500, progress=False)
    # With one age and an index of its own, a population's noise can hardly be told from its shocks.
    assert fit.diagnostics.converged or (change == "one age" and fit.warnings)
    assert abs(np.log(fit.rates.mean(["chain", "draw"]) / truth["rates"])).mean() < 0.04
    forecast = fit.forecast(5)
    assert np.isfinite(forecast.predictive).all()
    assert abs(np.log(forecast.rates.mean(["chain", "draw"]) / truth["rates"])).mean() < 0.12


@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_a_population_whose_data_end_early_is_less_certain(method):
    data = different_years(simulate("cfm", 2, populations=3)[0])
    rates = bm.fit(data, "lc", method=method, seed=SEED).forecast(1).rates
    spread = np.log(rates).std(["chain", "draw"]).mean(["age", "year"])
    assert spread.sel(population="P2") > 1.4 * spread.sel(population="P0")


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize("likelihood", [None, "poisson", "binomial", "negative-binomial"])
def test_few_deaths_with_many_zeros_do_not_bias_the_rates(likelihood):
    data, truth = simulate("additive", 1, exposure=40.0)
    assert (data["deaths"] == 0).mean() > 0.3
    fit = bm.fit(data, likelihood=likelihood, seed=SEED, draws=200, chains=2, tune=100, progress=False)
    assert fit.rates.values.mean() == pytest.approx(truth["rates"].values.mean(), rel=0.06)


def test_probabilities_come_back_as_probabilities():
    data, truth = simulate("additive", 1)
    probabilities = xr.Dataset({"qx": -np.expm1(-data["deaths"] / data["exposure"])})
    fit = bm.fit(probabilities, method="laplace", seed=SEED)
    assert fit.rates.name == fit.forecast(2).predictive.name == "qx"
    np.testing.assert_allclose(fit.rates.mean(["chain", "draw"]), -np.expm1(-truth["rates"]), rtol=0.05)


def test_the_size_of_the_weights_does_not_change_the_intervals():
    rates = central_rates(simulate("additive", 1)[0])
    # The two fits share their random numbers, so their difference has no Monte Carlo error to speak of.
    spreads = [
        bm.fit(rates.assign(weight=weight), method="laplace", seed=SEED).rates.std(["chain", "draw"])
        for weight in (1.0, 1e5)
    ]
    np.testing.assert_allclose(*spreads, rtol=0.03)


@pytest.mark.parametrize("origin", ["mean", "first"])
def test_years_without_data_cannot_move_the_origin_of_a_multiplicative_index(origin):
    # Levels far apart would fit best with the origin far outside the data.
    data = simulate("additive", 1, populations=3, exposure=1e6)[0]
    data = data.assign(deaths=data["deaths"] * xr.DataArray([0.6, 1.0, 1.6], dims="population"))
    model = bm.models.Multiplicative(origin=origin)
    padded = data.where((data["year"] > 1990) & (data["year"] < 2013))
    trimmed = data.sel(year=slice(1991, 2012))
    fits = [bm.fit(given, model, method="laplace", draws=250, seed=SEED) for given in (padded, trimmed)]
    index = fits[0].posterior["kt"].sel(year=trimmed["year"])
    np.testing.assert_allclose(index.mean("year") if origin == "mean" else index.isel(year=0), 0, atol=1e-8)
    # The two approximations settle at slightly different scales.
    assert_mean(*(np.log(fit.forecast(3).rates.sel(year=2015)) for fit in fits), slack=0.01)


@pytest.mark.parametrize("method", ["laplace", "mle"])
@pytest.mark.parametrize("model", ["cfm", "acfm", "lc"])
def test_an_age_that_one_population_lacks_takes_a_level_from_the_others(model, method):
    data, truth = simulate("cfm", 2, populations=3)
    lacking = {"population": "P1", "age": data["age"].values[-1]}
    data = data.where((data["population"] != "P1") | (data["age"] != lacking["age"]))
    with pytest.warns(bm.DataWarning, match="never observed"):
        fit = bm.fit(data, model, method=method, seed=SEED)
    error = np.log(fit.rates.median(["chain", "draw"]) / truth["rates"]).sel(lacking)
    assert abs(error).mean() < 0.25


@pytest.mark.parametrize("model", ["rh", "plat"])
def test_a_cohort_effect_does_not_depend_on_the_years_that_other_populations_cover(model):
    data = bm.datasets.load("denmark").sel(age=slice(60, 79))
    data = data.where((data["sex"] == "male") | (data["year"] >= 1990))
    effects = [
        bm.fit(given, model, method="laplace", seed=SEED).posterior["gc"].sel(cohort=slice(1911, None))
        for given in (data, data.sel(population=["Denmark_female"]))
    ]
    # The two fits' priors are centred on different years' data.
    assert_mean(effects[0].sel(population="Denmark_female"), effects[1], slack=0.005)
