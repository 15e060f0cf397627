"""How often the intervals hold, and how close the forecasts come: python benchmarks/calibration.py

Prints the tables of docs/benchmarks.md. BAYESMORT_DATA must hold hmd/ with HMD's deaths and exposures, and
have reference/published/ beside it. Name parts to run only those, and models to try only those.
"""

import argparse
import warnings

import backtests
import numpy as np
import pandas as pd
import pandemic as shocks
from tabular import print_table

import bayesmort as bm

STRUCTURES = ["additive", "multiplicative", "cfm", "joint-k", "acfm"]
# MSE × 1e4 of CvmortalityMult 1.1.1 on the same folds, with the drift of its random walk restored.
R_MSE = {"male": [1.181, 1.409, 1.056, 1.172, 1.174], "female": [0.702, 1.073, 0.690, 0.784, 1.743]}


def in_cells(scores: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """CRPS × 100, and the shares that the 80% and 95% intervals held."""
    cells = {
        model: {name: "{:.2f}; {:.3f} {:.3f}".format(*row) for name, row in rows.items()}
        for model, rows in scores.items()
    }
    return pd.DataFrame(cells).T.rename_axis("model")


def countries(method: str, models: tuple[str, ...] = ("gp", "cfm", "acfm")) -> pd.DataFrame:
    return in_cells({model: backtests.long_run(model, method) for model in models})


def turbulent(method: str, models: tuple[str, ...] = ("gp",)) -> pd.DataFrame:
    return in_cells({model: backtests.long_run(model, method, backtests.TURBULENT) for model in models})


def thinned(method: str, models: tuple[str, ...] = ("gp", "lc")) -> pd.DataFrame:
    return in_cells({model: backtests.thinned(model, method) for model in models})


def ages(method: str, models: tuple[str, ...] = ("gp",)) -> pd.DataFrame:
    return in_cells({model: backtests.by_age(model, method) for model in models})


def published(method: str, models: tuple[str, ...] = ("gp",)) -> pd.DataFrame:
    ratios = {
        f"{model}, {label}": backtests.published(model, method, label == "together")
        for model in models
        for label in ("alone", "together")
    }
    return pd.DataFrame(ratios).round(3).rename_axis("country")


def spain(method: str, models: tuple[str, ...] = (*STRUCTURES, "gp")) -> pd.DataFrame:
    tables = {}
    for sex, r_mse in R_MSE.items():
        data = bm.datasets.load("spain_regions", sex=sex)
        scores = bm.cross_validate(data, models, method=method, train=10, horizon=5, seed=1).scores(
            stacked=True
        )
        table = 100 * scores[["coverage_80", "coverage_95"]].set_axis(["80% holds", "95% holds"], axis=1)
        scaled = {
            "MSE × 1e4": 1e4 * scores["mse"],
            "CRPS × 1e3": 1e3 * scores["crps"],
            "R's MSE × 1e4": pd.Series(r_mse, STRUCTURES),
        }
        tables[sex] = table.round(1).assign(**scaled).round(3)
    return pd.concat(tables, names=["sex"])


def pandemic(method: str, models: tuple[str, ...] = ("gp", "cfm")) -> pd.DataFrame:
    return pd.concat({model: shocks.run_off(model, method) for model in models}, names=["model"])


def declared(method: str, models: tuple[str, ...] = ("gp", "cfm")) -> pd.DataFrame:
    return pd.DataFrame({model: shocks.one_more_year(model, method) for model in models}).T.rename_axis(
        "model"
    )


def un(method: str, models: tuple[str, ...] = ("gp", "cfm")) -> pd.DataFrame:
    return shocks.against_the_un(list(models), method)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (published, countries, turbulent, ages, thinned, spain, pandemic, declared, un)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--models", nargs="+")
    arguments = parser.parse_args()
    # Every window of a back-test is forecast, plausible or not. Warnings about convergence and the data still
    # show.
    warnings.simplefilter("ignore", bm.ForecastWarning)
    for name in arguments.parts:
        print_table(
            name, parts[name](arguments.method, *([tuple(arguments.models)] if arguments.models else []))
        )
