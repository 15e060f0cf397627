"""Terms that tell populations apart: offsets, speeds, and factors of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.models.builder import POSITIVE, Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior
from bayesmort.models.terms.age import Loading, declare_shape
from bayesmort.models.terms.component import Component, InitialEstimate
from bayesmort.models.terms.period import Period
from bayesmort.models.time_series import ar1_random, ar1_steps_logp, hyperparameter, running_sum

# The smooth and rough scales of b[x,i]. Under larger ones a factor can explain either of two patterns in the
# residuals, which gives the posterior a second mode.
_OWN_LOADING_SCALES = (0.25, 0.1)


@dataclass(frozen=True, kw_only=True)
class Offset(Component):
    """I[i]: each population's distance from the others in a `MultiPopulation`. The offsets sum to 0."""

    by_population: bool = True

    def constraints(self, cells: Cells) -> np.ndarray:
        return np.ones((1, len(cells.populations)))

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        return builder.parameter(name, Prior("ZeroSumNormal", sigma=0.5), self.dims(), initial.value)


@dataclass(frozen=True, kw_only=True)
class Speed(Loading):
    """I[i]: how fast each population of a `MultiPopulation` follows a `Period`. The speeds average 1."""

    axis = None
    by_population: bool = True

    def neutral(self, cells: Cells) -> np.ndarray:
        return np.ones(self.shape(cells))

    def total(self, value: np.ndarray) -> np.ndarray:
        return value.mean(keepdims=True)

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        prior = builder.prior(name, Prior("ZeroSumNormal", sigma=0.3))
        departure = builder.latent(f"{name}_departure", prior, self.dims(), initial.value - 1)
        return builder.report(name, 1 + departure, self.dims())


@dataclass(frozen=True, kw_only=True)
class SharedLoading(Loading):
    """b[x,i] on a shared index: a common curve, plus a speed and a shrunken curve for each population."""

    by_population: bool = True

    def total(self, value: np.ndarray) -> np.ndarray:
        return value.sum(-1).mean(keepdims=True)

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        count = len(builder.cells.ages)
        rough, precision = count * initial.value - 1, initial.precision / count**2
        mean = (rough * precision).sum(0) / (precision.sum(0) + 1e-9)
        common = declare_shape(name, builder, (), mean, precision.sum(0))
        speeds = ((rough - mean) * precision).sum(1) / (precision.sum(1) + 1e-9)
        scale = np.sqrt(max(speeds.var(ddof=1) - np.median(1 / (precision.sum(1) + 1e-9)), 0.05**2))
        speed = builder.latent(
            f"{name}_speed", Prior("ZeroSumNormal", sigma=scale), ("population",), speeds - speeds.mean()
        )
        # Bessel's correction, since the departures are measured from their own mean.
        own = (rough - mean - speeds[:, None]) * np.sqrt(len(rough) / (len(rough) - 1))
        shapes = declare_shape(f"{name}_population", builder, ("population",), own, precision, pooled=True)
        return builder.report(name, (1 + common + speed[:, None] + shapes) / count, self.dims())


def _non_reference(builder: Builder, reference: str) -> np.ndarray:
    others = builder.cells.populations != reference
    builder.add_dim("follower", builder.cells.populations[others])
    return others


def _with_reference(rows: Any, others: np.ndarray, filler: float) -> Any:
    """Put a constant row in the reference population's place."""
    rows = rows[np.maximum(np.cumsum(others) - 1, 0)]
    mask = others.reshape(-1, *[1] * (rows.ndim - 1)).astype(float)
    return rows * mask + filler * (1 - mask)


@dataclass(frozen=True, kw_only=True)
class OwnLoading(Loading):
    """b[x,i], kept close to an even share."""

    by_population: bool = True
    reference: str

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        others, count = _non_reference(builder, self.reference), len(builder.cells.ages)
        rough, precision = count * initial.value[others] - 1, initial.precision[others] / count**2
        shape = declare_shape(name, builder, ("follower",), rough, precision, scales=_OWN_LOADING_SCALES)
        return builder.report(name, _with_reference((1 + shape) / count, others, 1 / count), self.dims())


@dataclass(frozen=True, kw_only=True)
class OwnIndex(Period):
    """k[t,i], summing to zero: a stationary AR(1), or a random walk with drift."""

    by_population: bool = True
    reference: str
    reverts: bool = True

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        others = _non_reference(builder, self.reference)
        rough = np.diff(initial.value[others])
        levels = running_sum(len(builder.cells.years))
        sigma = builder.parameter(
            hyperparameter("sigma", name),
            Prior("LogNormal", mu=np.log(0.015 * initial.unit), sigma=0.6),
            (),
            np.clip(rough.std(), 0.005 * initial.unit, 0.03 * initial.unit),
            within=POSITIVE,
            variance=True,
        )
        dims = ("follower", "step")
        if self.reverts:
            default = Prior("Beta", alpha=6, beta=2)
            rho = builder.parameter(
                hyperparameter("rho", name), default, (), 0.8, within=(-1, 1), variance=True
            )
            steps = builder.custom(
                f"{name}_steps",
                dims,
                rough,
                rho,
                sigma,
                logp=lambda value, rho, sigma: ar1_steps_logp(value.dot(levels), rho, sigma, builder.xp),
                random=_draw_steps,
            )
        else:
            label = hyperparameter("drift", name)
            prior = builder.prior(label, Prior("Normal", mu=0, sigma=0.01 * initial.unit))
            drift = builder.latent(f"{label}_followers", prior, ("follower",), rough.mean(-1))
            builder.report(label, _with_reference(drift, others, 0), ("population",))
            steps = builder.distributed(
                f"{name}_steps", "Normal", dims, rough, mu=drift[:, None], sigma=sigma
            )
        return builder.report(name, _with_reference(steps.dot(levels), others, 0), self.dims())


def _draw_steps(rho: np.ndarray, sigma: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return np.diff(ar1_random(rho, sigma, rng, (*size[:-1], size[-1] + 1)))


# The terms that mean something only beside other populations.
COMPARING = (Offset, Speed, OwnLoading, OwnIndex)
