"""Read closed tables of one-year probabilities off a rate surface, in as few sweeps as possible."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from bayesmort.actuarial import closure as old_ages
from bayesmort.actuarial.single_ages import SingleAges
from bayesmort.actuarial.surface import RateSurface
from bayesmort.errors import DataError, check_choice, check_count
from bayesmort.limits import check_limit

DIMS = ("chain", "draw", "population", "age")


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
        self.surface, self.closure = surface, closure
        self.single = SingleAges(surface.name, surface.coords, conversion or surface.conversion)
        self.ages = self.single.ages
        if last_age is not None:
            if check_count("last_age", last_age, 0) not in self.ages:
                raise ValueError(
                    f"last_age is the last age read from the data, so it must be from {self.ages[0]} to "
                    f"{self.ages[-1]}; got {last_age}. The closure supplies the older ages."
                )
            self.ages = range(self.ages[0], last_age + 1)
        self.final_age = old_ages.final_age(closure, self.ages[-1])
        self.draws = (surface.coords.sizes["chain"], surface.coords.sizes["draw"])
        self.known_populations = [str(label) for label in surface.coords["population"].values]
        old_ages.warn_if_far(closure, self.ages[-1])

    def populations(self, wanted: str | Iterable[str] | None) -> list[str]:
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

    def check_reach(self, year: int, purpose: str, other_remedy: str = "") -> None:
        years, observed = self.surface.years, self.surface.last_observed_year
        if year > years[-1]:
            raise DataError(
                f"{purpose} needs a horizon of {year - observed} years, to {year}, but the forecast ends in "
                f"{years[-1]}. Use fit.forecast({year - observed}){other_remedy}."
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
        for year, rates in self._sweep(span, populations):
            cells = [(born, at) for born in firsts for at in np.flatnonzero(years[born] == year)]
            qx = self.single.read(rates, np.array([ages[born][at] for born, at in cells], dtype=int))
            for column, (born, at) in enumerate(cells):
                tables[born][at] = qx[..., column]
        for born, first in firsts.items():
            qx = np.moveaxis(tables.pop(born), 0, -1)
            yield born, self._closed(qx, ages[born], first, populations, years[born])

    def check_cohort(self, born: int) -> None:
        reached = self.surface.years[-1] - born
        shorter = f", or close the table earlier with last_age={reached}" if reached >= 85 else ""
        self.check_reach(
            max(born + self.ages[-1], self.surface.years[0]),
            f"Following the cohort born in {born} to age {self.ages[-1]}",
            shorter,
        )

    def labelled(self, qx: np.ndarray, populations: list[str]) -> xr.DataArray:
        coords = self.surface.coords.drop_dims(["age", "year"], errors="ignore").sel(population=populations)
        ages = np.arange(self.final_age + 1 - qx.shape[-1], self.final_age + 1)
        return xr.DataArray(qx, dims=DIMS, coords=coords.coords).assign_coords(age=ages)

    def _to_read(self, first: int) -> range:
        return range(min(first, old_ages.basis(self.closure, self.ages)[0]), self.ages.stop)

    def _sweep(self, years: range, populations: list[str]) -> Iterator[tuple[int, np.ndarray]]:
        for year, slab in zip(years, self.surface.sweep(years, populations), strict=True):
            if list(slab["population"].values) != populations:
                slab = slab.sel(population=populations)
            yield (
                year,
                np.broadcast_to(
                    slab.transpose(*DIMS).values, (*self.draws, len(populations), slab.sizes["age"])
                ),
            )

    def _closed(
        self, qx: np.ndarray, ages: range, first: int, populations: list[str], years: np.ndarray
    ) -> np.ndarray:
        needed = min(first, ages[-1]) - ages[0]
        if (missing := np.isnan(qx[..., needed:]).any(axis=(0, 1))).any():
            population, at = np.argwhere(missing)[0] + (0, needed)
            raise DataError(
                f"There is no rate for population {populations[population]!r}, age {ages[at]}, year "
                f"{years[at]}. Use past='fitted', or leave that age out with from_age or last_age."
            )
        older = old_ages.older_ages(qx, ages, self.closure)
        return np.concatenate([qx, older], axis=-1)[..., first - ages[0] :]

    def _check_size(self, populations: list[str], ages: int) -> None:
        size = int(np.prod(self.draws)) * len(populations) * ages
        check_limit("VALUES", size, "The number of probabilities", "Choose fewer populations or draws")
