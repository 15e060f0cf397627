"""Checks of random draws, with tolerances that come from the Monte Carlo error.

Draws are an xarray object with `draw` (and perhaps `chain`) among its dimensions, or a NumPy array with the
draws along its first axis. A test that samples passes `seed=SEED`, so that BAYESMORT_TEST_SEED can change it.
"""

import os

import numpy as np
import xarray as xr
from scipy import stats

SEED = int(os.environ.get("BAYESMORT_TEST_SEED", "1"))
# The chance that a check fails though the code is right, however many elements it compares.
FALSE_ALARM = 1e-5
_BATCHES = 40


def bound(comparisons=1, degrees=np.inf):
    """The number of standard errors that none of so many comparisons should exceed (Bonferroni)."""
    return stats.t.isf(FALSE_ALARM / 2 / comparisons, degrees)


def mean_and_error(draws):
    """The mean, and its standard error by batch means, which allows for autocorrelation."""
    draws = _as_array(draws)
    assert len(draws) >= _BATCHES, f"a Monte Carlo error needs {_BATCHES} draws"
    batches = np.array([batch.mean(0) for batch in np.array_split(draws, _BATCHES)])
    return draws.mean(0), batches.std(0, ddof=1) / np.sqrt(_BATCHES)


def assert_mean(draws, expected, slack=0.0):
    """The draws have this mean, or that of other xarray draws. `slack` allows for a known approximation."""
    other = mean_and_error(expected) if _is_drawn(expected) else (_aligned(expected, draws), 0)
    _assert_agree("mean", mean_and_error(draws), other, _aligned(slack, draws))


def assert_sd(draws, expected, slack=0.0):
    """The draws have this standard deviation, or that of other xarray draws. `slack` is relative."""
    other = _log_sd_and_error(expected) if _is_drawn(expected) else (np.log(_aligned(expected, draws)), 0)
    _assert_agree("log sd", _log_sd_and_error(draws), other, np.log1p(slack))


def assert_share(hits, probability, trials=None):
    """True values are as common as this. If they are not independent, give the effective `trials`."""
    trials, share = trials or np.size(hits), float(np.mean(hits))
    lower, upper = np.array(stats.binom.interval(1 - FALSE_ALARM, trials, probability)) / trials
    assert lower <= share <= upper, f"the share is {share:.3f}, outside {lower:.3f} to {upper:.3f}"


def _log_sd_and_error(draws):
    draws = _as_array(draws)
    variance, error = mean_and_error((draws - draws.mean(0)) ** 2)
    return np.log(variance) / 2, error / variance / 2


def _assert_agree(what, first, second, slack):
    gap, error = abs(first[0] - second[0]), np.hypot(first[1], second[1])
    gap, allowed = np.broadcast_arrays(gap, slack + bound(np.size(gap), _BATCHES - 1) * error + 1e-12)
    worst = np.unravel_index(np.argmax(gap / allowed), gap.shape)
    assert (gap <= allowed).all(), (
        f"the {what} at {worst} is {gap[worst]:.3g} off; limit {allowed[worst]:.3g}"
    )


def _is_drawn(value):
    return isinstance(value, xr.DataArray) and "draw" in value.dims


def _as_array(draws):
    if not _is_drawn(draws):
        return np.asarray(draws, dtype=float)
    along, others = [dim for dim in ("chain", "draw") if dim in draws.dims], _other_dims(draws)
    values = np.asarray(draws.transpose(*along, *others).values, dtype=float)
    return values.reshape(-1, *values.shape[len(along) :])


def _other_dims(draws):
    return [dim for dim in draws.dims if dim not in ("chain", "draw")]


def _aligned(value, draws):
    if isinstance(value, xr.DataArray) and _is_drawn(draws):
        value = value.variable.set_dims({dim: draws.sizes[dim] for dim in _other_dims(draws)}).values
    return np.asarray(value, dtype=float)
