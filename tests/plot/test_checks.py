import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesmort as bm

MALE = "Denmark_male"


@pytest.fixture(scope="module")
def gappy(denmark):
    data = denmark.copy(deep=True)
    data["deaths"].loc[MALE, 80, 2000] = np.nan
    with pytest.warns(bm.DataWarning, match="1 missing"):
        return bm.fit(data, "cfm", method="mle")


def test_heat_map_puts_each_residual_at_its_age_and_year(gappy, read):
    ax = bm.plot.residuals(gappy)[1]
    (mesh,) = ax.collections
    assert_allclose(mesh.get_array().filled(np.nan), gappy.residuals.sel(population=MALE))
    assert_array_equal(mesh.get_coordinates()[[0, -1], [0, -1]], [[1994.5, 60], [2012.5, 91]])
    assert mesh.norm(0) == 0.5
    assert "Missing or not fitted" in read.words(ax)


def test_residuals_stand_against_their_own_fitted_rates(gappy, read):
    ax = bm.plot.residuals(gappy, "fitted", population=MALE)
    residuals, rates = (each.sel(population=MALE).values.ravel() for each in (gappy.residuals, gappy.rates))
    assert_allclose(read.line(ax, "_residuals"), np.array([rates, residuals])[:, np.isfinite(residuals)])


def test_qq_plot_pairs_ordered_residuals_with_normal_quantiles(gappy, read):
    x, y = read.line(bm.plot.residuals(gappy, "qq", population=MALE), "_residuals")
    assert_allclose(y, np.sort(gappy.residuals.sel(population=MALE).values.ravel())[:-1])
    assert_allclose(stats.norm.cdf(x) * len(x), np.arange(len(x)) + 0.5)


def test_autocorrelation_runs_along_the_years(gappy):
    ax = bm.plot.residuals(gappy, "autocorrelation", population=MALE)
    now = gappy.residuals.sel(population=MALE)
    for lag, bar in enumerate(ax.patches, start=1):
        product = now * now.shift(year=lag)
        squares = [(each**2).where(product.notnull()).sum() for each in (now, now.shift(year=lag))]
        assert bar.get_height() == pytest.approx(product.sum() / np.sqrt(squares[0] * squares[1]))
    assert lag == 9


def test_a_model_without_residuals_is_not_shown_as_a_perfect_fit(denmark, fit, read):
    naive = bm.fit(denmark, "naive", method="mle")
    assert "say nothing" in read.words(bm.plot.residuals(naive, "autocorrelation"))
    assert "say nothing" not in read.words(bm.plot.residuals(fit, "autocorrelation"))


def test_predictive_check_draws_and_counts_the_replicates(fit, denmark, read):
    axes = bm.plot.predictive_check(fit, age=70, levels=[0.9], draws=100, seed=3)
    limits = fit.replicate(100, seed=3).quantile([0.05, 0.95], ["chain", "draw"])
    assert_allclose(read.bands(axes[1], "Age 70")[0], limits.sel(population=MALE, age=70))
    seen = denmark["deaths"] / denmark["exposure"]
    share = float(((limits[0] <= seen) & (seen <= limits[1])).mean())
    assert f"90% intervals hold {share:.1%} of the 1,116 fitted cells" in read.words(axes)


def test_data_lines_are_the_crude_rates(denmark, read):
    rates = (denmark["deaths"] / denmark["exposure"]).sel(population=MALE)
    assert_allclose(read.line(bm.plot.data(denmark)[1], "2003"), [rates["age"], rates.sel(year=2003)])
    assert_allclose(read.line(bm.plot.data(denmark, "year")[1], "Age 77"), [rates["year"], rates.sel(age=77)])


def test_data_plot_hides_no_zero_missing_or_lone_cell(denmark, read):
    data = denmark.sel(population=[MALE], year=[2000]).copy(deep=True)
    data["deaths"].loc[MALE, [70, 72], 2000] = [0, np.nan]
    ax = bm.plot.data(data)
    assert_array_equal(read.line(ax, "_zeros")[0], [70])
    assert_array_equal(data["age"][ax.lines[0].get_markevery()], [71])
    assert "1 of 31 cells are missing" in read.words(ax)
