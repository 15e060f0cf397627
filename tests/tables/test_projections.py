import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.actuarial import RateSurface, SurfaceReader
from bayesmort.tables import (
    AgeShiftTable,
    ImprovementTable,
    MixedTable,
    ObservedTable,
    PeriodTable,
    TrendTable,
)

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")

BASE = pd.Series([0.1, 0.2, 0.4], index=[60, 61, 62])
FACTORS = pd.DataFrame({2019: 0.01, 2020: 0.02, 2021: 0.03}, index=BASE.index)


def test_improvement_is_the_fall_to_the_next_year_at_the_same_age():
    assert_allclose(TrendTable(BASE, 0.02, base_year=2020).improvement(period=2030), 1 - np.exp(-0.02))
    assert_allclose(
        ImprovementTable(BASE, FACTORS, base_year=2020, year_marks="start").improvement(cohort=1959),
        [0.01, 0.02, 0.03],
    )


def test_a_labelled_trend_is_matched_by_age_and_not_by_position():
    trend = pd.Series([0.05, 0.03, 0.02, 0.01, 0.05], index=[63, 62, 61, 60, 59])
    assert_allclose(
        TrendTable(BASE, trend, base_year=2020).qx(period=2021), BASE * np.exp([-0.01, -0.02, -0.03])
    )


def test_the_weight_is_not_asked_for_in_the_base_year():
    table = TrendTable(BASE, 0.02, base_year=2020, second_trend=0.01, weight=lambda year: 1 / (year - 2020))
    assert_allclose(table.qx(cohort=1960), BASE * np.exp([0, -0.02, -0.03]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trend": 2}, "0.02 for 2%"),
        ({"trend": [0.01, 0.02]}, "2 values for 3 ages"),
        ({"trend": pd.Series({60: 0.01, 61: 0.01})}, "lacks a value at age 62"),
        ({"second_trend": 0.01}, "go together"),
        ({"second_trend": 0.01, "weight": abs, "damping": abs}, "not both"),
        ({"damping": lambda n: 0.99**n}, r"damping\(0\) must be 0"),
        ({"damping": 0.5}, "must be a function"),
        ({"damping": lambda n: None if n else 0}, r"damping\(10\) must be a finite number"),
        ({"base_year": None}, "base_year"),
    ],
)
def test_a_bad_trend_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        TrendTable(BASE, **{"trend": 0.02, "base_year": 2020} | arguments).period(2030)


def test_factors_that_look_like_what_remains_draw_a_warning():
    with pytest.warns(bm.DataWarning, match="98% a year"):
        ImprovementTable(BASE, 0.98, base_year=2020)


@pytest.mark.parametrize(
    ("year", "factor"),
    [
        (2017, 0.99**-3),
        (2019, 1 / 0.99),
        (2020, 1),
        (2021, 0.98),
        (2022, 0.98 * 0.97),
        (2024, 0.98 * 0.97**3),
    ],
)
def test_factors_by_year_run_both_ways_and_repeat_at_the_ends(year, factor):
    assert_allclose(
        ImprovementTable(BASE, FACTORS, base_year=2020, year_marks="start").qx(period=year), BASE * factor
    )


def test_factors_may_be_labelled_by_the_year_that_they_lead_to():
    assert_allclose(
        ImprovementTable(BASE, FACTORS, base_year=2020, year_marks="end").qx(period=2021), BASE * 0.97
    )


def test_factors_by_year_warn_unless_their_convention_is_stated():
    with pytest.warns(bm.DataWarning, match="year_marks='end'"):
        assert_allclose(ImprovementTable(BASE, FACTORS, base_year=2020).qx(period=2021), BASE * 0.98)
    with pytest.warns(bm.DataWarning, match="year_marks has no effect"):
        ImprovementTable(BASE, 0.02, base_year=2020, year_marks="end")


@pytest.mark.parametrize("kind", [ImprovementTable, TrendTable])
def test_a_scale_that_raises_mortality_at_nearly_every_age_warns(kind):
    base = pd.Series(0.1, index=pd.RangeIndex(60, 80))
    kind(base, [-0.01] * 5 + [0.02] * 15, base_year=2020)
    with pytest.warns(bm.DataWarning, match="rise at nearly every age"):
        kind(base, [0.01] + [-0.02] * 12 + [0] * 7, base_year=2020)


def test_every_layout_of_factors_gives_the_same_table():
    frame = FACTORS.mul([1, 2, 3], axis=0).rename_axis(index="age", columns="year")
    layouts = [
        frame,
        frame.T,
        frame.rename(columns=str),
        frame.stack(),
        xr.DataArray(frame).T,
        frame.iloc[::-1, ::-1],
    ]
    tables = [ImprovementTable(BASE, layout, base_year=2020, year_marks="start") for layout in layouts]
    for table in [
        *tables,
        ImprovementTable(BASE, frame.values, years=[2019, 2020, 2021], base_year=2020, year_marks="start"),
    ]:
        assert_allclose(table.qx(period=2021), BASE * [0.98, 0.96, 0.94])


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (FACTORS.drop(columns=2020), "jump from 2019 to 2021"),
        (FACTORS.drop(index=60), "lacks a value at age 60"),
        (FACTORS * 100, "0.02 for 2%"),
        (FACTORS.values, "pass years="),
        (FACTORS.rename(columns=lambda year: year + 10), "gap to the base year 2020"),
    ],
)
def test_bad_factors_are_refused(factors, message):
    with pytest.raises(bm.DataError, match=message):
        ImprovementTable(BASE, factors, base_year=2020, year_marks="start")


@pytest.fixture(scope="module")
def reader():
    ages = np.arange(60, 101)
    coords = {"chain": [0], "draw": [0], "population": ["north", "south"], "age": ages}

    def sweep(years, populations):
        for year in years:
            log_mx = -5 + 0.1 * (ages - 60) - 0.02 * (year - 2020) + 0.01 * np.sin(year + ages)
            yield xr.DataArray(np.exp([[[log_mx, log_mx + 0.3]]]), coords=coords).sel(population=populations)

    labels = xr.Dataset(coords=coords | {"age_width": ("age", np.ones(len(ages)))})
    return SurfaceReader(RateSurface("mx", labels, range(2010, 2070), 2020, sweep), closure=None)


def test_an_exported_forecast_loads_and_gives_the_forecasts_cohort(reader):
    export = reader.improvement_table(None, None, None)
    expected = reader.cohort_table(1960, None, None).qx.sel(population="south").squeeze()
    for frame in (export, pd.read_csv(io.StringIO(export.to_csv()))):
        table = ImprovementTable.from_frame(frame, "south")
        assert_allclose(table.cohort(1960).qx, expected, rtol=1e-10)
        assert (table.base_year, table.labels) == (2020, {"population": "south"})
    assert_allclose(ImprovementTable.from_frame(export.loc["south"]).cohort(1960).qx, expected, rtol=1e-10)


def test_an_export_of_several_populations_needs_a_choice(reader):
    with pytest.raises(bm.DataError, match="one of 'north', 'south'; got None"):
        ImprovementTable.from_frame(reader.improvement_table(None, None, None))


def test_a_shift_holds_until_the_next_listed_year():
    table = AgeShiftTable(BASE, {1950: 1, 1960: 0, 1970: -1})
    assert_allclose(table.cohort(1959).qx, [0.2, 0.4, 0.4])
    assert_allclose(table.cohort(1960).qx, BASE)
    assert_allclose(table.cohort(1970).qx, [0, 0.1, 0.2])


def test_an_age_shift_warns_outside_its_definition():
    table = AgeShiftTable(BASE, {1950: 1, 1970: -1})
    with pytest.warns(bm.DataWarning, match="1900 takes the nearest"):
        assert table.shift(1900) == 1
    with pytest.warns(bm.DataWarning, match="unshifted base table"):
        assert_allclose(table.period(2030).qx, BASE)


@pytest.mark.parametrize("shifts", [{1950: 0.5}, {1950: 1950}, {0: 1}, [1, 0], {}])
def test_bad_shifts_are_refused(shifts):
    with pytest.raises(bm.DataError, match="shift"):
        AgeShiftTable(BASE, shifts)


def test_an_observed_cohort_runs_down_the_diagonal_and_warns_past_the_data():
    table = ObservedTable(np.arange(1, 10).reshape(3, 3) / 100, [60, 61, 62], [2019, 2020, 2021])
    assert_allclose(table.cohort(1959).qx, [0.01, 0.05, 0.09])
    with pytest.warns(bm.DataWarning, match="age 61-62 takes the nearest"):
        assert_allclose(table.cohort(1961).qx, [0.03, 0.06, 0.09])


def test_an_observed_cell_above_one_is_named():
    with pytest.raises(bm.DataError, match=r"1\.5 at age 60, year 2021"):
        ObservedTable(FACTORS * 50)


def test_a_mix_keeps_its_parts_loadings_and_common_labels():
    male = PeriodTable(BASE, labels={"sex": "male", "country": "Spain"}).with_loading(1)
    mix = MixedTable([male, PeriodTable(BASE, labels={"sex": "female", "country": "Spain"})], [1, 3])
    assert_allclose(mix.period(2020).qx, 1.25 * BASE)
    assert_allclose(mix.base_table.period(2020).qx, 1.25 * BASE)
    assert mix.labels == {"country": "Spain"}


def test_a_mix_of_certain_deaths_needs_no_capping():
    assert MixedTable([PeriodTable([1], [120])] * 4, [0.2, 0.4, 0.3, 0.1]).period(2020).qx.item() == 1


def test_a_mix_of_different_ages_says_which_it_keeps():
    with pytest.warns(bm.DataWarning, match="keeps 61-62"):
        mix = MixedTable([PeriodTable(BASE), PeriodTable([0.4, 0.6, 0.8], [61, 62, 63])])
    assert_allclose(mix.qx(period=2020), [0.3, 0.5])


@pytest.mark.parametrize("weights", [[1], [2, -1], [0, 0], [np.nan, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights must be 2 numbers"):
        MixedTable([PeriodTable(BASE)] * 2, weights)
