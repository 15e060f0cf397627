import numpy as np
import pytest
import xarray as xr

from bayesmort import DataError
from bayesmort.data import DIMS, age_labels, check_data, observed_rates, rate_name


def test_axes_come_out_sorted_and_in_order(counts):
    shuffled = counts.isel(age=[2, 0, 3, 1], year=[2, 1, 0]).transpose("year", "age", "population")
    checked = check_data(shuffled)
    assert checked.deaths.dims == DIMS
    np.testing.assert_array_equal(checked.deaths, counts.deaths)


def test_the_input_is_neither_changed_nor_shared(counts):
    before = counts.copy(deep=True)
    check_data(counts).deaths.values[:] = 0
    xr.testing.assert_identical(counts, before)


def test_a_selected_population_or_age_becomes_an_axis_again(counts):
    data = check_data(counts).assign_coords(sex=("population", ["female", "male"]))
    one = check_data(data.sel(population="b", age=61))
    assert dict(one.sizes) == {"population": 1, "age": 1, "year": 3}
    assert (one.sex.dims, one.sex.item(), one.age_width.item()) == (("population",), "male", 1)


def test_a_bare_array_of_rates_is_one_population(probabilities):
    data = check_data(probabilities.qx.isel(population=0, drop=True))
    assert (list(data.population.values), rate_name(data)) == (["all"], "qx")


def test_widths_default_to_the_gaps_between_ages(counts):
    assert age_labels(check_data(counts.assign_coords(age=[0, 1, 5, 10]))) == ["0", "1-4", "5-9", "10-14"]
    opened = counts.assign_coords(age_width=("age", [1, 1, 1, np.inf]))
    assert age_labels(check_data(opened))[-2:] == ["62", "63+"]


def test_a_cell_without_exposure_has_no_rate(counts):
    counts.exposure[0, 0, 0] = 0
    rates = observed_rates(check_data(counts))
    assert np.isnan(rates[0, 0, 0])
    assert (rates.name, rates[0, 0, 1]) == ("mx", 2 / 1020)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.to_dataframe(), "bayesmort.read"),
        (lambda data: data.drop_vars("exposure"), "found deaths"),
        (lambda data: data.rename(deaths="mx", exposure="qx"), "both 'mx' and 'qx'"),
        (lambda data: data.drop_vars("year"), "no 'year' coordinate"),
        (lambda data: data.sel(age=slice(70, 80)), "no ages"),
        (lambda data: data.expand_dims(cause=["x", "y"]), "extra dimension 'cause'"),
        (lambda data: data.assign_coords(age=[60, 60, 61, 62]), "age 60 appears twice"),
        (lambda data: data.assign_coords(age=["0", "1-4", "5-9", "10+"]), "whole number"),
        (lambda data: data.assign_coords(year=[2000, 2001, 2005]), "jump from 2001 to 2005"),
        (lambda data: data.assign_coords(age_width=("age", [1, 2, 1, 1])), "starts at 61 has width 2"),
        (lambda data: data.astype(str), "must hold numbers"),
        (lambda data: data.where(data.deaths != 17, -1), "negative at population 'b', age 61, year 2001"),
        (lambda data: data.where(data.deaths != 17, np.inf), "infinite"),
        (lambda data: data.deaths.rename("qx"), "scale=1000"),
        (lambda data: data * np.nan, "Every cell"),
        (lambda data: data.assign(weight=data.deaths.where(data.deaths > 1)), "'weight' is missing"),
    ],
)
def test_malformed_data_is_refused_with_its_cause(counts, spoil, message):
    with pytest.raises(DataError, match=message):
        check_data(spoil(counts))
