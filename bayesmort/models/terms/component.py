"""What every factor of a predictor provides."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmort.errors import check_choice
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells


@dataclass(frozen=True)
class InitialEstimate:
    """A component's starting value, its precision, and the change in it that moves the predictor by 1."""

    value: np.ndarray
    precision: np.ndarray
    unit: float


@dataclass(frozen=True, kw_only=True)
class Component:
    """A named factor of a predictor. It runs along `axis`, and along populations if `by_population`.

    Its methods are internal, like those of `ModelProtocol`.
    """

    axis: ClassVar[str | None] = None
    by_population: bool = False

    def __post_init__(self) -> None:
        check_choice("by_population", self.by_population, (True, False) if self.axis else (True,))

    def dims(self) -> tuple[str, ...]:
        return (("population",) if self.by_population else ()) + ((self.axis,) if self.axis else ())

    def shape(self, cells: Cells) -> tuple[int, ...]:
        return tuple(len(cells.coords[dim]) for dim in self.dims())

    def cell_index(self, cells: Cells) -> np.ndarray:
        """The element that each cell uses, broadcastable over (population, age, year)."""
        populations, ages, years = cells.shape
        along = {
            None: np.zeros((1, 1), int),
            "age": np.arange(ages)[:, None],
            "year": np.arange(years)[None, :],
            "cohort": cells.cohort_index,
        }[self.axis][None]
        stride = len(cells.coords[self.axis]) if self.axis else 1
        return along + stride * np.arange(populations)[:, None, None] if self.by_population else along

    def neutral(self, cells: Cells) -> np.ndarray:
        """The value before any data are seen."""
        return np.zeros(self.shape(cells))

    def constraints(self, cells: Cells) -> np.ndarray:
        """Rows r such that r · value = 0 along the last dimension."""
        return np.zeros((0, self.shape(cells)[-1]))

    def constrained(self, cells: Cells, value: np.ndarray) -> np.ndarray:
        """The nearest value that meets the constraints."""
        rows = self.constraints(cells)
        return value - value @ np.linalg.pinv(rows) @ rows if rows.size else value

    def declare(self, name: str, builder: Builder, initial: InitialEstimate) -> Any:
        raise NotImplementedError
