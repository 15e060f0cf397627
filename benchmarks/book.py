"""Time the valuation of 100,000 lives under 1,000 draws: python benchmarks/book.py

It values a book of plain annuities at whole ages, and then a scheme with exact ages, spouses and every other
benefit. The mortality is a synthetic Lee-Carter forecast, so that no time goes into a fit.
Exits with an error if the scheme takes over 5 times as long as the annuities, or over 2 GB.
"""

import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial import RateSurface, value_book

LIVES, DRAWS, DATE = 100_000, 1_000, pd.Timestamp("2021-06-30")
POPULATIONS = [f"region_{number}_{sex}" for number in range(9) for sex in ("female", "male")]
AGES, YEARS = np.arange(100), range(1991, 2101)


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


def annuities(rng: np.random.Generator) -> pd.DataFrame:
    ages = rng.integers(40, 101, LIVES)
    return pd.DataFrame(
        {
            "population": rng.choice(POPULATIONS, LIVES),
            "age": ages,
            "amount": rng.lognormal(9, 0.8, LIVES),
            "deferral": np.maximum(rng.integers(60, 68, LIVES) - ages, 0),
        }
    )


def scheme(rng: np.random.Generator) -> pd.DataFrame:
    ages, retirement = rng.uniform(40, 101, LIVES), rng.integers(60, 68, LIVES)
    births = [
        DATE - pd.to_timedelta((each * 365.25).round(), "D")
        for each in (ages, ages + rng.uniform(-8, 8, LIVES))
    ]
    return pd.DataFrame(
        {
            "population": rng.choice(POPULATIONS, LIVES),
            "date_of_birth": births[0],
            "amount": rng.lognormal(9, 0.8, LIVES),
            "retirement_age": retirement,
            "guarantee": rng.choice([0, 5, 10], LIVES),
            "indexation": rng.choice([0, 0.02, 0.03], LIVES),
            "lump_sum": rng.lognormal(10, 0.8, LIVES) * (ages < retirement - 0.01),
            "spouse_fraction": 0.5,
            "proportion_married": 0.8,
            "spouse_date_of_birth": births[1],
        }
    )


def main() -> None:
    rng, seconds = np.random.default_rng(1), []
    books = {"annuities": (annuities(rng), None), "scheme": (scheme(rng), DATE)}
    forecast = SyntheticForecast(rng)
    for name, (book, date) in books.items():
        start = time.process_time()
        result = value_book(book, forecast, interest=0.02, date=date, frequency=12)
        seconds.append(time.process_time() - start)
        print(f"{name}: best estimate {result.best_estimate:,.0f} in {seconds[-1]:.1f} s of one core")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"The scheme took {seconds[1] / seconds[0]:.1f} times as long. The peak memory was {peak:.2f} GB.")
    if seconds[1] > 5 * seconds[0] or peak > 2:
        sys.exit("That is above the budget of 5 times and 2 GB.")


if __name__ == "__main__":
    main()
