"""Structures whose populations share terms."""

from dataclasses import dataclass, fields, replace

import xarray as xr

from bayesmort.errors import DataError
from bayesmort.models.base import Model
from bayesmort.models.observation.cells import Cells
from bayesmort.models.structure import Structure
from bayesmort.models.structures.lee_carter import LC
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import COMPARING, SharedLoading
from bayesmort.models.terms.predictor import Terms


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiPopulation(Structure):
    """A `Structure` whose populations share every term that is not declared with `by_population=True`.

    `Offset` and `Speed` set the populations apart by one number each. Loadings of each population's own on a
    shared index are shrunk towards their common curve. Shared indices have correlated steps, and so do the
    indices of one population.

    Examples
    --------
    >>> from bayesmort.models import Level, Loading, MultiPopulation, Period
    >>> class CommonAgeEffect(MultiPopulation):
    ...     name = "common-age-effect"
    ...     predictor = "ax + bx * kt"
    ...
    ...     def components(self):
    ...         return {"ax": Level(by_population=True), "bx": Loading(), "kt": Period(by_population=True)}
    """

    _pools_populations = True

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        """One population leaves nothing to compare. If a[x] + b[x] k[t] is what remains, that is `LC`."""
        super().resolve(data, method)
        if data.sizes["population"] > 1:
            return self
        parts = self.components()
        comparing = [name for name, part in parts.items() if isinstance(part, COMPARING)]
        rest = {
            name: replace(part, by_population=False) for name, part in parts.items() if name not in comparing
        }
        if rest in ({"ax": Level(), "bx": Loading(), "kt": Period(origin=at)} for at in ("mean", "first")):
            shared = {option.name: getattr(self, option.name) for option in fields(LC)}
            self.warn_unused([name for name in self.options() if name not in shared], "with one population")
            return LC(**shared)
        if comparing:
            raise DataError(
                f"The term {comparing[0]} of the {self.name} model needs two or more populations."
            )
        return self

    def terms(self, cells: Cells) -> Terms:
        terms = super().terms(cells)
        parts = dict(terms.components)
        for name, part in parts.items():
            if part == Loading(by_population=True) and not parts[str(terms.index_of(name))].by_population:
                parts[name] = SharedLoading()
        return replace(terms, components=parts)
