import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.tables import ImprovementTable, SelectTable, TrendTable, soa, soa_values

pytestmark = pytest.mark.filterwarnings("error")


def test_an_aggregate_table_has_its_published_rates_and_labels():
    table = soa(1)
    assert (table.name, table.ages) == ("1941 CSO Basic Table, ANB", range(1, 101))
    assert_allclose(table.period(2020).qx[:2], [0.00501, 0.00337])
    assert "sex" not in table.labels
    assert soa(3124, part=1).labels["sex"] == "female"


def test_am92_gives_the_annuities_of_the_printed_tables():
    table = soa(2360)
    assert table.select_period == 2
    assert table.cohort(1950).annuity(60, interest=0.04) == pytest.approx(14.134, abs=5e-4)
    assert table.selected_at(60).cohort(1950).annuity(60, interest=0.04) == pytest.approx(14.179, abs=5e-4)


def test_select_rates_listed_by_attained_age_are_read_down_the_diagonal():
    published = soa_values(2362, part=0)
    expected = [published.sel(age=40 + year, duration=1 + year) for year in range(5)]
    assert_allclose(soa(2362).selected_at(40).qx(period=2000)[:5], expected)


def test_ultimate_rates_listed_by_select_age_are_moved_to_the_attained_age():
    life = soa(3601).selected_at(45).qx(period=2000)
    assert_allclose(life.sel(age=[59, 60]), [0.01002, 0.01189])
    assert soa(3601).last_age == 105


@pytest.mark.parametrize(("identity", "years"), [(811, 1), (2371, 1), (1449, 15), (357, 15), (1041, 25)])
def test_each_select_layout_starts_with_its_first_duration_and_ends_ultimate(identity, years):
    table = soa(identity)
    life = table.selected_at(42).qx(period=2000)
    assert table.select_period == years
    assert life[0] < table.qx(period=2000).sel(age=43)
    assert life.sel(age=42 + years) == table.qx(period=2000).sel(age=42 + years)


def test_zeros_that_pad_a_table_after_certain_death_are_dropped():
    assert soa(364).last_age == 110
    assert soa(364).selected_at(99).qx(period=2000)[-1] == 1


def test_survivors_become_probabilities():
    assert soa(2755).qx(period=1841)[0] == pytest.approx(1 - soa_values(2755)[1] / soa_values(2755)[0])
    generation = soa(1577).cohort(1950)
    assert generation.ages[0] == 46
    assert (1 - generation.qx.sel(age=slice(69))).prod() == pytest.approx(0.93641)


def test_rates_by_calendar_year_become_an_observed_table():
    assert_allclose(soa(1501).period(1950).qx, soa_values(1501).sel(year=1950))


def test_an_mp_scale_is_applied_as_the_society_applies_it():
    """Table 3139 holds the Society's own factors for taking MP-2014 back from 2014 to 2006."""
    table = ImprovementTable(soa(3123, part=1), soa_values(3135), base_year=2014)
    published = soa_values(3139).sel(age=list(table.ages))
    assert_allclose(table.qx(period=2014) / table.qx(period=2006), published, rtol=1e-9)


BY_AGE = [900, 901, *range(903, 925), 1441, 1442, 1443, 1511, 1512, 2583, 2584, 2796, 2797, 2905, 2906]
BY_YEAR = [1608, 1609, 2798, 2799, 3135, 3136, 3373, 3374, 3385, 3386, 3481, 3482, *range(3605, 3611)]
BASE = pd.Series(0.01, index=pd.RangeIndex(60, 90))


def test_every_scale_by_age_lowers_mortality_at_a_plausible_pace():
    for identity in BY_AGE:
        table = ImprovementTable(BASE, soa_values(identity), base_year=2014)
        assert 0.002 < table.improvement(period=2020).mean() < 0.03, identity


@pytest.mark.parametrize(
    "identity", [BY_YEAR[0], BY_YEAR[2], *(pytest.param(i, marks=pytest.mark.slow) for i in BY_YEAR[3:])]
)
def test_a_scale_by_year_leads_to_its_label_and_warns_once_it_has_lost_its_mark(identity):
    scale = soa_values(identity)
    table = ImprovementTable(BASE, scale, base_year=2014)
    assert_allclose(table.improvement(period=2019), scale.sel(year=2020, age=BASE.index), atol=1e-12)
    with pytest.warns(bm.DataWarning, match="year_marks"):
        ImprovementTable(BASE, scale.to_pandas(), base_year=2014)


@pytest.mark.parametrize("kind", [ImprovementTable, TrendTable])
def test_the_australian_scales_are_negative_for_a_fall(kind):
    scale = soa_values(1441)
    assert scale.sel(age=65) == -0.0329
    right = kind(BASE, -scale.to_pandas(), base_year=2006).qx(period=2030)
    for given in (scale, -scale):
        assert_allclose(kind(BASE, given, base_year=2006).qx(period=2030), right)
    with pytest.warns(bm.DataWarning, match="rise at nearly every age"):
        kind(BASE, scale.to_pandas(), base_year=2006)


def test_scales_that_cannot_be_applied_as_they_stand_warn():
    fall = (soa_values(1438) / soa_values(60019)).sel(age=[50, 65, 80]) ** (1 / 25) - 1
    assert_allclose(10 * soa_values(1440).sel(age=fall.age), fall, rtol=0.02)
    with pytest.warns(bm.DataWarning, match="multiply them by 10"):
        ImprovementTable(BASE, soa_values(1440), base_year=2006)
    with pytest.warns(bm.DataWarning, match="TrendTable with damping"):
        ImprovementTable(BASE, soa_values(2963), base_year=2001)
    TrendTable(BASE, soa_values(2963), base_year=2001, damping=lambda n: 100 * np.arctan(n / 100))


@pytest.mark.parametrize("identity", [3135, 3139, 750, 950, 2965, 2829, 47])
def test_other_figures_are_not_passed_off_as_death_probabilities(identity):
    with pytest.raises(bm.DataError, match=rf"soa_values\({identity}\)"):
        soa(identity)
    assert soa_values(identity, part=0).notnull().any()


@pytest.mark.parametrize("part", [None, 3])
def test_several_parts_are_listed_for_a_choice(part):
    with pytest.raises(bm.DataError, match=r"part=1: .*Healthy Annuitant"):
        soa(3123, part)


def test_an_unknown_identity_is_named():
    with pytest.raises(bm.DataError, match="no table 999999"):
        soa(999999)


def test_a_selected_life_keeps_the_loading_and_needs_a_listed_age():
    select = pd.DataFrame([[0.1, 0.2], [0.15, 0.25]], index=[60, 61], columns=[0, 1])
    table = SelectTable(select, np.array([0.3, 0.4, 0.5]), ages=[62, 63, 64]).with_loading(1)
    assert_allclose(table.selected_at(61).period(2020).qx, [0.3, 0.5, 0.8, 1])
    with pytest.raises(bm.DataError, match=r"age 70\. Choose from 60-61"):
        table.selected_at(70)
