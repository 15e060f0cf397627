"""How a fit compares with the data it was fitted to."""

import numpy as np
import xarray as xr

from bayesmort.data.dataset import DIMS
from bayesmort.inference.estimate import Estimate
from bayesmort.limits import check_limit


def residuals(estimate: Estimate) -> xr.DataArray:
    """Scaled deviance residuals: sign(observed − fitted) √(deviance / φ)."""
    cells = estimate.cells
    sign = np.sign(cells.rate - cells.link.mean(estimate.predictor))
    standard = sign * np.sqrt(np.maximum(cells.deviances(estimate.predictor), 0) / estimate.dispersion)
    return xr.DataArray(np.where(cells.observed, standard, np.nan), estimate.data.coords, DIMS, "residual")


def replicate(estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rates that could have been seen, over (draw, population, age, year); NaN in cells without weight."""
    cells, likelihood = estimate.cells, estimate.likelihood
    check_limit("VALUES", count * cells.size.size, "Draws × cells", "Ask for fewer draws")
    phi = np.exp(estimate.log_dispersion(estimate.values(count)))
    years, size = range(cells.years[0], cells.years[-1] + 1), np.where(cells.observed, cells.size, 1)
    drawn = np.empty((count, *cells.shape))
    for at, predictor in enumerate(estimate.predictors(years, np.arange(cells.shape[0]), count)):
        mean = cells.link.mean(predictor)
        drawn[..., at] = likelihood.draw(
            rng, mean, size[..., at], likelihood.variance_ratio(phi, mean, size[..., at])
        )
    return np.where(cells.observed, cells.link.to_data(drawn), np.nan)


def log_likelihood(estimate: Estimate) -> xr.DataArray:
    """Over (chain, draw, cell), for the cells that have weight, in the order of the PyMC model's."""
    cells, posterior = estimate.cells, estimate.posterior
    populations, ages, years = np.nonzero(cells.observed)
    check_limit("VALUES", estimate.count * len(years), "Draws × cells", "Fit with fewer draws")
    log_phi, pointwise = estimate.log_dispersion(estimate.values()), np.empty((estimate.count, len(years)))
    span = range(cells.years[0], cells.years[-1] + 1)
    for at, predictor in enumerate(estimate.predictors(span, np.arange(cells.shape[0]))):
        seen = cells.observed[..., at]
        rate, size, degrees = (values[seen, at] for values in (cells.rate, cells.size, cells.degrees))
        pointwise[:, years == at] = estimate.likelihood.log_density(
            cells, rate, size, predictor[:, seen], log_phi[:, seen], degrees
        )
    labels = {
        "population": cells.populations[populations],
        "age": cells.ages[ages],
        "year": cells.years[years],
    }
    return xr.DataArray(
        pointwise.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1),
        dims=("chain", "draw", "cell"),
        coords={
            **posterior[["chain", "draw"]].coords,
            "cell": np.arange(len(years)),
            **{name: ("cell", at) for name, at in labels.items()},
        },
        name="rate",
    )
