"""Which country, sex and age band each series belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Option
from bayesmort.models.observation.cells import Cells

_MIN_YEARS = 3


@dataclass(frozen=True, eq=False)
class Grouping:
    """`country` and `sex` number the populations, and `band` the ages, by their place among the labels."""

    country: np.ndarray
    sex: np.ndarray
    band: np.ndarray
    labels: dict[str, np.ndarray]

    @classmethod
    def of(cls, cells: Cells, split: tuple[int, ...]) -> "Grouping":
        countries, sexes = zip(*(cells.origins[label] for label in cells.populations), strict=True)
        country, countries = pd.factorize(np.array([*map(str, countries)], dtype=object))
        sex, sexes = pd.factorize(np.array([*map(str, sexes)], dtype=object))
        _, first, band = np.unique(np.searchsorted(split, cells.ages, "right"), True, True)
        return cls(country, sex, band, {"country": countries, "sex": sexes, "band": cells.ages[first]})

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over (country, band, ...) of values over (population, age, ...)."""
        sums = np.zeros((len(self.labels["country"]), len(self.labels["band"]), *values.shape[2:]))
        np.add.at(sums, (self.country[:, None], self.band), values)
        return sums

    def broadcast(self, values: np.ndarray) -> np.ndarray:
        """Values over (country, band, ...) as each series sees them, over (population, age, ...)."""
        return values[self.country[:, None], self.band]

    def shares(self, cells: Cells) -> np.ndarray:
        """The weights, over (country, band), that average k_ct into k_t."""
        series = self.total(cells.observed.sum(-1) > 0)
        return series / series.sum()

    def check(self, cells: Cells) -> None:
        years = (self.total(cells.observed) > 0).sum(-1)
        if years.min() < _MIN_YEARS:
            country, band = np.unravel_index(years.argmin(), years.shape)
            raise DataError(
                f"{self.labels['country'][country]!r} has {years.min()} usable years in the age band from "
                f"{self.labels['band'][band]}, and its covariate needs {_MIN_YEARS}. Change split, or "
                "leave the country out."
            )
        for sex, label in enumerate(self.labels["sex"]):
            if not (seen := cells.observed[self.sex == sex].any((0, 2))).all():
                raise DataError(
                    f"No cell is usable for sex {label!r} at age {cells.ages[seen.argmin()]}, so its level "
                    "is unknown. Leave that age out, or merge it with ",
                    Option("group_ages", text="bayesmort.group_ages"),
                    ".",
                )
