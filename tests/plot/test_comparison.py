import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm

AGES = np.arange(60, 91)
QX = 0.005 * 1.1 ** (AGES - 60)
DRAWS = ["chain", "draw"]


def trend(name, factor, sex):
    return bm.tables.TrendTable(factor * QX, 0.02, ages=AGES, base_year=2000, name=name, labels={"sex": sex})


MEN, WOMEN = trend("men", 1, "male"), trend("women", 0.6, "female")


def test_cohort_and_period_read_different_years(read):
    period, cohort = (bm.plot.tables([MEN, WOMEN], **when) for when in ({"period": 2010}, {"cohort": 1950}))
    assert_allclose(read.line(period, "women"), [AGES, 0.6 * QX * np.exp(-0.2)])
    assert_allclose(read.line(cohort, "men")[1], QX * np.exp(-0.02 * (AGES - 50)))
    assert cohort.get_yscale() == "log"


def test_improvement_is_the_yearly_fall(forecast, read):
    ax = bm.plot.tables([MEN, forecast], "improvement", period=2020, population="Denmark_male")
    assert_allclose(read.line(ax, "men")[1], 1 - np.exp(-0.02))
    now, later = (forecast.period(year).qx.sel(population="Denmark_male", age=AGES) for year in (2020, 2021))
    assert_allclose(read.line(ax, "Forecast, Denmark_male")[1], (1 - later / now).median(DRAWS))


def test_a_forecast_is_set_against_the_reference_of_its_own_sex(forecast, read):
    female, male = bm.plot.tables(forecast, cohort=1950, reference=[MEN, WOMEN], by="sex")
    for ax, table, name in ((female, WOMEN, "Denmark_female"), (male, MEN, "Denmark_male")):
        ratio = forecast.cohort(1950).qx.sel(population=name) / table.qx(cohort=1950)
        assert_allclose(read.line(ax, f"Forecast, {name}"), [AGES, ratio.median(DRAWS)])
        assert_allclose(read.bands(ax, f"Forecast, {name}")[0], ratio.quantile([0.025, 0.975], DRAWS))


def test_ratios_match_by_age_and_warn_of_ages_left_out(read):
    shorter = bm.LifeTable(2 * QX[10:], ages=AGES[10:])
    with pytest.warns(bm.DataWarning, match="not drawn at 10 of its ages"):
        ax = bm.plot.tables({"ours": bm.tables.PeriodTable(QX, AGES)}, reference=shorter)
    assert_allclose(read.line(ax, "ours"), [AGES[10:], [0.5] * 21])


def test_many_populations_get_a_panel_each_with_the_unlabelled_table_in_all(read):
    regions = bm.LifeTable(pd.DataFrame(np.outer(QX, range(1, 6)), AGES, list("abcde")), name="ours")
    axes = bm.plot.tables([regions, MEN], period=2000)
    assert [ax.get_title("left") for ax in axes] == list("abcde")
    assert_allclose([read.line(axes[2], name)[1] for name in ("ours", "men")], [3 * QX, QX])


def test_tables_of_one_name_stay_apart(read):
    ax = bm.plot.tables([MEN, MEN.with_loading(0.1)], period=2000, ages=range(70, 73))
    assert_array_equal(read.line(ax, "men (1)")[0], [70, 71, 72])
    assert_allclose(read.line(ax, "men (2)")[1], 1.1 * QX[10:13])


@pytest.mark.parametrize(
    ("tables", "options", "error", "message"),
    [
        (MEN, {}, ValueError, "changes over time"),
        (MEN, {"period": 2000, "cohort": 1950}, ValueError, "not both"),
        (MEN, {"period": 2000, "kind": "ratio"}, ValueError, "needs a reference"),
        (MEN, {"period": 2000, "reference": [MEN, WOMEN]}, ValueError, "2 references match"),
        (MEN, {"period": 2000, "by": "smoker"}, ValueError, "label 'smoker'"),
        (MEN, {"period": 2000, "ages": range(10)}, bm.DataError, "no value at the chosen ages"),
        (MEN, {"period": 2000, "refrence": WOMEN}, TypeError, "refrence"),
        (MEN.cohort(1950), {"kind": "improvement"}, ValueError, "no change over time"),
        ("DAV2004R.male", {}, TypeError, "got str"),
    ],
)
def test_bad_arguments_are_explained(tables, options, error, message):
    with pytest.raises(error, match=message):
        bm.plot.tables(tables, **options)
