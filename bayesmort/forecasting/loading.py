"""A loading on a forecast's probabilities of dying."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.inputs import is_number
from bayesmort.data.conversion import to_central_rate, to_probability
from bayesmort.data.dataset import rate_name
from bayesmort.errors import OptionError

_DIMS = ("population", "age")
# Certain death has no finite central rate.
_MAX_PROBABILITY = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Loading:
    """Factors over (population, age), or None. A saved forecast's draws lack only the `unsaved` ones."""

    factors: np.ndarray | None = None
    unsaved: np.ndarray | None = None

    def times(self, loading: Any, coords: xr.Dataset) -> "Loading":
        new = 1 + _by_cell(loading, coords)
        return Loading(*(new if each is None else new * each for each in (self.factors, self.unsaved)))

    def in_words(self) -> str:
        if self.factors is None:
            return "none"
        least, most = (f"{100 * (each - 1):+.4g}%" for each in (self.factors.min(), self.factors.max()))
        return least if least == most else f"from {least} to {most}, by population or age"

    def groups(self) -> dict[str, xr.Dataset]:
        return {} if self.factors is None else {"loading": xr.Dataset({"factor": (_DIMS, self.factors)})}

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset]) -> "Loading":
        return cls(groups["loading"]["factor"].values if "loading" in groups else None)


def loaded(rates: np.ndarray, factors: np.ndarray, data: xr.Dataset, conversion: str) -> np.ndarray:
    """Rates on the data's scale, with their one-year probabilities multiplied by the factors."""
    if rate_name(data) == "qx":
        return np.minimum(rates * factors, 1)
    ages = data["age"].values
    probabilities = np.minimum(to_probability(rates, ages, conversion) * factors, _MAX_PROBABILITY)
    return to_central_rate(probabilities, ages, conversion)


def _by_cell(loading: Any, coords: xr.Dataset) -> np.ndarray:
    """The loading of each population and age. Beyond the ages given it stays level."""
    labels = {dim: coords[dim].values for dim in _DIMS}
    if isinstance(loading, Mapping | pd.Series):
        series = pd.Series(loading)
        dim = "age" if all(map(is_number, series.index)) else "population"
        loading = xr.DataArray(series.to_numpy(), {dim: series.index.to_numpy()}, [dim])
    loading = xr.DataArray(loading) if is_number(loading) else loading
    labelled = isinstance(loading, xr.DataArray) and set(loading.dims) <= set(_DIMS) & set(loading.coords)
    if (
        not labelled
        or loading.dtype.kind not in "iuf"
        or not loading.size
        or not (np.isfinite(loading) & (loading > -1)).all()
    ):
        raise OptionError(
            "loading",
            "must be a number above -1, such as 0.1 for 10% more, or such numbers by population or age.",
        )
    if not all(index.is_unique for index in loading.indexes.values()):
        raise OptionError("loading", "names a population or an age twice.")
    if "population" in loading.dims:
        if odd := set(loading["population"].values.tolist()) ^ set(labels["population"]):
            raise OptionError(
                "loading",
                f"must name each of the forecast's populations, and no other; see {min(map(str, odd))!r}.",
            )
        loading = loading.sel(population=labels["population"])
    given = loading.sortby("age") if "age" in loading.dims else loading.expand_dims(age=[0])
    sizes = {"population": len(labels["population"]), "age": given.sizes["age"]}
    return np.array(
        [np.interp(labels["age"], given["age"].values, row) for row in given.variable.set_dims(sizes).values]
    )
