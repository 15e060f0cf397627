"""The fitted surface taken apart into pieces that can be read, which the basis coefficients cannot."""

import numpy as np
import xarray as xr


def parts_of(posterior: xr.Dataset) -> xr.Dataset:
    """The predictor is level + trend (t - mean t) + departure + cohort_effect.

    `kt` summarises the common layer. The departure is a posterior mean, since its draws would be large.
    """
    period, basis = posterior["period"], posterior["basis"]
    time = posterior["year"] - posterior["year"].mean()
    level, trend = period.mean("year"), xr.dot(period, time / np.square(time).sum(), dim="year")
    departure = period.mean(["chain", "draw"]) - level.mean(["chain", "draw"])
    departure = departure - trend.mean(["chain", "draw"]) * time
    return xr.Dataset(
        {
            "level": xr.dot(level, basis, dim="function") + posterior["age_level"],
            "trend": xr.dot(trend, basis, dim="function"),
            "kt": posterior["kt"],
            "cohort_effect": xr.dot(posterior["gc"], posterior["loading"], dim="member"),
            "departure": xr.dot(departure, basis, dim="function").transpose("population", "age", "year"),
        }
    )
