"""What valuation needs from a forecast: its rates, one calendar year at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import xarray as xr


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
    """

    name: Literal["mx", "qx"]
    coords: xr.Dataset
    years: range
    last_observed_year: int
    sweep: Callable[[range, list[str]], Iterator[xr.DataArray]]
    conversion: str = "constant-force"
