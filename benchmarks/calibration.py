"""How often the intervals hold, and how close the forecasts come: python benchmarks/calibration.py

Prints the tables of docs/benchmarks.md. BAYESMORT_DATA must hold hmd/ with HMD's deaths and exposures.
Name parts to run only those: spain, hmd, corners, horizons, pandemic, cohort.
"""

import argparse
import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from tabular import print_table

import bayesmort as bm

STRUCTURES = ["additive", "multiplicative", "cfm", "joint-k", "acfm"]
SEXES = ("male", "female")
# MSE × 1e4 of CvmortalityMult 1.1.1 on the same folds, with the drift of its random walk restored.
R_MSE = {"male": [1.181, 1.409, 1.056, 1.172, 1.174], "female": [0.702, 1.073, 0.690, 0.784, 1.743]}
METHOD = "nuts"


def validate(data: xr.Dataset, models: list[str], **folds: int) -> bm.CrossValidation:
    return bm.cross_validate(data, models, method=METHOD, seed=1, **folds)


def columns(scores: pd.DataFrame) -> pd.DataFrame:
    table = 100 * scores[["coverage_80", "coverage_95"]].set_axis(["80% holds", "95% holds"], axis=1)
    scaled = {"MSE × 1e4": 1e4 * scores["mse"], "MAE × 1e3": 1e3 * scores["mae"]}
    return table.round(1).assign(**scaled, **{"CRPS × 1e3": 1e3 * scores["crps"]}).round(3)


@cache
def countries(sex: str | None) -> xr.Dataset:
    data = bm.read_hmd(Path(os.environ["BAYESMORT_DATA"]) / "hmd", sex=sex)
    return data.sel(age=slice(0, 99), year=slice(1970, None))


@cache
def hmd_validation(sex: str, first_age: int) -> bm.CrossValidation:
    data = countries(sex).sel(age=slice(50, 89) if first_age else slice(None), year=slice(2019))
    return validate(data, ["cfm", "acfm", "naive"], train=25, horizon=5)


def spain() -> pd.DataFrame:
    tables = {}
    for sex in SEXES:
        cv = validate(bm.datasets.load("spain_regions", sex=sex), STRUCTURES, train=10, horizon=5)
        r_mse = pd.Series(R_MSE[sex], STRUCTURES)
        tables[sex] = columns(cv.scores(stacked=True)).assign(**{"R's MSE × 1e4": r_mse})
    return pd.concat(tables, names=["sex"])


def hmd() -> pd.DataFrame:
    tables = {
        (sex, ages): columns(hmd_validation(sex, first).scores())
        for sex in SEXES
        for first, ages in ((50, "50-89"), (0, "0-99"))
    }
    return pd.concat(tables, names=["sex", "ages"])


def corners() -> pd.DataFrame:
    """Coverage at ages 0-99, by ten years of age and by country."""
    table = {}
    for sex in SEXES:
        by_age, by_country = (hmd_validation(sex, 0).scores(by=by) for by in ("age", "population"))
        for model in ("cfm", "acfm"):
            ages = by_age.loc[model].groupby(lambda age: f"{age // 10 * 10}-{age // 10 * 10 + 9}").mean()
            rows = pd.concat([ages, by_country.loc[model].rename(lambda label: label.split("_")[0])])
            table[f"{sex}, {model}"] = both_levels(rows)
    return pd.DataFrame(table).rename_axis("80% / 95% hold")


def horizons() -> pd.DataFrame:
    """Ages 50-89, from every second origin that leaves 20 years to test."""
    table = {}
    for sex in SEXES:
        data = countries(sex).sel(age=slice(50, 89), year=slice(2019))
        scores = validate(data, ["cfm", "acfm", "naive"], train=25, horizon=20, step=2).scores(by="horizon")
        for model in ("cfm", "acfm", "naive"):
            table[f"{sex}, {model}"] = both_levels(scores.loc[model].loc[[1, 5, 10, 20]])
    return pd.DataFrame(table).rename_axis("years ahead")


def pandemic() -> pd.DataFrame:
    """The mean absolute error of log rates in 2023 at ages 60-89, trained on 1990-2021."""
    rows = {}
    for sex in SEXES:
        data = countries(sex).sel(age=slice(60, 89))
        observed = (data["deaths"] / data["exposure"]).sel(year=2023).dropna("population")
        train = data.sel(year=slice(1990, 2021), population=observed["population"])
        for model in ("cfm", "acfm"):
            rows[sex, model] = {}
            for label, years in (("undeclared", []), ("2020-21 declared", [2020, 2021])):
                fit = bm.fit(train, model, shock_years=years, method=METHOD, seed=1, progress=False)
                mean = fit.forecast(2).rates.sel(year=2023).mean(["chain", "draw"])
                rows[sex, model][label] = round(float(abs(np.log(mean / observed)).mean()), 3)
    return pd.DataFrame(rows).T.rename_axis(["sex", "model"])


def cohort() -> pd.DataFrame:
    """The single-population models, fitted to each country and sex at ages 55-89."""
    data = countries(None).sel(age=slice(55, 89), year=slice(2019))
    models = ["lc", "cbd", "apc", "rh", "m6", "m7", "plat", "naive"]
    return columns(bm.cross_validate(data, models, train=25, horizon=5, method="laplace", seed=1).scores())


def both_levels(scores: pd.DataFrame) -> pd.Series:
    return scores.apply(
        lambda row: f"{row['coverage_80'] * 100:.0f} / {row['coverage_95'] * 100:.0f}", axis=1
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spain, hmd, corners, horizons, pandemic, cohort)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--method", default=METHOD)
    arguments = parser.parse_args()
    METHOD = arguments.method
    # Leaving the pandemic undeclared is the point of one comparison.
    warnings.filterwarnings("ignore", "Mortality in 2020", bm.ForecastWarning)
    for name in arguments.parts:
        print_table(name, parts[name]())
