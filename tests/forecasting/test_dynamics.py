import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.forecasting import walks
from bayesmort.models.gp import constants
from tests.monte_carlo import SEED, assert_sd
from tests.simulation import simulate

DRAWS = ["chain", "draw"]


def learned(steps, count=500):
    """Local trends for copies of one path, or for each of many, with the drift of a plain random walk."""
    rng, steps = np.random.default_rng(SEED), np.broadcast_to(steps, (count, np.shape(steps)[-1]))
    index, sigma = np.pad(steps.cumsum(1), ((0, 0), (1, 0))), steps.std(1, ddof=1)
    drift = steps.mean(1) + sigma * rng.standard_normal(count) / np.sqrt(steps.shape[1])
    informed = np.ones(index.shape[1], bool)
    return walks.fit_local_trend(index, informed, drift, sigma, rng, noise=True, slope=True, keep_drift=False)


@pytest.mark.thorough
def test_one_year_noise_is_told_from_lasting_steps():
    lasting, noise = np.random.default_rng(1).standard_normal((2, 600))
    assert (learned(lasting).noise_sd ** 2).mean() < 0.1
    mixed = learned(lasting[1:] + np.diff(noise))
    assert mixed.noise_sd.mean() == pytest.approx(1, abs=0.15)
    assert mixed.walk_sd.mean() == pytest.approx(1, abs=0.2)


def test_a_change_of_slope_is_carried_forward_and_fades():
    noise = np.random.default_rng(1).standard_normal(60)
    future = learned(noise - 2 * (np.arange(60) >= 40)).steps(np.zeros((3, 500, 100))).mean(0)
    assert future[0] < -1.5
    assert future[-1] > -1.1
    assert abs(learned(noise).last_slope.mean()) < 0.1


def test_the_drift_is_as_uncertain_as_it_is_wrong_on_the_models_own_paths():
    rng, count = np.random.default_rng(SEED), 4000
    noise, slope = (
        rng.choice(list(shares), count, p=list(shares.values()))
        for shares in (constants.INDEX_NOISE_SHARES, constants.INDEX_SLOPE_SHARES)
    )
    last = np.sqrt([noise, slope]) * rng.standard_normal((2, count))
    truth = walks.LocalTrend(np.zeros(count), *np.sqrt([1 - 2 * noise, noise, slope]), *last)
    steps = truth.steps(rng.standard_normal((3, count, 60)))
    fitted = learned(steps[:, :30], count)
    # A posterior draw differs from the truth by √2 posterior sds, and so from another draw.
    other = learned(steps[::-1, :30], count)
    assert_sd(fitted.drift - other.drift[::-1], fitted.drift.std(), slack=0.08)
    futures = [each.steps(rng.standard_normal((3, count, 30))).sum(1) for each in (fitted, other)]
    assert_sd(futures[0] - futures[1][::-1], (futures[0] - steps[:, 30:].sum(1)).std(), slack=0.08)


def test_heavy_tailed_innovations_give_heavy_tailed_paths():
    data, _ = simulate("additive", 0)

    def kurtosis(innovations):
        fit = bm.fit(data, bm.models.Additive(innovations=innovations), method="laplace", seed=SEED)
        paths = fit.forecast(20, sources=["shocks"], transient_shocks=False, jump_off="fitted").indices["kt"]
        return stats.kurtosis(
            (paths.diff("year") - paths.diff("year").mean()) / fit.posterior["sigma"], axis=None
        )

    assert kurtosis("normal") < 0.2
    assert kurtosis("student") > 3


def test_correlated_indices_stay_correlated_in_the_future():
    fit = bm.fit(simulate("cfm", 0, populations=1, exposure=1e7)[0], "cbd", method="mle")
    paths = fit.forecast(20, sources=["shocks"], seed=SEED).indices.diff("year")
    correlation = np.corrcoef(paths["k1"].values.ravel(), paths["k2"].values.ravel())[0, 1]
    assert abs(correlation) > 0.5
    assert correlation == pytest.approx(fit.posterior["correlation_k1_k2"].item(), abs=0.02)


def test_each_index_of_acfm_takes_its_own_order():
    fit = bm.fit(simulate("acfm", 0)[0], "acfm", method="laplace", seed=SEED, draws=100)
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
    paths = fit.forecast(10, dynamics=order, sources=["shocks"], draws=20_000, seed=SEED).indices["kt"]
    posterior = fit.posterior.squeeze()
    paths = (paths - posterior["kt"][0].item()) * posterior["bx"][0].item()
    np.testing.assert_allclose(paths.mean(DRAWS), theirs["mean"], atol=0.005)
    np.testing.assert_allclose(2 * 1.96 * paths.std(DRAWS), theirs["hi95"] - theirs["lo95"], rtol=0.05)
    unsure = fit.forecast(10, dynamics=order, seed=SEED).indices["kt"] * posterior["bx"][0].item()
    assert unsure.std(DRAWS)[-1] > 1.1 * paths.std(DRAWS)[-1]
    if method == "arimapdq":
        # R searches stepwise, and may stop at a neighbouring order.
        chosen = fit.forecast(10, dynamics="auto", seed=SEED)
        assert re.fullmatch(rf"ARIMA\(\d, {order[1]}, \d\)", chosen.dynamics["kt"])
        assert abs(chosen.indices["kt"].mean() * posterior["bx"][0].item() - unsure.mean()) < 0.05


@pytest.mark.parametrize("dynamics", ["auto", (1, 1, 0)])
def test_an_index_that_populations_share_keeps_its_trend_under_arima(dynamics):
    fit = bm.fit(simulate("cfm", 0)[0], "cfm", method="laplace", seed=SEED, draws=250)
    forecast = fit.forecast(30, dynamics=dynamics)
    assert re.fullmatch(r"ARIMA\(\d, 1, \d\)", forecast.dynamics["kt"])
    assert forecast.indices["kt"].diff("year").mean() / fit.posterior["drift"].mean() == pytest.approx(
        1, abs=0.15
    )
