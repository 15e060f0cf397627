"""A predictor laid out on the cells: a sum of products of components."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import linalg

from bayesmort.models.observation.cells import Cells
from bayesmort.models.terms.age import Fixed, Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.time_series import hyperparameter

Values = dict[str, np.ndarray]
Products = tuple[tuple[str, ...], ...]

# The names of a fit's other variables and dimensions.
_RESERVED = ("chain", "draw", "population", "age", "year", "cohort", "rate", "rates", "shock")


def parse(predictor: str, components: dict[str, Component]) -> Products:
    """The names in each product of a predictor. Refuses what the data could not identify."""
    products = tuple(tuple(name.strip() for name in term.split("*")) for term in predictor.split("+"))
    if sorted(name for product in products for name in product) != sorted(components):
        raise ValueError(
            f"The predictor {predictor!r} must be a sum of products that uses each of "
            f"{', '.join(components)} once."
        )
    taken = {
        *_RESERVED,
        *(hyperparameter(role, name) for role in ("drift", "sigma", "rho") for name in components),
    }
    for name, part in components.items():
        if not isinstance(part, Component):
            raise ValueError(f"{name} must be a term such as Level() or Period(); got {part!r}.")
        if name in taken and not isinstance(part, Fixed):
            raise ValueError(f"A fit uses the name {name!r} for something else. Give the term another.")
    if all(isinstance(part, Fixed) for part in components.values()):
        raise ValueError(f"The predictor {predictor!r} has nothing to estimate.")
    if sum(isinstance(part, Level) for part in components.values()) > 1:
        raise ValueError(f"The predictor {predictor!r} has two Levels, which the data cannot tell apart.")
    for product in products:
        parts, where = [components[name] for name in product], f"In {' * '.join(product)}:"
        if len(parts) > 1 and any(isinstance(part, Level) for part in parts):
            raise ValueError(f"{where} a Level stands alone. For an age pattern, use a Loading.")
        # Loadings and speeds are normalised, so a product has one factor that sets its size.
        if sum(not isinstance(part, Fixed | Loading) for part in parts) > 1:
            raise ValueError(f"{where} a product has at most one Period, Cohort or Offset.")
        axes = [part.axis for part in parts if isinstance(part, Loading)]
        if len(axes) > len(set(axes)) or (axes and not any(isinstance(part, Period) for part in parts)):
            raise ValueError(
                f"{where} a product has at most one Loading and one Speed, and they need a Period."
            )
    return products


@dataclass(frozen=True, eq=False)
class Terms:
    """The products that make up a predictor, and the components they name."""

    products: Products
    components: dict[str, Component]
    cells: Cells

    @cached_property
    def indices(self) -> dict[str, np.ndarray]:
        return {name: component.cell_index(self.cells) for name, component in self.components.items()}

    @cached_property
    def _flat_indices(self) -> dict[str, np.ndarray]:
        return {name: np.broadcast_to(at, self.cells.shape).ravel() for name, at in self.indices.items()}

    def flat_index(self, name: str) -> np.ndarray:
        return self._flat_indices[name]

    @property
    def free(self) -> list[str]:
        return [name for name, component in self.components.items() if not isinstance(component, Fixed)]

    def neutral(self) -> Values:
        return {name: component.neutral(self.cells) for name, component in self.components.items()}

    def product_of(self, name: str) -> tuple[str, ...]:
        return next(product for product in self.products if name in product)

    def multiply(self, values: Values, names: tuple[str, ...]) -> np.ndarray:
        return prod((values[name].ravel()[self.indices[name]] for name in names), start=np.ones((1, 1, 1)))

    def predictor(self, values: Values) -> np.ndarray:
        return sum((self.multiply(values, product) for product in self.products), np.zeros(self.cells.shape))

    def slope(self, values: Values, name: str) -> np.ndarray:
        """The derivative of each cell's predictor by its element of one component."""
        return self.multiply(values, tuple(other for other in self.product_of(name) if other != name))

    def gather(self, name: str, by_cell: np.ndarray) -> np.ndarray:
        """Sum over the cells that use each element of a component."""
        shape = self.components[name].shape(self.cells)
        return np.bincount(self.flat_index(name), by_cell.ravel(), prod(shape)).reshape(shape)

    def constraints(self, name: str) -> np.ndarray:
        """Rows r such that r · (the component's flattened value) = 0."""
        component = self.components[name]
        if len(component.dims()) < 2:
            return component.constraints(self.cells)
        everyone = range(len(self.cells.populations))
        return linalg.block_diag(*(component.constraints(self.cells.select([at])) for at in everyone))

    def index_of(self, name: str) -> str | None:
        """The period index that a component multiplies."""
        return next(
            (other for other in self.product_of(name) if isinstance(self.components[other], Period)), None
        )

    def unit(self, name: str) -> float:
        """The change in a component that moves the predictor by about 1."""
        return float(1 / np.sqrt(max(np.mean(self.slope(self.neutral(), name) ** 2), 1e-12)))

    def rescale(self, values: Values) -> Values:
        """Put the loadings on the reported scale, leaving the predictor as it is."""
        scaled = dict(values)
        for name, component in self.components.items():
            if isinstance(component, Loading) and (index := self.index_of(name)):
                total = component.total(scaled[name])
                total = np.where(abs(total) > 1e-12, total, 1)
                scaled[name], scaled[index] = scaled[name] / total, scaled[index] * total
        return scaled
