"""A forecast as a multiple of another's mortality: draw j of the one rests on draw j of the other."""

import copy
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import storage
from bayesmort.actuarial import RateSurface
from bayesmort.data.conversion import from_hazard, to_hazard
from bayesmort.data.dataset import describe_data, observed_rates
from bayesmort.errors import check_choice
from bayesmort.forecasting.draws import draw_coords
from bayesmort.forecasting.forecast import Forecast, forecast_from_record
from bayesmort.forecasting.loading import Loading, loaded

_DIMS = ("chain", "draw", "population", "age")


class Reference(Protocol):
    """What a relative forecast asks of its reference. Any `Forecast` has it, whether stacked or loaded."""

    @property
    def sources(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def weights(self) -> pd.Series: ...
    @property
    def dynamics(self) -> dict[str, str]: ...
    @property
    def assumptions(self) -> dict[str, str]: ...
    def excess(self, levels: Iterable[float] = ..., *, by: str = ...) -> pd.DataFrame: ...
    def rate_surface(self, past: str = "fitted") -> RateSurface: ...
    def uncertainty(self, population: Any = None, age: Any = None) -> pd.DataFrame: ...
    def _to_record(self) -> tuple[storage.Record, list[storage.Stream]]: ...


@dataclass(frozen=True, eq=False)
class KnownRates:
    """A reference without uncertainty, such as an official table: `mx` over (population, age, year)."""

    mx: xr.DataArray
    name: str
    last_observed_year: int
    sources: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def weights(self) -> pd.Series:
        return pd.Series({self.name: 1.0}, name="weight").rename_axis("model")

    @property
    def dynamics(self) -> dict[str, str]:
        return {}

    @property
    def assumptions(self) -> dict[str, str]:
        return {"improvement": f"that of {self.name}"}

    def excess(self, levels: Iterable[float] = (), *, by: str = "age") -> pd.DataFrame:
        raise ValueError("A table has no shocks, so a forecast that follows one has no excess.")

    def rate_surface(self, past: str = "fitted") -> RateSurface:
        def sweep(years: range, labels: list[str]) -> Iterator[xr.DataArray]:
            chosen = self.mx.sel(population=labels).expand_dims(chain=1, draw=1)
            return (chosen.sel(year=year, drop=True) for year in years)

        years = range(int(self.mx["year"][0]), int(self.mx["year"][-1]) + 1)
        return RateSurface(
            "mx", draw_coords(self.mx.to_dataset(name="mx"), (1, 1)), years, self.last_observed_year, sweep
        )

    def uncertainty(self, population: Any = None, age: Any = None) -> pd.DataFrame:
        return pd.DataFrame(
            index=pd.RangeIndex(self.last_observed_year + 1, int(self.mx["year"][-1]) + 1, name="year")
        )

    def _to_record(self) -> tuple[storage.Record, list[storage.Stream]]:
        settings = {"table": self.name, "last_observed_year": self.last_observed_year}
        return storage.Record(settings, {"table": self.mx.to_dataset(name="mx")}), []


class RelativeForecast(Forecast):
    """A scheme's `Forecast`, whose force of mortality is the reference's times exp(level + taper × drift).

    `relation` holds `level` over (chain, draw, population, age), `drift` over (chain, draw, year), `taper`
    over age, each population's `reference`, the exposure `size` that sets its sampling noise, and
    where (`exposed`) and until when (`last_year`) the scheme has experience.

    Attributes
    ----------
    reference : Forecast
        The forecast that this one follows draw by draw, unless it follows a table.
    """

    def __init__(
        self, reference: Reference, relation: xr.Dataset, data: xr.Dataset, seed: int, warnings: Iterable[str]
    ) -> None:
        self.reference, self._relation, self.data, self.seed = reference, relation, data, seed
        # The reference shares its own work among the cores.
        self._loading, self._cores, self._progress = Loading(), 1, getattr(reference, "_progress", False)
        self.years = range(self._base.last_observed_year + 1, self._base.years.stop)
        self.sources = (
            *(each for each in reference.sources if each != "noise"),
            "scheme level",
            "scheme drift",
            "noise",
        )
        self.warnings = tuple(dict.fromkeys([*reference.warnings, *warnings]))
        self._coords = draw_coords(data, (relation.sizes["chain"], relation.sizes["draw"]))

    @property
    def indices(self) -> xr.Dataset:  # type: ignore[override]
        """Empty: the indices belong to the `reference`."""
        return xr.Dataset()

    @property
    def _base(self) -> RateSurface:
        return self.reference.rate_surface()

    @property
    def link(self) -> xr.Dataset:
        """Each population's `reference`, and the experience's `last_year` and latest effective `exposure`.

        :meta private:
        """
        exposure = self._relation["size"] * self._relation["exposed"]
        return self._relation[["reference", "last_year"]].assign(exposure=exposure)

    @property
    def dynamics(self) -> dict[str, str]:
        """The time-series models of the reference's indices, and of the scheme's drift."""
        return {**self.reference.dynamics, "scheme drift": "AR(1)"}

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the reference's draws."""
        return self.reference.weights

    @property
    def assumptions(self) -> dict[str, str]:
        """What the reference assumes, in words, and any loading on the scheme."""
        stated = dict(self.reference.assumptions)
        if (theirs := stated.pop("loading", "none")) != "none":
            stated["loading of the reference"] = theirs
        return stated | {"loading": self._loading.in_words()}

    def with_loading(self, loading: Any) -> "RelativeForecast":
        """As for any `Forecast`. The `reference` stays as it is."""
        other = copy.copy(self)
        for cached in ("rates", "predictive"):
            vars(other).pop(cached, None)
        other._loading = self._loading.times(loading, self._coords)
        return other

    def excess(self, levels: Iterable[float] = (0.8, 0.95), *, by: str = "age") -> pd.DataFrame:
        """The excess of each population's reference, which the scheme shares."""
        table, matched = self.reference.excess(levels, by=by), self._relation["reference"].to_series()
        rows = (
            table[table["population"] == theirs].assign(population=ours) for ours, theirs in matched.items()
        )
        return pd.concat(rows, ignore_index=True)

    def uncertainty(self, population: Any = None, age: Any = None) -> pd.DataFrame:
        """As for any `Forecast`, with the scheme's level and its drift as two more sources."""
        wanted = {"population": population, "age": age}
        chosen = self._relation.sel(
            {
                dim: np.atleast_1d(at) if not isinstance(at, slice) else at
                for dim, at in wanted.items()
                if at is not None
            }
        )
        shares = chosen["reference"].to_series().value_counts(normalize=True)
        table: Any = sum(share * self.reference.uncertainty(label, age) for label, share in shares.items())
        table = table.drop(columns="noise", errors="ignore")
        table["scheme level"] = chosen["level"].var(_DIMS[:2]).mean().item()
        drift = chosen["drift"].sel(year=list(self.years)).var(_DIMS[:2])
        table["scheme drift"] = drift.values * (chosen["taper"] ** 2).mean().item()
        places, ages = (self.data.indexes[dim].get_indexer(chosen[dim].values) for dim in wanted)
        whole, noise = [], []
        for rates, observed in zip(
            *(self._future(self.years, places, on) for on in (False, True)), strict=True
        ):
            whole.append((rates.var(0) / rates.mean(0) ** 2)[:, ages].mean())
            noise.append(((observed - rates).var(0) / rates.mean(0) ** 2)[:, ages].mean())
        return table.mul(whole / table.sum(axis=1), axis=0).assign(noise=noise)

    def rate_surface(self, past: str = "fitted") -> RateSurface:
        """The rates year by year. The "observed" past is the scheme's crude rates, where it has any.

        :meta private:
        """
        check_choice("past", past, ("fitted", "observed"))

        def sweep(years: range, labels: list[str]) -> Iterator[xr.DataArray]:
            populations = self.data.indexes["population"].get_indexer(labels)
            coords, observed = self._coords.isel(population=populations), observed_rates(self.data)
            shape = tuple(coords.sizes[dim] for dim in _DIMS)
            for year, slab in zip(years, self._future(years, populations), strict=True):
                if past == "observed" and year not in self.years:
                    slab = np.broadcast_to(observed.sel(year=year).values[populations], slab.shape)
                yield xr.DataArray(slab.reshape(shape), coords.coords, _DIMS)

        return replace(self._base, coords=self._coords, sweep=sweep)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the reference and the ratio's draws to one netCDF file that `bayesmort.load` opens."""
        storage.write(path, "scheme forecast", *self._to_record())

    def _to_record(self) -> tuple[storage.Record, list[storage.Stream]]:
        inner, streams = self.reference._to_record()
        settings = {"seed": self.seed, "warnings": self.warnings, "reference": inner.settings}
        groups = {"relation": self._relation, "data": self.data, **inner.under("reference")}
        groups |= self._loading.groups()
        return storage.Record(settings, groups), [
            replace(each, group=f"reference/{each.group}") for each in streams
        ]

    def _future(
        self, years: range, populations: np.ndarray, predictive: bool = False
    ) -> Iterator[np.ndarray]:
        base, factors = self._base, self._loading.factors
        relation, of_probabilities = self._relation.isel(population=populations), base.name == "qx"
        labels, columns = np.unique(relation["reference"].values, return_inverse=True)
        level, size = (relation[name].values for name in ("level", "size"))
        level = level.reshape(-1, *level.shape[2:])
        for year, slab in zip(years, base.sweep(years, list(labels)), strict=True):
            rates = slab.values.reshape(-1, *slab.shape[2:])[:, columns]
            drift = relation["drift"].sel(year=year).values.reshape(-1, 1, 1) * relation["taper"].values
            hazard = (to_hazard(rates) if of_probabilities else rates) * np.exp(level + drift)
            if factors is not None:
                rates = from_hazard(hazard) if of_probabilities else hazard
                rates = loaded(rates, factors[populations], self.data, base.conversion)
                hazard = to_hazard(rates) if of_probabilities else rates
            for column, at in enumerate(populations if predictive else ()):
                # Each population and year has a stream of its own, so a draw does not depend on what is read.
                rng, expected = np.random.default_rng([self.seed, at, year]), hazard[:, column] * size[column]
                hazard[:, column] = rng.poisson(np.minimum(expected, 1e15)) / size[column]
            yield from_hazard(hazard) if of_probabilities else hazard

    def _block(self, years: range, populations: np.ndarray, predictive: bool) -> Iterator[np.ndarray]:
        return self._future(years, populations, predictive)

    def _facts(self) -> dict[str, str]:
        return {
            "model": f"a scheme against {', '.join(self.weights.index)}",
            "data": describe_data(self.data),
            "years": f"{self.years[0]}-{self.years[-1]}",
            "draws": f"{self._coords.sizes['chain'] * self._coords.sizes['draw']:,} (seed {self.seed})",
            "uncertainty": ", ".join(self.sources),
            **self.assumptions,
        }


def relative_from_record(record: storage.Record) -> RelativeForecast:
    inner = record.part("reference", record.settings["reference"])
    reference: Reference
    if "table" in inner.settings:
        reference = KnownRates(
            inner.groups["table"]["mx"], inner.settings["table"], inner.settings["last_observed_year"]
        )
    else:
        reference = (relative_from_record if "relation" in inner.groups else forecast_from_record)(inner)
    groups, settings = record.groups, record.settings
    forecast = RelativeForecast(
        reference, groups["relation"], groups["data"], settings["seed"], settings["warnings"]
    )
    forecast._loading = Loading.from_groups(groups)
    return forecast


def record_of(forecast: Forecast) -> tuple[storage.Record, list[storage.Stream]]:
    """A forecast taken apart, for a result that is saved with it."""
    return forecast._to_record()


def loaded_observations(forecast: Forecast) -> xr.DataArray:
    """The observed rates over (year, population, age), with the forecast's loading."""
    rates, factors = observed_rates(forecast.data).transpose("year", ...), forecast._loading.factors
    if factors is None:
        return rates
    return rates.copy(data=loaded(rates.values, factors, forecast.data, forecast.rate_surface().conversion))
