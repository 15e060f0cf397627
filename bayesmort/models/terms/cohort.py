"""Cohort effects g[t − x]."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.errors import check_count
from bayesmort.models.builder import POSITIVE, Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior
from bayesmort.models.terms.component import Component, InitialEstimate
from bayesmort.models.time_series import ar1_logp, ar1_random, hyperparameter, running_sum


@dataclass(frozen=True, kw_only=True)
class Cohort(Component):
    """g[t − x]: an ARIMA(1,1,0) over years of birth. A forecast continues its drift.

    Parameters
    ----------
    degree
        The effect is orthogonal to polynomials up to this degree, over the cohorts that have data. Choose
        the degree that the other terms could absorb.
    """

    axis = "cohort"
    degree: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("degree", self.degree, least=0)

    def constraints(self, cells: Cells) -> np.ndarray:
        return self._polynomials(cells) * cells.cohorts_observed.any(0)

    def constrained(self, cells: Cells, value: np.ndarray) -> np.ndarray:
        if not self._uneven(cells):
            return Component.constrained(self, cells, value)
        return np.stack([self.constrained(cells.select([at]), row) for at, row in enumerate(value)])

    def _uneven(self, cells: Cells) -> bool:
        """Whether populations have seen different cohorts, so that each needs constraints of its own."""
        if not self.by_population:
            return False
        each = [self.constraints(cells.select([at])) for at in range(len(cells.populations))]
        return any((rows != each[0]).any() for rows in each)

    def _levels(self, cells: Cells) -> np.ndarray:
        """The matrix that turns steps into levels that meet the constraints."""
        levels = running_sum(len(cells.cohorts))
        return levels - levels @ np.linalg.pinv(self.constraints(cells)) @ self._polynomials(cells)

    def _polynomials(self, cells: Cells) -> np.ndarray:
        return np.linspace(-1, 1, len(cells.cohorts)) ** np.arange(self.degree + 1)[:, None]

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        cells, dims = builder.cells, self.dims()[:-1]
        rough = np.diff(initial.value)
        sigma = builder.parameter(
            hyperparameter("sigma", name),
            Prior("LogNormal", mu=np.log(0.02 * initial.unit), sigma=0.8),
            dims,
            np.clip(rough.std(-1), 0.005 * initial.unit, 0.05 * initial.unit),
            within=POSITIVE,
            variance=True,
        )
        default = Prior("Uniform", lower=-0.9, upper=0.9)
        rho = builder.parameter(
            hyperparameter("rho", name), default, dims, 0.0, within=(-1, 1), variance=True
        )
        steps = builder.custom(
            f"{name}_steps",
            (*dims, builder.add_dim("cohort_step", cells.cohorts[1:])),
            rough,
            rho[..., None],
            sigma[..., None],
            logp=lambda value, rho, sigma: ar1_logp(value, rho, sigma, builder.xp),
            random=ar1_random,
        )
        if self._uneven(cells):
            everyone = range(len(cells.populations))
            effect = builder.xp.stack([steps[at].dot(self._levels(cells.select([at]))) for at in everyone])
        else:
            effect = steps.dot(self._levels(cells))
        return builder.report(name, effect, self.dims())
