import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from bayesmort import DataError, DataWarning, LifeTable

FRACTIONAL = ["linear", "constant-force", "balducci"]

tables = st.lists(st.floats(0, 1), min_size=2, max_size=25).map(
    lambda q: LifeTable([*q, 1.0], ages=range(60, 61 + len(q)))
)
interests, frequencies = st.floats(-0.05, 0.15), st.sampled_from([1, 2, 12])
ages = st.sampled_from([60, 60.25, 61, 62])
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@quick
@given(tables, ages, interests, frequencies)
def test_insurance_is_one_less_the_discount_on_an_annuity_due(table, age, interest, k):
    d = k * (1 - (1 + interest) ** (-1 / k))
    expected = 1 - d * table.annuity(age, interest, frequency=k)
    assert table.insurance(age, interest, frequency=k) == pytest.approx(expected, abs=1e-10)


@quick
@given(tables, st.sampled_from([60, 62]), frequencies, st.sampled_from(FRACTIONAL))
def test_insurance_at_zero_interest_is_one(table, age, k, fractional):
    assert table.insurance(age, 0, frequency=k, fractional=fractional) == pytest.approx(1)


@quick
@given(tables, tables, ages, ages, interests, frequencies)
def test_joint_plus_last_survivor_is_the_two_single_lives(table, other, x, y, interest, k):
    both = sum(
        table.joint_annuity(x, y, interest, frequency=k, other=other, status=status)
        for status in ("joint", "last-survivor")
    )
    assert both == pytest.approx(
        table.annuity(x, interest, frequency=k) + other.annuity(y, interest, frequency=k)
    )


@quick
@given(tables, interests, frequencies, st.integers(1, 200))
def test_a_deferred_value_is_the_rest_of_the_whole_and_never_negative(table, interest, k, deferral):
    for value in (table.annuity, table.insurance):
        deferred = value(60, interest, deferral=deferral, frequency=k)
        rest = value(60, interest, frequency=k) - value(60, interest, term=deferral, frequency=k)
        assert deferred >= 0
        assert deferred == pytest.approx(rest, abs=1e-9)


def test_the_last_age_counts():
    table = LifeTable([0.5, 1.0], ages=[99, 100])
    assert table.annuity(100, 0.1) == 1
    assert table.annuity(99, 0.1) == pytest.approx(1 + 0.5 / 1.1)
    assert table.insurance(100, 0.1) == pytest.approx(1 / 1.1)
    assert table.annuity(100, 0, frequency=2) == pytest.approx(0.75)


def test_a_table_cut_short_warns_only_when_the_value_reaches_past_it(recwarn):
    table = LifeTable([0.1, 0.2], ages=[60, 61])
    assert table.annuity(60, 0, term=2) == pytest.approx(1.9)
    assert not recwarn.list
    with pytest.warns(DataWarning, match="ends at age 61, which 72.0% of lives aged 60 outlive"):
        assert table.annuity(60, 0) == pytest.approx(1.9 + 0.72)


def test_columns_of_a_small_table():
    table = LifeTable([0.2, 0.5, 1.0], ages=range(3))
    np.testing.assert_allclose(table.lx, [100_000, 80_000, 40_000])
    np.testing.assert_allclose(table.dx, [20_000, 40_000, 40_000])
    np.testing.assert_allclose(table.Lx, [90_000, 60_000, 20_000])
    np.testing.assert_allclose(table.Tx, [170_000, 80_000, 20_000])
    np.testing.assert_allclose(table.ex, [1.7, 1.0, 0.5])


def test_commutation_columns_give_the_direct_values(makeham):
    at = makeham.commutation(0.03).sel(age=50)
    assert float(at.Dx) == pytest.approx(float(makeham.lx.sel(age=50)) / 1.03**50)
    assert float(at.Nx / at.Dx) == pytest.approx(makeham.annuity(50, 0.03))
    assert float(at.Sx / at.Dx) == pytest.approx(makeham.annuity(50, 0.03, benefit="increasing"))
    assert float(at.Mx / at.Dx) == pytest.approx(makeham.insurance(50, 0.03))
    assert float(at.Rx / at.Dx) == pytest.approx(makeham.insurance(50, 0.03, benefit="increasing"))


@pytest.mark.parametrize("fractional", FRACTIONAL)
def test_complete_expectancy_is_the_integral_of_survival(fractional):
    table = LifeTable([0.3, 0.0, 0.6, 1.0], ages=range(4))
    area, _ = quad(lambda t: table.survival(0.25, t, fractional=fractional), 0, 2.5, points=[0.75, 1.75])
    assert table.expectancy(0.25, term=2.5, fractional=fractional) == pytest.approx(area)


def test_indexation_is_a_lower_rate_of_interest_and_steps_up_yearly(makeham):
    indexed = makeham.annuity(55, 0.04, deferral=10, indexation=0.02)
    assert indexed == pytest.approx(makeham.annuity(55, 1.04 / 1.02 - 1, deferral=10))
    certain = LifeTable([0, 0, 1], ages=range(3))
    assert certain.annuity(0, 0, term=2, frequency=4, timing="immediate", indexation=0.1) == pytest.approx(
        2.1
    )


@pytest.mark.parametrize("curve", [{3: 0.03, 1: 0.01}, pd.Series({1: 0.01, 3: 0.03})])
def test_a_yield_curve_has_constant_forwards_and_holds_its_last_spot_rate(curve):
    expected = 1 + 1 / 1.01 + (1.01 * 1.03**3) ** -0.5 + 1.03**-3 + 1.03**-4
    assert LifeTable([0, 0, 0, 0, 1], ages=range(5)).annuity(0, curve) == pytest.approx(expected)


def test_a_list_of_spot_rates_starts_at_one_year():
    assert LifeTable([0, 0, 1], ages=range(3)).annuity(0, [0.01, 0.02]) == pytest.approx(
        1 + 1 / 1.01 + 1.02**-2
    )


@pytest.mark.parametrize("fractional", FRACTIONAL)
def test_many_tables_give_the_values_of_each_alone(makeham, fractional, monkeypatch):
    monkeypatch.setattr("bayesmort.actuarial.life.survival._BLOCK", 100)
    power = xr.DataArray([[0.5, 1], [2, 3]], {"draw": [0, 1], "population": ["a", "b"]})
    many = LifeTable(1 - makeham.px**power)
    values = many.annuity([65, 70.5], 0.02, frequency=12, fractional=fractional)
    assert values.dims == ("draw", "population", "age")
    alone = LifeTable(1 - makeham.px**2).annuity(70.5, 0.02, frequency=12, fractional=fractional)
    assert isinstance(alone, float)
    assert float(values.sel(draw=1, population="a", age=70.5)) == pytest.approx(alone)


def test_joint_lives_pair_their_draws(makeham):
    power = xr.DataArray([[0.5, 1], [2, 3]], {"draw": [0, 1], "population": ["a", "b"]})
    many = LifeTable(1 - makeham.px**power)
    joint = many.sel(population="a").joint_annuity(65, 65, 0.02, other=many.sel(population="b"))
    assert float(joint.sel(draw=1)) == pytest.approx(LifeTable(1 - makeham.px**5).annuity(65, 0.02))
    assert makeham.joint_annuity(65, 60, 0.02, other=many).dims == ("draw", "population")
    with pytest.raises(DataError, match="different draws"):
        many.joint_annuity(65, 65, 0.02, other=many.sel(draw=[0]))


@pytest.mark.parametrize(
    ("conversion", "infant", "adult"),
    [
        ("constant-force", 0.01 / 1.00871, 1 - np.exp(-0.2)),
        ("uniform-deaths", 0.01 / 1.00871, 0.2 / 1.1),
        ("exponential", 1 - np.exp(-0.01), 1 - np.exp(-0.2)),
    ],
)
def test_central_rates_convert_both_ways(conversion, infant, adult):
    table = LifeTable.from_mx([0.01, 0.2], ages=[0, 1], conversion=conversion)
    np.testing.assert_allclose(table.qx, [infant, adult], rtol=1e-5)
    np.testing.assert_allclose(table.central_rates(conversion), [0.01, 0.2], rtol=1e-12)


def test_survivors_and_survival_probabilities_give_the_same_table():
    np.testing.assert_allclose(LifeTable.from_lx([10, 8, 4, 0, 0], ages=range(5)).qx, [0.2, 0.5, 1])
    np.testing.assert_allclose(LifeTable.from_px([0.8, 0.5, 0], ages=range(3)).qx, [0.2, 0.5, 1])


@pytest.mark.parametrize(
    ("m0", "boys", "girls"),
    [
        (0.004, 0.14929 - 1.99545 * 0.004, 0.14903 - 2.05527 * 0.004),
        (0.02, 0.14929 - 1.99545 * 0.02, 0.04667 + 3.88089 * 0.02),
        (0.075, 0.02832 + 3.26021 * 0.075, 0.31411),
        (0.1, 0.29915, 0.31411),
    ],
)
def test_infants_live_what_the_rule_that_gave_q0_says(m0, boys, girls):
    table = LifeTable.from_mx([m0, 0.01, 9], ages=range(3), conversion="uniform-deaths")
    assert float(table.dx[0] / table.Lx[0]) == pytest.approx(m0)
    assert float((table.Lx[0] - table.lx[1]) / table.dx[0]) == pytest.approx((boys + girls) / 2, abs=3e-5)
    assert float(table.Tx[0]) == pytest.approx(float(table.Lx.sum()))
    assert table.sel(age=slice(2)).expectancy(0) == pytest.approx(float(table.ex[0]))


@pytest.mark.parametrize("age", [0, 0.25])
def test_an_infants_survival_expectancy_and_annuity_agree(age):
    table = LifeTable.from_mx([0.1, 0.01, 50], ages=range(3))
    for term in (0.5, 1.5):
        area, _ = quad(lambda t: table.survival(age, t), 0, term, points=[1 - age], epsabs=1e-6)
        assert table.expectancy(age, term=term) == pytest.approx(area, abs=1e-5)
    monthly = np.mean([table.survival(age, month / 12) for month in range(12)])
    assert table.annuity(age, 0, term=1, frequency=12) == pytest.approx(monthly)


def test_survivors_give_values_at_their_last_age():
    with pytest.warns(DataWarning, match="ends at age 9 with 10.0% still alive"):
        table = LifeTable.from_lx(np.arange(100, 0, -10), ages=range(10))
    assert table.insurance(9, 0, frequency=2) == pytest.approx(1)
    assert table.expectancy(0) == pytest.approx(5)


@pytest.mark.filterwarnings("error")
def test_an_open_last_age_lives_the_reciprocal_of_its_rate():
    mx = xr.DataArray([0.08, 0.1, 0.2], {"age": [83, 84, 85]}).assign_coords(
        age_width=("age", [1, 1, np.inf])
    )
    for table in (LifeTable.from_mx(mx), LifeTable.from_mx(mx.values, ages=[83, 84, 85], open_age=True)):
        np.testing.assert_allclose(table.expectancy([83, 85]), [6.02, 5], atol=0.004)
    assert LifeTable.from_mx(mx, open_age=False).ages == range(83, 86)
    with pytest.raises(DataError, match="Nobody would die"):
        LifeTable.from_mx(mx * [1, 1, 0])


@pytest.mark.parametrize("column", ["mx", "qx", "px", "lx"])
def test_an_abridged_table_has_nearly_the_expectancies_of_the_full_one(column):
    full = LifeTable.from_makeham(0.0005, 3e-5, 1.1, ages=range(131))
    ages = [0, 1, *range(5, 100, 5)]
    lx, lived = full.lx.values[ages], -np.diff(full.Tx.values[ages], append=0)
    dx = -np.diff(lx, append=0)
    values = {"mx": dx / lived, "qx": dx / lx, "px": 1 - dx / lx, "lx": lx}[column]
    table = (LifeTable if column == "qx" else getattr(LifeTable, f"from_{column}"))(values, ages=ages)
    np.testing.assert_allclose(table.expectancy([0, 65, 80]), full.expectancy([0, 65, 80]), atol=0.04)


def test_a_table_cannot_be_changed_through_its_input_or_its_columns():
    q = np.array([0.5, 1.0])
    table = LifeTable(q, ages=[0, 1])
    q[0] = 0
    with pytest.raises(ValueError, match="read-only"):
        table.qx.values[0] = 0
    assert table.annuity(0, 0) == 1.5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LifeTable([0.1, 1.2], ages=[60, 61]), "qx is 1.2 at age 61"),
        (lambda: LifeTable([np.nan, 1], ages=[60, 61]), "qx is nan at age 60"),
        (lambda: LifeTable([0.1, 1], ages=[60, 65]), "from 60 to 65"),
        (lambda: LifeTable([0.1, 0.2, 0.3], ages=[60, 65, 70]), "from 60 to 65"),
        (lambda: LifeTable.from_mx([0.1, 0.2, 0.3], ages=[60, 61, 63]), "from 61 to 63"),
        (lambda: LifeTable([0.1, 1], ages=range(3)), "2 values for 3 ages"),
        (lambda: LifeTable(pd.Series([0.1, 1])), "not labelled by age"),
        (lambda: LifeTable(pd.Series([0.1, 1], [60, 61]), ages=[0, 1]), "labelled with ages 60-61"),
        (lambda: LifeTable(["a"], ages=[0]), "must be numbers"),
        (lambda: LifeTable.from_lx([5, 6], ages=[0, 1]), "lx is 6 at age 1"),
        (lambda: LifeTable.from_mx([-1], ages=[0]), "mx is -1"),
    ],
)
def test_a_bad_column_is_named(build, message):
    with pytest.raises(DataError, match=message):
        build()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 131}, "Age 131 is outside"),
        ({"age": 19.5}, "from 20 to 130"),
        ({"age": "65"}, "age must be a number"),
        ({"interest": 4}, "write 0.04"),
        ({"interest": {1: 0.02, 5: 3}}, "write 0.03"),
        ({"interest": [0.02, np.nan]}, "got nan"),
        ({"interest": pd.Series([0.01, 0.02])}, "maturity 0"),
        ({"interest": {2030: 0.02}}, "maturity 2030"),
        ({"interest": -1}, "above -1"),
        ({"interest": None}, "must be a number"),
        ({"indexation": 2}, "write 0.02"),
        ({"term": 2.5}, "whole number of periods"),
        ({"deferral": -1}, "deferral must be"),
        ({"frequency": 0}, "frequency must be"),
        ({"timing": "arrears"}, "'due', 'immediate'"),
        ({"benefit": "decreasing"}, "needs a term"),
    ],
)
def test_a_bad_argument_is_named(makeham, arguments, message):
    with pytest.raises(ValueError, match=message):
        makeham.annuity(**{"age": 65, "interest": 0.02} | arguments)


def test_half_a_percent_written_as_a_half_is_queried(makeham):
    with pytest.warns(DataWarning, match="write 0.005"):
        makeham.annuity(65, 0.5)


def test_display_shows_the_table_and_escapes_labels():
    table = LifeTable(pd.DataFrame({"<i>": [0.5, 1]}, index=[99, 100]), name="<b>x")
    assert "ages 99-100, population: 1" in repr(table)
    assert "&lt;i&gt;" in table._repr_html_()
    assert "&lt;b&gt;x" in table._repr_html_()
