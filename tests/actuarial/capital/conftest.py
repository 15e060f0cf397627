import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.monte_carlo import SEED

AGES, YEARS, LAST = np.arange(60, 100), np.arange(2019, 2061), 2020
AHEAD = np.maximum(YEARS - LAST, 0)


class Walks:
    """Forecasts in which log mortality at all ages moves by one Gaussian path, so that much is exact."""

    def __init__(self, held):
        self.held, self.rng, self.ahead = held, np.random.default_rng(SEED), AHEAD

    def path(self, draws, level=0.0, drift=0.0, step=0.0):
        """Over (draw, year), with these standard deviations."""
        levels, drifts = self.rng.standard_normal((2, draws, 1))
        steps = self.rng.standard_normal((draws, len(YEARS))) * (AHEAD > 0)
        return level * levels + drift * drifts * AHEAD + step * steps.cumsum(axis=1)

    def forecast(self, path, noise=0.0, populations=("male",)):
        """`path` may have an axis of populations before the years. `noise` is a cell's relative error."""
        path = np.broadcast_to(
            path.reshape(len(path), -1, len(YEARS)), (len(path), len(populations), len(YEARS))
        )
        mx = np.exp(-11 + 0.1 * AGES[:, None] - 0.01 * AHEAD) * np.exp(path)[None, :, :, None]
        labels = {"chain": [0], "draw": range(len(path)), "population": list(populations), "age": AGES}
        rates = xr.DataArray(mx, labels | {"year": YEARS}, name="mx")
        forecast = self.held(rates.assign_coords(age_width=("age", np.ones(len(AGES)))), LAST)
        first = rates.sel(year=slice(LAST + 1, LAST + 10))
        forecast.predictive = first * (1 + noise * self.rng.standard_normal(first.shape))
        return forecast

    def scheme(self, national, own, noise=0.0):
        """A scheme whose path is the nation's plus its own."""
        scheme = self.forecast(national + own, noise, ["staff"])
        scheme.reference = self.forecast(national)
        exposure = (("population", "age"), 1 / scheme.rates.sel(year=LAST).mean(["chain", "draw"]).values)
        scheme.link = xr.Dataset(
            {"reference": ("population", ["male"]), "last_year": LAST, "exposure": exposure},
            {"population": ["staff"]},
        )
        return scheme


@pytest.fixture
def walks(held):
    return Walks(held)


@pytest.fixture
def man():
    return pd.DataFrame({"age": [70], "amount": [1000]})
