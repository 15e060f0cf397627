"""The covariate k_ct: the mean log rate of a country's age band, and its random walk with drift."""

import numpy as np
import xarray as xr

from bayesmort.errors import DataWarning, Message, Option, warn
from bayesmort.models.gamm.grouping import Grouping
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.working import working_response
from bayesmort.models.time_series import RandomWalk, fill_gaps

# A short series cannot measure its own volatility, so a few steps of the usual size are added to it.
_PRIOR_STEPS, _PRIOR_SIGMA = 2, 0.025
_MAX_AT_BOUNDS = 0.2


def observed_levels(cells: Cells) -> np.ndarray:
    """The rates on the link's scale.

    A zero stands for half a death where many were expected, and for the series' usual rate where hardly
    one was. A probability of 1 is treated alike.
    """
    response, weights = working_response(cells)
    usual = ((weights * response).sum(-1) / np.maximum(weights.sum(-1), 1e-300))[..., None]
    yearly = (weights * (response - usual)).sum((0, 1)) / np.maximum(weights.sum((0, 1)), 1e-300)
    mean = cells.link.mean(usual + yearly)
    size = cells.size if cells.counted else weights / cells.link.variance(mean)
    rate = np.where(cells.rate > 0, cells.rate, mean / (1 + 2 * mean * size))
    if cells.link.binomial:
        rate = np.where(rate < 1, rate, 1 - (1 - mean) / (1 + 2 * (1 - mean) * size))
    return np.where(cells.observed, cells.link.predictor(rate), 0)


def warn_of_sparse_bands(cells: Cells, grouping: Grouping) -> None:
    share = grouping.total(cells.at_bounds).sum(-1) / grouping.total(cells.observed).sum(-1)
    if share.max() > _MAX_AT_BOUNDS:
        country, band = np.unravel_index(share.argmax(), share.shape)
        warn(
            Message(
                f"{share.max():.0%} of the rates of {grouping.labels['country'][country]!r} in the age band "
                f"from {grouping.labels['band'][band]} are 0 or 1, so their mean log is a poor covariate "
                "and the forecast trend may be far off. Use 'lc' or 'cfm', or merge ages with ",
                Option("group_ages", text="bayesmort.group_ages"),
                ".",
            ),
            DataWarning,
        )


def band_means(levels: np.ndarray, observed: np.ndarray, grouping: Grouping) -> np.ndarray:
    """k_ct over (country, band, year); NaN where a whole band is missing.

    A missing cell keeps its series' distance from the mean in the nearest years, so that the mean
    does not jump when a series enters or leaves.
    """
    used = observed.sum(-1, keepdims=True) > 0
    count, series = grouping.total(observed), grouping.total(used)
    distance = np.zeros(levels.shape) + (levels.sum(-1) / np.maximum(observed.sum(-1), 1))[..., None]
    for _ in range(1 if observed.all() else 30):
        distance = (distance - grouping.broadcast(grouping.total(distance * used) / series)) * used
        means = grouping.total((levels - distance) * observed) / np.maximum(count, 1)
        distance = fill_gaps(levels - grouping.broadcast(means), observed, trending=False)
    return np.where(count > 0, means, np.nan)


def usual_distances(cells: Cells, kct: np.ndarray, grouping: Grouping) -> np.ndarray:
    """How far each sex and age lies above its band's mean on the whole, over (sex, age)."""
    of_sex = grouping.sex == np.arange(grouping.sex.max() + 1)[:, None]
    size, deaths, means = (
        of_sex @ (cells.size * values).sum(-1) for values in (1, cells.rate, grouping.broadcast(kct))
    )
    known = (deaths > 0) & ~(cells.link.binomial & (deaths >= size))
    if not known.all():
        sex, age = np.argwhere(~known)[0]
        warn(
            Message(
                f"Every rate is 0 or 1 for {(~known).sum()} pairs of sex and age, the first "
                f"{grouping.labels['sex'][sex]!r} at {cells.ages[age]}. Their level leans on nearby ages. "
                "Consider merging ages with ",
                Option("group_ages", text="bayesmort.group_ages"),
                ".",
            ),
            DataWarning,
        )
    crude = cells.link.predictor(np.where(known, deaths / size, 0.5))
    return fill_gaps(crude, known, trending=False) - means / size


def walk_posterior(means: np.ndarray, count: int | None, rng: np.random.Generator) -> xr.Dataset:
    """`count` draws of the walks and of the years they miss, or the classical estimates if it is None."""
    rows = means.reshape(-1, means.shape[-1])
    known = np.isfinite(rows)
    walk, lines = RandomWalk.fit(rows, known), fill_gaps(rows, known, trending=True)
    shocks = np.nan_to_num(walk.shocks)
    prior = _PRIOR_STEPS * _PRIOR_SIGMA**2 * (1e-6 if count is None else 1)
    squares = shocks @ shocks.T + prior * np.eye(len(rows))
    scale = np.sqrt(squares.diagonal())
    correlation = squares / np.outer(scale, scale)
    if count is None:
        sigma, drift, paths = walk.sigma, walk.drift, lines
    else:
        cholesky = np.linalg.cholesky(correlation)
        sigma = scale / np.sqrt(rng.chisquare(walk.degrees_of_freedom + _PRIOR_STEPS, (count, len(rows))))
        drift = walk.drift + sigma / np.sqrt(walk.span) * (rng.standard_normal(sigma.shape) @ cholesky.T)
        paths = np.tile(lines, (count, 1, 1))
        if not known.all():
            steps = drift[..., None] + sigma[..., None] * (cholesky @ rng.standard_normal(paths.shape))
            paths = _bridged(steps.cumsum(-1), rows)
    dims, shape = ("draw", "country", "band"), (-1, *means.shape[:2])
    return xr.Dataset(
        {
            "kct": ((*dims, "year"), paths.reshape(-1, *means.shape)),
            "drift_kct": (dims, drift.reshape(shape)),
            "sigma_kct": (dims, sigma.reshape(shape)),
            "correlation_kct": (
                ("country", "band", "other_country", "other_band"),
                correlation.reshape(means.shape[:2] * 2),
            ),
        }
    )


def _bridged(free: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Brownian bridges: free walks over (draw, row, year), made to pass through each row's known values."""
    identity = np.eye(rows.shape[1])
    for at, row in enumerate(rows):
        known = np.isfinite(row)
        bridge = fill_gaps(identity, np.broadcast_to(known, identity.shape), trending=False)
        free[:, at] = np.where(known, row, free[:, at] + (np.nan_to_num(row) - free[:, at]) @ bridge)
    return free
