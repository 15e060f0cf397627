"""A predictor laid out on the cells: a sum of products of components."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from bayesmort.models.observation.cells import Cells
from bayesmort.models.terms.age import Fixed, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Terms:
    """The products that make up a predictor, and the components they name."""

    products: tuple[tuple[str, ...], ...]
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
