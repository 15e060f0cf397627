"""How observed rates scatter around the model's rates.

The quasi-likelihoods are the double exponential family (Efron, 1986): a cell's log density is
−deviance / (2φ) − log(φ) / 2, with log φ = an effect of the population + an effect of the age.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior

_NUMPY = SimpleNamespace(
    exp=np.exp, softplus=lambda x: np.logaddexp(0, x), gammaln=special.gammaln, maximum=np.maximum
)
_MOST_TRIALS = 1e15
# Below this the mixture is a Poisson. Its formula would turn to rounding noise, in which chains get stuck.
_LEAST_LOG_MIXING = -20.0


@dataclass(frozen=True)
class Likelihood:
    """`kind` is "quasi" (variance times a learned φ), "exact", or "mixed" (a gamma mixture of variance φ)."""

    name: str
    link: str
    kind: str

    def declare(self, builder: Builder, start: np.ndarray, separate: bool) -> None:
        """Add the dispersion and the observed variable. `start` is a rough predictor."""
        cells = builder.cells
        if self.kind != "exact":
            builder.log_dispersion = self._declare_dispersion(builder, start, separate)
        if builder.has_count_likelihood and self.kind != "mixed":
            return
        used = np.flatnonzero(cells.observed)
        real = cells.observed[: cells.shape[0] - cells.helpers].sum()
        self._observe(builder, "rate", "cell", used[:real])
        if cells.helpers:
            self._observe(builder, "helper_rate", "helper_cell", used[real:])

    def _observe(self, builder: Builder, name: str, dim: str, used: np.ndarray) -> None:
        cells, size = builder.cells, builder.cells.size.ravel()[used]
        log_dispersion = np.zeros(cells.shape) + builder.log_dispersion[..., None]

        def log_density(rate: Any, predictor: Any, log_phi: Any) -> Any:
            degrees = cells.degrees.ravel()[used]
            return self.log_density(cells, rate, size, predictor, log_phi, degrees, builder.xp)

        def draw(predictor: np.ndarray, log_phi: np.ndarray, rng: Any) -> np.ndarray:
            mean = cells.link.mean(predictor)
            return self.draw(rng, mean, size, self.variance_ratio(np.exp(log_phi), mean, size))

        builder.observe(
            name,
            dim,
            cells.rate.ravel()[used],
            (builder.predictor().ravel()[used], log_dispersion.ravel()[used]),
            logp=log_density,
            random=lambda predictor, log_phi, rng=None, size=None: draw(predictor, log_phi, rng),
        )

    def _declare_dispersion(self, builder: Builder, start: np.ndarray, separate: bool) -> Any:
        cells = builder.cells
        several = ("population",) if len(cells.populations) > 1 else ()
        rough = np.log(cells.dispersion(start)[..., 0])
        if self.kind == "mixed":
            deaths = (cells.size * cells.rate).sum(-1) / np.maximum(cells.observed.sum(-1), 1)
            rough = np.log(np.maximum(np.exp(rough) - 1, 0.1) / (deaths + 1))
        level = rough.mean(1)
        if self.kind == "mixed":
            default = Prior("Normal", mu=-6, sigma=2)
        else:
            # Without exposures φ has no natural size, so its prior is centred where the data put it.
            default = Prior("Normal", mu=0 if cells.counted else np.round(level.mean()), sigma=3)
        by_population = builder.parameter(
            "dispersion_population", default, several, level if several else level[0], variance=True
        )
        log_phi = builder.xp.atleast_1d(by_population)[:, None]
        if len(cells.ages) == 1:
            return log_phi
        pattern = (rough - level[:, None]).mean(0)
        cells_an_age = cells.observed.sum() / len(cells.ages) / (len(level) if separate else 1)
        spread = np.sqrt(max(pattern.var() - 2 / cells_an_age, 0.09)) if self.kind == "quasi" else 0.5
        dims = (*several, "age") if separate else ("age",)
        default = Prior("ZeroSumNormal", sigma=spread)
        return log_phi + builder.parameter("dispersion_age", default, dims, pattern / 2, variance=True)

    def log_density(
        self,
        cells: Cells,
        rate: Any,
        size: np.ndarray,
        predictor: Any,
        log_phi: Any,
        degrees: Any,
        xp: Any = _NUMPY,
    ) -> Any:
        """Each cell's log density. `xp` supplies the functions, for arrays or for a builder."""
        deaths = size * rate
        if self.kind == "mixed":
            log_phi = xp.maximum(log_phi, _LEAST_LOG_MIXING)
            shape, log_odds = xp.exp(-log_phi), predictor + np.log(size) + log_phi
            ways = xp.gammaln(deaths + shape) - xp.gammaln(shape) - xp.gammaln(deaths + 1)
            return ways + deaths * log_odds - (deaths + shape) * xp.softplus(log_odds)
        binomial = cells.link.binomial
        kernel = deaths * predictor - size * (xp.softplus(predictor) if binomial else xp.exp(predictor))
        if self.kind == "quasi":
            best = _x_log_x(rate, xp) + (_x_log_x(1 - rate, xp) if binomial else -rate)
            return (kernel - size * best) * xp.exp(-log_phi) - degrees * log_phi / 2
        if binomial:
            return kernel + xp.gammaln(size + 1) - xp.gammaln(deaths + 1) - xp.gammaln(size - deaths + 1)
        return kernel + deaths * np.log(size) - xp.gammaln(deaths + 1)

    def variance_ratio(self, phi: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        """A cell's variance as a multiple of the Poisson or binomial variance."""
        return 1 + phi * size * mean if self.kind == "mixed" else phi

    def draw(self, rng: np.random.Generator, mean: np.ndarray, size: np.ndarray, ratio: Any) -> np.ndarray:
        """Rates as they would be observed, with `ratio` times the Poisson or binomial variance."""
        if self.kind == "quasi":
            size = size / ratio
        elif np.any(ratio > 1):
            # Whole deaths out of the true exposure: the extra variance goes into the rate.
            strength = np.maximum(size / np.maximum(ratio - 1, 1e-6), 1e-3)
            hits = np.maximum(strength * mean, 1e-12)
            if self.link == "logit":
                mean = rng.beta(hits, np.maximum(strength - hits, 1e-12))
            else:
                mean = rng.standard_gamma(hits) / strength
        if self.link == "logit":
            trials = np.clip(np.rint(size), 1, _MOST_TRIALS)
            return rng.binomial(trials.astype(np.int64), mean) / trials
        size = np.minimum(size, _MOST_TRIALS / np.maximum(mean, 1))
        return rng.poisson(size * mean) / size


def log_dispersion(posterior: xr.Dataset) -> xr.DataArray:
    """log φ, which is zero for a model that learns none."""
    parts = (posterior[name] for name in ("dispersion_population", "dispersion_age") if name in posterior)
    return sum(parts, xr.DataArray(0.0))


def dispersion_variables(phi: np.ndarray) -> xr.Dataset:
    """An estimate of φ over (population, age), under the names and on the log scale of the posterior."""
    by_population = np.log(phi).mean(1)
    return xr.Dataset(
        {
            "dispersion_population": ("population", by_population) if len(phi) > 1 else by_population[0],
            "dispersion_age": ("age", np.log(phi[0]) - by_population[0]),
        }
    )


def _x_log_x(x: Any, xp: Any) -> Any:
    return special.xlogy(x, x) if xp is _NUMPY else x * xp.log(x + 1e-300)


LIKELIHOODS = {
    likelihood.name: likelihood
    for likelihood in (
        Likelihood("quasi-poisson", "log", "quasi"),
        Likelihood("quasi-binomial", "logit", "quasi"),
        Likelihood("poisson", "log", "exact"),
        Likelihood("binomial", "logit", "exact"),
        Likelihood("negative-binomial", "log", "mixed"),
    )
}
