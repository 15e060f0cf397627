"""Age terms: levels a[x], loadings b[x], and known functions of age."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmort.errors import DataWarning, warn
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior
from bayesmort.models.terms.component import Component, InitialEstimate
from bayesmort.models.terms.smoothing import empirical_bayes_scales, zero_sum_factor


@dataclass(frozen=True, kw_only=True)
class Level(Component):
    """a[x]: the mean level of each age, with a wide normal prior."""

    axis = "age"

    def _totals(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The deaths and the size behind each level. Warns of a level that has neither."""
        pooled = (2,) if self.by_population else (0, 2)
        if (absent := ~cells.observed.any(pooled)).any():
            *population, age = np.argwhere(absent)[0]
            where = "".join(f" in {cells.populations[at]!r}" for at in population)
            warn(
                f"Age {cells.ages[age]}{where} is never observed ({absent.sum()} such series in all). "
                "Its level is only a rough guess from its neighbours.",
                DataWarning,
            )
        return (cells.size * cells.rate).sum(pooled), cells.size.sum(pooled)

    def completed(self, cells: Cells, estimate: np.ndarray) -> np.ndarray:
        """A point estimate with a guess at each level that the data do not touch."""
        deaths, sizes = self._totals(cells)
        return (
            estimate if sizes.all() else np.where(sizes > 0, estimate, _from_neighbours(cells, deaths, sizes))
        )

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        deaths, sizes = self._totals(builder.cells)
        # A series without deaths has no lower bound in the data, so it leans on its neighbours.
        empty = deaths == 0
        centre = _from_neighbours(builder.cells, deaths, sizes) if empty.any() else -4.5
        default = Prior("Normal", mu=np.where(empty, centre, -4.5), sigma=np.where(empty, 0.7, 4.0))
        return builder.parameter(name, default, self.dims(), np.where(empty, centre, initial.value))


def _from_neighbours(cells: Cells, deaths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each series' level from the fewest nearby ages that hold five cells with deaths."""
    table, lives = np.atleast_2d(deaths), np.atleast_2d(sizes)
    evidence, places = (cells.rate * cells.size > 0).sum((0, 2)), np.arange(len(cells.ages))
    # Infants say little about any other age.
    distance = abs(places - places[:, None]) + len(places) * ((cells.ages == 0) & (places[:, None] > 0))
    by_age = np.empty(len(places))
    for at, apart in enumerate(distance):
        reach = next((reach for reach in np.unique(apart) if evidence[apart <= reach].sum() >= 5), np.inf)
        by_age[at] = table[:, apart <= reach].sum() / lives[:, apart <= reach].sum()
    typical = deaths.sum() / evidence.sum()
    relative = (table.sum(1) + typical) / (lives @ by_age + typical)
    return cells.link.predictor(np.minimum(relative[:, None] * by_age, 0.9)).reshape(deaths.shape)


@dataclass(frozen=True)
class Fixed(Component):
    """A known function of age, such as ``lambda age: age - age.mean()``."""

    axis = "age"
    function: Callable[[np.ndarray], Any]

    def __post_init__(self) -> None:
        if not callable(self.function) or self.by_population:
            raise ValueError(
                "Fixed takes one function of age, for all populations, such as lambda age: age - 70."
            )

    def neutral(self, cells: Cells) -> np.ndarray:
        # An age group acts at its middle; for single ages this is the age itself.
        ages = cells.ages + np.where(np.isfinite(cells.widths), (cells.widths - 1) / 2, 0)
        values = np.asarray(self.function(ages), dtype=float)
        if values.shape not in ((), (1,), ages.shape) or not np.isfinite(values).all():
            raise ValueError(
                f"The function of a Fixed term must give a finite number for each age; got {values}."
            )
        return np.broadcast_to(values, ages.shape)

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        return initial.value


@dataclass(frozen=True, kw_only=True)
class Loading(Component):
    """b[x]: how strongly each age follows an index. The loadings sum to 1, and may be negative.

    They depart from an even share by a smooth curve plus a rough part, whose sizes are estimated
    from the data before sampling.
    """

    axis: ClassVar[str | None] = "age"

    def neutral(self, cells: Cells) -> np.ndarray:
        return np.full(self.shape(cells), 1 / len(cells.ages))

    def total(self, value: np.ndarray) -> np.ndarray:
        """What the value must be divided by to be on the reported scale."""
        return value.sum(-1, keepdims=True)

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        count = len(builder.cells.ages)
        shape = declare_shape(
            name, builder, self.dims()[:-1], count * initial.value - 1, initial.precision / count**2
        )
        return builder.report(name, (1 + shape) / count, self.dims())


def declare_shape(
    name: str,
    builder: Builder,
    dims: tuple[str, ...],
    rough: np.ndarray,
    precision: np.ndarray,
    *,
    pooled: bool = False,
    scales: tuple[float, float] | None = None,
) -> Any:
    """A zero-sum curve over age, on the scale where an even loading is 1."""
    ages = builder.cells.ages
    if len(ages) == 1:
        return np.zeros(rough.shape)
    chosen = builder.prior(name, Prior("ZeroSumNormal", sigma=1))
    rows, weights = np.atleast_2d(rough), np.atleast_2d(precision)
    if name in builder.priors:
        if np.ndim(sigma := chosen.parameters["sigma"]):
            raise ValueError(f"sigma in the prior of {name!r} must be one number; got {sigma}.")
        scales = (0.0, sigma * len(ages))
    if scales is None:
        scales = empirical_bayes_scales(ages, rows, weights, least=0.02 if pooled else 0.05)
    factor = zero_sum_factor(ages, *scales)
    normal = np.einsum("ai,pa,aj->pij", factor, weights, factor, optimize=True) + np.eye(len(ages) - 1)
    start = np.linalg.solve(normal, ((rows * weights) @ factor)[..., None])[..., 0]
    dims = (*dims, builder.add_dim("age_basis", range(len(ages) - 1)))
    standard = Prior("Normal", mu=0, sigma=1)
    return builder.latent(f"{name}_shape", standard, dims, start.reshape(builder.shape(dims))).dot(factor.T)
