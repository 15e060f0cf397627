"""Time the valuation of 100,000 annuitants under 1,000 draws: python benchmarks/book.py

The mortality is a synthetic Lee-Carter forecast, so that the time is the valuation's and not a fit's.
Exits with an error above 10 seconds or 2 GB.
"""

import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial import RateSurface, value_book

LIVES, DRAWS, POPULATIONS = 100_000, 1_000, [f"region_{number}" for number in range(18)]
AGES, YEARS = np.arange(100), range(1991, 2091)


class SyntheticForecast:
    def __init__(self, rng: np.random.Generator) -> None:
        self.index = rng.normal(-0.015, 0.02, (1, DRAWS, len(YEARS))).cumsum(axis=-1)
        self.level = pd.Series(rng.normal(0, 0.1, len(POPULATIONS)), POPULATIONS)

    def sweep(self, years: range, populations: list[str]) -> Iterator[xr.DataArray]:
        for year in years:
            change = self.index[..., YEARS.index(year), None, None] * (1.5 - AGES / 80)
            rates = np.exp(-10.3 + 0.096 * AGES + self.level[populations].to_numpy()[:, None] + change)
            yield xr.DataArray(rates, {"population": populations}, ("chain", "draw", "population", "age"))

    def rate_surface(self, past: str) -> RateSurface:
        labels = {"chain": [0], "draw": range(DRAWS), "population": POPULATIONS, "age": AGES}
        coords = xr.Dataset(coords=labels).assign_coords(age_width=("age", np.ones(len(AGES))))
        return RateSurface("mx", coords, YEARS, 2020, self.sweep)


def main() -> None:
    rng = np.random.default_rng(1)
    ages = rng.integers(40, 101, LIVES)
    book = pd.DataFrame(
        {
            "population": rng.choice(POPULATIONS, LIVES),
            "age": ages,
            "amount": rng.lognormal(9, 0.8, LIVES),
            "deferral": np.maximum(rng.integers(60, 68, LIVES) - ages, 0),
        }
    )
    forecast = SyntheticForecast(rng)
    start = time.perf_counter()
    result = value_book(book, forecast, interest=0.02, frequency=12)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(result)
    print(f"{LIVES:,} lives, {DRAWS:,} draws: {seconds:.1f} s, {gigabytes:.2f} GB")
    if seconds > 10 or gigabytes > 2:
        sys.exit("That is above the budget of 10 s and 2 GB.")


if __name__ == "__main__":
    main()
