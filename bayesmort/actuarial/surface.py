"""What valuation needs from a forecast, and the closed life tables that are read off it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.life import closure as old_ages
from bayesmort.actuarial.life.age_groups import SingleAges
from bayesmort.actuarial.life.table import LifeTable
from bayesmort.errors import (
    DataError,
    DataWarning,
    Message,
    Option,
    OptionError,
    check_choice,
    check_count,
    warn,
)
from bayesmort.limits import check_limit
from bayesmort.progress import progress_bar, showing

DIMS = ("chain", "draw", "population", "age")
Populations = str | Iterable[str] | None


@dataclass(frozen=True, eq=False)
class RateSurface:
    """Past and future rates, too large to hold in memory at once.

    Attributes
    ----------
    name
        "mx" for central rates, "qx" for probabilities of dying within each age group.
    coords
        The coordinates population (perhaps with sex and country), age, age_width, chain and draw.
    years
        The past and future calendar years together.
    last_observed_year
        The last year of the data.
    sweep
        `sweep(years, populations)` yields a (chain, draw, population, age) array for each year in
        order. A cell's draws must not depend on which years and populations were asked for.
    conversion
        How central rates become probabilities, unless the user chooses otherwise.
    progress
        Whether a long sweep may show a progress bar.
    """

    name: Literal["mx", "qx"]
    coords: xr.Dataset
    years: range
    last_observed_year: int
    sweep: Callable[[range, list[str]], Iterator[xr.DataArray]]
    conversion: str = "constant-force"
    progress: bool = True


@runtime_checkable
class Projected(Protocol):
    """Mortality with draws by calendar year, such as a `Forecast`."""

    def rate_surface(self, past: str = "fitted") -> RateSurface:
        """The rates, with "fitted" or "observed" ones for the years of the data."""


class SurfaceReader:
    """A surface with the user's choices of conversion and closure. Arrays are laid out as DIMS."""

    def __init__(
        self,
        surface: RateSurface,
        conversion: str | None = None,
        closure: str | None = "kannisto",
        last_age: int | None = None,
    ) -> None:
        check_choice("closure", closure, old_ages.CLOSURES)
        if conversion is not None and surface.name == "qx":
            unused = " has no effect: this forecast is of probabilities, not of central rates."
            warn(Message(Option("conversion"), unused), DataWarning)
        self.surface, self.closure = surface, closure
        self.single = SingleAges(surface.name, surface.coords, conversion or surface.conversion)
        self.ages = self.single.ages
        if last_age is not None:
            if check_count("last_age", last_age, 0) not in self.ages:
                raise OptionError(
                    "last_age",
                    f"is the last age read from the data, so it must be from {self.ages[0]} to "
                    f"{self.ages[-1]}; got {last_age}. The closure supplies the older ages.",
                )
            self.ages = range(self.ages[0], last_age + 1)
        self.final_age = old_ages.final_age(closure, self.ages[-1])
        self.draws = (surface.coords.sizes["chain"], surface.coords.sizes["draw"])
        self.known_populations = [str(label) for label in surface.coords["population"].values]
        old_ages.warn_if_far(closure, self.ages[-1])

    def cohort_table(self, year: int, populations: Populations, from_age: int | None) -> LifeTable:
        """See `Forecast.cohort`."""
        year, start = check_count("year", year, 0), self.surface.years[0]
        covered = max(self.ages[0], start - year)
        if covered > self.ages[-1]:
            raise DataError(
                f"The cohort born in {year} was past age {self.ages[-1]} when the data begin in {start}. "
                f"Choose a year of birth from {start - self.ages[-1]} on."
            )
        labels = self.populations(populations)
        ((_, qx),) = self.cohorts({year: self.first_age(from_age, covered)}, labels)
        return self.life_table(qx, labels, f"cohort {year}")

    def period_table(self, year: int, populations: Populations, from_age: int | None) -> LifeTable:
        """See `Forecast.period`."""
        year, labels = check_count("year", year, 0), self.populations(populations)
        self.check_reach(year, f"The period table of {year}")
        (qx,) = self.periods(range(year, year + 1), self.first_age(from_age), labels)
        return self.life_table(qx, labels, f"period {year}")

    def improvement_table(
        self, base: int | None, populations: Populations, from_age: int | None
    ) -> pd.DataFrame:
        """See `Forecast.improvement_table`."""
        base = self.surface.last_observed_year if base is None else check_count("base_year", base, 0)
        self.check_reach(base, f"The base year {base}")
        self.check_reach(base + 1, f"Improvement from {base}")
        labels, first = self.populations(populations), self.first_age(from_age)
        years = range(base, self.surface.years.stop)
        means = np.stack([qx.mean(axis=(0, 1)).ravel() for qx in self.periods(years, first, labels)], axis=-1)
        rows = pd.MultiIndex.from_product([labels, range(first, self.final_age + 1)], names=DIMS[2:])
        if (means[:, :-1] == 0).any():
            row, column = np.argwhere(means[:, :-1] == 0)[0]
            raise DataError(
                f"The rate is 0 for population {rows[row][0]!r}, age {rows[row][1]}, year {years[column]}, "
                "and no factor leads on from 0. Use past='fitted'."
            )
        factors = pd.DataFrame(1 - means[:, 1:] / means[:, :-1], index=rows, columns=list(years[:-1]))
        return pd.concat([pd.DataFrame({"base_year": base, "qx": means[:, 0]}, index=rows), factors], axis=1)

    def populations(self, wanted: Populations) -> list[str]:
        if wanted is None:
            return self.known_populations
        labels = list(dict.fromkeys([wanted] if isinstance(wanted, str) else wanted))
        if not labels:
            raise ValueError("populations is empty. Name one or more, or leave it out for all.")
        for label in labels:
            check_choice("population", label, self.known_populations)
        return labels

    def first_age(self, from_age: int | None, covered: int | None = None) -> int:
        """Where a table starts: at `from_age`, else at the first age that the data cover."""
        covered = self.ages[0] if covered is None else covered
        if from_age is not None and not covered <= check_count("from_age", from_age, 0) <= self.final_age:
            raise DataError(
                f"from_age={from_age} is outside this table, which can start at any age from {covered} "
                f"to {self.final_age}."
            )
        return covered if from_age is None else int(from_age)

    def check_reach(self, year: int, purpose: str, *other_remedy: object) -> None:
        years, observed = self.surface.years, self.surface.last_observed_year
        if year > years[-1]:
            raise DataError(
                f"{purpose} needs a horizon of {year - observed} years, to {year}, but the forecast ends in "
                f"{years[-1]}. Use ",
                Option("horizon", year - observed, f"fit.forecast({year - observed})"),
                *other_remedy,
                ".",
            )
        if year < years[0]:
            raise DataError(f"{purpose} is before the data begin. Choose a year from {years[0]} on.")

    def periods(self, years: range, first: int, populations: list[str]) -> Iterator[np.ndarray]:
        """Each calendar year's table, from age `first` to the final age."""
        self._check_size(populations, self.final_age + 1 - first)
        ages = self._to_read(first)
        for year, rates in self._sweep(years, populations):
            qx = self.single.read(rates, np.array(ages))
            yield self._closed(qx, ages, first, populations, np.full(len(ages), year))

    def cohorts(self, firsts: Mapping[int, int], populations: list[str]) -> Iterator[tuple[int, np.ndarray]]:
        """Each cohort's table, given the first age wanted for each year of birth. One sweep serves all."""
        self.check_cohort(max(firsts))
        self._check_size(populations, sum(self.final_age + 1 - first for first in firsts.values()))
        ages = {born: self._to_read(first) for born, first in firsts.items()}
        # A very old cohort passed the ages that its closure rests on before the data begin, so the
        # first year stands in for those. They shape the closure only and never enter a table.
        years = {born: np.maximum(born + np.array(ages[born]), self.surface.years[0]) for born in firsts}
        tables = {born: np.empty((len(ages[born]), *self.draws, len(populations))) for born in firsts}
        span = range(min(each[0] for each in years.values()), max(each[-1] for each in years.values()) + 1)
        with showing(self.surface.progress), progress_bar("Following the cohorts", len(span)) as advance:
            for year, rates in self._sweep(span, populations):
                cells = [(born, at) for born in firsts for at in np.flatnonzero(years[born] == year)]
                qx = self.single.read(rates, np.array([ages[born][at] for born, at in cells], dtype=int))
                for column, (born, at) in enumerate(cells):
                    tables[born][at] = qx[..., column]
                advance()
        for born, first in firsts.items():
            qx = np.moveaxis(tables.pop(born), 0, -1)
            yield born, self._closed(qx, ages[born], first, populations, years[born])

    def check_cohort(self, born: int) -> None:
        reached = self.surface.years[-1] - born
        shorter = [", or close the table earlier with ", Option("last_age", reached)] if reached >= 85 else []
        self.check_reach(
            max(born + self.ages[-1], self.surface.years[0]),
            f"Following the cohort born in {born} to age {self.ages[-1]}",
            *shorter,
        )

    def life_table(self, qx: np.ndarray, populations: list[str], name: str | None = None) -> LifeTable:
        coords = self.surface.coords.drop_dims(["age", "year"], errors="ignore").sel(population=populations)
        ages = np.arange(self.final_age + 1 - qx.shape[-1], self.final_age + 1)
        labelled = xr.DataArray(qx, dims=DIMS, coords=coords.coords)
        return LifeTable(labelled, ages, name=name, infant_rule=self.single.infant_rule)

    def _to_read(self, first: int) -> range:
        return range(min(first, old_ages.basis(self.closure, self.ages)[0]), self.ages.stop)

    def _sweep(self, years: range, populations: list[str]) -> Iterator[tuple[int, np.ndarray]]:
        for year, slab in zip(years, self.surface.sweep(years, populations), strict=True):
            if list(slab["population"].values) != populations:
                slab = slab.sel(population=populations)
            shape = (*self.draws, len(populations), slab.sizes["age"])
            yield year, np.broadcast_to(slab.transpose(*DIMS).values, shape)

    def _closed(
        self, qx: np.ndarray, ages: range, first: int, populations: list[str], years: np.ndarray
    ) -> np.ndarray:
        needed = min(first, ages[-1]) - ages[0]
        if (missing := np.isnan(qx[..., needed:]).any(axis=(0, 1))).any():
            population, at = np.argwhere(missing)[0] + (0, needed)
            raise DataError(
                f"There is no rate for population {populations[population]!r}, age {ages[at]}, year "
                f"{years[at]}. Use past='fitted', or leave that age out with from_age or ",
                Option("last_age"),
                ".",
            )
        older = old_ages.older_ages(qx, ages, self.closure)
        return np.concatenate([qx, older], axis=-1)[..., first - ages[0] :]

    def _check_size(self, populations: list[str], ages: int) -> None:
        size = int(np.prod(self.draws)) * len(populations) * ages
        check_limit("VALUES", size, "The number of probabilities", "Choose fewer populations or draws")
