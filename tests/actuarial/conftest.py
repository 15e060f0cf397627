import numpy as np
import pytest
import xarray as xr

from bayesmort import Forecast, LifeTable
from bayesmort.actuarial import RateSurface

DIMS = ("chain", "draw", "population", "age")


class HeldForecast:
    """Stands in for a forecast, with all its rates in memory and a record of the sweeps."""

    cohort, period, improvement_table = Forecast.cohort, Forecast.period, Forecast.improvement_table

    def __init__(self, rates, last_observed_year=2020):
        self.rates = rates.expand_dims({dim: [0] for dim in DIMS if dim not in rates.dims})
        self.sweeps = []
        years = range(int(rates.year[0]), int(rates.year[-1]) + 1)
        coords = self.rates.coords.to_dataset().drop_vars("year")
        self.surface = RateSurface(rates.name, coords, years, last_observed_year, self._sweep)

    def _sweep(self, years, populations):
        self.sweeps.append((years, populations))
        rates = self.rates.sel(population=populations).transpose(*DIMS, "year")
        return (rates.sel(year=year) for year in years)

    def rate_surface(self, past="fitted"):
        return self.surface


@pytest.fixture
def held():
    return HeldForecast


@pytest.fixture
def makeham():
    return LifeTable.from_makeham(0.00022, 2.7e-6, 1.124, ages=range(20, 131))


@pytest.fixture
def rates():
    """Central rates at ages 0-99 in 2000-2070 that follow Kannisto's law, by age and along each cohort."""
    age, year = (
        xr.DataArray(v, {d: v}) for d, v in (("age", np.arange(100)), ("year", np.arange(2000, 2071)))
    )
    level = xr.DataArray([-11.5, -11.0], {"population": ["female", "male"]})
    drift = xr.DataArray(np.linspace(-0.02, 0, 6).reshape(2, 3), {"chain": [0, 1], "draw": [0, 1, 2]})
    mx = 1 / (1 + np.exp(-(drift * (year - 2020) + level + 0.11 * age)))
    return mx.rename("mx").assign_coords(age_width=("age", np.ones(100)), sex=("population", ["f", "m"]))
