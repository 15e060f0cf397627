"""The baseline that every other model should beat."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.errors import DataWarning, warn
from bayesmort.models.base import Model
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.observation.working import finite_levels
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.solving import Settings, Solution
from bayesmort.models.time_series import RandomWalk, fill_gaps

# A series with fewer degrees of freedom borrows the rest from the median variance of all series.
_MIN_DEGREES = 4


class Naive(Model):
    """A random walk with drift for the observed log rate (or logit) of each population and age.

    Under the prior 1/σ, σ² is scaled inverse chi-squared and the drift is normal given σ, so the draws are
    exact. The walk includes the sampling noise, so `rates` and `predictive` are the same.

    References
    ----------
    Bell (1997), Journal of Official Statistics 13, 279-303.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "naive")
    """

    name = "naive"
    baseline = True

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        if self.priors:
            raise ValueError("The naive model has no priors to override.")
        self.warn_unused(["innovations"], "since its steps are normal")
        if (likelihood := self.likelihood_for(data)).kind == "quasi":
            return self
        self.warn_unused(["likelihood"], "except through its link")
        return replace(self, likelihood=None, link=likelihood.link)

    def solve(
        self, cells: Cells, likelihood: Likelihood, settings: Settings, rng: np.random.Generator
    ) -> Solution:
        if count := cells.at_bounds.sum():
            warn(
                f"Rates of 0 or 1 ({count} here) have no logarithm or logit. The naive model moves each "
                "halfway to the nearest other rate of its series.",
                DataWarning,
            )
        level = fill_gaps(finite_levels(cells), cells.observed, trending=True)
        walk = RandomWalk.fit(level, cells.observed)
        borrowed = np.maximum(_MIN_DEGREES - walk.degrees_of_freedom, 0)
        squares = walk.sum_of_squares + borrowed * np.median(walk.sigma[walk.degrees_of_freedom > 0] ** 2)
        degrees = walk.degrees_of_freedom + borrowed
        if settings.method == "mle":
            sigma, drift = np.sqrt(squares / degrees)[None, None], walk.drift[None, None]
        else:
            sigma = np.sqrt(
                squares / rng.chisquare(degrees, (settings.chains, settings.draws, *degrees.shape))
            )
            drift = walk.drift + sigma / np.sqrt(walk.span) * rng.standard_normal(sigma.shape)
        dims = ("chain", "draw", "population", "age")
        posterior = xr.Dataset(
            {"drift": (dims, drift), "sigma": (dims, sigma), "level": (("population", "age", "year"), level)}
        )
        return Solution(posterior)

    def settings_used(self, method: str) -> tuple[str, ...]:
        return tuple(name for name in super().settings_used(method) if name in ("draws", "chains"))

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

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray:
        return values["drift"].transpose("draw", "population", "age").values

    def describe(self, data: xr.Dataset) -> str:
        return f"normal steps on the {self.likelihood_for(data).link} scale"

    def shares_trends(self) -> bool:
        return False
