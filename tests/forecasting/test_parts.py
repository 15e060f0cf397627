"""The parts of a structure's second stage that keep it from counting an error twice, or a quirk for ever."""

import numpy as np
import pytest
import xarray as xr

from tests.forecasting.test_joint_draws import DRAWS, fitted, with_misfit
from tests.monte_carlo import assert_sd
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")


def start_of(fit):
    return np.log(fit.forecast(1, sources=["parameters"], transient_shocks=False).rates).isel(year=0)


def test_the_discrepancy_adds_nothing_to_the_uncertainty_of_the_index():
    fit = fitted(with_misfit(0, 1_400, populations=1)[0], "lc", 1000)
    assert_sd(start_of(fit).mean("age"), np.log(fit.rates.isel(year=-1)).mean("age"), slack=0.05)


def test_the_discrepancy_removes_the_scatter_that_the_fit_took_for_noise():
    fit = fitted(with_misfit(0, 2e7, populations=1, own=0.0, cohort=0.05)[0], "lc", 400)
    start, last = start_of(fit), np.log(fit.rates.isel(year=-1))
    assert start.diff("age").std(DRAWS).mean() < 0.6 * last.diff("age").std(DRAWS).mean()


def test_the_discrepancy_corrects_the_errors_of_each_draw_of_the_structure():
    fit = fitted(with_misfit(0, 20_000, populations=4, own=0.02)[0], "cfm", 1000)
    last = np.log(fit.rates.isel(year=-1))
    structure, discrepancy = (each.mean("age").diff("population") for each in (last, start_of(fit) - last))
    assert xr.corr(structure, discrepancy, DRAWS).max() < -0.2


def test_a_hard_last_winter_passes_once():
    data, truth = simulate("cfm", 0, 1, 30, 30, exposure=1e6)
    rng, old = np.random.default_rng(1), 1 / (1 + np.exp((68 - data["age"].values[:, None]) / 16))
    winters = np.append(rng.normal(0, 0.04, 29), 0.12)
    data["deaths"][:] = rng.poisson(1e6 * truth["rates"] * np.exp(old * winters))
    fit = fitted(data, "lc", 400)
    forecast = fit.forecast(1, sources=[])
    by_index = fit.posterior["bx"] * (forecast.indices["kt"].isel(year=0) - fit.posterior["kt"].isel(year=-1))
    change = np.log(forecast.rates.isel(year=0)) - np.log(fit.rates.isel(year=-1))
    assert float(change.mean()) == pytest.approx(float(by_index.mean()), abs=0.012)


def test_the_quirks_of_single_ages_fade_from_the_trend():
    fit = fitted(simulate("cfm", 0, 1, 15, 30, exposure=1e6)[0], "lc", 100)

    def roughness(jump_off):
        trend = np.log(fit.forecast(70, sources=[], jump_off=jump_off).rates).diff("year").isel(year=-1)
        return float(trend.mean(DRAWS).diff("age", 2).std())

    assert roughness("filtered") < 0.1 * roughness("fitted")
