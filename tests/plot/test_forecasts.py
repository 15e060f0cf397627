import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm

DRAWS = ["chain", "draw"]
MALE = "Denmark_male"


@pytest.mark.parametrize("of", ["rates", "predictive"])
def test_fan_is_the_forecasts_summary(forecast, read, of):
    axes = bm.plot.forecast(forecast, age=[85, 65], of=of)
    assert [ax.get_title("left") for ax in axes] == ["Denmark_female", MALE]
    rows = forecast.summary(of=of).query("population == @MALE and age == 65")
    assert_allclose(read.line(axes[1], "Age 65"), [rows["year"], rows["median"]])
    limits = [[rows["lower_80"], rows["upper_80"]], [rows["lower_95"], rows["upper_95"]]]
    assert_allclose(read.bands(axes[1], "Age 65"), limits)


def test_past_shows_observed_and_fitted_rates(fit, forecast, denmark, read):
    ax = bm.plot.forecast(forecast, population=MALE)
    cells = denmark.sel(population=MALE, age=75)
    assert_allclose(read.line(ax, "_Age 75 observed"), [cells["year"], cells["deaths"] / cells["exposure"]])
    assert_allclose(read.line(ax, "_Age 75 fitted")[1], fit.rates.sel(population=MALE, age=75).median(DRAWS))
    assert ax.get_yscale() == "log"


def test_sample_paths_are_whole_draws(forecast):
    ax = bm.plot.forecast(forecast, population=MALE, age=70, paths=4)
    draws = forecast.rates.sel(population=MALE, age=70).values.reshape(-1, 32)
    paths = [line.get_ydata() for line in ax.lines if line.get_label() == "_path"]
    assert len({np.flatnonzero((draws == path).all(axis=1))[0] for path in paths}) == 4


def test_one_axes_takes_all_populations(forecast, read):
    _, ax = plt.subplots()
    assert bm.plot.forecast(forecast, ax=ax) is ax
    for name in forecast.data["population"].values:
        median = forecast.rates.sel(population=name, age=65).median(DRAWS)
        assert_allclose(read.line(ax, f"{name}, age 65")[1], median)


def test_other_observations_can_be_shown_and_their_zeros_are_marked(forecast, read):
    longer = bm.datasets.load("denmark")
    longer["deaths"].loc[MALE, 65, 1980] = 0
    ax = bm.plot.forecast(forecast, population=MALE, age=65, observed=longer)
    assert read.line(ax, "_Age 65 observed")[0][0] == 1974
    assert_array_equal(read.line(ax, "_zeros")[0], [1980])
    assert "Zero (below the scale)" in read.words(ax)


def test_observations_on_another_scale_or_grouping_are_refused(forecast, denmark):
    with pytest.raises(bm.DataError, match="holds qx"):
        bm.plot.forecast(forecast, observed=(denmark["deaths"] / denmark["exposure"]).rename("qx"))
    with pytest.raises(bm.DataError, match="other age groups"):
        bm.plot.forecast(forecast, observed=bm.group_ages(denmark.sel(age=slice(89)), range(60, 95, 5)))


def test_cohort_follows_the_diagonal(forecast, denmark, read):
    ax = bm.plot.cohort(forecast, 1940, population=MALE, levels=[0.9])
    ages, median = read.line(ax, "Born in 1940")
    assert_array_equal(ages, range(73, 91))
    draws = [forecast.rates.sel(population=MALE, age=age, year=1940 + age).values.ravel() for age in ages]
    assert_allclose(median, np.median(draws, axis=1))
    assert_allclose(read.bands(ax, "Born in 1940")[0], np.quantile(draws, [0.05, 0.95], axis=1))
    rates = (denmark["deaths"] / denmark["exposure"]).sel(population=MALE)
    seen = [rates.sel(age=age, year=1940 + age) for age in range(60, 73)]
    assert_allclose(read.line(ax, "_Born in 1940 observed"), [range(60, 73), seen])


def test_cohort_reads_an_age_group_at_its_middle(denmark, read):
    grouped = bm.group_ages(denmark.sel(age=slice(89)), range(60, 95, 5))
    forecast = bm.fit(grouped, "cfm", method="mle").forecast(10, draws=50)
    ax = bm.plot.cohort(forecast, 1940, population=MALE)
    ages, median = read.line(ax, "Born in 1940")
    assert_array_equal(ages, [77, 82])
    assert median[0] == pytest.approx(forecast.rates.sel(population=MALE, age=75, year=2017).median())
    assert "Uncertainty included: drift, shocks" in read.words(ax)


def test_life_expectancy_is_that_of_the_period_tables(forecast, read):
    ax = bm.plot.life_expectancy(forecast, 70, last_age=88)

    def expectancy(year, **options):
        return forecast.period(year, last_age=88, **options).expectancy(70).sel(population=MALE)

    years, median = read.line(ax, MALE)
    assert (years[0], years[-1]) == (2013, 2044)
    assert median[-1] == pytest.approx(expectancy(2044).median())
    assert_allclose(read.bands(ax, MALE)[1, :, 7], expectancy(2020).quantile([0.025, 0.975]))
    assert read.line(ax, f"_{MALE} fitted")[1][5] == pytest.approx(expectancy(2000).median())
    assert read.line(ax, f"_{MALE} observed")[1][5] == pytest.approx(expectancy(2000, past="observed").mean())


def test_a_missing_cell_removes_only_its_own_observed_expectancy(denmark, read):
    data = denmark.copy(deep=True)
    data["deaths"].loc[MALE, 80, 2000] = np.nan
    with pytest.warns(bm.DataWarning, match="1 missing"):
        fit = bm.fit(data, "cfm", method="mle")
    ax = bm.plot.life_expectancy(fit.forecast(2, draws=20))
    years, seen = read.line(ax, f"_{MALE} observed")
    assert_array_equal(years[np.isnan(seen)], [2000])
    assert np.isfinite(read.line(ax, "_Denmark_female observed")[1]).all()
    assert "missing cells" in read.words(ax)


def test_life_expectancy_passes_on_the_warning_of_an_early_closure(forecast):
    with pytest.warns(bm.DataWarning) as caught:
        bm.plot.life_expectancy(forecast, last_age=75, population=MALE)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: bm.plot.forecast(f.data), TypeError, "needs a Forecast"),
        (lambda f: bm.plot.forecast(f, age=30), ValueError, "no age 30"),
        (lambda f: bm.plot.forecast(f, population="Sweden"), ValueError, "no population 'Sweden'"),
        (lambda f: bm.plot.forecast(f, population=[]), ValueError, "empty"),
        (lambda f: bm.plot.forecast(f, levels=[95]), ValueError, "between 0 and 1"),
        (lambda f: bm.plot.forecast(f, paths=10_000), ValueError, "at most the number of draws"),
        (lambda f: bm.plot.forecast(f, ax=plt.subplots(3)[1]), ValueError, "2 panels, and ax holds 3"),
        (lambda f: bm.plot.forecast(f, ax=plt.figure()), TypeError, "Matplotlib Axes"),
        (lambda f: bm.plot.cohort(f, 2020), bm.DataError, "born in 2020"),
        (lambda f: bm.plot.life_expectancy(f, 0), ValueError, "from 60"),
    ],
)
def test_bad_arguments_are_explained(forecast, call, error, message):
    with pytest.raises(error, match=message):
        call(forecast)
