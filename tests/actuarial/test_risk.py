import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri

from bayesmort import DataError, DataWarning, risk_summary
from bayesmort.summaries import with_error
from tests.monte_carlo import SEED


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


@pytest.mark.parametrize("shape", ["normal", "skewed", "autocorrelated"])
def test_the_stated_errors_match_the_scatter_between_seeds(shape):
    draws = np.random.default_rng(SEED).standard_normal((600, 1000))
    if shape == "autocorrelated":
        draws = lfilter([0.6], [1, -0.8], draws)
    values = xr.DataArray(np.exp(0.3 * draws) if shape == "skewed" else draws, dims=("seed", "draw"))
    table = risk_summary(values)
    for name in ("var_95", "es_95", "var_99.5"):
        stated = np.sqrt((table[f"mcse_{name}"] ** 2).mean())
        assert stated == pytest.approx(table[name].std(), rel=0.2)
    assert table["mcse_var_99.5"].std() < 0.5 * table["mcse_var_99.5"].mean()


def test_the_smooth_quantile_is_nearer_the_truth_than_the_sample_quantile():
    draws = np.random.default_rng(SEED).standard_normal((1000, 1000))
    smooth = risk_summary(xr.DataArray(draws, dims=("seed", "draw")), 0.995)["var_99.5"]
    plain = np.quantile(draws, 0.995, axis=1)
    assert ((smooth - ndtri(0.995)) ** 2).mean() < 0.9 * ((plain - ndtri(0.995)) ** 2).mean()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (23_412_345.6, 870_000, "23,400,000 ± 900,000"),
        (23_412_345.6, 970_000, "23,000,000 ± 1,000,000"),
        (15.2345, 0.031, "15.23 ± 0.03"),
        (-0.004, 0.2, "0.0 ± 0.2"),
        (15.2345, 0, "15.23"),
    ],
)
def test_a_figure_is_written_no_finer_than_its_error(value, error, text):
    assert with_error(value, error) == text
