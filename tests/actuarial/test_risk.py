import numpy as np
import pytest
import xarray as xr

from bayesmort import DataError, DataWarning, risk_summary


def test_tail_measures_of_known_draws():
    row = risk_summary(np.arange(1.0, 1001), interval=0.8).iloc[0]
    assert row[["mean", "lower", "upper"]].tolist() == pytest.approx([500.5, 100.9, 900.1])
    assert row[["var_99.5", "es_99.5", "es_95"]].tolist() == pytest.approx([995.005, 998, 975.5])


def test_the_lower_tail_mirrors_the_upper():
    row = risk_summary(np.arange(1.0, 1001), 0.995, tail="lower").iloc[0]
    assert row[["var_99.5", "es_99.5"]].tolist() == pytest.approx([5.995, 3])


def test_chains_are_pooled_and_other_dimensions_become_rows():
    draws = xr.DataArray(np.arange(1000.0).reshape(2, 500), dims=("chain", "draw"))
    values = xr.DataArray([[1, 2], [3, 4]], {"population": ["b", "a"], "age": [65, 70]}) * draws
    assert risk_summary(values).loc[("a", 65), "mean"] == 3 * 499.5
    assert risk_summary(values.sel(age=70)).loc["b", "mean"] == 2 * 499.5


def test_too_few_draws_for_the_level_warn():
    with pytest.warns(DataWarning, match="200 draws are too few for the 99.5% level. Use 1,000"):
        risk_summary(np.arange(200.0))


@pytest.mark.parametrize(("values", "message"), [(13.5, "no spread of draws"), ([1, np.nan], "missing")])
def test_values_without_a_distribution_are_refused(values, message):
    with pytest.raises(DataError, match=message):
        risk_summary(values)


def test_a_level_in_percent_is_refused():
    with pytest.raises(ValueError, match=r"got 99\.5"):
        risk_summary([1, 2], 99.5)
