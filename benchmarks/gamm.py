"""Back-test the GAMM beside other models: python benchmarks/gamm.py HMD_FOLDER [--others]

Austria and Czechia are fitted over 1961-2010 and tested on 2011-2019, with default settings. --others
tests the GAMM on other countries and years instead. Exits with an error if the GAMM misses a target.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.models import GAMM, Model

MGCV_LOG_MSE, COVERAGE, SECONDS = 0.0175, (0.90, 0.98), 60
MODELS: dict[str, str | Model] = {
    "gamm": "gamm",
    "gamm, as in the paper": GAMM(errors="equal", trim=0.07, cohort_fade=None),
    "gamm, linear": GAMM(linear=True),
    "lc": "lc",
    "li-lee": "li-lee",
    "naive": "naive",
}
# Countries, the first and last years of the fit, and the last year of the test.
OTHERS = [
    (["DNK", "SWE"], 1961, 2010, 2019),
    (["BEL", "NLD"], 1955, 2000, 2015),
    (["ESP", "FRATNP"], 1975, 2005, 2017),
    (["USA"], 1960, 2000, 2015),
    (["SWE"], 1950, 1989, 2019),
    (["AUT", "FRATNP", "NLD"], 2000, 2011, 2019),
]


def load(folder: str, countries: list[str], first: int, last: int) -> xr.Dataset:
    data = bm.read_hmd(folder, countries).sel(year=slice(first, last))
    return bm.group_ages(data, [0, 1, *range(5, 110, 5)])


def back_test(data: xr.Dataset, model: str | Model, origin: int) -> dict[str, float]:
    observed = (data["deaths"] / data["exposure"]).sel(year=slice(origin + 1, None))
    start = time.process_time()
    fit = bm.fit(data.sel(year=slice(origin)), model, seed=1, cores=1, progress=False)
    forecast = fit.forecast(observed.sizes["year"])
    median = forecast.rates.median(["chain", "draw"])
    limits = forecast.predictive.quantile([0.025, 0.1, 0.9, 0.975], ["chain", "draw"])
    return {
        "MSE of log rates": float((np.log(observed / median) ** 2).mean()),
        "MSE of rates × 1e4": float(((observed - median) ** 2).mean() * 1e4),
        "80% covers": float(((limits[1] <= observed) & (observed <= limits[2])).mean()),
        "95% covers": float(((limits[0] <= observed) & (observed <= limits[3])).mean()),
        "CPU seconds": time.process_time() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="HMD deaths and exposures")
    parser.add_argument("--others", action="store_true")
    arguments = parser.parse_args()
    if arguments.others:
        rows = {
            (f"{' '.join(countries)} {first}-{origin}, to {last}", model): back_test(
                load(arguments.folder, countries, first, last), model, origin
            )
            for countries, first, origin, last in OTHERS
            for model in ("gamm", "naive")
        }
        print(pd.DataFrame(rows).T.round(4).to_string())
        return
    data = load(arguments.folder, ["AUT", "CZE"], 1961, 2019)
    table = pd.DataFrame({label: back_test(data, model, 2010) for label, model in MODELS.items()}).T
    print(table.round(4).to_string())
    error, _, _, covered, seconds = table.loc["gamm"]
    if error > MGCV_LOG_MSE or not COVERAGE[0] <= covered <= COVERAGE[1] or seconds > SECONDS:
        sys.exit(f"The GAMM must have an MSE up to {MGCV_LOG_MSE}, coverage in {COVERAGE} and {SECONDS} s.")


if __name__ == "__main__":
    main()
