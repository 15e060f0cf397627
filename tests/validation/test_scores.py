import numpy as np
import pytest
import scoringrules
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.validation.predictions import from_draws, mixture, quantile
from tests.monte_carlo import FALSE_ALARM, SEED


def predict(draws, observed):
    """The prediction for cells that all have these draws."""
    cells = xr.DataArray(np.reshape(observed, (1, -1, 1)), dims=("population", "age", "year"))
    slab = np.broadcast_to(draws[:, None, None], (len(draws), 1, cells.size))
    return from_draws(iter([slab]), cells, np.random.default_rng(0))


def normal(mean, sd, count=20_000):
    return stats.norm.ppf((np.arange(count) + 0.5) / count, mean, sd)


def test_every_score_equals_that_of_the_folds_own_draws(cv):
    draws = xr.concat([cv.forecast("cfm", fold).predictive for fold in (1, 2, 3)], "year")
    observed = (cv.data.deaths / cv.data.exposure).sel(year=draws.year).values.ravel()
    draws = draws.values.reshape(-1, observed.size).T
    error = observed - draws.mean(1)
    expected = {
        "sse": (error**2).sum(),
        "mse": (error**2).mean(),
        "mae": abs(error).mean(),
        "mape": (abs(error) / observed).mean(),
        "crps": scoringrules.crps_ensemble(observed, draws, estimator="qd", backend="numpy").mean(),
        "cells": 80,
        "mape_excluded": 0,
    }
    for level in (50, 95):
        alpha = 1 - level / 100
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=1)
        interval = scoringrules.interval_score(observed, lower, upper, alpha, backend="numpy")
        expected[f"coverage_{level}"] = ((lower <= observed) & (observed <= upper)).mean()
        expected[f"width_{level}"] = (upper - lower).mean()
        expected[f"interval_score_{level}"] = interval.mean()
    assert cv.scores(levels=(0.5, 0.95)).loc["cfm"].to_dict() == pytest.approx(expected, rel=1e-9, abs=0)
    by_prediction = (abs(error) / draws.mean(1)).mean()
    assert cv.scores(mape="predicted").loc["cfm", "mape"] == pytest.approx(by_prediction)


def test_a_normal_prediction_has_its_closed_form_crps_pit_and_quantiles():
    observed = np.array([-3.0, 0.4, 1.0, 6.5])
    prediction, z = predict(normal(1, 2), observed), (observed - 1) / 2
    crps = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    np.testing.assert_allclose(prediction["crps"].values.ravel(), crps, rtol=1e-4)
    np.testing.assert_allclose(prediction["pit"].values.ravel(), stats.norm.cdf(z), atol=1e-4)
    for probability in (0.005, 0.1, 0.1667, 0.995):
        np.testing.assert_allclose(quantile(prediction, probability), stats.norm.ppf(probability, 1, 2), 2e-3)


def test_a_mixture_of_normals_has_its_closed_form_scores():
    observed, weights = np.array([-1.0, 0.5, 2.0, 7.0]), np.array([0.3, 0.7])
    means, sds = np.array([0.0, 3.0]), np.array([1.0, 2.0])
    members = [predict(normal(mean, sd), observed) for mean, sd in zip(means, sds, strict=True)]
    mixed = mixture(members, weights, np.random.default_rng(0))
    crps = [scoringrules.crps_mixnorm(y, means, sds, weights, backend="numpy") for y in observed]

    def cdf(values):
        return stats.norm.cdf(np.reshape(values, (-1, 1)), means, sds) @ weights

    np.testing.assert_allclose(mixed["crps"].values.ravel(), crps, rtol=3e-3)
    np.testing.assert_allclose(mixed["mean"], 2.1)
    np.testing.assert_allclose(mixed["pit"].values.ravel(), cdf(observed), atol=3e-3)
    for probability in (0.025, 0.5, 0.9):
        np.testing.assert_allclose(cdf(quantile(mixed, probability)), probability, atol=3e-3)


def test_a_mixture_with_tied_atoms_is_the_same_in_any_order_of_its_members():
    rng, observed = np.random.default_rng(0), np.zeros(1)
    for _ in range(20):
        members = [predict(rng.poisson(mean, 200).astype(float), observed) for mean in (20, 22, 25)]
        weights = np.array([5, 4, 3]) / 12
        forward, backward = (mixture(members[::step], weights[::step], rng) for step in (1, -1))
        np.testing.assert_array_equal(forward["quantiles"], backward["quantiles"])


def test_the_pit_of_a_calibrated_count_is_uniform_despite_ties():
    draws = stats.poisson.ppf((np.arange(500) + 0.5) / 500, 0.7)
    pit = predict(draws, np.random.default_rng(SEED).poisson(0.7, 2000).astype(float))["pit"]
    assert stats.kstest(pit.values.ravel(), "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("by", ["age", "population", "fold", "horizon", "year", ["population", "horizon"]])
def test_each_breakdown_pools_back_to_the_total(cv, by):
    parts, total = cv.scores(by).loc["naive"], cv.scores().loc["naive"]
    assert parts["sse"].sum() == pytest.approx(total["sse"])
    for score in ("mse", "crps", "coverage_80", "interval_score_95"):
        assert np.average(parts[score], weights=parts["cells"]) == pytest.approx(total[score])


def test_rows_follow_the_order_of_the_models_and_of_the_data(cv):
    assert list(cv.scores(stacked=True).index) == ["cfm", "naive", "additive", "stacked"]
    assert list(cv.scores("population").loc["cfm"].index) == ["south", "north"]
    assert cv.scores("horizon").loc["cfm", "cells"].to_dict() == {1: 30, 2: 30, 3: 20}


def test_predictions_hold_each_cells_residual_and_pit(cv):
    cells = cv.predictions().set_index(["model", "population", "age", "year"]).sort_index()
    cell, place = cells.loc["additive", "north", 70, 2012], {"population": "north", "age": 70, "year": 2012}
    draws, observed = cv.forecast("additive", 2).predictive.sel(place), cv.data.deaths.sel(place).item() / 1e5
    assert (cell["fold"], cell["horizon"], cell["observed"]) == (2, 2, observed)
    assert cell["residual"] == pytest.approx(observed - draws.mean().item())
    assert (draws < observed).mean() - 1e-9 <= cell["pit"] <= (draws <= observed).mean() + 1e-9


def test_missing_weightless_and_zero_test_cells_are_counted(data, quick):
    data["weight"] = xr.ones_like(data.deaths)
    data.deaths[0, 0, 10], data.weight[0, 1, -1], data.deaths[1, 0, -1] = np.nan, 0, 0
    with pytest.warns(bm.DataWarning, match="not scored, at population 'south', age 60, year 2010"):
        cv = quick(data, train=10, horizon=6)
    assert cv.scores().loc["cfm", ["cells", "mape_excluded"]].tolist() == [58, 1]
    assert np.isfinite(cv.scores()).all(axis=None)
    assert list(cv.scores("year").loc["cfm"].index) == list(range(2010, 2016))


@pytest.mark.parametrize("arguments", [{"by": "sex"}, {"by": 3}, {"levels": [95]}, {"levels": [0.999]}])
def test_an_unknown_breakdown_or_level_is_refused(cv, arguments):
    with pytest.raises(ValueError, match="got"):
        cv.scores(**arguments)
