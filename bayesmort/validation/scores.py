"""Scores pooled over test cells, and the ranking of models by them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import DIMS
from bayesmort.errors import check_levels
from bayesmort.summaries import level_label
from bayesmort.validation.predictions import PROBABILITIES, quantile


def check_score_levels(levels: object) -> tuple[float, ...]:
    checked = check_levels(levels)
    if checked and max(checked) > 1 - 2 * PROBABILITIES[0] + 1e-12:
        raise ValueError(f"Cross-validation scores intervals up to 0.99; got {max(checked)}.")
    return checked


def cell_table(prediction: xr.Dataset, origin: int, levels: tuple[float, ...]) -> pd.DataFrame:
    """A row for each observed test cell of one model and fold, whose last training year is `origin`."""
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
    seen = ~np.isnan(columns["observed"])
    places = dict(zip(DIMS, np.nonzero(seen), strict=True))
    labels = {dim: prediction[dim].values[at] for dim, at in places.items()}
    values = {name: column[seen] for name, column in columns.items()}
    return pd.DataFrame({**labels, "horizon": labels["year"] - origin, **values})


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
    """A row for each group. Models and populations keep their order, and numbers rise."""
    groups = losses.groupby(keys, sort=False)
    table = groups.mean()
    table.insert(0, "sse", groups["mse"].sum())
    table = table.assign(cells=groups.size(), mape_excluded=groups.size() - groups["mape"].count())
    levels = [table.index.get_level_values(at) for at in range(len(keys))]
    ranks = [level if level.dtype.kind == "i" else level.factorize()[0] for level in levels]
    return table.iloc[np.lexsort(ranks[::-1])]


def ranking(cells: pd.DataFrame, losses: pd.Series) -> pd.DataFrame:
    """The models from least to greatest mean loss, each with its distance from the first."""
    places = ["fold", "year", "population", "age"]
    wide = cells.assign(loss=losses).pivot(index=places, columns="model", values="loss").dropna()
    means = wide.mean().reindex(cells["model"].unique()).sort_values(kind="stable")
    differences = wide[means.index].sub(wide[means.index[0]], axis=0)
    # An annuity is labelled with its last year, but depends on every year since the origin.
    starts = (cells["year"] - cells["horizon"] + 1).groupby(cells["fold"]).min()
    table = {
        "rank": range(1, len(means) + 1),
        losses.name: means,
        "difference": differences.mean(),
        "se": [standard_error(differences[model], starts) for model in means.index],
    }
    return pd.DataFrame(table, means.index)


def standard_error(differences: pd.Series, starts: pd.Series | None = None) -> float:
    """The standard error of the mean of differences that are indexed by fold and year.

    Cells of one year move together, and so do the years that are forecast from one origin. The result is
    the larger of a Newey-West estimate over the years, and one clustered by overlapping folds.
    `starts` gives each fold's first test year, if the index lacks it.
    """
    sums = (differences - differences.mean()).groupby(["fold", "year"]).sum()
    if (by_year := sums.groupby("year").sum()).size < 2:
        return float("nan")
    spans = sums.reset_index().groupby("fold")["year"].agg(["min", "max"])
    first = (spans["min"] if starts is None else starts[spans.index]).to_numpy()
    last, years = spans["max"].to_numpy(), by_year.index.to_numpy()
    lags = min((last - first).max() + 1, len(years) // 2)
    nearby = np.maximum(1 - abs(years - years[:, None]) / lags, 0)
    overlapping = (first <= last[:, None]) & (last >= first[:, None])
    variance = max(_variance(by_year, nearby), _variance(sums.groupby("fold").sum(), overlapping))
    return float(np.sqrt(variance) / len(differences))


def _variance(sums: pd.Series, kernel: np.ndarray) -> float:
    # The small-sample correction: centring the sums removes the share kernel.mean() of their variance.
    kept = 1 - kernel.mean()
    return max(sums.to_numpy() @ kernel @ sums.to_numpy() / kept, 0) if kept > 0 else 0.0
