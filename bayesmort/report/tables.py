"""Small tables of formatted text, for the terminal and the page alike."""

import numpy as np
import pandas as pd

from bayesmort.report.longevity import Longevity
from bayesmort.validation import CrossValidation


def scores(cv: CrossValidation) -> pd.DataFrame:
    """The models from best to worst."""
    ranking = cv.compare()
    pooled = cv.scores().loc[ranking.index]
    behind = [
        "best" if rank == 1 else f"{difference:.2e}" + ("" if np.isnan(error) else f" ± {error:.1e}")
        for rank, difference, error in ranking[["rank", "difference", "se"]].itertuples(index=False)
    ]
    columns = {"CRPS": pooled["crps"].map("{:.3e}".format)}
    if len(ranking) > 1:
        columns["behind (± se)"] = pd.Series(behind, ranking.index)
    columns["MAE"] = pooled["mae"].map("{:.3e}".format)
    for level in cv.levels:
        columns[f"{100 * level:g}% covers"] = pooled[f"coverage_{100 * level:g}"].map("{:.1%}".format)
    return pd.DataFrame(columns)


def longevity(values: Longevity) -> pd.DataFrame:
    cohort = values.expectancies[values.expectancies["basis"] == "cohort"]
    return pd.DataFrame({"years to live": _intervals(cohort), **annuities(values)[["annuity", "99.5% VaR"]]})


def expectancies(values: Longevity) -> pd.DataFrame:
    groups = values.expectancies.groupby(["basis", "year"], sort=False)
    return pd.DataFrame(
        {
            f"cohort aged {values.age} in {year}" if basis == "cohort" else f"period {year}": _intervals(rows)
            for (basis, year), rows in groups
        }
    )


def annuities(values: Longevity) -> pd.DataFrame:
    table = values.annuities
    return pd.DataFrame(
        {
            "annuity": _intervals(table),
            "99.5% VaR": _formatted(table["var_99.5"], "{:.2f}"),
            "above the mean": _formatted(table["var_99.5"] / table["mean"] - 1, "{:.1%}"),
            "99.5% shortfall": _formatted(table["es_99.5"], "{:.2f}"),
        }
    )


def _intervals(table: pd.DataFrame) -> pd.Series:
    rows = table[["mean", "lower_95", "upper_95"]].to_numpy()
    texts = [
        f"{mean:.2f}" + ("" if np.isnan(low) else f" ({low:.2f} to {high:.2f})") for mean, low, high in rows
    ]
    return pd.Series(texts, table.index)


def _formatted(values: pd.Series, pattern: str) -> pd.Series:
    return values.map(lambda value: "unknown" if np.isnan(value) else pattern.format(value))
