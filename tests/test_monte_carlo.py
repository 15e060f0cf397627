"""The checks of draws pass what is right, and fail what is a little wrong."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from tests.monte_carlo import SEED, assert_mean, assert_sd, assert_share, mean_and_error


def chains(seed, rho=0.6):
    """Standard normal AR(1) draws of 50 parameters."""
    shocks = np.random.default_rng([SEED, seed]).standard_normal((4, 1100, 50)) * np.sqrt(1 - rho**2)
    return xr.DataArray(signal.lfilter([1], [1, -rho], shocks, axis=1)[:, 100:], dims=("chain", "draw", "x"))


def test_the_error_allows_for_autocorrelation():
    assert mean_and_error(chains(0))[1].mean() == pytest.approx(np.sqrt(1.6 / 0.4 / 4000), rel=0.1)


def test_right_draws_pass():
    assert_mean(chains(0), 0)
    assert_mean(chains(0), chains(1))
    assert_sd(chains(0), 1)
    assert_sd(chains(0) * 1.2, chains(1), slack=0.2)
    assert_share(chains(0, rho=0) < 0, 0.5)


@pytest.mark.parametrize(
    "check",
    [
        lambda: assert_mean(chains(0) + 0.2, 0),
        lambda: assert_mean(chains(0) + 0.3, chains(1)),
        lambda: assert_mean(chains(0) * np.nan, 0),
        lambda: assert_sd(chains(0) * 1.12, 1),
        lambda: assert_share(chains(0, rho=0) < 0.03, 0.5),
    ],
)
def test_wrong_draws_fail(check):
    with pytest.raises(AssertionError):
        check()
