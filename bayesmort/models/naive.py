"""The baseline that every other model should beat."""

import numpy as np
import xarray as xr

from bayesmort.errors import DataWarning, warn
from bayesmort.models.base import Model
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.observation.working import working_response
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.time_series import fill_gaps


class Naive(Model):
    """A random walk with drift for the observed log rate (or logit) of each population and age.

    The posterior under flat priors is known exactly, so every method returns at once. The walk includes
    the sampling noise, so `rates` and `predictive` are the same.
    """

    name = "naive"

    def solve(
        self,
        cells: Cells,
        likelihood: Likelihood,
        method: str,
        chains: int,
        draws: int,
        rng: np.random.Generator,
    ) -> xr.Dataset:
        if self.priors:
            raise ValueError("The naive model has no priors to override.")
        level = _levels(cells)
        latest = np.maximum.accumulate(np.where(cells.observed, np.arange(len(cells.years)), -1), axis=-1)
        gaps = np.where(cells.observed[..., 1:] & (latest[..., :-1] >= 0), np.diff(latest), 0)
        steps = np.where(gaps > 0, level[..., 1:] - np.take_along_axis(level, latest[..., :-1], -1), 0)
        span = np.maximum(gaps.sum(-1), 1)
        drift = steps.sum(-1) / span
        squares = ((steps - drift[..., None] * gaps) ** 2 / np.maximum(gaps, 1)).sum(-1)
        freedom = np.maximum((gaps > 0).sum(-1) - 1, 0)
        # A series too short to measure its own volatility borrows the typical one.
        borrowed = np.maximum(4 - freedom, 0)
        squares = squares + borrowed * np.median((squares / np.maximum(freedom, 1))[freedom > 0])
        freedom = freedom + borrowed
        shape = (1, 1, *drift.shape) if method == "mle" else (chains, draws, *drift.shape)
        sigma = np.broadcast_to(
            np.sqrt(squares / (freedom if method == "mle" else rng.chisquare(freedom, shape))), shape
        )
        drift = drift + sigma / np.sqrt(span) * rng.standard_normal(shape) * (method != "mle")
        dims = ("chain", "draw", "population", "age")
        return xr.Dataset(
            {"drift": (dims, drift), "sigma": (dims, sigma), "level": (("population", "age", "year"), level)}
        )

    def build(self, cells: Cells, likelihood: Likelihood) -> Builder:
        raise ValueError("The naive model is solved exactly, and has no PyMC model.")

    def trends(self) -> tuple[Trend, ...]:
        return (Trend("series", ("kt",)),)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        level, drift = values["level"].values, values["drift"].values
        last = len(cells.years) - 1 - np.argmax(cells.observed[..., ::-1], axis=-1)

        def surface(year: int, populations: np.ndarray) -> np.ndarray:
            at = np.minimum(year - cells.years[0], last[populations])
            start = np.take_along_axis(level[populations], at[..., None], -1)[..., 0]
            return start + drift[:, populations] * (year - cells.years[0] - at)

        return surface

    def describe(self, data: xr.Dataset) -> str:
        return f"normal steps on the {self.likelihood_for(data).link} scale"

    def shares_trends(self) -> bool:
        return False


def _levels(cells: Cells) -> np.ndarray:
    """The observed rates on the link's scale, with gaps filled in."""
    inside = (cells.rate > 0) & ~(cells.link.binomial & (cells.rate >= 1))
    if (count := (cells.observed & ~inside).sum()) > 0:
        warn(
            f"Rates of 0 or 1 ({count} here) have no logarithm or logit. The naive model moves each halfway "
            "to the nearest other rate of its series.",
            DataWarning,
        )
    typical = cells.link.mean(working_response(cells)[0]).mean(-1, keepdims=True)
    lowest = np.where(inside, cells.rate, np.inf).min(-1, keepdims=True)
    highest = np.where(inside, cells.rate, 0).max(-1, keepdims=True)
    lowest = np.where(np.isfinite(lowest), lowest, np.minimum(typical, 0.5))
    rate = np.where(inside, cells.rate, np.where(cells.rate > 0, (1 + highest) / 2, lowest / 2))
    level = cells.link.predictor(rate).reshape(-1, len(cells.years))
    return fill_gaps(level, cells.observed.reshape(level.shape), trending=True).reshape(cells.shape)
