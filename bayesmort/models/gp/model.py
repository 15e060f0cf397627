"""The hierarchical Gaussian-process model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.models.base import Model
from bayesmort.models.builder import Builder
from bayesmort.models.gp.parts import parts_of
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.solving import Settings, Solution, available_cores
from bayesmort.threads import sharing

# The other modules import Numba, which is slow, so they wait until this model is used.
if TYPE_CHECKING:
    from bayesmort.models.gp.posterior import Posterior


@dataclass(frozen=True, kw_only=True, repr=False)
class GP(Model):
    r"""A hierarchical Gaussian process over age, year and year of birth.

    $$\log m_{i,x,t} = a_{i,x} + \sum_\text{layers} \Big( \sum_j \sigma_j f_j(x, t) + g_{t-x} \Big)$$

    The layers are all populations, the gap between the sexes, each country or region, and its own gap. Each
    $f_j$ is a kernel in age times one in time: one-year noise, a random walk, a local slope or a drift. The
    walk and drift that all ages share are the usual k[t]. The gaps between populations revert slowly.

    Given the scales $\sigma_j$ the model is linear and Gaussian, and a Kalman filter integrates the rest out.
    By default the scales are drawn from their exact posterior by importance sampling, and `Fit.method` is
    "importance". "laplace" draws them from a normal approximation, and "mle" takes their mode.

    The priors that can be overridden are `drift`, which must be normal, and `sigma_noise_old`,
    `sigma_noise_smooth`, `sigma_walk_common`, `sigma_walk_smooth`, `sigma_walk_young`, `sigma_slope_common`,
    `sigma_slope_smooth`, `sigma_slope_young`, `sigma_slow_slope`, `sigma_drift_smooth`, `sigma_drift_young`
    and `sigma_cohort`. A scale's prior has one value for all layers, or one for each.
    `innovations="student"` gives the common layer heavy-tailed steps in the future.

    References
    ----------
    Ludkovski, Risk and Zail (2018). Gaussian process models for mortality rates and improvement factors.
    ASTIN Bulletin 48, 1307-1347.

    Durbin and Koopman (2012). Time Series Analysis by State Space Methods, 2nd edition. Oxford.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "gp", seed=1)
    >>> fit.posterior["layer"].values.tolist()
    ['common', 'sex']
    """

    name = "gp"

    def fitting_method(self, requested: str) -> str:
        return "importance" if requested == "nuts" else requested

    def _posterior(self, cells: Cells, likelihood: Likelihood) -> "Posterior":
        from bayesmort.models.gp.posterior import Posterior

        return Posterior.of(cells, likelihood, self.priors)

    def solve(
        self, cells: Cells, likelihood: Likelihood, settings: Settings, rng: np.random.Generator
    ) -> Solution:
        with sharing(settings.cores or available_cores()):
            return self._posterior(cells, likelihood).solve(settings, rng)

    def build(self, cells: Cells, likelihood: Likelihood, backend: type[Builder]) -> Builder:
        from bayesmort.models.gp.graph import declare

        return declare(backend(cells, {}), self._posterior(cells, likelihood).layers)

    def complete(
        self, cells: Cells, likelihood: Likelihood, draws: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        posterior = self._posterior(cells, likelihood)
        scales = (
            draws[list(posterior.layers[0].priors)]
            .to_dataarray("term")
            .transpose("layer", "chain", "draw", "term")
        )
        return posterior.given(
            [each.reshape(-1, each.shape[-1]) for each in scales.values], draws.sizes["chain"], rng
        )

    def draw_prior(self, cells: Cells, count: int, rng: np.random.Generator) -> tuple[xr.Dataset, np.ndarray]:
        from bayesmort.models.gp.posterior import draw_prior

        return draw_prior(cells, self.priors, count, rng)

    def parts(self, posterior: xr.Dataset) -> xr.Dataset:
        return parts_of(posterior)

    def trends(self) -> tuple[Trend, ...]:
        return (Trend("process", ("kt",)),)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        from bayesmort.models.gp.draws import surface_of

        return surface_of(values, cells)

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray:
        return values["loading"].values.T @ values["member_drift"].values @ values["basis"].values.T
