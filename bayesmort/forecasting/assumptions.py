"""What the user assumes about shocks and the long run: checked, saved, and put into words."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.inputs import is_number
from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import Option, OptionError, check_count
from bayesmort.models.gp.constants import CONVERGENCE_YEARS, TAPER_AGES

# A larger yearly rate is most likely a percentage.
_MAX_RATE = 0.1


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `Fit.forecast` of these names. Rates by age are held as (age, rate) pairs."""

    shock_half_life: float | None = None
    shock_probability: float = 0.0
    shock_size: float | None = None
    long_term_rate: float | tuple[tuple[int, float], ...] | None = None
    convergence_years: int = CONVERGENCE_YEARS

    @classmethod
    def checked(
        cls,
        shock_half_life: Any = None,
        shock_probability: Any = None,
        shock_size: Any = None,
        long_term_rate: Any = None,
        convergence_years: Any = None,
    ) -> "Assumptions":
        half_life, probability = shock_half_life, shock_probability or 0.0
        if half_life is not None and not ((is_number(half_life) or half_life == math.inf) and half_life >= 0):
            raise OptionError("shock_half_life", f"must be a number of years, 0 or more; got {half_life!r}.")
        if not is_number(probability) or not 0 <= probability <= 1:
            raise OptionError(
                "shock_probability", f"must be a yearly chance from 0 to 1; got {probability!r}."
            )
        if shock_size is not None and not (is_number(shock_size) and 0 < shock_size <= 5):
            raise OptionError(
                "shock_size", f"must lie between 0 and 5, such as 0.15 for 15% more; got {shock_size!r}."
            )
        if shock_size is not None and not probability:
            raise OptionError("shock_size", "needs a ", Option("shock_probability"), " above 0.")
        if convergence_years is not None and long_term_rate is None:
            raise OptionError("convergence_years", "needs a ", Option("long_term_rate"), ".")
        return cls(
            None if half_life is None else float(half_life),
            float(probability),
            None if shock_size is None else float(shock_size),
            None if long_term_rate is None else _rates(long_term_rate),
            CONVERGENCE_YEARS
            if convergence_years is None
            else check_count("convergence_years", convergence_years, 0),
        )

    def as_json(self) -> dict[str, Any]:
        return vars(self) | ({"shock_half_life": "inf"} if self.shock_half_life == math.inf else {})

    @classmethod
    def from_json(cls, saved: Mapping[str, Any] | None) -> "Assumptions":
        """A forecast that was saved without any let its shocks pass at once."""
        if saved is None:
            return cls(shock_half_life=0.0)
        half_life, rate = saved["shock_half_life"], saved["long_term_rate"]
        return cls(
            **{
                **saved,
                "shock_half_life": None if half_life is None else float(half_life),
                "long_term_rate": tuple(map(tuple, rate)) if isinstance(rate, list) else rate,
            }
        )

    def rates_at(self, ages: np.ndarray) -> np.ndarray:
        """The long-term rate: linear between the given ages, and tapering to 0 at the oldest beyond them."""
        given: Any = self.long_term_rate
        knots, rates = map(list, zip(*(given if isinstance(given, tuple) else [(0, given)]), strict=True))
        for age, rate in zip(TAPER_AGES, (rates[-1], 0.0), strict=True):
            if age > knots[-1]:
                knots, rates = [*knots, age], [*rates, rate]
        return np.interp(ages, knots, rates)

    def in_words(self, shock_years: tuple[int, ...], runs_off: bool) -> dict[str, str]:
        """`runs_off` says whether the declared years are recent enough to reach into the forecast."""
        speed = {
            None: "runs off at an uncertain speed, and a part may stay",
            0: "passes at once",
            1: "halves every year",
            math.inf: "stays for good",
        }.get(self.shock_half_life) or f"halves every {self.shock_half_life:g} years"
        past = ", ".join(map(str, shock_years)) + (
            f"; the excess {speed}" if runs_off else "; the excess is over"
        )
        size = "as large as the declared ones" if self.shock_size is None else f"of {self.shock_size:+.0%}"
        future = f"a {100 * self.shock_probability:g}% chance a year, {size}; each {speed}"
        improvement = "continues as the model finds it"
        if isinstance(rate := self.long_term_rate, tuple):
            shown = ", ".join(f"{each:.2%} at {age}" for age, each in rate[:: math.ceil(len(rate) / 5)])
            improvement = f"moves to rates by age ({shown}) over {self.convergence_years} years"
        elif rate is not None:
            taper = "tapering to 0 from age {:g} to {:g}".format(*TAPER_AGES)
            improvement = f"moves to {rate:.2%} a year over {self.convergence_years} years, {taper}"
        return {
            "improvement": improvement,
            "past shocks": past if shock_years else "none declared",
            "future shocks": future if self.shock_probability else "none",
        }


def _rates(given: Any) -> float | tuple[tuple[int, float], ...]:
    if isinstance(given, xr.DataArray) and given.dims == ("age",) and "age" in given.coords:
        given = given.to_series()
    pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else [(0, given)]
    ages = [age for age, _ in pairs]
    whole = all(isinstance(age, numbers.Real) and age in range(OLDEST_AGE + 1) for age in ages)
    if not (pairs and whole and len(set(ages)) == len(ages)) or not all(
        is_number(rate) and abs(rate) <= _MAX_RATE for _, rate in pairs
    ):
        raise OptionError(
            "long_term_rate",
            f"must be a yearly fall of at most {_MAX_RATE}, such as 0.015 for 1.5%, or a dict or "
            f"Series of such by whole age; got {str(given)[:80]}.",
        )
    return float(given) if is_number(given) else tuple(sorted((int(age), float(rate)) for age, rate in pairs))
