import math

import numpy as np
import pytest

from bayesmort import DataError, DataWarning, datasets, group_ages


def test_counts_are_summed_and_ages_outside_are_left_out(counts):
    grouped = group_ages(counts, [60, 61, 63])
    assert list(grouped.age_width.values) == [1, 2]
    assert list(grouped.deaths.loc["a", :, 2000].values) == [1, 4 + 7]
    assert grouped.exposure.loc["a", 61, 2000] == 2110


def test_an_open_group_keeps_every_death_and_the_labels():
    data = datasets.load("denmark")
    grouped = group_ages(data, [0, 1, *range(5, 100, 5), math.inf])
    assert grouped.deaths.sum() == data.deaths.sum()
    assert grouped.age_width[-1] == math.inf
    assert (list(grouped.sex.values), grouped.attrs) == (["female", "male"], data.attrs)


def test_survival_probabilities_multiply_and_the_weight_is_those_entering(probabilities):
    grouped = group_ages(probabilities.assign(weight=1 / probabilities.qx), [60, 62])
    assert grouped.qx.loc["a", 60, 2000].item() == pytest.approx(1 - 0.99 * 0.96)
    assert grouped.weight.loc["a", 60, 2000] == 100


def test_central_rates_are_averaged_by_exposure(counts):
    rates = counts.assign(mx=counts.deaths / counts.exposure).drop_vars("deaths")
    summed = group_ages(counts, [60, 61, 64])
    np.testing.assert_allclose(group_ages(rates, [60, 61, 64]).mx, summed.deaths / summed.exposure)
    with pytest.raises(DataError, match="without exposures"):
        group_ages(rates.drop_vars("exposure"), [60, 64])


@pytest.mark.parametrize("name", ["deaths", "qx", "mx"])
def test_a_group_with_a_missing_age_is_missing_with_a_warning(counts, probabilities, name):
    data = {
        "deaths": counts,
        "qx": probabilities,
        "mx": counts.assign(mx=probabilities.qx).drop_vars("deaths"),
    }[name]
    data[name][0, 1, 0] = np.nan
    with pytest.warns(DataWarning, match="'a', age 61, year 2000"):
        grouped = group_ages(data, [60, 62, 64])
    assert grouped[name].isnull().sum() == 1


def test_a_cell_left_out_by_its_weight_does_not_enter_a_group(counts):
    data = counts.assign(weight=(counts.deaths != 4).astype(float))
    assert list(group_ages(data, [60, 62]).weight.loc["a", 60].values) == [0, 1, 1]


@pytest.mark.parametrize(
    ("edges", "message"), [([60], "two or more"), ([62, 60], "rising"), ([60, 65], "highest can be 64")]
)
def test_edges_must_be_boundaries_of_the_ages(counts, edges, message):
    with pytest.raises(DataError, match=message):
        group_ages(counts, edges)


def test_a_group_cannot_span_an_absent_age():
    with pytest.raises(DataError, match="absent"):
        group_ages(datasets.load("denmark").drop_sel(age=62), [60, 65])
