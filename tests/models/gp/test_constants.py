"""What the constants are there for: each check fails if its constant is made to do nothing."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.layers import Hierarchy, layers_of
from bayesmort.models.observation.cells import Cells
from tests.monte_carlo import SEED, assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark")


@pytest.fixture(scope="module")
def prior(denmark):
    """Log rates of women under the priors alone."""
    data = denmark.isel(population=[0], year=slice(-12, None))
    return np.log(bm.prior_predictive(data, "gp", draws=1000, seed=SEED)["rates"]).isel(population=0)


def test_children_are_expected_to_improve_faster_than_adults(prior):
    trend = prior.diff("year").mean("year")
    assert_mean(trend.sel(age=[2, 55]), [-0.04, -0.015], slack=0.003)


def test_the_young_wander_most_and_the_oldest_least(prior):
    young, adult, oldest = (prior[..., -1] - prior[..., 0]).sel(age=[20, 70, 97]).std(DRAWS)
    assert young > 1.4 * adult and adult > 1.3 * oldest


def test_single_years_jolt_the_old_more_than_the_middle_aged(prior):
    middle, old = prior.sel(age=[58, 88]).diff("year", 2).std([*DRAWS, "year"])
    assert old > 1.3 * middle


def test_neighbouring_ages_move_together_but_less_so_in_childhood(prior):
    step = prior.diff("year")

    def correlation(first, second):
        return xr.corr(step.sel(age=first), step.sel(age=second))

    assert correlation(1, 7) + 0.1 < correlation(25, 31) < 0.85 < correlation(70, 76)
    assert correlation(10, 35) < 0.5


def test_levels_may_be_rough_and_steep_in_childhood_only(prior):
    bends = prior.isel(year=0).diff("age", 2).std(DRAWS)
    assert bends[0] > 10 * bends[30] > 30 * bends[70]


def test_gaps_stay_bounded_and_that_of_the_sexes_reverts_sooner(denmark):
    data = denmark.sel(age=slice(70, 74), year=slice(2000, None))
    strangers = data.drop_vars(["sex", "country"], errors="ignore").assign_coords(population=["a", "b"])

    def growth(each):
        forecast = bm.fit(each, "gp", method="laplace", chains=1, draws=1000, seed=SEED).forecast(200)
        sd = np.log(forecast.rates.isel(year=[49, 199])).mean("age").diff("population").std(DRAWS)
        return float(sd[0, 1] / sd[0, 0])

    assert growth(data) < 1.25 < growth(strangers) < 1.9


def test_an_open_age_acts_beyond_its_start_and_few_groups_leave_room_to_measure_noise(denmark):
    cells = Cells.from_data(bm.group_ages(denmark, range(0, 100, 10)), "log")
    basis = Basis(replace(cells, widths=np.append(cells.widths[:-1], np.inf)))
    assert basis.ages[-1] >= cells.ages[-1] + 3
    assert 0.5 < basis.size / len(basis.ages) < 0.7


def test_large_populations_count_alike_in_an_average_and_small_ones_by_size(shared):
    cells = Cells.from_data(bm.datasets.load("spain_regions", sex="male").isel(population=range(4)), "log")
    variances = np.ones(cells.shape) / np.array([1e6, 1e4, 10, 1])[:, None, None]
    weights = Hierarchy(Basis(cells), layers_of(cells), 0 * variances, variances).weights
    np.testing.assert_allclose([weights[0] / weights[1], weights[2] / weights[3]], [1, 10], rtol=0.1)
