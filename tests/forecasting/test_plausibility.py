"""Pandemic years and long horizons."""

import warnings

import numpy as np
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED, bound
from tests.simulation import inside, simulate

DRAWS = ["chain", "draw"]
QUICK = {"method": "laplace", "draws": 100, "seed": SEED}


@pytest.fixture(scope="module")
def calm():
    return simulate("cfm", 0)[0]


@pytest.fixture(scope="module")
def pandemic(calm):
    return calm.assign(deaths=calm["deaths"] * np.where(calm["year"] >= 2013, 1.25, 1))


def test_a_declared_shock_that_passes_bends_neither_the_drift_nor_the_jump_off(calm, pandemic):
    fits = [bm.fit(data, "cfm", shock_years=[2013, 2014], **QUICK) for data in (calm, pandemic)]
    np.testing.assert_allclose(*(fit.forecast(5, shock_half_life=0).rates for fit in fits))
    effect = fits[1].posterior["shock"].mean() - fits[0].posterior["shock"].mean()
    assert effect == pytest.approx(np.log(1.25), abs=0.01)
    fitted = fits[1].rates.mean(DRAWS) * pandemic["exposure"]
    assert (fitted / pandemic["deaths"]).sel(year=2014).mean() == pytest.approx(1, abs=0.01)


def test_an_undeclared_shock_is_warned_of_and_calm_years_are_not(calm, pandemic):
    with pytest.warns(bm.ForecastWarning, match=r"shock_years=\[2013, 2014\]"):
        bm.fit(pandemic, "cfm", method="mle")
    assert bm.fit(calm, "cfm", method="mle").warnings == ()


def test_mortality_that_rises_without_end_is_warned_of(calm):
    rising = calm.copy(deep=True)
    rising["deaths"][:, :3] *= np.exp(0.05 * np.arange(25))
    with pytest.warns(bm.ForecastWarning) as caught:
        bm.fit(rising, "cfm", **QUICK).forecast(60)
    assert any("rises without end" in str(warning.message) for warning in caught)
    assert bm.fit(calm, "cfm", **QUICK).forecast(60).warnings == ()


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["cfm", pytest.param("acfm", marks=pytest.mark.slow)])
def test_a_century_ahead_rates_rise_with_age_and_populations_stay_together(shared, model):
    data = bm.datasets.load("spain_regions", sex="male")
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.ForecastWarning)
        fit = bm.fit(data, model, shock_years=[2020], **QUICK)
        rates = fit.forecast(100).rates.sel(year=[2070, 2120])
    assert ((rates > 0) & (rates < 1)).all()
    assert (rates.median(DRAWS).sel(age=slice(40, None)).diff("age") > 0).all()
    # A gap that walked at random would widen by 22% from 200 to 300 years.
    far = fit.forecast(300, draws=100).rates.sel(year=[2220, 2320], age=slice(40, 70))
    gaps = np.log(far / far.sel(population="Spain")).std(DRAWS).mean(["population", "age"])
    assert gaps[1] < 1.1 * gaps[0]
    # The relative error of an sd from 100 draws, averaged over the 17 regions.
    assert gaps[0] < 0.27 * (1 + bound() / np.sqrt(2 * 100 * 17))


def test_a_start_far_from_the_data_is_warned_of():
    fit = bm.fit(bm.datasets.load("us", sex="male").sel(year=slice(1980, None)), "lc", method="mle")
    with pytest.warns(bm.ForecastWarning, match="starts far from the data"):
        fit.forecast(1, draws=10)
    assert fit.forecast(1, draws=10, jump_off="filtered").warnings == fit.warnings


def test_improvement_too_fast_to_last_is_warned_of(calm):
    fast = calm.assign(deaths=calm["deaths"] * np.exp(-0.05 * (calm["year"] - 1990)))
    with pytest.warns(bm.ForecastWarning, match=r"falls by \d\.\d% a year"):
        bm.fit(fast, "cfm", **QUICK).forecast(30)


def test_series_without_deaths_are_fitted_honestly_and_do_not_jump():
    data = bm.datasets.load("denmark").sel(age=slice(40))
    deaths = np.random.default_rng(1).binomial(data["deaths"].astype(int), 0.002)
    thinned = data.assign(deaths=data["deaths"].copy(data=deaths), exposure=0.002 * data["exposure"])
    assert (deaths.sum(-1) == 0).any()
    fit = bm.fit(thinned, "cfm", **QUICK)
    expected = (fit.rates * data["exposure"]).sum("year")
    assert inside(expected, data["deaths"].sum("year"), 0.9).mean() > 0.8
    first = fit.forecast(1).rates.isel(year=0).median(DRAWS)
    assert abs(np.log(first / fit.rates.isel(year=-1).median(DRAWS))).max() < 0.7
