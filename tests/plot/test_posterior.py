import copy

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm

DRAWS = ["chain", "draw"]


@pytest.fixture
def fit_with(fit):
    """The fit with any other posterior, as a model unknown to the plots would give."""

    def make(coords, **variables):
        rng = np.random.default_rng(0)
        posterior = xr.Dataset(
            {
                name: ((*DRAWS, *dims), rng.normal(size=(2, 20, *(len(coords[dim]) for dim in dims))))
                for name, dims in variables.items()
            },
            coords,
        )
        other = copy.copy(fit)
        other.parameters = lambda constraints: posterior
        return other, posterior

    return make


def test_curves_are_posterior_quantiles(fit, read):
    ax, bx, kt = bm.plot.parameters(fit)
    assert [(each.get_xlabel(), each.get_ylabel()) for each in (ax, bx, kt)] == [
        ("Age", "ax"),
        ("Age", "bx"),
        ("Year", "kt"),
    ]
    posterior = fit.posterior
    assert_allclose(
        read.line(ax, "Denmark_male")[1], posterior["ax"].sel(population="Denmark_male").median(DRAWS)
    )
    assert_allclose(read.line(kt, "Common to all"), [posterior["year"], posterior["kt"].median(DRAWS)])
    assert_allclose(read.bands(bx, "Common to all")[1], posterior["bx"].quantile([0.025, 0.975], DRAWS))


def test_constraints_are_passed_on(fit):
    assert bm.plot.parameters(fit, "bx", constraints="first").lines[0].get_ydata()[0] == pytest.approx(1)


def test_a_point_estimate_claims_no_interval(denmark, read):
    axes = bm.plot.parameters(bm.fit(denmark, "cfm", method="mle"))
    assert not any(ax.collections for ax in axes)
    assert "% interval" not in read.words(axes)


def test_population_effects_keep_their_labels_when_sorted(fit_with):
    fit, posterior = fit_with({"population": list("abcde")}, Ii=["population"])
    ax = bm.plot.parameters(fit, levels=[0.9])
    shown = posterior["Ii"].sel(population=[label.get_text() for label in ax.get_yticklabels()])
    assert_allclose(ax.lines[0].get_xdata(), shown.median(DRAWS))
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0].T, shown.quantile([0.05, 0.95], DRAWS))


def test_smooths_are_found_by_their_dimensions(fit_with):
    coords = {"wind_grid": [0.1, 0.2, 0.4], "age_grid": [60.0, 70.0], "wind_knot": [0, 1], "age": [60, 61]}
    fit, posterior = fit_with(
        coords, smooth_wind=["wind_grid"], smooth_both=["age_grid", "wind_grid"], weights=["age", "wind_knot"]
    )
    both, wind = bm.plot.parameters(fit)
    assert_allclose(wind.lines[0].get_data(), [coords["wind_grid"], posterior["smooth_wind"].median(DRAWS)])
    assert_allclose(both.collections[0].get_array(), posterior["smooth_both"].median(DRAWS))
    assert (both.get_xlabel(), both.get_ylabel()) == ("wind", "Age")


def test_one_parameter_of_many_populations_gets_a_panel_each(fit_with):
    names = list("abcdefg")
    fit, posterior = fit_with({"population": names, "year": [2000, 2001]}, own=["population", "year"])
    axes = bm.plot.parameters(fit, "own")
    assert [ax.get_title("left") for ax in axes] == names
    assert_allclose(axes[4].lines[0].get_ydata(), posterior["own"].sel(population="e").median(DRAWS))


def test_a_single_number_is_marked_at_its_median(fit):
    ax = bm.plot.parameters(fit, "drift")
    assert ax.lines[0].get_xdata()[0] == pytest.approx(fit.posterior["drift"].median())


def test_indices_join_the_fit_to_the_forecast(fit, forecast, read):
    ax = bm.plot.indices(forecast)
    _, projected, fitted = ax.lines
    assert_allclose(fitted.get_data(), [range(1995, 2013), fit.posterior["kt"].median(DRAWS)])
    assert_allclose(projected.get_data(), [forecast.years, forecast.indices["kt"].median(DRAWS)])
    assert_allclose(read.bands(ax, "")[0], forecast.indices["kt"].quantile([0.1, 0.9], DRAWS))


def test_a_cohort_effect_is_the_one_that_the_forecast_uses(denmark, read):
    forecast = bm.fit(denmark, "apc", method="mle").forecast(5, draws=40)
    ax = bm.plot.indices(forecast, "gc", population="Denmark_male")
    drawn = np.hstack([read.line(ax, "_Denmark_male fitted"), read.line(ax, "Denmark_male")])
    effect = forecast.indices["gc"].sel(population="Denmark_male")
    assert_allclose(drawn, [effect["cohort"], effect.median(DRAWS)])


def test_an_unknown_parameter_is_refused(fit):
    with pytest.raises(ValueError, match=r"no parameter 'cx'.*'ax'"):
        bm.plot.parameters(fit, "cx")


def test_the_parts_of_gp_add_up_to_its_rates_and_every_plot_takes_it(denmark, read):
    fit = bm.fit(denmark, "gp", method="laplace", draws=16, chains=2, seed=1, shock_years=[2003])
    parts = fit.model.parts(fit.posterior).mean(["chain", "draw"])
    cohorts = parts["cohort_effect"].sel(cohort=parts["year"] - parts["age"])
    total = parts["level"] + parts["trend"] * (parts["year"] - 2003.5) + parts["departure"] + cohorts
    logs = np.log(fit.rates).mean(["chain", "draw"])
    np.testing.assert_allclose(total.drop_sel(year=2003), logs.drop_sel(year=2003), atol=1e-4)
    assert len(bm.plot.parameters(fit)) == 6
    assert len(bm.plot.parameters(fit, ["trend", "sigma_cohort"])) == 2
    forecast = fit.forecast(5)
    bm.plot.cohort(forecast, 1940)
    for draw in (bm.plot.forecast, bm.plot.indices, bm.plot.life_expectancy, bm.plot.improvement):
        assert "Shock year" in read.words(draw(forecast))
    for draw in (bm.plot.residuals, bm.plot.predictive_check):
        assert "Shock year" in read.words(draw(fit))
