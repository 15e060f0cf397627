"""Whether stacking weights should vary with the horizon, or be learned from log rates.

Prints the table in docs/validation.md. BAYESMORT_DATA must hold hmd/ with HMD's deaths and exposures.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort.validation.stacking import gather_evidence, stacking_weights

COUNTRIES = ("DNK", "ESP", "NLD", "USA")
MODELS = ("gp", "cfm", "apc", "naive")
BAND = 5  # years of horizon that share their weights


def evidence(cv: bm.CrossValidation, of: str) -> list[tuple[int, int, object]]:
    """For each fold and test year: the origin, the band of horizons, and the terms of the mixture's CRPS."""
    return [
        (fold.train[-1], (each.year - fold.test[0]) // BAND, each)
        for number, fold in enumerate(cv.folds, 1)
        for each in gather_evidence([cv._prediction(of, model, number) for model in MODELS])
    ]


def errors(country: str) -> pd.DataFrame:
    """The stack's CRPS under each rule, with every fold weighted by earlier years only."""
    data = bm.read_hmd(Path(os.environ["BAYESMORT_DATA"]) / "hmd", [country])
    data = data.sel(age=slice(55, 89), year=slice(1950, 2019))
    folds = {"train": 30, "horizon": 15, "window": "rolling", "step": 5}
    cv = bm.cross_validate(data, MODELS, method="laplace", draws=100, seed=1, **folds)
    terms = {of: evidence(cv, of) for of in ("rates", "log_rates")}
    rules = {
        "one set of weights": lambda band: [each for _, _, each in terms["rates"]],
        "by horizon": lambda band: [each for _, own, each in terms["rates"] if own == band],
        "from log rates": lambda band: [each for _, _, each in terms["log_rates"]],
        "equal": lambda band: [],
    }
    table = pd.DataFrame(0.0, list(rules), list(terms))
    for rule, chosen in rules.items():
        for of, years in terms.items():
            for origin, band, each in years:
                w = stacking_weights([e for e in chosen(band) if e.year <= origin], len(MODELS))
                table.loc[rule, of] += w @ (each.to_outcome - each.between @ w / 2)
    return table / table.iloc[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.ForecastWarning)
    ratios = pd.concat({country: errors(country) for country in COUNTRIES}, names=["country", "rule"])
    print(ratios.groupby("rule", sort=False).agg(["mean", "min", "max"]).round(3))
