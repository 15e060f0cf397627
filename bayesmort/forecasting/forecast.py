"""A forecast: draws of future rates, from one model or from a mixture of several."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import actuarial, storage
from bayesmort.data.dataset import describe_data, observed_rates, rate_name
from bayesmort.display import Displayed, Overview
from bayesmort.errors import check_choice, check_levels
from bayesmort.forecasting.draws import batches, draw_coords, draws_array, in_step, summarise
from bayesmort.forecasting.loading import Loading, loaded
from bayesmort.forecasting.options import Options
from bayesmort.forecasting.projection import Projection
from bayesmort.forecasting.sources import variance_by_source
from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp import constants
from bayesmort.models.solving import available_cores
from bayesmort.progress import showing
from bayesmort.summaries import describe
from bayesmort.threads import one_thread

# `keep_in_memory` holds up to so many rates, which take half a gigabyte.
_KEPT_VALUES = 64_000_000


class Forecast(Displayed):
    """Draws of future mortality. Made by `Fit.forecast` and `CrossValidation.stack`.

    Attributes
    ----------
    data : xarray.Dataset
        The data that were fitted.
    years : range
        The years forecast.
    seed : int
        The seed that gives these draws again.
    sources : tuple of str
        The sources of uncertainty that are on.
    warnings : tuple of str
        What was warned of when the model was fitted and the forecast made.
    """

    # The rates of each year that `keep_in_memory` holds, over (population, age, draw).
    _kept: Mapping[int, np.ndarray] = {}

    def __init__(
        self,
        parts: Mapping[str, Projection],
        seed: int,
        warnings: Iterable[str] = (),
        saved: storage.Record | None = None,
        loading: Loading | None = None,
    ) -> None:
        self._loading = loading or Loading()
        self._parts, self._saved = dict(parts), saved
        first = next(iter(self._parts.values()))
        self.data, self.years, self.sources = first.estimate.data, first.years, first.options.sources
        self._cores, self._progress = first.cores, first.progress
        self.seed, self.warnings = seed, tuple(dict.fromkeys(warnings))
        total = sum(part.count for part in self._parts.values())
        self._coords = draw_coords(self.data, first.layout if len(self._parts) == 1 else (1, total))

    @cached_property
    def rates(self) -> xr.DataArray:
        """The underlying rates, over (chain, draw, population, age, year).

        A large array is computed when it is read, so select from it before you reduce it.
        """
        return draws_array(self._future, self._coords, self.years, rate_name(self.data))

    @cached_property
    def predictive(self) -> xr.DataArray:
        """The rates that would be observed: `rates` with sampling noise."""
        return draws_array(
            partial(self._future, predictive=True), self._coords, self.years, rate_name(self.data)
        )

    @cached_property
    def indices(self) -> xr.Dataset:
        """Paths of the period indices over the forecast years, and of any cohort effect over all cohorts.

        Empty for a stacked forecast, whose models' indices are not comparable.
        """
        if self._saved is not None:
            return self._saved.groups.get("indices", xr.Dataset())
        if len(self._parts) > 1 or not (paths := next(iter(self._parts.values())).paths.indices):
            return xr.Dataset()
        layout = (self._coords.sizes["chain"], self._coords.sizes["draw"])
        variables = {
            name: (("chain", *path.dims), path.values.reshape(*layout, *path.shape[1:]))
            for name, path in paths.items()
        }
        return xr.Dataset(
            variables, {**paths.coords, "chain": self._coords["chain"], "draw": self._coords["draw"]}
        )

    @property
    def dynamics(self) -> dict[str, str]:
        """The time-series model of each index, such as ``{"kt": "ARIMA(0, 1, 1)"}``."""
        if self._saved is not None:
            return dict(self._saved.settings["dynamics"])
        return {
            index if len(self._parts) == 1 else f"{model}: {index}": dynamics
            for model, part in self._parts.items()
            for index, dynamics in part.paths.dynamics.items()
        }

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the draws."""
        counts = pd.Series({model: part.count for model, part in self._parts.items()}, name="weight")
        return (counts / counts.sum()).rename_axis("model")

    @property
    def assumptions(self) -> dict[str, str]:
        """In words: the improvement, past and future shocks, the start and any loading."""
        first = next(iter(self._parts.values()))
        stated = first.options.assumptions.in_words(first.estimate.shock_years, first.estimate.runs_off)
        starts = " or ".join(dict.fromkeys(part.options.jump_off for part in self._parts.values()))
        return stated | {"start": f"the {starts} rates", "loading": self._loading.in_words()}

    def with_loading(self, loading: float | Mapping[Any, float] | pd.Series | xr.DataArray) -> "Forecast":
        """The same draws with every probability of dying multiplied by ``1 + loading``, as in a table.

        Parameters
        ----------
        loading
            0.1 adds 10%, and -0.2 takes 20% off. A dict or Series gives each population its own, or is by age
            with straight lines between the ages given. A DataArray may run over population, age or both.
            The fitted past that life tables read is loaded too, and the observed past is not.
        """
        both = self._loading.times(loading, self._coords)
        return Forecast(self._parts, self.seed, self.warnings, self._saved, both)

    def excess(self, levels: Iterable[float] = (0.8, 0.95), *, by: str = "age") -> pd.DataFrame:
        """How far shocks put mortality above the trend, as a tidy table: 0.1 is 10% more.

        It covers the declared years, the run-off years after them, and the years of the forecast.

        Parameters
        ----------
        levels
            The probabilities of the intervals.
        by
            "age" for a row for each population, age and year, or "year" for the deaths at all ages together.
        """
        check_choice("by", by, ("age", "year"))
        levels, labels = check_levels(levels), self.data.indexes
        everyone, ages = np.arange(len(labels["population"])), {"age": labels["age"]} if by == "age" else {}
        tables: list[list[pd.DataFrame]] = [[] for _ in everyone]
        with one_thread(), showing(self._progress):
            for batch in batches(len(everyone), self._values_each):
                for each in zip(
                    *(part.excess(everyone[batch]) for part in self._parts.values()), strict=True
                ):
                    deaths = (np.concatenate([part[column] for part in each]) for column in (1, 2))
                    usual, shocked = (part if ages else part.sum(-1, keepdims=True) for part in deaths)
                    statistics = describe(shocked / usual - 1, levels)
                    for row, at in enumerate(everyone[batch]):
                        place = {"population": labels["population"][at], **ages, "year": each[0][0]}
                        tables[at].append(
                            pd.DataFrame(place | {name: rows[row] for name, rows in statistics.items()})
                        )
        return pd.concat(chain(*tables), ignore_index=True)

    def summary(self, levels: Iterable[float] = (0.8, 0.95), *, of: str = "rates") -> pd.DataFrame:
        """The mean, median and equal-tailed intervals, as a tidy table.

        Parameters
        ----------
        levels
            The probabilities of the intervals, which become columns such as lower_95 and upper_95.
        of
            "rates" or "predictive", with a row for each population, age and year; or "indices".
        """
        check_choice("of", of, ("rates", "predictive", "indices"))
        if of != "indices":
            sweep = partial(self._block, predictive=of == "predictive")
            with showing(self._progress):
                return summarise(sweep, self._coords, self.years, levels, self._cores)
        tables = []
        for name, paths in self.indices.items():
            statistics = describe(paths.values.reshape(-1, *paths.shape[2:]), check_levels(levels))
            columns = {column: (paths.dims[2:], values) for column, values in statistics.items()}
            table = xr.Dataset(columns, {dim: paths[dim].values for dim in paths.dims[2:]}).to_dataframe()
            tables.append(table.assign(index=name).set_index("index", append=True).reset_index())
        if not tables:
            raise ValueError("This forecast has no indices: it is stacked, or its model has none.")
        table = pd.concat(tables, ignore_index=True)
        return table[["index", *(c for c in table if c != "index" and c not in statistics), *statistics]]

    def uncertainty(self, population: Any = None, age: Any = None) -> pd.DataFrame:
        """How much variance each source adds in each year, relative to the squared rate.

        Each source is simulated alone, what they add or cancel together is shared out in proportion, and the
        result is averaged over the chosen populations and ages (by default all). A row adds up to the whole
        variance, whose square root is about the standard deviation of a log rate.
        For a stacked forecast this is the weighted mean over its models, without their disagreement.
        """
        places = [
            np.atleast_1d(
                xr.DataArray(np.arange(self.data.sizes[dim]), {dim: self.data[dim].values}).loc[
                    slice(None) if at is None else at
                ]
            )
            for dim, at in (("population", population), ("age", age))
        ]
        return sum(
            self.weights[model] * variance_by_source(part, *places) for model, part in self._parts.items()
        )

    def cohort(
        self,
        year: int,
        *,
        past: str = "fitted",
        populations: str | Iterable[str] | None = None,
        conversion: str | None = None,
        closure: str | None = "kannisto",
        last_age: int | None = None,
        from_age: int | None = None,
    ) -> actuarial.LifeTable:
        """The life table of those born in `year`, with age x read from the calendar year `year` + x.

        Parameters
        ----------
        year
            The year of birth.
        past : {"fitted", "observed"}
            The rates used for the years that the data cover.
        populations
            The populations to keep. All by default.
        conversion : {"constant-force", "uniform-deaths", "exponential"}, optional
            How central rates become probabilities; see `LifeTable.from_mx`.
        closure : {"kannisto", "linear", None}
            Above `last_age`, follow a logistic curve to age 120; or let survival fall evenly to zero in 19
            years; or add no ages.
        last_age
            The last age read from the rates. By default the last one below any open age group.
        from_age
            The table's first age. By default the first at which the data cover this cohort.
        """
        reader = actuarial.SurfaceReader(self.rate_surface(past), conversion, closure, last_age)
        return reader.cohort_table(year, populations, from_age)

    def period(
        self,
        year: int,
        *,
        past: str = "fitted",
        populations: str | Iterable[str] | None = None,
        conversion: str | None = None,
        closure: str | None = "kannisto",
        last_age: int | None = None,
        from_age: int | None = None,
    ) -> actuarial.LifeTable:
        """The life table of one calendar year, past or future. The options are those of `cohort`."""
        reader = actuarial.SurfaceReader(self.rate_surface(past), conversion, closure, last_age)
        return reader.period_table(year, populations, from_age)

    def improvement_table(
        self,
        base_year: int | None = None,
        *,
        past: str = "fitted",
        populations: str | Iterable[str] | None = None,
        conversion: str | None = None,
        closure: str | None = "kannisto",
        last_age: int | None = None,
        from_age: int | None = None,
    ) -> pd.DataFrame:
        """The mean forecast as a base table with yearly improvement factors, with the options of `cohort`.

        There is a row for each population and age. The columns are `base_year` (by default the last year of
        the data), `qx` (the base table), and one for each year t from then on, which holds the factor r in
        q(t + 1) = q(t) (1 - r).
        """
        reader = actuarial.SurfaceReader(self.rate_surface(past), conversion, closure, last_age)
        return reader.improvement_table(base_year, populations, from_age)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, and the fits they came from, to one netCDF file that `bayesmort.load` opens."""
        storage.write(path, "forecast", *self._to_record())

    def _to_record(self) -> tuple[storage.Record, list[storage.Stream]]:
        everyone = np.arange(self.data.sizes["population"])
        dims = ("year", "chain", "draw", "population", "age")
        draws = [
            storage.Stream("forecast", name, dims, self._future(self.years, everyone, name == "predictive"))
            for name in ("rates", "predictive")
        ]
        labels = self._coords.assign_coords(year=np.array(self.years))
        groups = {"forecast": labels, **({"indices": self.indices} if self.indices else {})}
        settings: dict[str, Any] = {
            "seed": self.seed,
            "warnings": self.warnings,
            "dynamics": self.dynamics,
            "constants": constants.as_json()
            if self._saved is None
            else self._saved.settings.get("constants"),
            "parts": [],
        }
        groups |= self._loading.groups()
        for number, (model, part) in enumerate(self._parts.items()):
            record = part.estimate.to_record()
            # A default number of draws is written out, since a later release may have another.
            options = part.options.as_json() | ({"draws": part.count} if part.layout[0] == 1 else {})
            settings["parts"].append({"label": model, "options": options, **record.settings})
            groups |= record.under(f"part_{number}")
            if part.options.exposure is not None:
                groups["exposure"] = part.options.exposure.to_dataset()
        return storage.Record(settings, groups), draws

    def keep_in_memory(self) -> None:
        """Hold the future rates and the fitted past, as far as they are small, for a caller that reads often.

        :meta private:
        """
        everyone, past = np.arange(self.data.sizes["population"]), self.data["year"].values
        room = _KEPT_VALUES // math.prod(self._coords.sizes.values())
        sweeps = (
            (self._future, self.years),
            (partial(self._past, past="fitted"), range(past[0], past[-1] + 1)),
        )
        for sweep, years in sweeps:
            if (room := room - len(years)) >= 0:
                slabs = (np.moveaxis(slab, 0, -1).copy() for slab in sweep(years, everyone))
                self._kept = {**self._kept, **dict(zip(years, slabs, strict=True))}

    def _from_memory(self, years: range, populations: np.ndarray) -> Iterator[np.ndarray]:
        return (np.moveaxis(self._kept[year][populations], -1, 0) for year in years)

    @property
    def _values_each(self) -> int:
        """The number of values in one population's year."""
        return math.prod(self._coords.sizes[dim] for dim in ("chain", "draw", "age"))

    def _future(
        self, years: range, populations: np.ndarray, predictive: bool = False
    ) -> Iterator[np.ndarray]:
        """Each year's rates over (draw, population, age), with the populations shared among the cores."""
        work, cores = partial(self._block, predictive=predictive), self._cores if self._saved is None else 1
        for blocks in in_step(work, years, populations, self._values_each, cores):
            yield blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)

    def _block(self, years: range, populations: np.ndarray, predictive: bool) -> Iterator[np.ndarray]:
        if years[0] in self._kept and not predictive:
            yield from self._from_memory(years, populations)
            return
        if self._saved is not None:
            draws = self._saved.groups["forecast"]["predictive" if predictive else "rates"].values
            for year in years:
                slab = draws[year - self.years[0]].reshape(-1, *draws.shape[3:])[:, populations]
                yield self._loaded(slab, populations, self._loading.unsaved)
            return
        for slabs in zip(
            *(part.sweep(years, populations, predictive) for part in self._parts.values()), strict=True
        ):
            yield self._loaded(_mixed(slabs), populations, self._loading.factors)

    def _past(self, years: range, populations: np.ndarray, past: str) -> Iterator[np.ndarray]:
        if past == "observed":
            rates = observed_rates(self.data).values[populations]
            count = self._coords.sizes["chain"] * self._coords.sizes["draw"]
            for year in years:
                yield np.broadcast_to(rates[..., year - self.years[0]], (count, *rates.shape[:2]))
            return
        if years[0] in self._kept:
            yield from self._from_memory(years, populations)
            return
        sweeps = (
            map(part.estimate.cells.link.rates, part.estimate.predictors(years, populations, part.count))
            for part in self._parts.values()
        )
        for slabs in zip(*sweeps, strict=True):
            yield self._loaded(_mixed(slabs), populations, self._loading.factors)

    @property
    def _conversion(self) -> str:
        # A logit model of counts fitted q = m / (1 + m/2), and its tables should get that q back.
        logit = all(part.estimate.cells.link.binomial for part in self._parts.values())
        return "uniform-deaths" if logit and rate_name(self.data) == "mx" else "constant-force"

    def _loaded(self, rates: np.ndarray, populations: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
        if factors is None:
            return rates
        return loaded(rates, factors[populations], self.data, self._conversion)

    def rate_surface(self, past: str = "fitted") -> actuarial.RateSurface:
        """The "fitted" or "observed" past rates and the future ones, which valuation reads year by year.

        :meta private:
        """
        check_choice("past", past, ("fitted", "observed"))
        first_future, index = self.years[0], self.data.indexes["population"]

        def sweep(years: range, labels: list[str]) -> Iterator[xr.DataArray]:
            populations = index.get_indexer(labels)
            coords = self._coords.isel(population=populations)
            before, after = (
                range(years[0], min(years.stop, first_future)),
                range(max(years[0], first_future), years.stop),
            )
            for slabs in (
                self._past(before, populations, past) if before else (),
                self._future(after, populations) if after else (),
            ):
                for slab in slabs:
                    shape = (coords.sizes["chain"], coords.sizes["draw"], *slab.shape[1:])
                    yield xr.DataArray(
                        slab.reshape(shape), coords.coords, ("chain", "draw", "population", "age")
                    )

        name: Any = rate_name(self.data)
        years = range(int(self.data["year"][0]), self.years.stop)
        return actuarial.RateSurface(
            name, self._coords, years, first_future - 1, sweep, self._conversion, self._progress
        )

    def _facts(self) -> dict[str, str]:
        models = ", ".join(f"{model} {weight:.0%}" for model, weight in self.weights.items())
        return {
            "model": next(iter(self._parts)) if len(self._parts) == 1 else f"stacked: {models}",
            "data": describe_data(self.data),
            "years": f"{self.years[0]}-{self.years[-1]}",
            "draws": f"{self._coords.sizes['chain'] * self._coords.sizes['draw']:,} (seed {self.seed})",
            "uncertainty": ", ".join(self.sources) or "none",
            "dynamics": ", ".join(dict.fromkeys(self.dynamics.values()))
            or "a random walk with drift for each series",
            **self.assumptions,
        }

    def _overview(self) -> Overview:
        return Overview(f"Forecast of {rate_name(self.data)}", self._facts(), self.warnings)


def forecast_from_record(record: storage.Record) -> Forecast:
    exposure = record.groups["exposure"]["exposure"] if "exposure" in record.groups else None
    parts = {
        saved["label"]: Projection(
            Estimate.from_record(record.part(f"part_{number}", saved)),
            Options.from_json(saved["options"], exposure),
            available_cores(),
            progress=True,
        )
        for number, saved in enumerate(record.settings["parts"])
    }
    return Forecast(
        parts,
        record.settings["seed"],
        record.settings["warnings"],
        record,
        Loading.from_groups(record.groups),
    )


def projections_of(forecast: Forecast) -> dict[str, Projection]:
    """Each model's part of a forecast, for the other packages."""
    return forecast._parts


def _mixed(slabs: tuple[np.ndarray, ...]) -> np.ndarray:
    """Several models' draws, shuffled so that any slice of them is still the mixture."""
    if len(slabs) == 1:
        return slabs[0]
    # Saved forecasts pair past and future draws by this order, and NumPy never changes RandomState's stream.
    return np.concatenate(slabs)[np.random.RandomState(0).permutation(sum(map(len, slabs)))]
