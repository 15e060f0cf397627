import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.forecasting import kalman, walks
from tests.simulation import simulate

DRAWS = ["chain", "draw"]


def learned(steps, **options):
    index = np.tile(np.r_[0, steps.cumsum()], (2000, 1))
    drift, sigma = np.full(2000, steps.mean()), np.full(2000, steps.std())
    options = {"passing": True, "pace": True, "keep_drift": False, **options}
    return walks.learn_steps(
        index, np.ones(index.shape[1], bool), drift, sigma, np.random.default_rng(1), **options
    )


def test_passing_shocks_are_told_from_lasting_ones():
    lasting, passing = np.random.default_rng(1).standard_normal((2, 600))
    assert (learned(lasting).passing_sd ** 2).mean() < 0.1
    mixed = learned(lasting[1:] + np.diff(passing))
    assert mixed.passing_sd.mean() == pytest.approx(1, abs=0.15)
    assert mixed.lasting_sd.mean() == pytest.approx(1, abs=0.2)


def test_a_change_of_pace_is_carried_forward_and_fades():
    noise = np.random.default_rng(1).standard_normal(60)
    future = learned(noise - 2 * (np.arange(60) >= 40)).future(np.zeros((3, 2000, 100))).mean(0)
    assert future[0] < -1.5
    assert future[-1] > -1.1
    assert abs(learned(noise).last_pace.mean()) < 0.1


def test_the_kalman_filter_gives_the_exact_gaussian_likelihood():
    rho, level_sd, slope_sd, constant, years = 0.8, 0.03, 0.01, 0.04, 12
    rng = np.random.default_rng(1)
    residuals, noise = rng.normal(0, 0.1, years), np.where(np.arange(years) == 4, 0, 0.002)
    out = np.empty((1, 10, 1))
    grid = np.array([[rho], [level_sd], [slope_sd], [1.0]])
    kalman.run_filters(residuals[None], noise[None], np.array([constant]), grid, out)
    # Each year's level is a weighted sum of all earlier shocks; 300 years make it stationary.
    lags = np.arange(300) - np.arange(300)[:, None]
    to_level = np.where(lags >= 0, rho ** abs(lags), 0)[:, -years:]
    to_slope = np.where(lags > 0, kalman.SLOPE_DECAY ** (abs(lags) - 1.0), 0) @ to_level
    covariance = constant + level_sd**2 * to_level.T @ to_level + slope_sd**2 * to_slope.T @ to_slope
    seen = noise > 0
    exact = stats.multivariate_normal(cov=(covariance + np.diag(noise))[seen][:, seen]).logpdf(
        residuals[seen]
    )
    assert out[0, 0, 0] - seen.sum() * np.log(2 * np.pi) / 2 == pytest.approx(exact)


def test_heavy_tailed_innovations_give_heavy_tailed_paths():
    data, _ = simulate("additive", 0)

    def kurtosis(innovations):
        fit = bm.fit(data, bm.models.Additive(innovations=innovations), method="laplace", seed=1)
        paths = fit.forecast(20, sources=["shocks"], transient_shocks=False).indices["kt"]
        return stats.kurtosis(paths.diff("year").values.ravel())

    assert kurtosis("normal") < 0.2
    assert kurtosis("student") > 3


def test_correlated_indices_stay_correlated_in_the_future():
    fit = bm.fit(simulate("cfm", 0, populations=1, exposure=1e7)[0], "cbd", method="mle")
    paths = fit.forecast(20, sources=["shocks"], seed=1).indices.diff("year")
    correlation = np.corrcoef(paths["k1"].values.ravel(), paths["k2"].values.ravel())[0, 1]
    assert abs(correlation) > 0.5
    assert correlation == pytest.approx(fit.posterior["correlation_k1_k2"].item(), abs=0.02)


def test_each_index_of_acfm_takes_its_own_order():
    fit = bm.fit(simulate("acfm", 0)[0], "acfm", method="laplace", seed=1, draws=100)
    forecast = fit.forecast(5, dynamics={"kt": (0, 1, 1), "P2": (2, 0, 0)})
    expected = {"kt": "ARIMA(0, 1, 1)", "kti[P1]": "AR(1)", "kti[P2]": "ARIMA(2, 0, 0)", "kti[P3]": "AR(1)"}
    assert forecast.dynamics == expected


@pytest.mark.filterwarnings("ignore:Mortality in")
@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("method", ["arima010_drift", "arimapdq"])
def test_index_forecasts_agree_with_r(shared, sex, method):
    table = pd.read_csv(shared / "reference/multipop/kt_forecast.csv")
    theirs = table.query("sex == @sex and model == 'additive' and ktmethod == @method")
    fit = bm.fit(bm.datasets.load("spain_regions", sex=sex), "additive", method="mle")
    order = tuple(theirs[["p", "d", "q"]].iloc[0])
    paths = fit.forecast(10, dynamics=order, sources=["shocks"], draws=20_000, seed=1).indices["kt"]
    posterior = fit.posterior.squeeze()
    paths = (paths - posterior["kt"][0].item()) * posterior["bx"][0].item()
    np.testing.assert_allclose(paths.mean(DRAWS), theirs["mean"], atol=0.005)
    np.testing.assert_allclose(2 * 1.96 * paths.std(DRAWS), theirs["hi95"] - theirs["lo95"], rtol=0.05)
    unsure = fit.forecast(10, dynamics=order, seed=1).indices["kt"] * posterior["bx"][0].item()
    assert unsure.std(DRAWS)[-1] > 1.1 * paths.std(DRAWS)[-1]
    if method == "arimapdq":
        # R searches stepwise, and may stop at a neighbouring order.
        chosen = fit.forecast(10, dynamics="auto", seed=1)
        assert re.fullmatch(rf"ARIMA\(\d, {order[1]}, \d\)", chosen.dynamics["kt"])
        assert abs(chosen.indices["kt"].mean() * posterior["bx"][0].item() - unsure.mean()) < 0.05


@pytest.mark.parametrize("dynamics", ["auto", (1, 1, 0)])
def test_an_index_that_populations_share_keeps_its_trend_under_arima(dynamics):
    fit = bm.fit(simulate("cfm", 0)[0], "cfm", method="laplace", seed=1, draws=250)
    forecast = fit.forecast(30, dynamics=dynamics)
    assert re.fullmatch(r"ARIMA\(\d, 1, \d\)", forecast.dynamics["kt"])
    assert forecast.indices["kt"].diff("year").mean() / fit.posterior["drift"].mean() == pytest.approx(
        1, abs=0.15
    )
