import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm


def test_the_measures_match_sums_done_by_hand():
    scores = bm.accuracy([1, 2, 4, 0], [2, 2, 2, 1])
    assert scores.to_dict() == {"sse": 6, "mse": 1.5, "mae": 1, "mape": 0.5, "mape_excluded": 1}
    assert bm.accuracy([1, 2, 4, 0], [2, 2, 2, 1], mape="predicted").mape == (0.5 + 0 + 1 + 1) / 4


def test_a_weight_counts_a_cell_that_many_times():
    weighted = bm.accuracy([1, 2, 4], [2, 5, np.nan], weights=[2, 1, 0])
    pd.testing.assert_series_equal(weighted, bm.accuracy([1, 1, 2], [2, 2, 5]))


def test_labelled_arrays_are_matched_by_label_not_by_position(data):
    rates = data.deaths / data.exposure
    shuffled = rates.isel(population=[1, 0], age=slice(None, None, -1)).transpose("year", ...)
    assert bm.accuracy(rates.sel(year=[2003, 2004]), shuffled).sse == 0
    table = rates.isel(population=0).to_pandas()
    assert bm.accuracy(table, table.iloc[::-1, ::-1]).sse == 0
    assert bm.accuracy(table[2003], table[2003].iloc[::-1]).sse == 0
    assert bm.accuracy(rates.to_series(), shuffled.transpose(*rates.dims).to_series()).sse == 0


@pytest.mark.parametrize("observed", [[1, np.nan], np.ma.array([1, 99], mask=[False, True])])
def test_a_missing_observation_is_left_out_with_a_warning(observed):
    with pytest.warns(bm.DataWarning, match="1 missing"):
        assert bm.accuracy(observed, [3, 3]).mse == 4


def by_age(ages, name=None):
    return xr.DataArray(np.ones(len(ages)), {"age": ages}, name=name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[1], [2]]), "shape"),
        (([1, 2], [1, np.nan]), "finite"),
        (([1, 2], [1, 2], [1, -1]), "not negative"),
        (([1, 2], [1, 2], [0, 0]), "No cell"),
        ((["a"], [1]), "numbers"),
        ((by_age([1, 2]), by_age([2, 3])), "labels"),
        ((by_age([1, 2]), by_age([1, 2]).expand_dims(draw=2)), "dimensions"),
        ((by_age([1], "qx"), by_age([1], "mx")), "observed holds qx and predicted holds mx"),
    ],
)
def test_arrays_that_do_not_match_are_refused(arguments, message):
    with pytest.raises(bm.DataError, match=message):
        bm.accuracy(*arguments)
