import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.tables import PeriodTable, TrendTable

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")

QX, AGES = [0.1, 0.2, 0.5, 1.0], range(60, 64)


@pytest.fixture
def table():
    return PeriodTable(QX, AGES, name="Small", labels={"sex": "male"})


@pytest.mark.parametrize(
    "qx",
    [
        pd.Series(QX, index=AGES),
        pd.Series(QX, index=AGES)[::-1],
        xr.DataArray([QX], coords={"population": ["a"], "age": list(AGES)}),
        PeriodTable(QX, AGES),
        bm.LifeTable(QX, ages=AGES),
    ],
)
def test_labelled_input_needs_no_ages(qx):
    life = PeriodTable(qx).cohort(1950)
    assert life.ages == AGES
    assert life.qx.values.tolist() == QX


@pytest.mark.parametrize(
    ("qx", "ages", "message"),
    [
        ([0.1, 2.5], [60, 61], "got 2.5 at age 61"),
        ([-0.1, 0.5], [60, 61], "got -0.1 at age 60"),
        ([0.1, 0.2], [60, 65], "jump from 60 to 65"),
        ([0.1, 0.2], [60, 60], "60 appears twice"),
        ([0.1, 0.2], [60.5, 61.5], "whole number.*60.5"),
        ([0.1, 0.2], [60], "2 values for 1 ages"),
        ([0.1, 0.2], None, "not labelled by age"),
        (pd.Series([0.1, 0.2]), None, "not labelled by age"),
        (pd.Series([0.1, 0.2], index=[60, 61]), [70, 71], "differ from ages=70-71"),
        (["a", "b"], [60, 61], "must hold numbers"),
        ([np.nan], [60], "Every value"),
        ([], [], "empty"),
        (xr.DataArray([[0.1], [0.2]], coords={"sex": ["f", "m"], "age": [60]}), None, r"\.sel\(sex="),
        (TrendTable(QX, 0.01, ages=AGES, base_year=2000), None, "base_table"),
    ],
)
def test_bad_probabilities_or_ages_are_named(qx, ages, message):
    with pytest.raises(bm.DataError, match=message):
        PeriodTable(qx, ages)


@pytest.mark.parametrize("year", [65, 1977.5, "1977", None, [1977]])
def test_a_year_must_be_a_calendar_year(table, year):
    with pytest.raises(ValueError, match="calendar year"):
        table.cohort(year)


@pytest.mark.parametrize("when", [{}, {"cohort": 1950, "period": 2020}])
def test_qx_takes_a_cohort_or_a_period(table, when):
    with pytest.raises(ValueError, match="either cohort"):
        table.qx(**when)


def test_capping_is_announced_and_the_raw_figures_stay(table):
    loaded = table.with_loading(1.5)
    with pytest.warns(bm.DataWarning, match=r"above 1 at age 62-63, up to 2\.5.*qx\(period=2020\)") as caught:
        life = loaded.period(2020)
    assert caught[0].filename == __file__
    assert_allclose(life.qx, [0.25, 0.5, 1, 1])
    assert_allclose(loaded.qx(period=2020), [0.25, 0.5, 1.25, 2.5])


def test_a_table_above_one_can_be_projected_and_is_capped_only_then(table):
    projected = TrendTable(table.with_loading(0.1), 0.01, base_year=2000)
    assert projected.period(2020).qx[-1] == pytest.approx(1.1 * np.exp(-0.2))
    with pytest.warns(bm.DataWarning, match="above 1 at age 63"):
        projected.period(2000)


def test_adjustments_apply_in_the_order_added(table):
    def floor(q):
        return q.clip(min=0.15)

    assert table.with_loading(-0.5).with_modification(floor).qx(period=2020)[0] == 0.15
    assert table.with_modification(floor).with_loading(-0.5).qx(period=2020)[0] == 0.075
    assert table.with_loading(0.1).with_loading(0.1).qx(period=2020)[0] == pytest.approx(0.121)


def test_a_modification_can_select_by_age(table):
    modified = table.with_modification(lambda q: q.where(q.age < 62, 0.9)[::-1])
    assert_allclose(modified.qx(cohort=1950), [0.1, 0.2, 0.9, 0.9])


def test_nothing_changes_a_table():
    def in_place(q):
        q[:] = 0
        return q

    source = np.array(QX)
    table = PeriodTable(source, AGES, labels={"sex": "male"})
    source[:] = 0
    table.qx(period=2020)[:] = 0
    table.labels["sex"] = "other"
    table.with_labels(sex="other").with_modification(in_place).with_loading(0.1).period(2020)
    assert table.qx(period=2020).values.tolist() == QX
    assert table.labels == {"sex": "male"}


@pytest.mark.parametrize(
    ("modification", "message"),
    [
        (lambda q: 0.03, "4 values"),
        (lambda q: q - 0.15, "-0.05 at age 60"),
        (lambda q: q.where(q < 1), "nan at age 63"),
    ],
)
def test_a_modification_must_return_probabilities(table, modification, message):
    with pytest.raises(bm.DataError, match=message):
        table.with_modification(modification).period(2020)


@pytest.mark.parametrize("loading", [-1, -20, np.nan, "10%"])
def test_a_loading_must_leave_some_mortality(table, loading):
    with pytest.raises(ValueError, match="above -1"):
        table.with_loading(loading)


def test_a_gap_is_an_error_whose_remedy_works():
    table = PeriodTable([0.1, np.nan, 0.3], [60, 61, 62])
    with pytest.raises(bm.DataError, match="no value at age 61"):
        table.period(2020)
    assert_allclose(
        table.with_modification(lambda q: q.interpolate_na("age")).period(2020).qx, [0.1, 0.2, 0.3]
    )


def test_missing_old_ages_shorten_the_life_table_with_a_warning():
    with pytest.warns(bm.DataWarning, match="no values above age 62"):
        assert PeriodTable([np.nan, 0.1, 0.2, np.nan], AGES).period(2020).ages == range(61, 63)


def test_the_base_table_keeps_loadings_year_and_labels():
    table = TrendTable(QX, 0.02, ages=AGES, base_year=2000, labels={"sex": "male"}).with_loading(-0.1)
    base = table.base_table
    assert_allclose(base.qx(period=2050), 0.9 * np.array(QX))
    assert (base.base_year, base.labels, base.ages, base.last_age) == (2000, {"sex": "male"}, AGES, 63)


def test_the_repr_shows_what_the_table_is(table):
    text = repr(table.with_loading(0.1).with_labels(name="Loaded", country="Spain"))
    assert text == "<PeriodTable 'Loaded': ages 60-63, loading +10%>\n  sex: male\n  country: Spain"
