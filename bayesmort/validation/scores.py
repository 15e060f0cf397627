"""Scores pooled over test cells."""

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
    seen = ~np.isnan(columns["observed"])
    places = dict(zip(DIMS, np.nonzero(seen), strict=True))
    labels = {dim: prediction[dim].values[at] for dim, at in places.items()}
    values = {name: column[seen] for name, column in columns.items()}
    return pd.DataFrame({**labels, "horizon": places["year"] + 1, **values})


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
