"""A point estimate as a posterior of one draw, with the classical estimates of its dynamics."""

from itertools import combinations

import numpy as np
import xarray as xr

from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood, dispersion_variables
from bayesmort.models.protocol import Trend
from bayesmort.models.time_series import RandomWalk, ar1_fit, hyperparameter


def as_posterior(
    values: xr.Dataset, trends: tuple[Trend, ...], cells: Cells, likelihood: Likelihood, predictor: np.ndarray
) -> xr.Dataset:
    values = values.copy()
    for trend in trends:
        shocks = {}
        for name in trend.names:
            index, dims = values[name].values, values[name].dims
            known = cells.informing(dims)
            if trend.kind == "walk":
                walk = RandomWalk.fit(index, known)
                estimates, shocks[name] = (
                    {"drift": walk.drift, "sigma": walk.sigma},
                    xr.DataArray(walk.shocks, dims=dims),
                )
            else:
                index = np.where(known, index, np.nan)
                rho, sigma = ar1_fit(np.diff(index) if trend.kind == "cohort" else index)
                estimates = {"rho": rho, "sigma": sigma}
            values.update(
                {hyperparameter(role, name): (dims[:-1], value) for role, value in estimates.items()}
            )
        for first, second in combinations(shocks, 2):
            values[f"correlation_{first}_{second}"] = xr.corr(shocks[first], shocks[second], "year").fillna(0)
    if likelihood.kind != "exact":
        values.update(dispersion_variables(cells.dispersion(predictor)[..., 0]))
    return values.expand_dims(chain=1, draw=1)
