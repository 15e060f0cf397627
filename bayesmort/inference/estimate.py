"""A fitted model: its data, its posterior, and the rates they imply for the past."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import noting_warnings
from bayesmort.inference.libraries import pymc_builder
from bayesmort.models.base import Model
from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood, log_dispersion
from bayesmort.models.registry import from_json, to_json
from bayesmort.storage import Record


def cells_to_fit(model: Model, data: xr.Dataset, shock_years: tuple[int, ...]) -> Cells:
    cells = Cells.from_data(data, model.likelihood_for(data).link)
    clipped = (cells.cohort_index < model.clip) | (cells.cohort_index >= len(cells.cohorts) - model.clip)
    return cells.without(clipped | np.isin(cells.years, shock_years))


@dataclass(frozen=True, eq=False)
class Estimate:
    """What forecasts and checks work from. The posterior is empty until `engine.solve` has found it."""

    model: Model
    data: xr.Dataset
    posterior: xr.Dataset
    method: str
    shock_years: tuple[int, ...] = ()
    # The last years of the data, if they closely follow a shock. The forecast weighs them, and the fit does
    # not.
    run_off_years: tuple[int, ...] = ()

    @cached_property
    def cells(self) -> Cells:
        # Whatever there is to say about the cells was said when the model was fitted.
        with noting_warnings(hold=True):
            return cells_to_fit(self.model, self.data, self.shock_years + self.run_off_years)

    @cached_property
    def all_cells(self) -> Cells:
        """The cells with those of the shock and run-off years."""
        with noting_warnings(hold=True):
            return cells_to_fit(self.model, self.data, ())

    @property
    def undeclared_cells(self) -> Cells:
        return self.all_cells.without(np.isin(self.cells.years, self.shock_years))

    @property
    def runs_off(self) -> bool:
        """Whether a shock is so recent that its excess reaches into the future."""
        return self.cells.years[-1] in self.shock_years + self.run_off_years

    @property
    def likelihood(self) -> Likelihood:
        return self.model.likelihood_for(self.data)

    def build(self, backend: type[Builder] | None = None) -> Any:
        """The model as declared to a builder of this class: by default, the one that makes a PyMC model."""
        cells = self.model.extend_cells(self.cells)
        return self.model.build(cells, self.likelihood, backend or pymc_builder())

    @property
    def count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def values(self, count: int | None = None) -> xr.Dataset:
        """The posterior over one dimension, draw: all draws, or `count` evenly spaced ones."""
        picked = evenly_spaced(count or self.count, self.count)
        variables = {
            name: (variable.dims[1:], variable.values.reshape(-1, *variable.shape[2:])[picked])
            if "draw" in variable.dims
            else variable.variable
            for name, variable in self.posterior.data_vars.items()
        }
        return xr.Dataset(variables, self.posterior.coords.to_dataset().drop_vars(["chain", "draw"]).coords)

    def thinned(self, count: int) -> "Estimate":
        if count >= self.count:
            return self
        values = self.values(count)
        drawn = {
            name: value.expand_dims("chain")
            for name, value in values.data_vars.items()
            if "draw" in value.dims
        }
        return replace(self, posterior=values.assign(drawn).assign_coords(chain=[0], draw=np.arange(count)))

    @cached_property
    def mean_values(self) -> xr.Dataset:
        return averaged(self.values(), 1)

    @cached_property
    def predictor(self) -> np.ndarray:
        """The predictor at the posterior mean, over (population, age, year), without the shocks."""
        return self._past(self.mean_values)

    @cached_property
    def structural_predictor(self) -> np.ndarray:
        """The predictor from which the misfit is measured."""
        return self._past(self.structural(self.mean_values)) if self.model.misfit_terms() else self.predictor

    def structural(self, values: xr.Dataset) -> xr.Dataset:
        """The values with the model's own account of the misfit set to zero."""
        terms = (values[name] for name in self.model.misfit_terms())
        return values.assign({term.name: (term.dims, np.broadcast_to(0.0, term.shape)) for term in terms})

    def _past(self, values: xr.Dataset) -> np.ndarray:
        surface, everyone = self.model.surface(values, self.cells), np.arange(self.cells.shape[0])
        return np.stack([surface(year, everyone)[0] for year in self.cells.years], axis=-1)

    @cached_property
    def dispersion(self) -> np.ndarray:
        """Each cell's variance as a multiple of the Poisson or binomial one, over (population, age, year)."""
        cells = self.cells
        phi = np.exp(self.log_dispersion(self.mean_values)[0, ..., None])
        ratio = self.likelihood.variance_ratio(phi, cells.link.mean(self.predictor), cells.size)
        return np.broadcast_to(ratio, cells.shape)

    def log_dispersion(self, values: xr.Dataset) -> np.ndarray:
        """log φ over (draw, population, age)."""
        sizes = {"draw": values.sizes["draw"], "population": self.cells.shape[0], "age": self.cells.shape[1]}
        return log_dispersion(values).variable.set_dims(sizes).values

    def predictors(
        self, years: range, populations: np.ndarray, count: int | None = None
    ) -> Iterator[np.ndarray]:
        """The predictor of each past year, over (draw, population, age), with any declared shock."""
        values = self.values(count)
        surface = self.model.surface(values, self.cells)
        for year in years:
            shock: np.ndarray | float = 0.0
            for name, special in (("shock", self.shock_years), ("run_off", self.run_off_years)):
                if year in special:
                    shock = values[name].values[..., special.index(year)][:, populations]
            yield surface(year, populations) + shock

    def to_record(self) -> Record:
        settings = {
            "model": to_json(self.model),
            "method": self.method,
            "shock_years": self.shock_years,
            "run_off_years": self.run_off_years,
            "data_attributes": self.data.attrs,
        }
        return Record(settings, {"posterior": self.posterior, "data": self.data.drop_attrs(deep=False)})

    @classmethod
    def from_record(cls, record: Record) -> "Estimate":
        settings, data = record.settings, record.groups["data"]
        return cls(
            from_json(settings["model"]),
            data.assign_attrs(settings["data_attributes"]),
            record.groups["posterior"],
            settings["method"],
            tuple(settings["shock_years"]),
            tuple(settings.get("run_off_years", ())),
        )


def evenly_spaced(count: int, among: int) -> slice | np.ndarray:
    """The places of `count` draws among so many."""
    return slice(None) if count == among else np.arange(count) * among // count


def averaged(values: xr.Dataset, count: int) -> xr.Dataset:
    """The mean over draws, repeated `count` times."""
    drawn = {name: value.variable for name, value in values.data_vars.items() if "draw" in value.dims}
    means = {
        name: (value.dims, np.broadcast_to(value.values.mean(0), (count, *value.shape[1:])))
        for name, value in drawn.items()
    }
    return values.drop_vars(drawn).assign(means)
