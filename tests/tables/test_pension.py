import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.tables import PensionTable, PeriodTable

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


def pension(**arguments):
    active = PeriodTable([0.01] * 6, range(60, 66))
    invalid = PeriodTable([0.05] * 9, range(60, 69))
    retired = PeriodTable([0.02] * 7, range(62, 69))
    return PensionTable(active, invalid, retired, **arguments)


def test_transitions_follow_the_decrements():
    table = pension(invalidity=0.09, reactivation=0.15, retirement=0.5, widow_probability=0.7)
    matrix = table.transitions(cohort=1960)
    assert_allclose(
        matrix.sel(age=62), [[0.45, 0.09, 0.45, 0.01], [0.15, 0.8, 0, 0.05], [0, 0, 0.98, 0.02], [0, 0, 0, 1]]
    )
    assert_allclose(matrix.sel(age=64, from_state="active"), [0, 0.09, 0.9, 0.01])
    assert_allclose(matrix["widow_probability"], 0.7)


def test_a_state_without_mortality_has_no_transitions():
    matrix = pension().transitions(period=2020)
    assert matrix.sel(age=61, from_state="retired").isnull().all()
    assert matrix.sel(age=66, from_state="active").isnull().all()


def test_the_cohort_is_the_survival_of_an_active_through_the_transitions():
    table = pension().with_retirement_age(63)
    state = np.array([1.0, 0, 0, 0])
    for matrix in table.transitions(cohort=1960).fillna(0).values:
        state = state @ matrix
    assert_allclose(table.cohort(1960).qx, [0.01] * 3 + [0.02] * 6)
    assert_allclose(state[2], 0.99**3 * 0.98**6)
    assert state.sum() == pytest.approx(1)


def test_a_loading_reaches_each_mortality_once_and_nothing_else():
    loaded = pension(invalidity=0.09).with_loading(1)
    assert_allclose(loaded.transitions(period=2020).sel(age=62, to_state="dead"), [0.02, 0.1, 0.04, 1])
    assert loaded.transitions(period=2020).sel(age=62, from_state="active", to_state="invalid") == 0.09
    assert_allclose(loaded.qx(period=2020).sel(age=[64, 65]), [0.02, 0.04])
    assert_allclose(loaded.base_table.qx(period=2020), loaded.qx(period=2020))


def test_transitions_announce_capping():
    with pytest.warns(bm.DataWarning, match="cap them at 1"):
        matrix = pension().with_loading(29).transitions(period=2020)
    assert_allclose(matrix.sel(age=62, from_state="invalid"), [0, 0, 0, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"invalidity": 0.995}, "At age 60.*more than 1"),
        ({"retirement": 5}, "retirement must lie between 0 and 1"),
        ({"invalidity": PeriodTable([0.1], [60])}, "lacks a value at age 61-65"),
        ({"retirement_age": 61}, "got 61"),
        ({"retirement_age": 67}, "got 67"),
        ({"widow": [0.1]}, "widow must be a table"),
    ],
)
def test_inconsistent_decrements_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pension(**arguments).transitions(period=2020)
