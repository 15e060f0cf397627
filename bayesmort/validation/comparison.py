"""Ranking models, with the uncertainty of their differences."""

import numpy as np
import pandas as pd


def ranking(cells: pd.DataFrame, losses: pd.Series) -> pd.DataFrame:
    """The models from least to greatest mean loss, each with its distance from the first."""
    places = ["fold", "year", "population", "age"]
    wide = cells.assign(loss=losses).pivot(index=places, columns="model", values="loss").dropna()
    means = wide.mean().reindex(cells["model"].unique()).sort_values(kind="stable")
    differences = wide[means.index].sub(wide[means.index[0]], axis=0)
    table = {
        "rank": range(1, len(means) + 1),
        losses.name: means,
        "difference": differences.mean(),
        "se": [standard_error(differences[model]) for model in means.index],
    }
    return pd.DataFrame(table, means.index)


def standard_error(differences: pd.Series) -> float:
    """The standard error of the mean of differences that are indexed by fold and year.

    Cells of one year move together, and so do the years that are forecast from one origin. The result is
    the larger of two estimates: one whose units are the years, and one whose units are the folds.
    """
    sums = (differences - differences.mean()).groupby(["fold", "year"]).sum()
    if (by_year := sums.groupby("year").sum()).size < 2:
        return float("nan")
    spans = sums.reset_index().groupby("fold")["year"].agg(["min", "max"])
    first, last, years = spans["min"].to_numpy(), spans["max"].to_numpy(), by_year.index.to_numpy()
    lags = min((last - first).max() + 1, len(years) // 2)
    nearby = np.maximum(1 - abs(years - years[:, None]) / lags, 0)
    overlapping = (first <= last[:, None]) & (last >= first[:, None])
    variance = max(_variance(by_year, nearby), _variance(sums.groupby("fold").sum(), overlapping))
    return float(np.sqrt(variance) / len(differences))


def _variance(sums: pd.Series, kernel: np.ndarray) -> float:
    # Subtracting the mean removes the rest of the variance, which matters when the units are few.
    kept = 1 - kernel.mean()
    return max(sums.to_numpy() @ kernel @ sums.to_numpy() / kept, 0) if kept > 0 else 0.0
