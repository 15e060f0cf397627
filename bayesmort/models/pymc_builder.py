"""Making a `pymc.Model` of a model's declarations. Importing this module imports PyMC, which is slow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.models.builder import Builder


class PyMCBuilder(Builder):
    xp = pt

    def _begin(self) -> None:
        self.pymc_model = pm.Model(coords=self.coords)

    def add_dim(self, name: str, labels: Any) -> str:
        if name not in self.coords:
            self.pymc_model.add_coord(name, list(labels))
        return super().add_dim(name, labels)

    def _distributed(
        self, name: str, start: np.ndarray, distribution: str, parameters: Mapping[str, Any]
    ) -> Any:
        with self.pymc_model:
            family = getattr(pm, distribution)
            return family(name, **parameters, shape=start.shape, dims=self.dims[name] or None)

    def _custom(self, name: str, start: np.ndarray, arguments: Any, logp: Any, random: Any) -> Any:
        with self.pymc_model:
            dims = self.dims[name]
            return pm.CustomDist(name, *arguments, logp=logp, random=random, shape=start.shape, dims=dims)

    def _deterministic(self, name: str, value: Any) -> Any:
        with self.pymc_model:
            return pm.Deterministic(name, pt.as_tensor(value), dims=self.dims[name] or None)

    def observe(self, name: str, dim: str, data: np.ndarray, arguments: Any, logp: Any, random: Any) -> None:
        self.pymc_model.add_coord(dim, length=len(data))
        with self.pymc_model:
            pm.CustomDist(name, *arguments, logp=logp, random=random, observed=data, dims=dim)
