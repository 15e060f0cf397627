"""Lee-Carter as first published: a singular value decomposition, and no likelihood."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.data.dataset import rate_name
from bayesmort.data.grouping import group_ages
from bayesmort.errors import DataError, DataWarning, Message, Option, check_choice, check_count, warn
from bayesmort.models.base import Model
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.observation.working import finite_levels
from bayesmort.models.point import as_posterior
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.solving import Settings, Solution
from bayesmort.models.structures.lee_carter import LC
from bayesmort.models.time_series import fill_gaps

_MAX_SWEEPS = 2000


@dataclass(frozen=True, kw_only=True, repr=False)
class ClassicalLC(Model):
    """The Lee-Carter model, a[x] + b[x] k[t], by singular value decomposition of the log rates.

    It has only a point estimate, and is fitted as "mle" whatever method is asked for.

    Parameters
    ----------
    last_age
        An age that pools all those above it. By default no ages are pooled.
    match_deaths
        Whether each k[t] is solved again so that the year's fitted deaths equal its observed deaths.

    References
    ----------
    Lee and Carter (1992), Journal of the American Statistical Association 87, 659-671.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), bm.models.ClassicalLC(last_age=90))
    """

    name = "classical-lc"

    last_age: int | None = None
    match_deaths: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("match_deaths", self.match_deaths, (True, False))
        if self.last_age is not None:
            object.__setattr__(self, "last_age", check_count("last_age", self.last_age, least=0))
        if self.priors or self.likelihood == "negative-binomial":
            raise ValueError(
                "The classical-lc model takes neither priors nor the negative binomial. Use 'lc'."
            )

    def fitting_method(self, requested: str) -> str:
        return "mle"

    def prepare_data(self, data: xr.Dataset) -> xr.Dataset:
        ages = data["age"].values
        if self.last_age is None or self.last_age == ages[-1]:
            return data
        if self.last_age not in ages:
            raise DataError(
                Option("last_age"),
                f" must start one of the data's age groups, {ages[0]} to {ages[-1]}; got {self.last_age}.",
            )
        if rate_name(data) == "qx":
            raise DataError(
                Option("last_age"),
                " pools central rates, and the data hold probabilities. Select the ages instead: ",
                Option("where", {"age": f"..{self.last_age}"}, f"data.sel(age=slice({self.last_age}))"),
                ".",
            )
        return group_ages(data, [*ages[ages <= self.last_age], ages[-1] + data["age_width"].values[-1]])

    def solve(
        self, cells: Cells, likelihood: Likelihood, settings: Settings, rng: np.random.Generator
    ) -> Solution:
        if (seen := cells.observed.sum(-1)).min() < 2:
            population, age = np.unravel_index(seen.argmin(), seen.shape)
            raise DataError(
                f"Population {cells.populations[population]!r} has {seen.min()} usable years at age "
                f"{cells.ages[age]}, and a[x] and b[x] need 2. Drop the age, or lower ",
                Option("last_age"),
                " or clip.",
            )
        parts = map(_decompose, _levels(cells), cells.observed)
        ax, bx, kt, settled = map(np.array, zip(*parts, strict=True))
        if self.match_deaths and not cells.counted and np.isin(cells.size, (0, 1)).all():
            warn(
                Message(
                    "The data hold no exposure or weight, so k[t] cannot be matched to deaths and stays "
                    "as the SVD gave it. Accept that with ",
                    Option("match_deaths", False),
                    ".",
                ),
                DataWarning,
            )
        elif self.match_deaths:
            kt = _matching_deaths(cells, ax, bx, kt)
        kt = fill_gaps(kt, cells.years_observed, trending=True)
        values = xr.Dataset(
            {
                "ax": (("population", "age"), ax),
                "bx": (("population", "age"), bx),
                "kt": (("population", "year"), kt),
            }
        )
        values = values if len(kt) > 1 else values.squeeze("population")
        posterior = as_posterior(
            values, self.trends(), cells, likelihood, ax[..., None] + bx[..., None] * kt[:, None]
        )
        failure = ""
        if not settled.all():
            failure = Message(
                f"the SVD of {cells.populations[settled.argmin()]!r} did not settle around its missing "
                "cells. Use 'lc', or lower ",
                Option("last_age"),
            )
        return Solution(posterior, failure=failure)

    def trends(self) -> tuple[Trend, ...]:
        return (Trend("walk", ("kt",)),)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        return LC().surface(values, cells)

    def describe(self, data: xr.Dataset) -> str:
        return f"SVD on the {self.likelihood_for(data).link} scale"

    def shares_trends(self) -> bool:
        return False


def _levels(cells: Cells) -> np.ndarray:
    """The rates on the link's scale, once those of 0 or 1 are moved inside."""
    if (bare := ~(cells.observed & ~cells.at_bounds).any(-1)).any():
        population, age = np.argwhere(bare)[0]
        raise DataError(
            f"Every rate of {cells.populations[population]!r} at age {cells.ages[age]} is 0 or 1, so none "
            "has a logarithm or logit. Use 'lc', lower ",
            Option("last_age"),
            ", or merge ages with ",
            Option("group_ages", text="bayesmort.group_ages"),
            ".",
        )
    if (moved := cells.at_bounds).any():
        population, age, year = np.argwhere(moved)[0]
        warn(
            Message(
                f"{moved.sum()} rates of 0 or 1, the first in {cells.populations[population]!r} at age "
                f"{cells.ages[age]} in {cells.years[year]}, have no logarithm or logit. For the SVD each "
                "moves halfway to the nearest other rate at its age. Lower ",
                Option("last_age"),
                ", or use 'lc', which takes them as they are.",
            ),
            DataWarning,
        )
    return finite_levels(cells)


def _decompose(level: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The least-squares a, b and k over the observed cells, and whether they settled around missing ones."""
    years = observed.sum(0) > 0
    filled = fill_gaps(level, observed, trending=False)[:, years]
    missing = ~observed[:, years]
    for _ in range(_MAX_SWEEPS):
        ax = filled.mean(1, keepdims=True)
        left, singular, right = np.linalg.svd(filled - ax, full_matrices=False)
        fitted = ax + singular[0] * np.outer(left[:, 0], right[0])
        if settled := not missing.any() or abs(fitted - filled)[missing].max() < 1e-7:
            break
        filled = np.where(missing, fitted, filled)
    kt, total = np.zeros(len(years)), left[:, 0].sum()
    kt[years] = singular[0] * right[0] * total
    return ax[:, 0], left[:, 0] / total, kt, bool(settled)


def _matching_deaths(cells: Cells, ax: np.ndarray, bx: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Newton's method on each year's log total, which is close to linear in k."""
    deaths, kt = (cells.size * cells.rate).sum(1), start
    with np.errstate(all="ignore"):
        for _ in range(50):
            mean = cells.link.mean(ax[..., None] + bx[..., None] * kt[:, None])
            expected = (cells.size * mean).sum(1)
            slope = (cells.size * cells.link.variance(mean) * bx[..., None]).sum(1) / expected
            gap = np.log(deaths / expected)
            kt = kt + gap / slope
    solved = (abs(gap) < 1e-9) & np.isfinite(kt)
    if (failed := ~solved & cells.observed.any(1)).any():
        population, year = np.argwhere(failed)[0]
        warn(
            Message(
                f"No k[t] gives the observed deaths in {failed.sum()} years, the first {cells.years[year]} "
                f"in {cells.populations[population]!r}. They keep the k[t] of the SVD. Consider ",
                Option("match_deaths", False),
                ".",
            ),
            DataWarning,
        )
    return np.where(solved, kt, start)
