"""The parts of a predictor that do not change over time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmort.errors import DataWarning, warn
from bayesmort.models.builder import Builder
from bayesmort.models.cells import Cells
from bayesmort.models.priors import Prior
from bayesmort.models.smoothing import fitted_spreads, zero_sum_factor


@dataclass(frozen=True)
class Guess:
    """A rough estimate of a component, its precision, and the index value that moves the predictor by 1."""

    value: np.ndarray
    precision: np.ndarray
    unit: float


@dataclass(frozen=True, kw_only=True)
class Component:
    """A named factor of a predictor. It runs along `_axis`, and along populations if `by_population`."""

    _axis: ClassVar[str | None] = None
    by_population: bool = False

    def _dims(self) -> tuple[str, ...]:
        return (("population",) if self.by_population else ()) + ((self._axis,) if self._axis else ())

    def _shape(self, cells: Cells) -> tuple[int, ...]:
        return tuple(len(cells.coords[dim]) for dim in self._dims())

    def _index(self, cells: Cells) -> np.ndarray:
        """The element that each cell uses, broadcastable over (population, age, year)."""
        populations, ages, years = cells.shape
        along = {
            None: np.zeros((1, 1), int),
            "age": np.arange(ages)[:, None],
            "year": np.arange(years)[None, :],
            "cohort": cells.cohort_index,
        }[self._axis][None]
        stride = len(cells.coords[self._axis]) if self._axis else 1
        return along + stride * np.arange(populations)[:, None, None] if self.by_population else along

    def _neutral(self, cells: Cells) -> np.ndarray:
        """The value before any data are seen."""
        return np.zeros(self._shape(cells))

    def _constraints(self, cells: Cells) -> np.ndarray:
        """Rows r such that r · value = 0 along the last dimension."""
        return np.zeros((0, self._shape(cells)[-1]))

    def _constrained(self, cells: Cells, value: np.ndarray) -> np.ndarray:
        """The nearest value that meets the constraints."""
        rows = self._constraints(cells)
        return value - value @ np.linalg.pinv(rows) @ rows if rows.size else value

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Level(Component):
    """a[x]: the mean level of each age, with a wide normal prior."""

    _axis = "age"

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

    def _completed(self, cells: Cells, estimate: np.ndarray) -> np.ndarray:
        """A point estimate with a guess at each level that the data do not touch."""
        deaths, sizes = self._totals(cells)
        return (
            estimate if sizes.all() else np.where(sizes > 0, estimate, _from_neighbours(cells, deaths, sizes))
        )

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        deaths, sizes = self._totals(builder.cells)
        # A series without deaths has no lower bound in the data, so it leans on its neighbours.
        empty = deaths == 0
        centre = _from_neighbours(builder.cells, deaths, sizes) if empty.any() else -4.5
        default = Prior("Normal", mu=np.where(empty, centre, -4.5), sigma=np.where(empty, 0.7, 4.0))
        return builder.parameter(name, default, self._dims(), np.where(empty, centre, guess.value))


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
    return cells.scale.predictor(np.minimum(relative[:, None] * by_age, 0.9)).reshape(deaths.shape)


@dataclass(frozen=True)
class Fixed(Component):
    """A known function of age, such as ``lambda age: age - age.mean()``."""

    _axis = "age"
    function: Callable[[np.ndarray], Any]

    def _neutral(self, cells: Cells) -> np.ndarray:
        # An age group acts at its middle; for single ages this is the age itself.
        ages = cells.ages + np.where(np.isfinite(cells.widths), (cells.widths - 1) / 2, 0)
        return np.broadcast_to(np.asarray(self.function(ages), dtype=float), ages.shape)

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        return guess.value


@dataclass(frozen=True, kw_only=True)
class Loading(Component):
    """b[x]: how strongly each age follows an index. The loadings sum to 1, and may be negative.

    They depart from an even share by a smooth curve plus a rough part, whose sizes are estimated
    from the data before sampling.
    """

    _axis: ClassVar[str | None] = "age"

    def _neutral(self, cells: Cells) -> np.ndarray:
        return np.full(self._shape(cells), 1 / len(cells.ages))

    def _total(self, value: np.ndarray) -> np.ndarray:
        """What the value must be divided by to be on the reported scale."""
        return value.sum(-1, keepdims=True)

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        count = len(builder.cells.ages)
        shape = declare_shape(
            name, builder, self._dims()[:-1], count * guess.value - 1, guess.precision / count**2
        )
        return builder.report(name, (1 + shape) / count, self._dims())


@dataclass(frozen=True, kw_only=True)
class SharedLoading(Loading):
    """b[x,i]: a common loading, plus a speed and a shrunken shape for each population."""

    by_population: bool = True

    def _total(self, value: np.ndarray) -> np.ndarray:
        return value.sum(-1).mean(keepdims=True)

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        count = len(builder.cells.ages)
        rough, precision = count * guess.value - 1, guess.precision / count**2
        mean = (rough * precision).sum(0) / (precision.sum(0) + 1e-9)
        common = declare_shape(name, builder, (), mean, precision.sum(0))
        speeds = ((rough - mean) * precision).sum(1) / (precision.sum(1) + 1e-9)
        spread = np.sqrt(max(speeds.var(ddof=1) - np.median(1 / (precision.sum(1) + 1e-9)), 0.05**2))
        speed = builder.latent(
            f"{name}_speed", Prior("ZeroSumNormal", sigma=spread), ("population",), speeds - speeds.mean()
        )
        # The common loading has absorbed one population's worth of the others' variance.
        own = (rough - mean - speeds[:, None]) * np.sqrt(len(rough) / (len(rough) - 1))
        shapes = declare_shape(f"{name}_population", builder, ("population",), own, precision, pooled=True)
        return builder.report(name, (1 + common + speed[:, None] + shapes) / count, self._dims())


def declare_shape(
    name: str,
    builder: Builder,
    dims: tuple[str, ...],
    rough: np.ndarray,
    precision: np.ndarray,
    *,
    pooled: bool = False,
    spreads: tuple[float, float] | None = None,
) -> Any:
    """A zero-sum curve over age, on the scale where an even loading is 1."""
    import pytensor.tensor as pt

    ages = builder.cells.ages
    if len(ages) == 1:
        return pt.zeros(rough.shape)
    chosen = builder.prior(name, Prior("ZeroSumNormal", sigma=1))
    rows, weights = np.atleast_2d(rough), np.atleast_2d(precision)
    if name in builder.priors:
        spreads = (0.0, float(np.mean(chosen.parameters["sigma"])) * len(ages))
    if spreads is None:
        spreads = fitted_spreads(ages, rows, weights, least=0.02 if pooled else 0.05)
    factor = zero_sum_factor(ages, *spreads)
    normal = np.einsum("ai,pa,aj->pij", factor, weights, factor, optimize=True) + np.eye(len(ages) - 1)
    start = np.linalg.solve(normal, ((rows * weights) @ factor)[..., None])[..., 0]
    dims = (*dims, builder.add_dim("age_basis", range(len(ages) - 1)))
    standard = Prior("Normal", mu=0, sigma=1)
    return pt.dot(
        builder.latent(f"{name}_shape", standard, dims, start.reshape(builder.shape(dims))), factor.T
    )


@dataclass(frozen=True, kw_only=True)
class Offset(Component):
    """I[i]: each population's distance from the others, summing to zero."""

    by_population: bool = True

    def _constraints(self, cells: Cells) -> np.ndarray:
        return np.ones((1, len(cells.populations)))

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        return builder.parameter(name, Prior("ZeroSumNormal", sigma=0.5), self._dims(), guess.value)


@dataclass(frozen=True, kw_only=True)
class Speed(Loading):
    """I[i]: how fast each population follows an index, averaging 1."""

    _axis = None
    by_population: bool = True

    def _neutral(self, cells: Cells) -> np.ndarray:
        return np.ones(self._shape(cells))

    def _total(self, value: np.ndarray) -> np.ndarray:
        return value.mean(keepdims=True)

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        prior = builder.prior(name, Prior("ZeroSumNormal", sigma=0.3))
        departure = builder.latent(f"{name}_departure", prior, self._dims(), guess.value - 1)
        return builder.report(name, 1 + departure, self._dims())
