"""Two ways to declare the same prior on a random walk's steps.

Where the data pin the steps down, they are sampled as they are. Where the data are noisy, steps and spread
would form a funnel. The steps are then rotated into sine waves, whose noise is independent, and what is
sampled is each wave's distance from a rough posterior mean, in rough posterior deviations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.models.builder import Builder
from bayesmort.models.priors import Prior
from bayesmort.models.terms.component import InitialEstimate
from bayesmort.models.time_series import STUDENT_DEGREES, hyperparameter, running_sum

# The data pin a wave down if a typical step has this many times the variance of their noise.
_PINNED = 4.0


@dataclass(frozen=True)
class Walk:
    """One index. `plain_steps` and `wave_steps` each return its steps and their standardised shocks."""

    name: str
    builder: Builder
    dims: tuple[str, ...]
    guess: InitialEstimate

    @property
    def pinned(self) -> bool:
        return bool(np.all(self._precision * self._rough.var(-1, keepdims=True) > _PINNED))

    def plain_drift(self) -> Any:
        return self.builder.parameter(*self._drift_prior, self.dims, self._rough.mean(-1))[..., None]

    def plain_steps(self, mean: Any, spread: Any) -> tuple[Any, Any]:
        import pymc as pm

        family, tails = (
            (pm.StudentT, {"nu": STUDENT_DEGREES}) if self.builder.heavy_tails else (pm.Normal, {})
        )
        steps = self.builder.custom(
            f"{self.name}_steps", family, (*self.dims, "step"), self._rough, mu=mean, sigma=spread, **tails
        )
        return steps, (steps - mean) / spread

    def wave_steps(self, offset: Any, spread: Any) -> tuple[Any, Any]:
        """Normal steps around a drift plus `offset`. That and the shocks are in the basis of the waves."""
        rough, prior_share = self._rough @ self._waves, 1 / (1 + spread**2 * self._precision)
        drift = self._wave_drift(rough - offset, self._precision * prior_share)
        mean = drift * self._waves.sum(0) + offset
        centre, unit = rough + (mean - rough) * prior_share, spread * prior_share**0.5
        sizes = self._normal(f"{self.name}_waves", (*self.dims, "step"), mean, spread, centre, unit)
        return sizes.dot(self._waves.T), (sizes - mean) / spread

    def _wave_drift(self, waves: Any, precisions: Any) -> Any:
        """The drift, of which `waves` with these precisions are the rough evidence."""
        label, prior = self._drift_prior[0], self.builder.prior(*self._drift_prior)
        if prior.distribution != "Normal":
            return self.plain_drift()
        self.builder.check_shape(label, prior, self.dims)
        mu, sigma = (np.asarray(prior.parameters[key]) for key in ("mu", "sigma"))
        steady = self._waves.sum(0)
        variance = 1 / ((precisions * steady**2).sum(-1) + sigma**-2)
        centre = ((precisions * steady * waves).sum(-1) + mu / sigma**2) * variance
        drift = self._normal(f"{label}_distance", self.dims, mu, sigma, centre, variance**0.5)
        return self.builder.report(label, drift, self.dims)[..., None]

    def _normal(self, name: str, dims: tuple[str, ...], mu: Any, sigma: Any, centre: Any, unit: Any) -> Any:
        """A Normal(mu, sigma), sampled as its distance from `centre` in units of `unit`."""
        import pymc as pm

        distance = self.builder.custom(
            name, pm.Normal, dims, 0.0, mu=(mu - centre) / unit, sigma=sigma / unit
        )
        return centre + unit * distance

    @property
    def _drift_prior(self) -> tuple[str, Prior]:
        return hyperparameter("drift", self.name), Prior("Normal", mu=0, sigma=0.05 * self.guess.unit)

    @property
    def _rough(self) -> np.ndarray:
        return np.diff(self.guess.value)

    @property
    def _waves(self) -> np.ndarray:
        """An orthonormal basis of the steps."""
        years = len(self.builder.cells.years)
        places = np.arange(1, years)
        return np.sqrt(2 / years) * np.sin(np.pi * np.outer(places, places) / years)

    @property
    def _precision(self) -> np.ndarray:
        """How well the data alone fix each wave."""
        return self.guess.precision @ (running_sum(len(self.builder.cells.years)).T @ self._waves) ** 2
