"""Back-tests by country: the long run, gaps between the sexes, small populations, a published study."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm

DATA = Path(os.environ["BAYESMORT_DATA"])
COUNTRIES = ["AUT", "BEL", "DNK", "ESP", "FRATNP", "NLD", "SWE", "USA"]
TURBULENT = ["CZE", "HUN", "LTU", "LUX", "POL"]
ORIGINS, WINDOW, LAST_YEAR, LONGEST = range(1974, 2015, 5), 30, 2019, 25
BANDS = {"rates, 1-5": (1, 5), "rates, 6-15": (6, 15), "rates, 16-25": (16, 25)}
AGE_BANDS = {
    "0-19": slice(19),
    "20-39": slice(20, 39),
    "men 20-39": slice(20, 39),
    "40-64": slice(40, 64),
    "65-99": slice(65, 99),
}
# The codes of the countries in Park's study, with the mean squared errors of its best network.
STUDY = {
    "AUT": "Austria",
    "BEL": "Belgium",
    "CZE": "Czech Republic",
    "DNK": "Denmark",
    "ESP": "Spain",
    "FRATNP": "France",
    "HUN": "Hungary",
    "NLD": "Netherlands",
    "POL": "Poland",
    "SWE": "Sweden",
    "USA": "United States",
}
DRAWS = 1000


@cache
def hmd(*codes: str) -> xr.Dataset:
    return bm.read_hmd(DATA / "hmd", countries=list(codes)).sel(year=slice(1950, None))


def windows(codes: list[str], origins: range = ORIGINS) -> Iterator[tuple[xr.Dataset, xr.Dataset]]:
    """The years up to each origin, and those after it, at ages 55-89."""
    for code in codes:
        data = hmd(code).sel(age=slice(55, 89), year=slice(LAST_YEAR))
        for origin in origins:
            if origin - data["year"][0] >= 20:
                yield (
                    data.sel(year=slice(origin - WINDOW + 1, origin)),
                    data.sel(year=slice(origin + 1, origin + LONGEST)),
                )


def fitted(data: xr.Dataset, model: str, method: str, **options: object) -> bm.Fit:
    return bm.fit(data, model, method=method, seed=1, progress=False, **options)


def scored(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Rows of CRPS and of whether the 80% and 95% intervals hold, from draws along the first axis."""
    ordered, count = np.sort(draws, axis=0).reshape(len(draws), -1), len(draws)
    truth = truth.ravel()
    crps = abs(ordered - truth).mean(0) - (2 * np.arange(count) + 1 - count) @ ordered / count**2
    rank = (ordered < truth).mean(0)
    return np.column_stack([100 * crps, abs(rank - 0.5) <= 0.4, abs(rank - 0.5) <= 0.475])


def years_lived(rates: np.ndarray) -> np.ndarray:
    """Over the ages of the last axis."""
    return (np.exp(rates - rates.cumsum(-1)) * -np.expm1(-rates) / np.maximum(rates, 1e-12)).sum(-1)


def annuity(rates: np.ndarray) -> np.ndarray:
    """Yearly in advance at 2%, along the diagonal of the last two axes."""
    rates = np.diagonal(rates, axis1=-2, axis2=-1)
    return np.exp(rates - rates.cumsum(-1)) @ 1.02 ** -np.arange(rates.shape[-1])


def long_run(model: str, method: str, codes: list[str] = COUNTRIES) -> dict[str, np.ndarray]:
    """Each country's two sexes on their own, scored at ages 65-89."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in (*BANDS, "annuity", "gap")}
    for train, test in windows(codes):
        horizon, old = test.sizes["year"], {"age": slice(65, None)}
        forecast = fitted(train, model, method).forecast(horizon, draws=DRAWS)
        draws, truth = (
            forecast.predictive.sel(old).values[0],
            (test["deaths"] / test["exposure"]).sel(old).values,
        )
        for name, (first, last) in BANDS.items():
            logs = (np.log(np.maximum(each[..., first - 1 : last], 1e-5)) for each in (draws, truth))
            found[name].append(scored(*logs))
        if horizon == LONGEST:
            found["annuity"].append(scored(annuity(draws) / annuity(truth), np.ones(2)))
        for ahead in (5, 10):
            if ahead <= horizon:
                found["gap"].append(
                    scored(*(np.diff(years_lived(each[..., ahead - 1])) for each in (draws, truth)))
                )
    return {name: np.vstack(rows).mean(0) for name, rows in found.items()}


def thinned(model: str, method: str, deaths: int = 500) -> dict[str, np.ndarray]:
    """Each country and sex with its deaths thinned at random, against the whole country's outcome."""
    rng, found = np.random.default_rng(1), {1: [], 5: []}
    for train, test in windows(COUNTRIES, ORIGINS[1::2]):
        for at in range(2):
            whole = train.isel(population=[at])
            share = deaths / float(whole["deaths"].sum("age").mean())
            kept = rng.binomial(whole["deaths"].values.round().astype(int), share)
            small = whole.assign(deaths=whole["deaths"].copy(data=kept), exposure=share * whole["exposure"])
            draws = fitted(small, model, method).forecast(5, draws=DRAWS).rates.values[0, :, 0]
            truth = (test["deaths"] / test["exposure"]).values[at]
            for ahead, rows in found.items():
                rows.append(scored(*(years_lived(each[..., ahead - 1]) for each in (draws, truth))))
    return {f"{ahead} ahead": np.vstack(rows).mean(0) for ahead, rows in found.items()}


def by_age(model: str, method: str) -> dict[str, np.ndarray]:
    """Log rates at all ages, up to ten years ahead, in bands of age. Each country is fitted alone."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in AGE_BANDS}
    for code in COUNTRIES:
        for origin in (1999, 2009):
            data = hmd(code).sel(age=slice(99), year=slice(origin - WINDOW + 1, origin + 10))
            forecast = fitted(data.sel(year=slice(origin)), model, method).forecast(10, draws=DRAWS)
            truth = (data["deaths"] / data["exposure"]).sel(year=slice(origin + 1, None))
            for name, cells in AGE_BANDS.items():
                men = {"population": int(np.argmax(data["sex"].values == "male"))} if "men" in name else {}
                both = (each.sel(age=cells).isel(men).values for each in (forecast.predictive[0], truth))
                found[name].append(scored(*(np.log(np.maximum(each, 1e-5)) for each in both)))
    return {name: np.vstack(rows).mean(0) for name, rows in found.items()}


def published(model: str, method: str, together: bool) -> pd.Series:
    """The mean squared error of log rates in 2006-2015 over that of the best network, by country."""

    def floored_log(rates: np.ndarray) -> np.ndarray:
        return np.log(np.where(rates > 0, np.minimum(rates, 1), 9e-6))

    errors = []
    for codes in [tuple(STUDY)] if together else [(code,) for code in STUDY]:
        data = hmd(*codes).sel(age=slice(0, 99), year=slice(1959, 2015))
        train, test = data.sel(year=slice(2005)), data.sel(year=slice(2006, None))
        draws = fitted(train, model, method).forecast(10, draws=DRAWS).predictive.values[0]
        squares = (floored_log(draws).mean(0) - floored_log((test["deaths"] / test["exposure"]).values)) ** 2
        errors.append(pd.Series(squares.mean((1, 2)), data["country"].values))
    best = pd.read_csv(DATA.parent / "reference/published/park_log_mse.tsv", sep="\t", index_col=0)["DL_all"]
    ratios = pd.concat(errors).groupby(level=0).mean().rename(STUDY) / best[list(STUDY.values())]
    return pd.concat([pd.Series({"geometric mean": np.exp(np.log(ratios).mean())}), ratios])
