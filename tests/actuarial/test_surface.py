import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm


@pytest.mark.parametrize("sex", ["male", "female", "total"])
def test_italian_cohorts_match_the_lifecontingencies_vignette(shared, held, sex):
    folder = shared / "reference" / "annuity"
    fitted = pd.read_csv(folder / "lca_params.csv").query("series == @sex")
    ax, bx, kt = (fitted.query(f"parameter == '{name}'")["value"].to_numpy() for name in ("ax", "bx", "kt"))
    future = np.exp(ax[:100, None] + bx[:100, None] * (kt[-1] + np.arange(1, 111) * (kt[-1] - kt[0]) / 142))
    italy = bm.datasets.load("italy", sex=sex).sel(age=slice(99))
    mx = (italy.deaths / italy.exposure).rename("mx").reindex(year=range(1872, 2125))
    mx.loc[{"year": slice(2015, None)}] = future
    forecast = held(mx, 2014)

    expected = pd.read_csv(folder / "cohort_results.csv").query("series == @sex")
    assert len(expected) == 9
    for row in expected.itertuples():
        table = forecast.cohort(row.cohort, conversion="exponential", closure="linear")
        e0 = table.expectancy(0, kind="curtate").item()
        deferred = table.annuity(65, 1.04 / 1.02 - 1, deferral=12).item()
        monthly = table.annuity(65, 1.04 / 1.02 - 1, frequency=12).item()
        assert table.ages[-1] == row.omega
        assert (round(e0, 2), round(deferred, 2)) == (row.printed_e0, row.printed_apv)
        unrounded = (row.e0_curtate, row.apv_deferred12, row.annuity_due_monthly)
        assert (e0, deferred, monthly) == pytest.approx(unrounded, abs=1e-8)
        if (sex, row.cohort) == ("male", 1950):
            assert (round(deferred, 2), round(monthly, 3)) == (6.30, 15.836)


def test_a_cohort_follows_the_diagonal_from_the_first_age_covered_in_one_sweep(rates, held):
    forecast = held(rates)
    table = forecast.cohort(1960)
    assert table.ages == range(40, 121)
    assert table.qx.dims == ("chain", "draw", "population", "age")
    assert list(table.qx.sex.values) == ["f", "m"]
    for age in (40, 65, 99):
        np.testing.assert_allclose(table.qx.sel(age=age), 1 - np.exp(-rates.sel(age=age, year=1960 + age)))
    assert forecast.sweeps == [(range(2000, 2060), ["female", "male"])]


def test_options_select_from_the_same_table(rates, held):
    forecast = held(rates)
    for read, year in ((forecast.cohort, 1960), (forecast.period, 2030)):
        part = read(year, populations="male", from_age=95)
        xr.testing.assert_allclose(part.qx, read(year).qx.sel(population=["male"], age=slice(95, None)))


def test_kannisto_closure_recovers_a_logistic_law_in_every_draw(rates, held):
    forecast = held(rates)
    for read, year in ((forecast.cohort, 1960), (forecast.period, 2030)):
        closed = read(year, last_age=85).qx
        xr.testing.assert_allclose(closed, read(year).qx)
        assert (closed.sel(age=120) == 1).all()


@pytest.mark.parametrize(("last_age", "years"), [(84, 0.35), (89, 0.1), (94, 0.05)])
def test_kannisto_closure_comes_close_to_the_real_rates_it_replaces(shared, held, last_age, years):
    data = bm.read_hmd(shared / "data" / "hmd", countries=["FRATNP", "USA"]).sel(year=[2010])
    forecast = held((data.deaths / data.exposure).rename("mx"))
    closed, real = (forecast.period(2010, last_age=age).expectancy(65) for age in (last_age, 101))
    np.testing.assert_allclose(closed, real, atol=years)


def test_no_closure_adds_no_ages(rates, held):
    assert held(rates).period(2030, closure=None).ages == range(100)


def test_an_open_last_group_is_not_read_as_a_single_age(rates, held):
    pooled = rates.where(rates.age < 99, 0.9).assign_coords(age_width=("age", [1.0] * 99 + [np.inf]))
    xr.testing.assert_allclose(*(held(each).period(2030).qx for each in (pooled, rates)))


def test_a_short_horizon_says_how_long_it_must_be(rates, held):
    forecast = held(rates)
    forecast.cohort(1971)
    with pytest.raises(bm.DataError, match=r"horizon of 51 years, to 2071.*forecast\(51\).*last_age=98"):
        forecast.cohort(1972)
    with pytest.raises(bm.DataError, match="horizon of 60 years"):
        forecast.period(2080)


@pytest.mark.parametrize(
    ("year", "options", "message"),
    [
        (1900, {}, "from 1901 on"),
        (1960, {"from_age": 30}, "any age from 40"),
        (1960, {"last_age": 110}, "from 0 to 99"),
        (1960, {"populations": ["mael"]}, "'female', 'male'; got 'mael'"),
        (1960, {"closure": "gompertz"}, "closure must be"),
        (1960.5, {}, "whole number"),
    ],
)
def test_a_bad_request_is_named(rates, held, year, options, message):
    with pytest.raises(ValueError, match=message):
        held(rates).cohort(year, **options)


def test_a_missing_observed_rate_is_named_and_a_zero_is_kept(rates, held):
    rates.loc[{"population": "male", "age": 45, "year": 2005}] = np.nan
    rates.loc[{"age": 90, "year": 2010}] = 0
    forecast = held(rates)
    with pytest.raises(bm.DataError, match="'male', age 45, year 2005"):
        forecast.cohort(1960)
    assert forecast.cohort(1960, from_age=46).ages[0] == 46
    qx = forecast.period(2010).qx
    assert (qx.sel(age=90) == 0).all()
    np.testing.assert_allclose(qx.sel(age=105), forecast.period(2010, last_age=89).qx.sel(age=105))


def test_doubtful_closures_warn(rates, held):
    with pytest.warns(bm.ForecastWarning, match="end at age 60"):
        held(rates).period(2030, last_age=60)
    with pytest.warns(bm.ForecastWarning, match="does not rise"):
        held(rates.where(rates.age < 85, 0.01)).period(2030)


def test_a_gap_in_the_ages_is_refused(rates, held):
    with pytest.raises(bm.DataError, match="no rate for age 50"):
        held(rates.drop_sel(age=50)).period(2030)


def abridge(rates, name):
    """The group rates that the single ages imply, for 0, 1-4, 5-9, ..., 95-99."""
    edges = np.array([0, 1, *range(5, 105, 5)])
    alive = np.exp(rates - rates.cumsum("age"))
    deaths = alive * -np.expm1(-rates)
    group = xr.DataArray(edges[np.searchsorted(edges, rates.age, side="right") - 1], dims="age", name="start")
    hazard, died, lived = (
        each.groupby(group).sum().rename(start="age") for each in (rates, deaths, deaths / rates)
    )
    values = -np.expm1(-hazard) if name == "qx" else died / lived
    return values.rename(name).assign_coords(age_width=("age", np.diff(edges).astype(float)))


def test_abridged_ages_keep_each_groups_probability(rates, held):
    groups = abridge(rates, "qx")
    table = held(groups).period(2030)
    for age, width in zip(groups.age.values, groups.age_width.values, strict=True):
        np.testing.assert_allclose(1 - table.survival(age, width), groups.sel(age=age, year=2030))


@pytest.mark.parametrize("name", ["qx", "mx"])
def test_abridged_ages_give_nearly_the_expectancy_of_single_ages(rates, held, name):
    grouped, single = (held(each).cohort(1960) for each in (abridge(rates, name), rates))
    np.testing.assert_allclose(grouped.expectancy(65), single.expectancy(65), atol=0.03)


def test_each_single_age_of_an_abridged_cohort_is_read_from_its_own_year(rates, held):
    forecast = held(abridge(rates, "qx"))
    cohort = forecast.cohort(1960).qx
    for age in (65, 67, 69):
        np.testing.assert_allclose(cohort.sel(age=age), forecast.period(1960 + age).qx.sel(age=age))


def test_spanish_regions_keep_their_probabilities_zeros_included(shared, held):
    qx = bm.datasets.load("spain_regions").qx
    table = held(qx).period(2019).sel(chain=0, draw=0)
    assert (qx.sel(year=2019) == 0).any()
    for age, width in zip(qx.age.values, qx.age_width.values, strict=True):
        np.testing.assert_allclose(1 - table.survival(age, width), qx.sel(age=age, year=2019), atol=1e-14)


def test_base_table_and_factors_rebuild_the_mean_forecast(rates, held):
    forecast = held(rates)
    export = forecast.improvement_table(from_age=60).loc["male"]
    assert list(export.columns) == ["base_year", "qx", *range(2020, 2070)]
    rebuilt = export["qx"] * (1 - export[list(range(2020, 2045))]).prod(axis=1)
    mean = forecast.period(2045, from_age=60).qx.sel(population="male").mean(["chain", "draw"])
    np.testing.assert_allclose(rebuilt, mean)


def test_improvement_factors_can_start_from_the_observed_rates(rates, held):
    forecast = held(rates)
    forecast.rate_surface = lambda past: held(rates * (1.1 if past == "observed" else 1)).surface
    observed = forecast.improvement_table(past="observed")["qx"]
    np.testing.assert_allclose(observed, forecast.period(2020, past="observed").qx[0, 0].values.ravel())
    assert observed["male", 65] > forecast.improvement_table()["qx"]["male", 65]


@pytest.mark.parametrize("conversion", ["constant-force", "uniform-deaths"])
def test_a_forecasts_table_gives_back_the_infant_rate(rates, held, conversion):
    table = held(rates.where(rates.age > 0, 0.05)).period(2030, conversion=conversion)
    np.testing.assert_allclose((table.dx / table.Lx).sel(age=0), 0.05)


def test_a_conversion_of_probabilities_is_said_to_have_no_effect(rates, held):
    with pytest.warns(bm.DataWarning, match="conversion has no effect"):
        held(rates.rename("qx")).period(2030, conversion="exponential")
