import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.errors import warn
from bayesmort.validation.scores import standard_error
from bayesmort.validation.stacking import Evidence, gather_evidence, stacking_weights
from tests.monte_carlo import SEED, assert_mean, assert_share, bound, mean_and_error


def test_models_are_ranked_by_the_score_asked_for(cv):
    for score in ("crps", "mse", "interval_score_95"):
        table, scores = cv.compare(score), cv.scores()[score].sort_values()
        assert list(table.index) == list(scores.index)
        np.testing.assert_allclose(table["difference"], scores - scores.iloc[0])
        assert (table["se"] > 0).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="score must be"):
        cv.compare("coverage_95")


def test_one_year_ahead_the_standard_error_is_that_of_the_yearly_means():
    values = np.random.default_rng(0).normal(size=(12, 7))
    index = pd.MultiIndex.from_arrays([np.arange(12).repeat(7)] * 2, names=["fold", "year"])
    expected = values.mean(1).std(ddof=1) / np.sqrt(12)
    assert standard_error(pd.Series(values.ravel(), index)) == pytest.approx(expected)
    assert np.isnan(standard_error(pd.Series(values.ravel(), index).loc[[0]]))


@pytest.mark.thorough
@pytest.mark.parametrize("step", [5, 1])
def test_the_standard_error_matches_the_spread_when_errors_accumulate_from_each_origin(step):
    rng, folds = np.random.default_rng(SEED), bm.folds(range(40), 10, 5, step=step)
    places = [(number, year) for number, fold in enumerate(folds) for year in fold.test]
    index = pd.MultiIndex.from_tuples(places, names=["fold", "year"])
    accumulate = np.concatenate([np.eye(40)[fold.test].cumsum(0) for fold in folds])
    errors = np.array(
        [standard_error(pd.Series(accumulate @ shocks, index)) for shocks in rng.normal(size=(400, 40))]
    )
    # An estimate from so few overlapping folds is about 2% too low.
    assert_mean(errors**2 / (accumulate.mean(0) ** 2).sum(), 1, slack=0.03)


def test_the_weights_recover_the_mixture_that_made_the_outcomes():
    rng, means = np.random.default_rng(SEED), np.array([0.0, 3.0, 9.0])
    observed = rng.normal(rng.choice(means, (1, 4000, 1), p=[0.7, 0.3, 0]))
    dims, table = (
        ("population", "age", "year"),
        stats.norm.ppf(np.arange(1, 200) / 200) + 0 * observed[..., None],
    )
    members = [
        xr.Dataset({"observed": (dims, observed), "quantiles": ((*dims, "probability"), table + mean)})
        for mean in means
    ]
    (one,) = gather_evidence(members)
    many = [Evidence(year, one.to_outcome, one.between) for year in range(1000)]
    # The components overlap, which adds about a fifth to the binomial error of a weight.
    error = 1.2 * np.sqrt(0.7 * 0.3 / observed.size)
    np.testing.assert_allclose(stacking_weights(many, 3), [0.7, 0.3, 0], atol=bound(3) * error)
    np.testing.assert_allclose(stacking_weights([one], 3), 1 / 3, atol=0.07)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning", "ignore::bayesmort.ForecastWarning")
def test_a_folds_stacked_forecast_owes_nothing_to_years_after_its_origin(data, quick):
    corrupt = data.copy(deep=True)
    corrupt.deaths.loc[{"year": slice(2012, None)}] *= 1.3
    clean, spoilt = (quick(part, ["cfm", "naive"], horizon=4, step=2) for part in (data, corrupt))
    # The first fold tests 2010-2013, and so overlaps the second, whose origin is 2011.
    means = [cv.predictions(stacked=True).query("model == 'stacked'")["mean"] for cv in (clean, spoilt)]
    assert means[0].equals(means[1])
    assert not np.allclose(clean.weights, spoilt.weights)


def test_the_first_fold_is_stacked_with_equal_weights_and_later_ones_are_not(cv):
    cells = cv.predictions(stacked=True)
    means = cells.pivot(index=["fold", "population", "age", "year"], columns="model", values="mean")
    plain = means[list(cv.models)].mean(axis=1)
    np.testing.assert_allclose(means.loc[1, "stacked"], plain[1])
    assert not np.allclose(means.loc[3, "stacked"], plain[3])


@pytest.fixture(scope="module")
def stack(cv):
    return cv.stack(30, draws=600)


def test_the_stack_mixes_the_models_draws_by_their_weights(cv, stack):
    assert cv.weights.sum() == pytest.approx(1)
    pd.testing.assert_series_equal(stack.weights, cv.weights, atol=1 / 600)
    assert stack.rates.shape == (1, 600, 2, 5, 30)
    own = {
        model: bm.fit(cv.data, model, method="mle", seed=SEED).forecast(5, sources=stack.sources).rates
        for model in cv.models
    }
    mean, error = sum(cv.weights[model] * np.array(mean_and_error(own[model])) for model in cv.models)
    assert_mean(stack.rates[..., :5], mean, slack=error)


def test_a_warning_about_one_model_of_a_stack_names_it(cv, monkeypatch):
    def check(estimate, options, outlook):
        warn("Of all.", bm.ForecastWarning)
        if estimate.model.name == "naive":
            warn("Men outlive women.", bm.ForecastWarning)

    monkeypatch.setattr("bayesmort.forecasting.long_run.warn_of_implausible_future", check)
    with pytest.warns(bm.ForecastWarning) as caught:
        stack = cv.stack(1, draws=60)
    expected = ("Of all.", "In the draws of naive: Men outlive women.")
    assert stack.warnings == tuple(str(warning.message) for warning in caught) == expected


def test_a_slice_of_the_stack_is_still_the_mixture_and_each_draw_keeps_to_one_model(cv):
    stack = cv.stack(1, draws=600)
    place = {"population": "south", "age": 60}
    # Only the naive model reproduces the last observed rate, and adds no noise to its forecast.
    past = stack.rate_surface().sweep(range(2015, 2016), ["south"])
    naive = np.isclose(next(past).sel(place), cv.data.deaths.sel(place)[-1] / 1e5, rtol=1e-9, atol=0).ravel()
    noiseless = (stack.rates == stack.predictive).sel(place).values.ravel()
    np.testing.assert_array_equal(naive, noiseless)
    for part in (naive[:150], naive[-150:], naive[::4]):
        assert_share(part, cv.weights["naive"])


def test_the_stack_serves_wherever_a_forecast_does(cv, stack):
    summary = stack.summary().set_index(["population", "age", "year"])
    assert summary.loc[("north", 70, 2030), "mean"] == pytest.approx(
        stack.rates.sel(population="north", age=70, year=2030).mean().item()
    )
    annuity = stack.cohort(1950).annuity(65, interest=0.02)
    assert annuity.sizes == {"chain": 1, "draw": 600, "population": 2}
    assert (annuity.sel(population="south").mean() > annuity.sel(population="north").mean()).item()
    assert (stack.period(2030).expectancy(65).mean() > stack.period(2010).expectancy(65).mean()).item()
    shocks = cv.stack(3, draws=600).uncertainty()["shocks"]
    assert shocks.iloc[-1] > shocks.iloc[0] > 0
    assert "stacked: cfm" in repr(stack)
    xr.testing.assert_identical(cv.stack(30, draws=600).rates, stack.rates)
