"""Models whose predictor is a sum of products of age, period, cohort and population terms."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import mul
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, DataWarning, Message, Option, warn
from bayesmort.models.base import Model
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.terms.age import Fixed, Level
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.identifiability import on_first_elements
from bayesmort.models.terms.initial import starting_values
from bayesmort.models.terms.period import Period, declare_walks
from bayesmort.models.terms.population import COMPARING, OwnIndex
from bayesmort.models.terms.predictor import Products, Terms, parse
from bayesmort.models.time_series import RandomWalk


class Fallback(NamedTuple):
    """Stricter terms for maximum likelihood to use where it finds no maximum, and what to tell the user."""

    components: dict[str, Component]
    message: str


@dataclass(frozen=True, kw_only=True, repr=False)
class Structure(Model):
    """The base of age-period-cohort structures, including those that users declare.

    A subclass gives a `name`, a `predictor` such as "ax + bx * kt + gc", and `components`, which says
    what each name in the predictor is. Sampling, maximum likelihood, fitted rates and forecasts all
    work from that one statement. Given several populations, the structure fits each on its own;
    see `MultiPopulation` for one that shares terms.

    Examples
    --------
    >>> from bayesmort.models import Fixed, Level, Period, Structure
    >>> class Tilted(Structure):
    ...     name = "tilted"
    ...     predictor = "ax + k1 + tilt * k2"
    ...
    ...     def components(self):
    ...         return {"ax": Level(), "k1": Period(), "tilt": Fixed(lambda age: age - 70), "k2": Period()}
    """

    predictor: ClassVar[str]
    _pools_populations: ClassVar[bool] = False
    _youngest_age: ClassVar[int] = 0

    def components(self) -> dict[str, Component]:
        """The meaning of each name in the predictor."""
        raise NotImplementedError(f"{type(self).__name__} must define components().")

    def products(self) -> Products:
        if not isinstance(getattr(self, "predictor", None), str):
            raise ValueError(f"{type(self).__name__} needs a predictor, such as 'ax + bx * kt'.")
        return parse(self.predictor, self.components())

    def terms(self, cells: Cells) -> Terms:
        """The predictor laid on the cells."""
        components, several = self.components(), len(cells.populations) > 1
        if not (self._pools_populations and several):
            components = {
                name: part if isinstance(part, Fixed) else replace(part, by_population=several)
                for name, part in components.items()
            }
        return Terms(self.products(), components, cells)

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        self.products()
        if not self._pools_populations and (comparing := self._named(COMPARING)):
            raise ValueError(f"{comparing[0]} compares populations. Declare the model as a MultiPopulation.")
        if not (walks := sum(len(trend.names) for trend in self.trends() if trend.kind == "walk")):
            self.warn_unused(["innovations"], "without a period index")
        if not self._pools_populations and data.sizes["age"] < (needed := walks + bool(self._named(Cohort))):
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

    def _named(self, kind: type | tuple[type, ...]) -> list[str]:
        return [name for name, part in self.components().items() if isinstance(part, kind)]

    def _correlated_walks(self) -> list[tuple[str, ...]]:
        """The period indices in groups with correlated steps: the shared ones, and a population's own."""
        groups: dict[bool, tuple[str, ...]] = {}
        for name, part in self.components().items():
            if isinstance(part, Period) and not isinstance(part, OwnIndex):
                own = part.by_population and self._pools_populations
                groups[own] = (*groups.get(own, ()), name)
        return list(groups.values())

    def build(self, cells: Cells, likelihood: Likelihood, backend: type[Builder]) -> Builder:
        terms = self.terms(cells)
        initial = starting_values(terms)
        builder = backend(cells, self.priors, heavy_tails=self.innovations == "student")
        tensors: dict[str, Any] = {}
        for names in self._correlated_walks():
            walks = {name: (cast(Period, terms.components[name]), initial[name]) for name in names}
            tensors |= declare_walks(builder, walks, confounded=bool(self._named(Cohort)))
        for name, part in terms.components.items():
            if name not in tensors:
                tensors[name] = part.declare(name, builder, initial[name])
        for product in terms.products:
            _add_product(builder, terms, {name: tensors[name] for name in product})
        start = terms.predictor({name: estimate.value for name, estimate in initial.items()})
        likelihood.declare(builder, start, separate=not self._pools_populations)
        builder.check_priors()
        return builder

    def stages(self, cells: Cells) -> list[tuple[np.ndarray, Products]]:
        """For maximum likelihood: groups of populations, and the products fitted to each, in order."""
        everyone = np.arange(len(cells.populations))
        groups = [everyone] if self._pools_populations else list(everyone[:, None])
        return [(group, self.products()) for group in groups]

    def fallback(self) -> Fallback | None:
        return None

    def trends(self) -> tuple[Trend, ...]:
        trends = [Trend("walk", names) for names in self._correlated_walks()]
        for name, part in self.components().items():
            if isinstance(part, OwnIndex):
                trends.append(Trend("reverting" if part.reverts else "walk", (name,)))
            elif isinstance(part, Cohort):
                trends.append(Trend("cohort", (name,)))
        return tuple(trends)

    def on_first_elements(self, posterior: xr.Dataset) -> xr.Dataset:
        return on_first_elements(self.products(), self.components(), posterior)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        components, products = self.components(), self.products()
        arrays = {}
        for name, part in components.items():
            if isinstance(part, Fixed):
                arrays[name] = part.neutral(cells)[None, :, None]
                continue
            # Each cell's draws lie together in memory, which is how summaries and life tables read them.
            dims = ("population", part.axis or "age", "draw")
            variable = values[name].variable
            arranged = variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims})
            arrays[name] = np.ascontiguousarray(arranged.values)

        def factor(name: str, year: int, population: int) -> np.ndarray:
            array, axis = arrays[name][population if len(arrays[name]) > 1 else 0], components[name].axis
            if axis == "year":
                return array[year - cells.years[0]]
            return array[year - cells.ages - cells.cohorts[0]] if axis == "cohort" else array

        def surface(year: int, populations: np.ndarray) -> np.ndarray:
            total = np.empty((len(populations), len(cells.ages), values.sizes["draw"]))
            terms: dict[tuple[str, ...], np.ndarray] = {}
            for column, population in zip(total, populations, strict=True):
                for product in products:
                    if product not in terms or any(len(arrays[name]) > 1 for name in product):
                        terms[product] = reduce(mul, (factor(name, year, population) for name in product))
                first, *rest = terms.values()
                np.add(first, rest[0] if rest else 0.0, out=column)
                for term in rest[1:]:
                    column += term
            return np.moveaxis(total, -1, 0)

        return surface

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray | float:
        """What the cohort effects' mean steps add each year."""
        moved = {}
        for name in self._named(Cohort):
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
    by_age, by_year, by_cohort = np.ones((1, 1)), None, None
    for name, tensor in factors.items():
        axis = terms.components[name].axis
        if axis == "year":
            by_year = tensor
        elif axis == "cohort":
            by_cohort = tensor[..., builder.cells.cohort_index]
        else:
            by_age = by_age * (tensor if axis else tensor[:, None])
    if by_cohort is not None:
        term = by_age[..., None] * by_cohort
        builder.rest = term if builder.rest is None else builder.rest + term
    elif by_year is not None:
        builder.products.append((by_age, by_year))
    else:
        builder.level = builder.level + by_age
