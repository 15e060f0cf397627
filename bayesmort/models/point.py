"""A point estimate as a posterior of one draw, with the classical estimates of its dynamics."""

from itertools import combinations

import numpy as np
import xarray as xr

from bayesmort.models.observation.cells import Cells
from bayesmort.models.protocol import Trend
from bayesmort.models.time_series import hyperparameter


def as_posterior(
    values: xr.Dataset, trends: tuple[Trend, ...], cells: Cells, predictor: np.ndarray
) -> xr.Dataset:
    values = values.copy()
    for trend in trends:
        standard = {}
        for name in trend.names:
            index = values[name].where(_seen(values[name], cells))
            along = str(index.dims[-1])
            if trend.kind == "walk":
                drift, sigma, standard[name] = _walk(index)
                values[hyperparameter("drift", name)] = drift
            else:
                series = index.diff(along) if trend.kind == "cohort" else index
                rho, sigma = _autoregression(series - series.mean(along), along)
                values[hyperparameter("rho", name)] = rho
            values[hyperparameter("sigma", name)] = sigma
        for first, second in combinations(standard, 2):
            values[f"correlation_{first}_{second}"] = xr.corr(
                standard[first], standard[second], "year"
            ).fillna(0)
    log_phi = np.log(cells.dispersion(predictor)[..., 0])
    by_population = log_phi.mean(1)
    values["dispersion_population"] = ("population", by_population) if len(log_phi) > 1 else by_population[0]
    values["dispersion_age"] = ("age", log_phi[0] - by_population[0])
    return values.expand_dims(chain=1, draw=1)


def _seen(index: xr.DataArray, cells: Cells) -> xr.DataArray:
    if index.dims[-1] == "cohort":
        counts = [np.bincount(cells.cohort_index.ravel(), seen.ravel()) for seen in cells.observed]
        seen = xr.DataArray(np.array(counts) > 0, dims=("population", "cohort"))
    else:
        seen = xr.DataArray(cells.observed.any(1), dims=("population", "year"))
    return seen if "population" in index.dims else seen.any("population")


def _walk(index: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The drift, the volatility and the standardised steps, across any gaps in the years."""
    drifts, sigmas, shocks = [], [], np.full((index.size // index.shape[-1], index.shape[-1]), np.nan)
    for row, series in zip(shocks, index.values.reshape(shocks.shape), strict=True):
        years = np.flatnonzero(np.isfinite(series))
        gaps, steps = np.diff(years), np.diff(series[years])
        drifts.append(steps.sum() / max(gaps.sum(), 1))
        row[years[1:]] = (steps - drifts[-1] * gaps) / np.sqrt(gaps)
        sigmas.append(np.sqrt(np.nansum(row**2) / max(len(steps) - 1, 1)))
    drift, sigma = (
        xr.DataArray(np.reshape(part, index.shape[:-1]), dims=index.dims[:-1]) for part in (drifts, sigmas)
    )
    return drift, sigma, index.copy(data=shocks.reshape(index.shape))


def _autoregression(series: xr.DataArray, along: str) -> tuple[xr.DataArray, xr.DataArray]:
    before = series.shift({along: 1})
    rho = ((series * before).sum(along) / ((series**2).sum(along) + 1e-300)).clip(-0.98, 0.98)
    return rho, (((series - rho * before) ** 2).mean(along) ** 0.5).fillna(0)
