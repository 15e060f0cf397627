"""Shocks that run off, future shocks, long-term rates and loadings."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED, assert_mean, assert_share
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
DRAWS = ["chain", "draw"]
MODELS = ["gp", "cfm", "naive"]
# The excess falls from 30% at the first age to 21% at the last.
PATTERN = xr.DataArray(0.3 - 0.01 * np.arange(10), dims="age")


@cache
def fitted(model, path=(1, 1), declared=2, method="laplace"):
    """A fit to data that end in so many times PATTERN, of which the first years are declared."""
    data = simulate("cfm", 0, populations=2, exposure=1e6)[0]
    excess = PATTERN * xr.DataArray(np.pad(path, (25 - len(path), 0)), dims="year")
    years = data["year"].values[-len(path) :][:declared]
    sizes = {} if method == "mle" else {"chains": 1, "draws": 1000}
    data["deaths"] = data["deaths"] * np.exp(excess)
    return bm.fit(data, model, method=method, shock_years=years, seed=SEED, **sizes)


def logs(fit, horizon=10, **options):
    return np.log(fit.forecast(horizon, **options).rates)


@pytest.mark.parametrize(("model", "method"), [*((model, "laplace") for model in MODELS), ("lc", "mle")])
def test_the_excess_halves_in_its_half_life_and_keeps_its_age_pattern(model, method):
    fit, calm = fitted(model, method=method), fitted(model, (0, 0), method=method)
    for half_life in (0, 1, 3, math.inf):
        left = (logs(fit, shock_half_life=half_life) - logs(calm, shock_half_life=half_life)).mean(DRAWS)
        share = 0.5 ** ((left["year"] - 2014) / half_life) if half_life else 0
        assert abs(left - PATTERN * share).max() < 0.012


def test_by_default_about_half_is_left_after_a_year_and_a_little_for_good():
    share = ((logs(fitted("gp"), 30) - logs(fitted("gp", (0, 0)), 30)) / PATTERN).mean(["population", "age"])
    assert_mean(share.isel(year=0), 0.5, slack=0.03)
    assert_mean(share.isel(year=-1), 1 / 6, slack=0.02)
    assert share.isel(year=0).std() > 0.15


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("after", [(0.6, 0.36), (0, 0)], ids=["slowly", "at once"])
def test_years_after_the_declared_ones_tell_the_speed_and_do_not_bend_the_trend(model, after):
    fit, undisturbed = fitted(model, (1, 1, *after)), logs(fitted(model, (0,), 0), 20)
    error = (logs(fit, 20) - undisturbed).mean([*DRAWS, "population", "age"])
    assert error[0] == pytest.approx(0.255 * after[1] * 0.6, abs=0.03)
    # Taken for trend, the slow excess would leave the rates 15% too high after twenty years.
    assert abs(error[-1]) < 0.07
    assert "run-off years" in repr(fit)
    np.testing.assert_allclose(fit.rates.mean(DRAWS)[..., -1], (fit.data["deaths"] / 1e6)[..., -1], rtol=0.03)


def test_the_run_off_years_narrow_the_forecast_whatever_its_sources():
    seen, unseen = fitted("cfm", (1, 1, 0, 0)), fitted("cfm", (1, 1, 0, 0), declared=4)
    assert logs(seen).std(DRAWS)[..., -1].mean() < 0.95 * logs(unseen).std(DRAWS)[..., -1].mean()
    whole = logs(seen).isel(year=[0, -1], age=0)
    assert_mean(whole, logs(seen, sources=[], draws=1).isel(year=[0, -1], age=0).mean(DRAWS), slack=0.01)


def test_the_excess_is_shown_by_year_and_age():
    forecast = fitted("gp", (1, 1, 0.5)).forecast(3, shock_half_life=1)
    table = forecast.excess().set_index(["population", "year", "age"]).loc["P0"]
    assert table.index.unique("year").tolist() == list(range(2012, 2018))
    for year, share in ((2012, 1), (2014, 0.5), (2016, 0.125)):
        truth = np.expm1(share * PATTERN.values)
        assert (table.loc[year, "lower_95"] < truth).all() and (truth < table.loc[year, "upper_95"]).all()
    assert (table.loc[2012, "upper_95"] - table.loc[2012, "lower_95"]).max() < 0.2
    overall = forecast.excess(by="year").set_index(["population", "year"])["mean"]
    assert table.loc[2012, "mean"].min() < overall["P0", 2012] < table.loc[2012, "mean"].max()


def test_future_shocks_strike_at_their_chance_and_size():
    fit, options = fitted("cfm"), {"shock_half_life": 0, "shock_probability": 0.1}
    usual = logs(fit, shock_half_life=0)
    added = logs(fit, **options, shock_size=0.2) - usual
    assert set(np.unique(np.expm1(added).round(6))) == {0, 0.2}
    assert_share(added.isel(population=0, age=0) > 0.1, 0.1)
    assert np.ptp(added.values, axis=(2, 3)).max() < 1e-9
    declared = (logs(fit, **options) - usual).max([*DRAWS, "year"])
    assert abs(declared - PATTERN).max() < 0.06
    # Without that source the centre keeps their mean.
    centres = (
        logs(fit, sources=[], draws=1, shock_half_life=0, **more)
        for more in ({}, {"shock_probability": 0.1, "shock_size": 0.2})
    )
    np.testing.assert_allclose(np.diff(list(centres), axis=0), 0.1 * np.log(1.2))


@pytest.mark.parametrize("model", [*MODELS, "cbd"])
def test_the_mean_improvement_reaches_the_long_term_rate_and_the_spread_stays(model):
    fit = fitted(model, (0,), 0)
    own, moved = logs(fit, 15), logs(fit, 15, long_term_rate=0.04, convergence_years=10)
    improvement, before = (-np.expm1(each.diff("year").mean(DRAWS)) for each in (moved, own))
    np.testing.assert_allclose(improvement.sel(year=slice(2024, None)), 0.04, atol=2e-4)
    np.testing.assert_allclose(improvement.sel(year=2019), (before.sel(year=2019) + 0.04) / 2, atol=2e-4)
    assert abs(moved - own).isel(year=0).max() < 0.004
    np.testing.assert_allclose(moved.std(DRAWS), own.std(DRAWS), rtol=0.01)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (0.015, {80: 0.015, 85: 0.015, 95: 0.009}),
        ({80: 0.02, 90: 0.01}, {78: 0.02, 85: 0.015, 95: 0.0075}),
        (pd.Series(0.01, range(120)), {95: 0.01}),
    ],
)
def test_a_long_term_rate_tapers_beyond_the_ages_given(rate, expected):
    fit = bm.fit(bm.datasets.load("denmark", sex="male").sel(age=slice(78, 95)), "lc", method="mle")
    moved = logs(fit, 2, long_term_rate=rate, convergence_years=0, draws=10).sel(age=list(expected))
    np.testing.assert_allclose(-np.expm1(moved.diff("year").mean(DRAWS)).squeeze(), list(expected.values()))


def test_a_loading_multiplies_the_probabilities_of_the_same_draws():
    forecast = fitted("cfm").forecast(10, draws=20)

    def ratio(loading):
        return (
            forecast.with_loading(loading).cohort(1946, closure=None).qx
            / forecast.cohort(1946, closure=None).qx
        )

    ages = {"age": slice(73)}
    np.testing.assert_allclose(ratio(-0.1).sel(ages), 0.9)
    np.testing.assert_allclose(ratio({"P1": 0.2, "P0": 0}).sel(ages).mean([*DRAWS, "age"]), [1, 1.2])
    np.testing.assert_allclose(
        ratio({66: -0.2, 70: 0}).sel(age=[65, 68, 72]).mean([*DRAWS, "population"]), [0.8, 0.9, 1]
    )
    for wrong in (-1, "a lot", {"P0": 0.1}, {"P0": 0, "P1": 0, "P9": 0}, {65: np.nan}, [0.1, 0.2]):
        with pytest.raises(ValueError, match=r"^loading must"):
            forecast.with_loading(wrong)


def test_a_forecast_states_its_assumptions_and_keeps_them_in_its_file(tmp_path):
    options = {
        "shock_half_life": math.inf,
        "long_term_rate": {60: 0.02},
        "shock_probability": 0.02,
        "draws": 20,
    }
    forecast = fitted("cfm", (1, 1, 0.5)).forecast(6, **options).with_loading(0.1)
    assert forecast.assumptions == {
        "improvement": "moves to rates by age (2.00% at 60) over 20 years",
        "past shocks": "2012, 2013; the excess stays for good",
        "future shocks": "a 2% chance a year, as large as the declared ones; each stays for good",
        "start": "the filtered rates",
        "loading": "+10%",
    }
    forecast.save(tmp_path / "forecast.nc")
    loaded = bm.load(tmp_path / "forecast.nc")
    assert '"SCALE_SD"' in xr.open_datatree(tmp_path / "forecast.nc").attrs.__repr__()
    assert loaded.assumptions == forecast.assumptions and "stays for good" in repr(loaded)
    pd.testing.assert_frame_equal(loaded.excess(), forecast.excess())
    for loading in (0, -0.3):
        xr.testing.assert_allclose(
            *(each.with_loading(loading).cohort(1946).qx for each in (loaded, forecast))
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shock_half_life": -1}, "number of years"),
        ({"shock_probability": 2}, "yearly chance"),
        ({"shock_probability": 0.1}, "declared no shock_years"),
        ({"shock_size": 0.1}, "needs a shock_probability"),
        ({"long_term_rate": 1.5}, "0.015 for 1.5%"),
        ({"long_term_rate": {"old": 0.01}}, "by whole age"),
        ({"convergence_years": 10}, "needs a long_term_rate"),
    ],
)
def test_bad_assumptions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fitted("naive", (0,), 0).forecast(3, **options)


def test_a_half_life_without_a_shock_is_warned_of():
    with pytest.warns(bm.ForecastWarning, match="shock_half_life has no effect"):
        fitted("naive", (0,), 0).forecast(3, shock_half_life=2)
