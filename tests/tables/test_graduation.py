import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.tables import PeriodTable

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")

AGES = np.arange(50, 90)
GOMPERTZ = 0.002 * np.exp(0.1 * (AGES - 50))


def test_raw_probabilities_count_those_who_died_for_the_whole_year():
    table = PeriodTable.from_counts([10, 0, 0, 3], [95, 50, 0, 0.5], range(60, 64))
    assert_allclose(table.qx(period=2020), [0.1, 0, np.nan, 1.5])


@pytest.mark.parametrize(
    ("deaths", "exposure", "message"),
    [
        ([1, -1], [9, 9], "age 61 deaths are negative"),
        ([1, 1], [-9, 9], "age 60 exposure is negative"),
        ([1, 1], [9, 0], "age 61 there are deaths but no exposure"),
        ([900, 900], [5, 5], "deaths come first"),
    ],
)
def test_impossible_counts_are_refused(deaths, exposure, message):
    with pytest.raises(bm.DataError, match=message):
        PeriodTable.from_counts(deaths, exposure, [60, 61])


def test_graduation_keeps_a_log_linear_table_and_fills_its_holes():
    holed = np.where(AGES == 60, 0, np.where(AGES == 70, np.nan, GOMPERTZ))
    assert_allclose(PeriodTable(holed, AGES).graduate(5).qx(period=2020), GOMPERTZ)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_endless_smoothing_gives_the_weighted_polynomial(order):
    rng = np.random.default_rng(1)
    noisy, weights = GOMPERTZ * rng.lognormal(0, 0.2, 40), rng.uniform(1, 9, 40)
    line = np.polynomial.Polynomial.fit(AGES, np.log(noisy), order - 1, w=np.sqrt(weights))
    smooth = PeriodTable(noisy, AGES).graduate(1e14, order=order, weights=weights)
    assert_allclose(np.log(smooth.qx(period=2020)), line(AGES), atol=1e-5)


def test_a_graduation_that_misses_the_total_deaths_says_so():
    deaths = np.where(AGES % 2, 0, 2)
    with pytest.warns(bm.DataWarning, match="expects 79 deaths where 40 occurred"):
        PeriodTable.from_counts(deaths, np.full(40, 50), AGES).graduate(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"smoothing": 0}, "positive"),
        ({"order": 0}, "order must be"),
        ({"weights": -1}, "negative"),
        ({"weights": AGES < 52}, "more than 2 ages"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        PeriodTable(GOMPERTZ, AGES).graduate(**{"smoothing": 1} | arguments)
