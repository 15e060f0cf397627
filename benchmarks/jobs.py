"""What speed.py times. Each job runs in a process of its own, and prints its figures as JSON."""

import json
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bayesmort as bm

STRUCTURES = ["additive", "multiplicative", "cfm", "joint-k", "acfm"]
DRAWS = ["chain", "draw"]
COUNTRIES = ["AUT", "BEL", "CZE", "DNK", "ESP", "FRATNP", "HUN", "LTU", "LUX", "NLD", "POL", "SWE", "USA"]


def spain() -> xr.Dataset:
    return bm.datasets.load("spain_regions", sex="male")


def timed(work: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*args, **options), time.perf_counter() - start


def fit(data: xr.Dataset, model: str, method: str = "nuts") -> tuple[bm.Fit, float]:
    result, seconds = timed(bm.fit, data, model, method=method, seed=1, progress=False)
    if method == "nuts" and not result.diagnostics.converged:
        sys.exit(f"{model} did not converge, so its time does not count.")
    return result, seconds


def warm_up() -> None:
    """Load the libraries, as R has done before its clock starts."""
    bm.fit(spain().isel(population=[0, 1]), method="laplace", draws=10)


def gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def structures() -> dict[str, Any]:
    warm_up()
    data, rows = spain(), {}
    for name in STRUCTURES:
        fits = {method: fit(data, name, method) for method in ("nuts", "laplace", "mle")}
        exact, quick = (
            fits[method][0].rates.isel(draw=slice(None, None, 2)) for method in ("nuts", "laplace")
        )
        exact, quick = (np.log(rates.isel(year=slice(None, None, 3))) for rates in (exact, quick))
        rows[name] = {
            **{method: seconds for method, (_, seconds) in fits.items()},
            "R-hat": fits["nuts"][0].diagnostics.max_rhat,
            "ESS": fits["nuts"][0].diagnostics.min_ess,
            "laplace shift": float((abs(quick.mean(DRAWS) - exact.mean(DRAWS)) / exact.std(DRAWS)).mean()),
            "laplace width": float((quick.std(DRAWS) / exact.std(DRAWS)).mean()),
        }
    return rows


def textbook() -> float:
    from textbook import least_ess_a_second

    return least_ess_a_second(spain())


def one_fit() -> float:
    return fit(spain(), "additive")[1]


def one_draw() -> float:
    """The clock when the first draws are there."""
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    bm.fit(spain(), draws=1, tune=1, progress=False)
    return time.time()


def leave_one_out() -> float:
    cv, seconds = timed(bm.cross_validate, spain(), "additive", train=10, horizon=1, seed=1, progress=False)
    if not cv.diagnostics["converged"].all():
        sys.exit("A fold did not converge, so the time does not count.")
    return seconds


def large() -> dict[str, float]:
    folder = Path(os.environ["BAYESMORT_DATA"]) / "hmd"
    data = bm.read_hmd(folder, countries=["AUT", "BEL", "DNK", "NLD", "SWE"])
    result, seconds = fit(data.sel(age=slice(0, 99), year=slice(1970, 2019)), "cfm")
    start = time.perf_counter()
    forecast = result.forecast(100)
    forecast.summary()
    forecast.cohort(2000).annuity(65, interest=0.02)
    return {"fit": seconds, "forecast": time.perf_counter() - start, "GB": gigabytes()}


def countries(count: int) -> xr.Dataset:
    """Both sexes at ages 0-99 in 1960-2019. Past the real countries, each is a copy that strays from one."""
    real = bm.read_hmd(Path(os.environ["BAYESMORT_DATA"]) / "hmd", countries=COUNTRIES)
    real, rng = real.sel(age=slice(0, 99), year=slice(1960, 2019)).drop_attrs(), np.random.default_rng(1)
    found = []
    for number in range(count):
        own = real.isel(
            population=real["country"].values == np.unique(real["country"])[number % len(COUNTRIES)]
        )
        if number >= len(COUNTRIES):
            walk = rng.normal(0, 0.01, own.sizes["year"]).cumsum()
            drawn = rng.poisson(own["deaths"].fillna(0).values * np.exp(walk)).astype(float)
            own = own.assign(deaths=own["deaths"].copy(data=drawn))
        labels = [f"country {number}_{sex}" for sex in own["sex"].values]
        found.append(
            own.assign_coords(population=labels, country=("population", [f"country {number}"] * len(labels)))
        )
    return xr.concat(found, "population", coords="minimal", compat="override")


def many(count: str = "30") -> dict[str, float]:
    """60 populations under `gp`: seconds for the fit, and for its 50-year forecast and summary."""
    result, seconds = fit(countries(int(count)), "gp")
    forecast = timed(lambda: result.forecast(50).summary())[1]
    return {"fit": seconds, "forecast": forecast, "GB": gigabytes(), "CPU": time.process_time()}


def copies(count: str) -> dict[str, float]:
    """The Spanish set repeated, each copy with noise of its own."""
    warm_up()
    data, rng = spain()[["qx", "weight"]].drop_attrs(), np.random.default_rng(1)
    tiled = data.isel(population=np.tile(np.arange(data.sizes["population"]), int(count)))
    tiled = tiled.assign_coords(population=[f"region {at}" for at in range(tiled.sizes["population"])])
    tiled["qx"] = (tiled["qx"] * rng.lognormal(0, 0.02, tiled["qx"].shape)).clip(max=0.999)
    return {"seconds": fit(tiled, "additive")[1], "GB": gigabytes()}


def gp() -> dict[str, float]:
    """Seconds for `gp` beside `cfm`, and for ten times the populations or the years."""
    folder = Path(os.environ["BAYESMORT_DATA"]) / "hmd"
    data = bm.read_hmd(folder, countries=["SWE"]).sel(age=slice(0, 99), year=slice(2019))
    recent, old = data.sel(year=slice(1970, None)), data.sel(age=slice(55, 89))
    ten = bm.read_hmd(
        folder, countries=["AUT", "BEL", "CZE", "DNK", "ESP", "FRATNP", "HUN", "NLD", "POL", "SWE"]
    )
    for model in ("gp", "cfm"):
        fit(old.isel(year=slice(-10, None)), model)
    cases = {
        "gp": recent,
        "2 populations": old.sel(year=slice(1990, None)),
        "20 populations": ten.sel(age=slice(55, 89), year=slice(1990, 2019)),
        "20 years": old.sel(year=slice(2000, None)),
        "200 years": old.sel(year=slice(1820, None)),
    }
    return {"cfm": fit(recent, "cfm")[1]} | {name: fit(each, "gp")[1] for name, each in cases.items()}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Mortality in 2020", bm.ForecastWarning)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
