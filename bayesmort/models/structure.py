"""Models whose predictor is a sum of products of age, period, cohort and population terms."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, DataWarning, Message, Option, warn
from bayesmort.models.base import Model
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.terms.age import Fixed, Level, Loading
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.initial import starting_values
from bayesmort.models.terms.period import Period, declare_walks
from bayesmort.models.terms.population import OwnIndex
from bayesmort.models.terms.predictor import Terms
from bayesmort.models.time_series import RandomWalk


@dataclass(frozen=True, kw_only=True, repr=False)
class Structure(Model):
    """The base of age-period-cohort structures, including those that users declare.

    A subclass gives a `name`, a `predictor` such as "ax + bx * kt + gc", and `components`, which says
    what each name in the predictor is. Sampling, maximum likelihood, fitted rates and forecasts all
    work from that one statement. Given several populations, the structure fits each on its own.
    """

    predictor: ClassVar[str]
    _pools_populations: ClassVar[bool] = False
    _youngest_age: ClassVar[int] = 0

    def components(self) -> dict[str, Component]:
        """The meaning of each name in the predictor."""
        raise NotImplementedError(f"{type(self).__name__} must define components().")

    def products(self) -> tuple[tuple[str, ...], ...]:
        products = tuple(
            tuple(name.strip() for name in term.split("*")) for term in self.predictor.split("+")
        )
        components = self.components()
        if sorted(name for product in products for name in product) != sorted(components):
            raise ValueError(
                f"The predictor {self.predictor!r} must be a sum of products that uses each of "
                f"{', '.join(components)} once."
            )
        for product in products:
            parts = [components[name] for name in product]
            periods = sum(isinstance(part, Period) for part in parts)
            if periods > 1 or (not periods and any(isinstance(part, Loading) for part in parts)):
                raise ValueError(
                    f"In {' * '.join(product)}: a term has at most one Period, and a Loading needs one."
                )
        return products

    def terms(self, cells: Cells) -> Terms:
        components = self.components()
        if not self._pools_populations:
            several = len(cells.populations) > 1
            components = {
                name: part if isinstance(part, Fixed) else replace(part, by_population=several)
                for name, part in components.items()
            }
        return Terms(self.products(), components, cells)

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        walks = sum(isinstance(part, Period) for part in self.components().values())
        if not self._pools_populations and data.sizes["age"] < (needed := walks + self._has_cohort()):
            raise DataError(f"The {self.name} model needs {needed} or more ages; got {data.sizes['age']}.")
        if (first := int(data["age"][0])) < self._youngest_age:
            warn(
                Message(
                    f"The {self.name} model suits ages above {self._youngest_age}, and the data start at "
                    f"{first}. Select older ages, as in ",
                    Option("where", {"age": "55..89"}, "data.sel(age=slice(55, 89))"),
                    ".",
                ),
                DataWarning,
            )
        return self

    def _has_cohort(self) -> bool:
        return any(isinstance(part, Cohort) for part in self.components().values())

    def build(self, cells: Cells, likelihood: Likelihood) -> Builder:
        terms = self.terms(cells)
        initial = starting_values(terms)
        builder = Builder(cells, self.priors, heavy_tails=self.innovations == "student")
        with builder.pymc_model:
            walks = {
                name: (part, initial[name])
                for name, part in terms.components.items()
                if isinstance(part, Period) and not isinstance(part, OwnIndex)
            }
            tensors = declare_walks(builder, walks, confounded=self._has_cohort())
            for name, part in terms.components.items():
                if name not in walks:
                    tensors[name] = part.declare(name, builder, initial[name])
            for product in terms.products:
                _add_product(builder, terms, {name: tensors[name] for name in product})
            start = terms.predictor({name: estimate.value for name, estimate in initial.items()})
            likelihood.declare(builder, start, separate=not self._pools_populations)
        builder.check_priors()
        return builder

    def stages(self, cells: Cells) -> list[tuple[np.ndarray, tuple[tuple[str, ...], ...]]]:
        """For maximum likelihood: groups of populations, and the products fitted to each, in order."""
        everyone = np.arange(len(cells.populations))
        groups = [everyone] if self._pools_populations else list(everyone[:, None])
        return [(group, self.products()) for group in groups]

    def trends(self) -> tuple[Trend, ...]:
        trends, walks = [], []
        for name, part in self.components().items():
            if isinstance(part, OwnIndex):
                trends.append(Trend("reverting" if part.reverts else "walk", (name,)))
            elif isinstance(part, Period):
                walks.append(name)
            elif isinstance(part, Cohort):
                trends.append(Trend("cohort", (name,)))
        return (Trend("walk", tuple(walks)), *trends) if walks else tuple(trends)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        components, products = self.components(), self.products()
        arrays = {}
        for name, part in components.items():
            if isinstance(part, Fixed):
                arrays[name] = part.neutral(cells)[None, None]
                continue
            dims = ("draw", "population", part.axis or "age")
            variable = values[name].variable
            arrays[name] = variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims}).values

        def factor(name: str, year: int, populations: np.ndarray) -> np.ndarray:
            array, axis = arrays[name], components[name].axis
            if axis == "year":
                array = array[..., year - cells.years[0], None]
            elif axis == "cohort":
                array = array[..., year - cells.ages - cells.cohorts[0]]
            return array[:, populations] if array.shape[1] > 1 else array

        def surface(year: int, populations: np.ndarray) -> np.ndarray:
            total = np.zeros((values.sizes["draw"], len(populations), len(cells.ages)))
            for product in products:
                total += prod(factor(name, year, populations) for name in product)
            return total

        return surface

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray | float:
        """What the cohort effects' mean steps add each year."""
        moved = {}
        for name in (name for name, part in self.components().items() if isinstance(part, Cohort)):
            effect = values[name].transpose("draw", ..., "cohort")
            moved[name] = (
                effect + RandomWalk.fit(effect.values, cells.informing(effect.dims)).drift[..., None]
            )
        if not moved:
            return 0.0
        at = (cells.years[-1], np.arange(len(cells.populations)))
        return self.surface(values.assign(moved), cells)(*at) - self.surface(values, cells)(*at)

    def fits_each_level(self) -> bool:
        levels = (part for part in self.components().values() if isinstance(part, Level))
        return any(part.by_population or not self._pools_populations for part in levels)

    def shares_trends(self) -> bool:
        return self._pools_populations


def _add_product(builder: Builder, terms: Terms, factors: dict[str, Any]) -> None:
    import pytensor.tensor as pt

    by_age, by_year, by_cohort = pt.ones((1, 1)), None, None
    for name, tensor in factors.items():
        axis, tensor = terms.components[name].axis, pt.as_tensor(tensor)
        if axis == "year":
            by_year = tensor
        elif axis == "cohort":
            by_cohort = tensor[..., builder.cells.cohort_index]
        else:
            by_age = by_age * (tensor if axis else tensor[:, None])
    if by_cohort is not None:
        term = by_age[..., None] * by_cohort * (1 if by_year is None else by_year[..., None, :])
        builder.rest = term if builder.rest is None else builder.rest + term
    elif by_year is not None:
        builder.products.append((by_age, by_year))
    else:
        builder.level = builder.level + by_age
