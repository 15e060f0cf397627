import numpy as np
import pytest
import xarray as xr

from bayesmort import DataError, DataWarning
from bayesmort.data import DIMS, check_data, check_fit_ready
from bayesmort.data.plausibility import apparent_totals

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.where(data.year != 2001), "2000 and 2002 only"),
        (lambda data: data.where(data.population == "a"), r"drop_sel\(population=\['b'\]\)"),
        (lambda data: data.assign(weight=1.0 * (data.age != 62)), r"drop_sel\(age=\[62\]\)"),
        (
            lambda data: data.assign(exposure=data.exposure.where(data.deaths != 2, 0)),
            "no exposure.*year 2001",
        ),
        (lambda data: data.assign(deaths=data.deaths.where(data.population == "a", 0)), "'b' has no deaths"),
        (lambda data: data.assign(exposure=data.exposure / 1000), "in thousands"),
        (lambda data: (1000 * data.deaths / data.exposure).rename("mx"), "scale=1000"),
    ],
)
def test_data_that_cannot_support_a_fit_is_refused(counts, spoil, message):
    with pytest.raises(DataError, match=message):
        check_fit_ready(check_data(spoil(counts)))


def test_cells_left_out_are_counted_by_cause(counts):
    counts.deaths[0, 0, :2] = np.nan
    counts.deaths[1, 0, 0] = counts.exposure[1, 0, 0] = 0
    with pytest.warns(DataWarning, match=r"3 of 24 cells.*\(2 missing and 1 with no exposure\)"):
        check_fit_ready(check_data(counts))


def test_a_cell_with_no_weight_and_a_freak_rate_pass_quietly(counts):
    counts.exposure[0, 0, 0] = 0
    counts.exposure[1, 3, 2] = 0.5
    check_fit_ready(check_data(counts.assign(weight=1.0 * (counts.exposure > 0))))


def test_a_life_tables_closing_probability_is_warned_of(probabilities):
    probabilities.qx[:, -1] = 1
    with pytest.warns(DataWarning, match=r"drop_sel\(age=63\)"):
        check_fit_ready(check_data(probabilities))


@pytest.mark.parametrize("rates_only", [False, True])
def test_a_total_is_spotted_and_a_middling_population_is_not(rates_only):
    rng = np.random.default_rng(1)
    exposure = np.array([1e4, 4e4, 2e4])[:, None, None] * np.ones((3, 20, 20))
    deaths = rng.poisson(exposure * np.array([0.01, 0.015, 0.02])[:, None, None])
    cubes = {"deaths": deaths, "exposure": exposure}
    cubes = {name: np.concatenate([cube, cube.sum(0, keepdims=True)]) for name, cube in cubes.items()}
    cubes = {"mx": cubes["deaths"] / cubes["exposure"]} if rates_only else cubes
    coords = {"population": list("abcd"), "age": range(60, 80), "year": range(2000, 2020)}
    data = check_data(xr.Dataset({name: (DIMS, cube) for name, cube in cubes.items()}, coords))
    assert apparent_totals(data) == ["d"]
    assert apparent_totals(data.sel(population=["a", "b", "c"])) == []
