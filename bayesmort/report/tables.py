"""Small tables of formatted text, for the terminal and the page alike."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.report.longevity import Longevity
from bayesmort.summaries import with_error
from bayesmort.validation import CrossValidation
from bayesmort.validation.result import QUANTITIES

# On the scale of the rates, the few oldest ages would decide between the models.
CHOSEN_ON = "log_rates"
_VALUES = {"life_expectancy": "life expectancy", "annuity": "annuity"}


def scores(cv: CrossValidation) -> pd.DataFrame:
    """The models from best to worst."""
    ranking = cv.compare(of=CHOSEN_ON)
    pooled = cv.scores(of=CHOSEN_ON).loc[ranking.index]
    behind = [
        "best" if rank == 1 else f"{difference:.4f}" + ("" if np.isnan(error) else f" ± {error:.4f}")
        for rank, difference, error in ranking[["rank", "difference", "se"]].itertuples(index=False)
    ]
    columns = {"CRPS of log rates": pooled["crps"].map("{:.4f}".format)}
    if len(ranking) > 1:
        columns["behind (± se)"] = pd.Series(behind, ranking.index)
    columns["MAE"] = pooled["mae"].map("{:.4f}".format)
    for level in cv.levels:
        columns[f"{100 * level:g}% covers"] = pooled[f"coverage_{100 * level:g}"].map("{:.1%}".format)
    return pd.DataFrame(columns)


def scores_by_quantity(cv: CrossValidation) -> dict[str, pd.DataFrame]:
    """The scores of each quantity that the data allow."""
    found = {}
    for of in QUANTITIES:
        with suppress(DataError):
            found[of] = cv.scores(of=of)
    return found


def value_scores(cv: CrossValidation) -> pd.DataFrame:
    """The error in life expectancy and in the annuity, and how many of them the widest interval held."""
    columns = {}
    for of, pooled in scores_by_quantity(cv).items():
        if of in _VALUES:
            columns[f"CRPS of {_VALUES[of]}"] = _formatted(pooled["crps"], "{:#.3g}")
            for level in sorted(cv.levels)[-1:]:
                held = _formatted(pooled[f"coverage_{100 * level:g}"] * pooled["cells"], "{:.0f}")
                columns[f"{100 * level:g}% covers {_VALUES[of]}"] = held + f" of {pooled['cells'].max():.0f}"
    return pd.DataFrame(columns, cv.compare(of=CHOSEN_ON).index)


def sensitivity(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each basis and a column for each population, with the change from the first row."""
    wide = pd.DataFrame(
        {basis: rows.droplevel("basis") for basis, rows in table[column].groupby("basis", sort=False)}
    ).T
    changes = (wide / wide.iloc[0] - 1).iloc[1:].map(" ({:+z.1%})".format)
    return wide.map("{:.2f}".format) + changes.reindex(wide.index, fill_value="")


def at_birth(by_year: pd.DataFrame, years: list[int]) -> pd.DataFrame:
    groups = by_year[(by_year["age"] == 0) & by_year["year"].isin(years)].groupby(["year", "source"])
    return pd.DataFrame({f"{year}, {source}": _intervals(rows) for (year, source), rows in groups})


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
            "99.5% VaR": _tail(table, "var_99.5"),
            "above the mean": _formatted(table["var_99.5"] / table["mean"] - 1, "{:.1%}"),
            "99.5% shortfall": _tail(table, "es_99.5"),
        }
    )


def _intervals(table: pd.DataFrame) -> pd.Series:
    rows = table[["mean", "lower_95", "upper_95"]].to_numpy()
    texts = [
        f"{mean:.2f}" + ("" if np.isnan(low) else f" ({low:.2f} to {high:.2f})") for mean, low, high in rows
    ]
    return pd.Series(texts, table.index)


def _tail(table: pd.DataFrame, column: str) -> pd.Series:
    pairs = table[[column, f"mcse_{column}"]].to_numpy()
    return pd.Series(
        ["unknown" if np.isnan(value) else with_error(value, error) for value, error in pairs], table.index
    )


def _formatted(values: pd.Series, pattern: str) -> pd.Series:
    return values.map(lambda value: "unknown" if np.isnan(value) else pattern.format(value))
