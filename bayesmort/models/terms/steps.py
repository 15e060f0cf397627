"""Two parameterisations of one prior: steps of a random walk that are Normal(drift + offset, σ).

Where the data fix the steps well they are sampled as they are, which is the centred form. Where the data are
noisy, the steps and σ would form a funnel, and are partially non-centred (Papaspiliopoulos, Roberts and
Sköld, 2007). Differences of independent errors are uncorrelated in the basis of the discrete sine transform,
and normal steps stay independent in any orthonormal basis. So each coefficient w has its own rough estimate ŵ
with precision p, and roughly the posterior

    Normal(ŵ + s (mean − ŵ), σ √s),  s = 1 / (1 + σ² p)

What is sampled is w standardised by that mean and sd. The change of variables is exact, however poor ŵ is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.models.builder import Builder
from bayesmort.models.priors import Prior, check_prior_shape
from bayesmort.models.terms.component import InitialEstimate
from bayesmort.models.time_series import STUDENT_DEGREES, hyperparameter, running_sum

# Steps are centred if their variance is this many times that of the noise in every coefficient.
_MIN_SIGNAL_TO_NOISE = 4.0


@dataclass(frozen=True)
class Steps:
    """One index. `centred` and `non_centred` each return its steps and their standardised shocks."""

    name: str
    builder: Builder
    dims: tuple[str, ...]
    initial: InitialEstimate

    @property
    def well_determined(self) -> bool:
        return bool(np.all(self._precision * self._rough.var(-1, keepdims=True) > _MIN_SIGNAL_TO_NOISE))

    def centred_drift(self) -> Any:
        return self.builder.parameter(*self._drift_prior, self.dims, self._rough.mean(-1))[..., None]

    def centred(self, mean: Any, sigma: Any) -> tuple[Any, Any]:
        family, tails = ("StudentT", {"nu": STUDENT_DEGREES}) if self.builder.heavy_tails else ("Normal", {})
        steps = self.builder.distributed(
            f"{self.name}_steps", family, (*self.dims, "step"), self._rough, mu=mean, sigma=sigma, **tails
        )
        return steps, (steps - mean) / sigma

    def non_centred(self, offset: Any, sigma: Any) -> tuple[Any, Any]:
        """Normal steps around a drift plus `offset`. That and the shocks are in the sine basis."""
        rough, shrinkage = self._rough @ self._basis, 1 / (1 + sigma**2 * self._precision)
        drift = self._non_centred_drift(rough - offset, self._precision * shrinkage)
        mean = drift * self._basis.sum(0) + offset
        centre, unit = rough + (mean - rough) * shrinkage, sigma * shrinkage**0.5
        coefficients = self.builder.standardised_normal(
            f"{self.name}_waves", (*self.dims, "step"), mean, sigma, centre, unit
        )
        return coefficients.dot(self._basis.T), (coefficients - mean) / sigma

    def _non_centred_drift(self, estimates: Any, precisions: Any) -> Any:
        """The drift, of which `estimates` with these precisions are the rough evidence."""
        label, prior = self._drift_prior[0], self.builder.prior(*self._drift_prior)
        if prior.distribution != "Normal":
            return self.centred_drift()
        check_prior_shape(label, prior, self.builder.shape(self.dims))
        mu, sigma = (np.asarray(prior.parameters[key]) for key in ("mu", "sigma"))
        constant = self._basis.sum(0)
        variance = 1 / ((precisions * constant**2).sum(-1) + sigma**-2)
        centre = ((precisions * constant * estimates).sum(-1) + mu / sigma**2) * variance
        drift = self.builder.standardised_normal(
            f"{label}_distance", self.dims, mu, sigma, centre, variance**0.5
        )
        return self.builder.report(label, drift, self.dims)[..., None]

    @property
    def _drift_prior(self) -> tuple[str, Prior]:
        return hyperparameter("drift", self.name), Prior("Normal", mu=0, sigma=0.05 * self.initial.unit)

    @property
    def _rough(self) -> np.ndarray:
        return np.diff(self.initial.value)

    @property
    def _basis(self) -> np.ndarray:
        """The orthonormal sine basis of the steps."""
        years = len(self.builder.cells.years)
        places = np.arange(1, years)
        return np.sqrt(2 / years) * np.sin(np.pi * np.outer(places, places) / years)

    @property
    def _precision(self) -> np.ndarray:
        """The precision with which the data alone fix each coefficient."""
        return self.initial.precision @ (running_sum(len(self.builder.cells.years)).T @ self._basis) ** 2
