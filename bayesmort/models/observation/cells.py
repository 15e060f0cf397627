"""The data as a model sees them: a rate and a size for each cell."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.conversion import initial_exposure
from bayesmort.data.dataset import describe_cells, observed_rates, rate_name
from bayesmort.errors import DataError, DataWarning, Message, Option, warn
from bayesmort.models.observation.links import Link


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays over (population, age, year). A cell of size 0 does not enter the fit.

    `rate` is what the link models and `size` the exposure times the weight. `counted` says that the
    sizes are real exposures, and not merely proportional to them. `origins` gives each population's
    country and sex. The last `helpers` populations were added by the model, and are not reported.
    """

    populations: np.ndarray
    ages: np.ndarray
    widths: np.ndarray
    years: np.ndarray
    link: Link
    rate: np.ndarray
    size: np.ndarray
    counted: bool
    origins: dict[str, tuple[str, str]] = field(default_factory=dict)
    helpers: int = 0

    @classmethod
    def from_data(cls, data: xr.Dataset, link_name: str) -> "Cells":
        link = Link(link_name, rate_name(data))
        observed = observed_rates(data)
        size = data["exposure"].values if "exposure" in data else np.ones(observed.shape)
        size = np.nan_to_num(size * (data["weight"].values if "weight" in data else 1))
        size = np.where(observed.notnull(), size, 0)
        rate = np.where(size > 0, observed, 0)
        if link.binomial and link.rate_name == "mx":
            size = size * np.maximum(initial_exposure(1, rate), rate)
            if (excess := observed.copy(data=rate > 2)).any():
                warn(
                    Message(
                        f"The central rate is above 2 at {describe_cells(excess)}, which the logit link "
                        "reads as a probability of 1. Leave out the oldest ages, or choose ",
                        Option("link", "log"),
                        ".",
                    ),
                    DataWarning,
                )
            rate = np.minimum(rate, 2)
        if not link.binomial and link.rate_name == "qx" and (certain := observed.copy(data=rate == 1)).any():
            raise DataError(
                f"qx is 1 at {describe_cells(certain)}, which needs ", Option("link", "logit"), "."
            )
        coords = (data[name].values for name in ("population", "age", "age_width", "year"))
        populations, ages, widths, years = coords
        countries = data["country"].values if "country" in data.coords else populations
        sexes = data["sex"].values if "sex" in data.coords else ["total"] * len(populations)
        origins = dict(zip(populations, zip(countries, sexes, strict=True), strict=True))
        rate = link.from_data(rate)
        return cls(populations, ages, widths, years, link, rate, size, "exposure" in data, origins)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size.shape

    @cached_property
    def observed(self) -> np.ndarray:
        return self.size > 0

    @cached_property
    def years_observed(self) -> np.ndarray:
        """Whether any age has weight, over (population, year)."""
        return self.size.sum(1) > 0

    @cached_property
    def cohorts_observed(self) -> np.ndarray:
        """Whether any cell of a cohort has weight, over (population, cohort)."""
        return np.array([np.bincount(self.cohort_index.ravel(), seen.ravel()) > 0 for seen in self.observed])

    @cached_property
    def at_bounds(self) -> np.ndarray:
        """The observed cells whose rate, 0 or 1, has no logarithm or logit."""
        return self.observed & ((self.rate == 0) | (self.link.binomial & (self.rate >= 1)))

    @cached_property
    def cohorts(self) -> np.ndarray:
        return np.arange(self.years[0] - self.ages[-1], self.years[-1] - self.ages[0] + 1)

    @cached_property
    def cohort_index(self) -> np.ndarray:
        """Each (age, year) cell's place among the cohorts."""
        return self.years - self.ages[:, None] - self.cohorts[0]

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"population": self.populations, "age": self.ages, "year": self.years, "cohort": self.cohorts}

    def informing(self, dims: tuple[Hashable, ...]) -> np.ndarray:
        """Whether the data bear on each element of an index, whose `dims` end in "year" or "cohort"."""
        seen = self.cohorts_observed if dims[-1] == "cohort" else self.years_observed
        return seen if "population" in dims else seen.sum(0) > 0

    def select(self, populations: Sequence[int] | np.ndarray) -> "Cells":
        at = np.asarray(populations)
        return replace(
            self, populations=self.populations[at], rate=self.rate[at], size=self.size[at], helpers=0
        )

    def without(self, mask: np.ndarray) -> "Cells":
        return replace(self, size=np.where(mask, 0, self.size))

    def deviances(self, predictor: np.ndarray) -> np.ndarray:
        fit = self.rate * predictor - self.link.cumulant(predictor)
        return np.where(self.observed, 2 * self.size * np.maximum(self._saturated - fit, 0), 0)

    @cached_property
    def _saturated(self) -> np.ndarray:
        return self.link.saturated(self.rate)

    def residuals(self, predictor: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals on the link's scale, and their sampling variances (infinite where unobserved).

        A residual is log(actual / expected) where deaths are many, and tends to the working residual,
        actual / expected − 1, where they are few. So it stays finite and nearly unbiased at zero deaths.
        """
        mean = np.clip(self.link.mean(predictor), 1e-12, 1 - 1e-12 if self.link.binomial else np.inf)
        size = np.where(self.observed, self.size, 1) / dispersion
        residual = _log_ratio(size * self.rate, size * mean)
        if self.link.binomial:
            residual = residual - _log_ratio(size * (1 - self.rate), size * (1 - mean))
        variance = 1 / (size * self.link.variance(mean))
        return np.where(self.observed, residual, 0), np.where(self.observed, variance, np.inf)

    def dispersion(self, predictor: np.ndarray) -> np.ndarray:
        """Mean deviance as a population effect times an age effect, over (population, age, 1)."""
        return pooled_ratio(self.deviances(predictor).sum(-1), self.degrees.sum(-1))[..., None]

    @cached_property
    def degrees(self) -> np.ndarray:
        """Each cell's expected deviance over φ: 1, except in a series that is mostly zeros.

        Such cells have little deviance whatever φ is, so counting them in full would drive φ towards 0.
        """
        zeros = (self.observed & (self.rate == 0)).sum(-1) / np.maximum(self.observed.sum(-1), 1)
        deaths = -np.log(np.maximum(zeros, 0.5))
        expected = 2 * (np.log(2) * deaths**2 - special.xlogy(deaths, deaths))
        return np.minimum(expected, 1)[..., None] * self.observed


def pooled_ratio(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Smooth total / count over (population, age) as the product of a row and a column effect."""
    overall = max(total.sum() / max(count.sum(), 1), 1e-30)
    typical = np.median(total[count > 0] / count[count > 0]) if count.any() else overall
    relative = total / max(typical, overall * 1e-6)
    rows, columns = np.ones((total.shape[0], 1)), np.ones(total.shape[1])
    for _ in range(5):
        # A pseudo-count keeps an empty or constant row or column away from zero.
        columns = ((relative / rows).sum(0) + np.median(columns) / 10) / (count.sum(0) + 0.1)
        rows = (((relative / columns).sum(1) + 0.1) / (count.sum(1) + 0.1))[:, None]
    return max(typical, overall * 1e-6) * rows * columns


def _log_ratio(actual: np.ndarray, expected: np.ndarray, cushion: float = 2.0) -> np.ndarray:
    padded = expected + cushion
    return np.log1p((actual - expected) / padded) * padded / expected + 0.5 / padded
