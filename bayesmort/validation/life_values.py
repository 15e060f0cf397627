"""The life expectancy and the annuity on which a fold is scored, from its forecast and from what happened.

Both stop where the data stop, so no closure and no year beyond the test enters either.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.actuarial import LifeTable
from bayesmort.actuarial.life.age_groups import SingleAges
from bayesmort.data.dataset import rate_name
from bayesmort.errors import OptionError
from bayesmort.validation.predictions import from_draws

PENSION_AGE = 65
INTEREST = 0.02
# Beyond it, few are alive and many cells are empty. One empty cell would cost the score of its whole year.
_FINAL_AGE = 100


def valued_ages(data: xr.Dataset, age: int | None) -> range:
    """The single ages that the values cover. They start at the pension age if possible, else at the first."""
    ages = _single_ages(data).ages
    if age is None:
        age = PENSION_AGE if PENSION_AGE in ages else ages[0]
    elif age not in ages:
        raise OptionError("annuity_age", f"must be from {ages[0]} to {ages[-1]} for these data; got {age}.")
    return range(age, min(ages.stop, _FINAL_AGE) if age < _FINAL_AGE else ages.stop)


class LifeValues:
    """Collects the values from each test year's draws as they pass, to compare them with `observed`."""

    def __init__(self, test: xr.Dataset, observed: xr.DataArray, age: int | None) -> None:
        ages, self._single, self._observed = valued_ages(test, age), _single_ages(test), observed
        actual = self._single.read(np.moveaxis(observed.values, -1, 0), np.array(ages))
        # The oldest ages may have been given no weight.
        unseen = np.argmax(np.isfinite(actual).any((0, 1))[::-1])
        self._ages = np.array(ages[: len(ages) - unseen])
        self._expectancies: list[np.ndarray] = []
        self._cohort: list[np.ndarray] = []

    def collect(self, slabs: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass on each year's (draw, population, age) rates. What was observed is valued as one more draw."""
        for at, slab in enumerate(slabs):
            qx = self._single.read(np.concatenate([self._observed.values[None, ..., at], slab]), self._ages)
            self._expectancies.append(self._table(qx).expectancy(self._ages[0], term=len(self._ages)).values)
            self._expectancies[-1][np.isnan(qx).any(-1)] = np.nan
            if at < len(self._ages):
                self._cohort.append(qx[..., at].copy())
            yield slab

    def predictions(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """A life expectancy for each test year, and one annuity, labelled with the last year it needs."""
        qx, term = np.stack(self._cohort, axis=-1), len(self._cohort)
        annuity = 1 + self._table(qx).annuity(self._ages[0], INTEREST, term, timing="immediate").values
        annuity[np.isnan(qx).any(-1)] = np.nan
        years = self._observed["year"].values
        return {
            "life_expectancy": self._prediction(self._expectancies, years, rng),
            "annuity": self._prediction([annuity], years[[term - 1]], rng),
        }

    def _table(self, qx: np.ndarray) -> LifeTable:
        labelled = xr.DataArray(np.nan_to_num(qx).clip(0, 1), dims=("draw", "population", "age"))
        return LifeTable(labelled, self._ages[: qx.shape[-1]], infant_rule=self._single.infant_rule)

    def _prediction(
        self, yearly: list[np.ndarray], years: np.ndarray, rng: np.random.Generator
    ) -> xr.Dataset:
        values = np.stack(yearly)[..., None]
        labels = {"population": self._observed["population"].values, "age": self._ages[:1], "year": years}
        return from_draws(iter(values[:, 1:]), xr.DataArray(np.moveaxis(values[:, 0], 0, -1), labels), rng)


def _single_ages(data: xr.Dataset) -> SingleAges:
    return SingleAges(rate_name(data), data, "constant-force")
