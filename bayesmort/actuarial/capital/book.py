"""What a valuation rested on, kept so that its risk can be studied afterwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.actuarial.capital.at_risk import AtRisk
from bayesmort.actuarial.portfolio.benefits import Terms
from bayesmort.actuarial.portfolio.members import ValuationDate
from bayesmort.actuarial.portfolio.mortality import ForecastMortality, TableMortality
from bayesmort.actuarial.surface import DIMS, Projected, SurfaceReader
from bayesmort.errors import DataError, noting_warnings


@dataclass(frozen=True, eq=False)
class Book:
    """The lives, the terms and the mortality of a valuation.

    `reading` holds the conversion, closure and last age with which a forecast is read, and `seed` gives the
    first year's individual deaths.
    """

    lives: pd.DataFrame
    terms: Terms
    when: ValuationDate
    source: Projected | TableMortality
    past: str
    reading: tuple[Any, ...]
    seed: int

    @property
    def has_years(self) -> bool:
        """Whether it is known how the mortality's draws, if it has any, unfold from year to year."""
        return not isinstance(self.source, TableMortality) or self.source.draws().size == 1

    @cached_property
    def forecasts(self) -> list[Any]:
        """The forecast and then, for a scheme's, its reference. Mortality without draws is left out."""
        if not self.has_years:
            raise DataError(
                "A LifeTable's draws do not say what becomes known in which year. Give value_book the "
                "forecast itself in place of its cohort() or period()."
            )
        found: list[Any] = []
        source: Any = self.source
        while isinstance(source, Projected):
            sizes = source.rate_surface("fitted").coords.sizes
            found += [source] * (sizes["chain"] * sizes["draw"] > 1)
            source = None if link_of(source) is None else source.reference  # type: ignore[attr-defined]
        return found

    @cached_property
    def at_risk(self) -> AtRisk:
        if isinstance(self.source, TableMortality):
            return AtRisk(self.lives, self.source, self.terms)
        mortality = ForecastMortality(self.reader(self.source, self.past), self.when)
        return AtRisk(self.lives, mortality, self.terms)

    def reader(self, forecast: Projected, past: str = "fitted") -> SurfaceReader:
        with noting_warnings(hold=True):  # value_book has warned of these choices already
            return SurfaceReader(forecast.rate_surface(past), *self.reading)


def link_of(forecast: Any) -> xr.Dataset | None:
    """How a scheme's forecast rests on its reference (see `RelativeForecast.link`), or None for any other."""
    return getattr(forecast, "link", None)


def last_seen(forecast: Any) -> int:
    """The last year of a forecast's data. A scheme's experience may end later than its reference's data."""
    surface, link = forecast.rate_surface("fitted"), link_of(forecast)
    last = max(surface.last_observed_year, 0 if link is None else int(link["last_year"]))
    return min(last, surface.years[-1] - 1)


def year_of(forecast: Any, year: int, populations: list[str], observed: bool = False) -> xr.DataArray:
    """One future year's rates over DIMS: the underlying ones, or those that would be published."""
    if observed and hasattr(forecast, "predictive"):
        return forecast.predictive.sel(year=year, population=populations).transpose(*DIMS)
    (rates,) = forecast.rate_surface("fitted").sweep(range(year, year + 1), populations)
    return rates.transpose(*DIMS)
