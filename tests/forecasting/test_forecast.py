from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecasting import draws
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import inside, simulate

DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def fit():
    return bm.fit(simulate("additive", 0)[0], method="laplace", seed=SEED)


def test_each_draw_continues_its_own_walk(fit):
    forecast, p = (
        fit.forecast(10, sources=["parameters", "drift"], jump_off="fitted", transient_shocks=False),
        fit.posterior,
    )
    kt = p["kt"].isel(year=-1, drop=True) + p["drift"] * (forecast.rates["year"] - 2014)
    np.testing.assert_allclose(forecast.indices["kt"], kt)
    expected = np.exp(p["ax"] + p["bx"] * kt + p["Ii"])
    np.testing.assert_allclose(forecast.rates, expected.transpose(*forecast.rates.dims))


def test_a_classical_forecast_has_the_variance_of_a_random_walk_with_estimated_drift(fit):
    point = bm.fit(fit.data, method="mle")
    paths, steps = point.forecast(20, seed=SEED).indices["kt"], np.diff(point.posterior["kt"].squeeze())
    ahead = np.arange(1, 21)
    assert_sd(paths, xr.DataArray(steps.std(ddof=1) * np.sqrt(ahead + ahead**2 / 24), dims="year"))
    assert_mean(paths.diff("year"), steps.mean())


@pytest.mark.thorough
def test_intervals_hold_the_future_of_simulated_data():
    observed, underlying = [], []
    for seed in range(12):
        data, truth = simulate("cfm", seed, years=30, dispersion=2.0)
        forecast = bm.fit(data.sel(year=slice(2014)), "cfm", method="laplace", draws=100, seed=seed).forecast(
            5
        )
        observed.extend(inside(forecast.predictive, data["deaths"] / data["exposure"], 0.8))
        underlying.extend(inside(forecast.rates, truth["rates"], 0.95))
    assert 0.75 < np.mean(observed) < 0.87
    assert np.mean(underlying) > 0.9


def test_a_lasting_misfit_moves_the_jump_off_but_one_noisy_year_hardly_does():
    data, _ = simulate("cfm", 0)
    cell = {"population": "P1", "age": 68}

    def start(since, **options):
        changed = data.copy(deep=True)
        changed["deaths"].loc[{**cell, "year": slice(since, None)}] *= 1.3
        fit = bm.fit(changed, "cfm", method="laplace", seed=SEED, draws=250)
        return float(np.log(fit.forecast(1, **options).rates.sel(cell)).mean())

    base = start(2015)
    assert start(2007) - base > 0.18
    assert start(2007, jump_off="fitted") - base < 0.12
    assert start(2014) - base < 0.12


def test_an_observed_jump_off_starts_from_the_last_rates(fit):
    first = fit.forecast(1, sources=(), jump_off="observed").rates.isel(chain=0, draw=0, year=0)
    mean = fit.posterior.mean(DRAWS)
    last = (fit.data["deaths"] / fit.data["exposure"]).isel(year=-1)
    np.testing.assert_allclose(first, last * np.exp(mean["bx"] * mean["drift"]))


def test_with_every_source_off_all_draws_agree(fit):
    assert np.ptp(fit.forecast(5, sources=()).predictive.values, axis=(0, 1)).max() == 0


def test_future_exposure_sets_the_noise_and_nothing_else(fit):
    usual, small = fit.forecast(2), fit.forecast(2, exposure=30_000 / 16)
    xr.testing.assert_equal(usual.rates, small.rates)
    noise = [(each.predictive - each.rates).std() for each in (usual, small)]
    assert noise[1] / noise[0] == pytest.approx(4, rel=0.03)


def test_a_lazy_array_holds_the_same_draws_however_it_is_read(fit, monkeypatch):
    whole = fit.forecast(6, draws=50).predictive
    monkeypatch.setattr(draws, "_EAGER_VALUES", 0)
    monkeypatch.setattr(draws, "_BATCH_VALUES", 1)
    lazy = fit.forecast(6, draws=50).predictive
    part = {"population": ["P3", "P1"], "age": 70, "year": [2019, 2016]}
    xr.testing.assert_equal(lazy.sel(part), whole.sel(part))
    xr.testing.assert_equal(lazy, whole)


@pytest.mark.parametrize("model", ["cfm", "gp"])
def test_no_result_depends_on_the_cores_or_on_how_quantiles_are_found(model, monkeypatch):
    data = simulate("cfm", 0, years=12)[0]
    fit = bm.fit(data, model, method="laplace", draws=30, seed=SEED, cores=1)
    alone = fit.forecast(3)
    expected = alone.summary(of="predictive")
    monkeypatch.setattr(draws, "_THREAD_VALUES", 1)
    monkeypatch.setattr(draws, "_SORTED_VALUES", 0)
    monkeypatch.setattr(fit, "_settings", replace(fit._settings, cores=3))
    shared = fit.forecast(3)
    pd.testing.assert_frame_equal(shared.summary(of="predictive"), expected, check_exact=True)
    xr.testing.assert_equal(shared.rates, alone.rates)


def test_a_longer_forecast_begins_with_the_shorter_one(fit):
    xr.testing.assert_equal(fit.forecast(9).predictive.isel(year=slice(4)), fit.forecast(4).predictive)
    assert not fit.forecast(4, seed=SEED + 1).rates.equals(fit.forecast(4).rates)


def test_the_summary_has_the_quantiles_of_the_draws(fit):
    forecast = fit.forecast(3)
    table = forecast.summary(levels=[0.9]).set_index(["population", "age", "year"])
    np.testing.assert_allclose(table["lower_90"], forecast.rates.quantile(0.05, DRAWS).to_series())
    indices = forecast.summary(of="indices")
    np.testing.assert_allclose(indices["median"], forecast.indices["kt"].median(DRAWS))


def test_a_cohort_table_reads_the_diagonal_of_past_and_future(fit):
    forecast = fit.forecast(10)
    table = forecast.cohort(1946, closure=None).qx
    np.testing.assert_allclose(table.sel(age=66), -np.expm1(-fit.rates.sel(age=66, year=2012)))
    np.testing.assert_allclose(table.sel(age=72), -np.expm1(-forecast.rates.sel(age=72, year=2018)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 2050}, "number of years ahead"),
        ({"sources": ["luck"]}, "sources must be"),
        ({"jump_off": "last"}, "jump_off must be"),
        ({"dynamics": (1, 3, 0)}, "ARIMA order"),
        ({"dynamics": {"k9": "auto"}}, "key of dynamics"),
        ({"exposure": -1}, "must be positive"),
    ],
)
def test_bad_arguments_are_named(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(**{"horizon": 5, **options})
