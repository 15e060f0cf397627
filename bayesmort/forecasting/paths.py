"""The future predictor of each kind of model, before any jump-off and sampling noise.

`sources` only switch departures from the centre on and off. Where the centre lies is set by `jump_off`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count as counting
from itertools import islice
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.forecasting import long_run
from bayesmort.forecasting.age_correlation import age_correlation_root
from bayesmort.forecasting.arima import arima_paths
from bayesmort.forecasting.discrepancy import Discrepancy
from bayesmort.forecasting.indices import Extension
from bayesmort.forecasting.kernels import add_departure
from bayesmort.forecasting.options import Options, Stream
from bayesmort.inference.estimate import Estimate, averaged, evenly_spaced
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.draws import surface_of
from bayesmort.models.gp.future import Future
from bayesmort.models.gp.noise import OwnMisfit, estimate_dispersion, working_data
from bayesmort.models.gp.normals import TabulatedGenerator
from bayesmort.models.protocol import Surface
from bayesmort.progress import progress_bar
from bayesmort.threads import sharing

# The checks of plausibility look at so many draws.
_OUTLOOK_DRAWS = 200
_TREND_TERMS = ("member_drift", "last_slope", "last_slow_slope")


@dataclass(frozen=True, eq=False)
class Paths:
    """Draws of the predictor. Arrays are over (draw, population, age)."""

    estimate: Estimate
    options: Options
    count: int
    cores: int = 1
    includes_noise: ClassVar[bool] = False

    @staticmethod
    def of(estimate: Estimate, options: Options, count: int, cores: int) -> "Paths":
        kinds = {trend.kind for trend in estimate.model.trends()}
        kind = SeriesPaths if "series" in kinds else ProcessPaths if "process" in kinds else StructurePaths
        return kind(estimate, options, count, cores)

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        """The predictor in a year of the data, as the future continues it."""
        raise NotImplementedError

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        """Each future year in turn."""
        raise NotImplementedError

    def outlook(self) -> np.ndarray:
        """A few quick draws for the forecast's last year, and every population."""
        raise NotImplementedError

    @property
    def indices(self) -> xr.Dataset:
        """The paths of the indices, over draws."""
        return xr.Dataset()

    @property
    def dynamics(self) -> dict[str, str]:
        """The time-series model of each index."""
        return {}

    def unused(self) -> dict[str, str]:
        """The options that were set and can have no effect on this model, each with the reason."""
        return {}

    @property
    def dispersion(self) -> np.ndarray | None:
        """The dispersion of future sampling noise, if the misfit has revised it."""
        return self._leftover[0] if "misfit" in self.options.sources else None

    @property
    def _filtered(self) -> bool:
        return self.options.jump_off == "filtered"

    @property
    def _smooth_predictor(self) -> np.ndarray:
        """The mean of all but each age's own misfit and the noise, over (population, age, year)."""
        return self.estimate.predictor

    @cached_property
    def _leftover(self) -> tuple[np.ndarray, OwnMisfit]:
        cells, predictor = self.estimate.cells, self._smooth_predictor
        dispersion = estimate_dispersion(Basis(cells), predictor, cells.dispersion(predictor)[..., 0])
        return dispersion, OwnMisfit.fit(*working_data(cells, predictor, dispersion))

    def _with_departures(
        self,
        predictors: Iterable[np.ndarray],
        future: Future,
        populations: np.ndarray,
        start: np.ndarray | float = 0.0,
        smoothing: np.ndarray | float = 0.0,
    ) -> Iterator[np.ndarray]:
        """Each future year's predictor, plus the change in the Gaussian terms and each age's own misfit.

        The predictors are overwritten. `start` is added too, and the `smoothing` of the trend as it sets in.
        """
        misfit, random = self._leftover[1], "misfit" in self.options.sources
        streams = (TabulatedGenerator.of(self.options.rng(Stream.OWN, at)) for at in populations)
        own = [
            misfit.years(at, self.count, rng if random else None, self._filtered)
            for at, rng in zip(populations, streams, strict=True)
        ]
        shape = (self.count, len(populations), len(self.estimate.cells.ages))
        starts, changes = _draws_last(np.broadcast_to(start, shape), np.float32), future.changes(populations)
        for ahead, predictor in enumerate(predictors, 1):
            totals = _draws_last(predictor, np.float64)
            shifts = np.full(shape[1:], smoothing * long_run.smoothed_years(ahead), np.float32)
            for total, years, first, shift in zip(totals, own, starts, shifts, strict=True):
                add_departure(total, next(changes), next(years), first, shift)
            yield np.moveaxis(totals, -1, 0)

    def _member_stream(self, member: int) -> np.random.Generator:
        return self.options.rng(Stream.MEMBER, member)


class StructurePaths(Paths):
    """A model whose indices are continued as time series, plus its discrepancy."""

    @cached_property
    def _extension(self) -> Extension:
        return Extension(self.estimate, self.options, self.count)

    @cached_property
    def _values(self) -> xr.Dataset:
        values = self._extension.values
        return self.estimate.structural(values) if self._filtered else values

    @cached_property
    def _structure(self) -> Surface:
        return self.estimate.model.surface(self._values, self.estimate.cells)

    @property
    def _smooth_predictor(self) -> np.ndarray:
        discrepancy = Discrepancy.of(self.estimate)
        return discrepancy.predictor + discrepancy.mean

    @cached_property
    def _smoothing(self) -> np.ndarray:
        return long_run.trend_smoothing(self.estimate) * self._filtered

    @cached_property
    def _discrepancy(self) -> tuple[dict[int, np.ndarray], Future] | None:
        """The discrepancy in the last year of the data and in those of any shock, and its future."""
        sources, cells = self.options.sources, self.estimate.cells
        random = "misfit" in sources
        if not random and not self._filtered:
            return None
        given = (
            self._structure
            if self._filtered and "parameters" in sources and self.estimate.count > 1
            else None
        )
        rng = self.options.rng(Stream.DISCREPANCY) if random else None
        years = sorted({int(cells.years[-1]), *self.estimate.shock_years, *self.estimate.run_off_years})
        with progress_bar("Fitting the misfit"), sharing(self.cores):
            discrepancy = Discrepancy.of(self.estimate)
            start, terms = discrepancy.draw(self.count if random or given else 1, given, years, rng)
        if given:
            excess = discrepancy.excess_scatter(given, self._leftover[0] / self.estimate.dispersion[..., -1])
            start = {year: each - excess.astype(np.float32) for year, each in start.items()}
        if not self._filtered:
            start = {year: each - start[max(years)] for year, each in start.items()}
            start = {year: each - each.mean(0) for year, each in start.items()}
            states = terms[["gc", "last_level", "last_noise", *_TREND_TERMS]]
            terms = terms.assign(states - states.mean("draw"))
        basis = discrepancy.layers[0].hierarchy.basis
        terms = terms.isel(draw=evenly_spaced(self.count, terms.sizes["draw"]))
        return start, Future(terms, basis, lambda *_: random, self._member_stream)

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        if self._discrepancy is None:
            return self._structure(year, populations)
        known = self._discrepancy[0]
        return self._structure(year, populations) + known.get(year, known[max(known)])[:, populations]

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        last = self.estimate.cells.years[-1]
        structure = (self._structure(year, populations) for year in counting(last + 1))
        if self._discrepancy is None:
            yield from structure
            return
        known, future = self._discrepancy
        start, smoothing = known[last][:, populations], self._smoothing[populations]
        yield from self._with_departures(structure, future, populations, start, smoothing)

    def outlook(self) -> np.ndarray:
        cells, horizon = self.estimate.cells, self.options.horizon
        some = self._extension.values.isel(draw=slice(None, None, max(self.count // _OUTLOOK_DRAWS, 1)))
        final = self.estimate.model.surface(some, cells)(cells.years[-1] + horizon, np.arange(cells.shape[0]))
        return final + self._smoothing * long_run.smoothed_years(horizon)

    @property
    def indices(self) -> xr.Dataset:
        paths = self._extension.values[list(self._extension.names)]
        return paths.isel(year=slice(-self.options.horizon, None), missing_dims="ignore")

    @property
    def dynamics(self) -> dict[str, str]:
        return self._extension.dynamics

    def unused(self) -> dict[str, str]:
        return self._extension.unused()


class ProcessPaths(Paths):
    """The Gaussian-process model, whose posterior holds the state of every term."""

    @cached_property
    def _terms(self) -> xr.Dataset:
        drawn, sources = self.estimate.values(self.count), self.options.sources
        fixed = [
            name
            for name, variable in drawn.data_vars.items()
            if "draw" in variable.dims
            and not str(name).startswith("sigma")
            and ("drift" if name in _TREND_TERMS else "parameters") not in sources
        ]
        terms = (
            drawn.assign(averaged(self.estimate.values()[fixed], self.count).data_vars) if fixed else drawn
        )
        # The other starts keep the last year's one-year noise, where the filtered one lets it pass.
        return terms if self._filtered else terms.assign(last_noise=0 * terms["last_noise"])

    @cached_property
    def _future(self) -> Future:
        sources = self.options.sources

        def random(trending: bool, time: str) -> bool:
            return (
                "shocks" if time == "cohort" or (trending and time in ("noise", "walk")) else "misfit"
            ) in sources

        heavy = self.estimate.model.innovations == "student"
        basis = Basis(self.estimate.cells)
        return Future(
            self._terms, basis, random, self._member_stream, not self.options.transient_shocks, heavy
        )

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, str]:
        """The future of k[t] over (draw, year), what an ARIMA adds to the model's own, and its dynamics."""
        past, rule = self._terms["kt"].values, self.options.rule("kt", "", False)
        own = past[:, -1:] + np.column_stack(list(islice(self._future.index_changes(), self.options.horizon)))
        if rule == "random-walk":
            return own, np.zeros(own.shape), "random walk with drift and local slopes"
        informed, rng = self.estimate.cells.years_observed.sum(0) > 0, self.options.rng(Stream.INDEX)
        steps, other = rng.spawn(2)
        shocks = steps.standard_normal((int(np.argmax(informed[::-1])) + own.shape[1], self.count)).T
        shocks *= "shocks" in self.options.sources
        paths, order = arima_paths(
            past, informed, rule, False, "kt", shocks, "drift" in self.options.sources, other
        )
        return paths[:, -own.shape[1] :], paths[:, -own.shape[1] :] - own, f"ARIMA{order}"

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        return surface_of(self._terms, self.estimate.cells)(year, populations)

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        start = _draws_last(self.fitted(self.estimate.cells.years[-1], populations), np.float64)
        starts = (np.moveaxis(start.copy(), -1, 0) for _ in counting())
        basis = self._future.basis
        loading, arima = basis.functions @ basis.common, self.options.rule("kt", "", False) != "random-walk"
        for at, total in enumerate(self._with_departures(starts, self._future, populations)):
            yield total + self._index[1][:, at, None, None] * loading if arima else total

    def outlook(self) -> np.ndarray:
        few = replace(self, count=min(self.count, _OUTLOOK_DRAWS))
        everyone = np.arange(self.estimate.cells.shape[0])
        return next(islice(few.future(everyone), self.options.horizon - 1, None))

    @property
    def indices(self) -> xr.Dataset:
        years = self.estimate.cells.years[-1] + 1 + np.arange(self.options.horizon)
        return xr.Dataset({"kt": (("draw", "year"), self._index[0])}, {"year": years})

    @property
    def dynamics(self) -> dict[str, str]:
        return {"kt": self._index[2]}

    def unused(self) -> dict[str, str]:
        rules = self.options.dynamics
        idle = [key for key in rules if key != "kt"] if isinstance(rules, dict) else []
        return {"dynamics": f"{idle[0]!r} has no index of its own"} if idle else {}


class SeriesPaths(Paths):
    """Each population and age walks on its own from its last observed rate, noise and all."""

    includes_noise = True

    @cached_property
    def _values(self) -> xr.Dataset:
        drawn, sources = self.estimate.values(self.count), self.options.sources
        mean = averaged(self.estimate.values(), self.count)
        return (drawn if "parameters" in sources else mean).assign(
            drift=(drawn if "drift" in sources else mean)["drift"]
        )

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        cells = self.estimate.cells
        level = self.estimate.model.surface(self._values, cells)(year, populations)
        # A series has walked on through its last years without data.
        idle = np.argmax(cells.observed[populations, :, ::-1], axis=2)
        if not idle.any() or "shocks" not in self.options.sources:
            return level
        steps = np.stack([next(self._steps(at, 0)) for at in populations], axis=1)
        return level + steps * np.clip(year - cells.years[-1] + idle, 0, idle) / np.sqrt(np.maximum(idle, 1))

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        level = self.fitted(self.estimate.cells.years[-1], populations)
        drift = self._values["drift"].values[:, populations]
        steps = [self._steps(at, 1) for at in populations] if "shocks" in self.options.sources else []
        while True:
            level = level + drift + (np.stack([next(each) for each in steps], axis=1) if steps else 0)
            yield level

    @cached_property
    def _root(self) -> np.ndarray:
        cells = self.estimate.cells
        trend = long_run.yearly_trend(self.estimate, self.estimate.mean_values)[0, ..., None]
        return age_correlation_root(self.estimate.predictor - trend * np.arange(len(cells.years)), cells)

    def _steps(self, population: int, stream: int) -> Iterator[np.ndarray]:
        rng, sigma = (
            self.options.rng(Stream.OWN, population, stream),
            self._values["sigma"].values[:, population],
        )
        while True:
            yield sigma * (rng.standard_normal(sigma.shape) @ self._root)

    def outlook(self) -> np.ndarray:
        cells = self.estimate.cells
        few = replace(self, count=min(self.count, _OUTLOOK_DRAWS))
        return few.fitted(cells.years[-1] + self.options.horizon, np.arange(cells.shape[0]))

    def unused(self) -> dict[str, str]:
        names = self.options.changed(self.estimate.method)
        reason = f"the {self.estimate.model.name} model walks on from each observed rate, and has no index"
        return dict.fromkeys(names, reason)


def _draws_last(values: np.ndarray, dtype: type) -> np.ndarray:
    """Over (population, age, draw), and copied only if each cell's draws are not yet adjacent in memory."""
    return np.require(np.moveaxis(values, 0, -1), dtype, ["C", "W"])
