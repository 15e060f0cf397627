"""Scores pooled over test cells, and the uncertainty of their differences."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import check_levels
from bayesmort.forecasting.draws import level_label
from bayesmort.validation.predictions import PROBABILITIES, quantile


def check_score_levels(levels: object) -> tuple[float, ...]:
    checked = check_levels(levels)
    if checked and max(checked) > 1 - 2 * PROBABILITIES[0] + 1e-12:
        raise ValueError(f"Cross-validation scores intervals up to 0.99; got {max(checked)}.")
    return checked


def cell_table(prediction: xr.Dataset, levels: tuple[float, ...]) -> pd.DataFrame:
    """A row for each observed test cell of one model and fold."""
    columns = {name: prediction[name].values for name in ("observed", "mean")}
    columns["median"] = quantile(prediction, 0.5)
    for level in levels:
        columns[f"lower_{level_label(level)}"] = quantile(prediction, (1 - level) / 2)
        columns[f"upper_{level_label(level)}"] = quantile(prediction, (1 + level) / 2)
    columns |= {
        "residual": columns["observed"] - columns["mean"],
        "pit": prediction["pit"].values,
        "crps": prediction["crps"].values,
    }
    dims = ["population", "age", "year"]
    index = pd.MultiIndex.from_product([prediction[dim].values for dim in dims], names=dims)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
    table.insert(3, "horizon", table["year"] - int(prediction["year"][0]) + 1)
    return table[table["observed"].notna()]


def cell_losses(cells: pd.DataFrame, levels: tuple[float, ...], mape: str) -> pd.DataFrame:
    """Each cell's part in every score that is a mean."""
    observed, error = cells["observed"], cells["residual"].abs()
    divisor = observed if mape == "observed" else cells["mean"]
    losses = {
        "mse": error**2,
        "mae": error,
        "mape": error / divisor.where(divisor > 0),
        "crps": cells["crps"],
    }
    for level in levels:
        label = level_label(level)
        lower, upper = cells[f"lower_{label}"], cells[f"upper_{label}"]
        outside = (lower - observed).clip(lower=0) + (observed - upper).clip(lower=0)
        losses[f"coverage_{label}"] = (outside == 0).astype(float)
        losses[f"width_{label}"] = upper - lower
        losses[f"interval_score_{label}"] = upper - lower + 2 * outside / (1 - level)
    return pd.DataFrame(losses)


def pool(losses: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    groups = losses.groupby(keys, sort=False)
    table = groups.mean()
    table.insert(0, "sse", groups["mse"].sum())
    return table.assign(cells=groups.size(), mape_excluded=groups.size() - groups["mape"].count())


def standard_error(differences: pd.Series, years: pd.Series, horizon: int) -> float:
    """The standard error of a mean difference, when cells of one year, and of nearby years, move together.

    Years are the units, and the Newey-West estimate allows for those that share a forecast origin.
    """
    sums = (differences - differences.mean()).groupby(years).sum()
    if (count := len(sums)) < 2:
        return float("nan")
    lags = min(horizon, count // 2)
    distance = abs(sums.index.values - sums.index.values[:, None])
    kernel = np.maximum(1 - distance / max(lags, 1), 0)
    # Subtracting the mean removes this share of the variance, which matters when years are few.
    kept = 1 - kernel.mean()
    return float(np.sqrt(max(sums.values @ kernel @ sums.values, 0) / kept) / differences.count())
