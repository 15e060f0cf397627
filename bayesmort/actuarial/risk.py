"""Summaries of a value's draws: mean, interval, value at risk and expected shortfall."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, DataWarning, check_choice, check_levels, warn
from bayesmort.summaries import risk_measures

_MIN_TAIL_DRAWS = 5


def risk_summary(
    values: Any,
    levels: float | Iterable[float] = (0.95, 0.995),
    *,
    interval: float = 0.95,
    tail: str = "upper",
) -> pd.DataFrame:
    """Summarise the draws of a value, such as an annuity from a forecast's life table.

    Parameters
    ----------
    values : DataArray or array_like
        Draws along `draw` and perhaps `chain`, or a plain list of draws.
    levels : float or iterable of float
        The levels of the value at risk and the expected shortfall.
    interval : float
        The probability within the equal-tailed interval from `lower` to `upper`.
    tail : {"upper", "lower"}
        The adverse side: high values for a liability, low values for an asset.

    Returns
    -------
    DataFrame
        A row for each label of the other dimensions. The columns are `mean`, `sd`, `lower`, `upper`, and
        for each level a pair such as `var_99.5` (the quantile) and `es_99.5` (the mean beyond it). Both
        are values, not excesses: subtract `mean` for the capital. Their Monte Carlo standard errors follow,
        as `mcse_var_99.5` and `mcse_es_99.5`.

    Notes
    -----
    The quantile is the Bernstein polynomial estimator, a weighted mean of the sorted draws near the level.
    """
    check_choice("tail", tail, ("upper", "lower"))
    levels, (interval,) = check_tails(levels), check_levels([interval])
    draws, rows = draws_by_row(values)
    if note := thin_tail(draws.shape[1], max(levels, default=0.5)):
        warn(note, DataWarning)
    return pd.DataFrame(risk_measures(draws, levels, interval, tail), index=rows)


def check_tails(levels: Any) -> tuple[float, ...]:
    levels = check_levels(levels)
    if min(levels, default=1) < 0.5:
        raise ValueError(
            f"A level is the confidence, such as 0.995; got {min(levels):g}. For low values use tail='lower'."
        )
    return levels


def risk_table(values: xr.DataArray, levels: Iterable[float]) -> pd.DataFrame:
    """The columns of `risk_summary` for a file or a report.

    Without any spread of draws, as from a published table, the uncertainty is unknown rather than 0, and
    only the mean is given.
    """
    draws, rows = draws_by_row(values, fewest=1)
    table = pd.DataFrame(risk_measures(draws, levels), rows)
    if not np.ptp(draws, axis=1).any():
        table.iloc[:, 1:] = np.nan
    return table.rename(columns={"lower": "lower_95", "upper": "upper_95"})


def thin_tail(count: int, level: float) -> str | None:
    """A caution if too few draws lie beyond the level."""
    needed = round(_MIN_TAIL_DRAWS / (1 - level))
    if count >= needed:
        return None
    return f"{count:,} draws are too few for the {100 * level:g}% level. Use {needed:,} or more."


def draws_needed(count: int, level: float, excess: pd.Series) -> pd.Series:
    """The draws, in whole hundreds, that remove an error `excess` times too large at `count` draws."""
    return np.ceil((count * excess**2).clip(lower=round(_MIN_TAIL_DRAWS / (1 - level))) / 100) * 100


def draws_by_row(values: Any, fewest: int = 2) -> tuple[np.ndarray, pd.Index]:
    """A (row, draw) array with a row for each label of the other dimensions, and those labels."""
    if not isinstance(values, xr.DataArray):
        if np.asarray(values).dtype.kind not in "fiu":
            raise TypeError(
                f"values must be the draws of a value, such as table.annuity(65, 0.02) or a book's .value; "
                f"got {type(values).__name__}."
            )
        if np.ndim(values) > 1:
            raise ValueError(
                f"values has the shape {np.shape(values)}, and nothing says which axis holds the draws. "
                "Pass one list of draws, or a DataArray with a 'draw' dimension."
            )
        values = xr.DataArray(np.asarray(values, dtype=float), dims=["draw"][: np.ndim(values)])
    sampled = [dim for dim in ("chain", "draw") if dim in values.dims]
    count = int(np.prod([values.sizes[dim] for dim in sampled]))
    if count < fewest:
        raise DataError(
            "The value has no spread of draws, so there is no risk to summarise. Compute it from a "
            "forecast fitted by method='nuts' or 'laplace', as in forecast.cohort(1960).annuity(65, 0.02)."
        )
    others = [dim for dim in values.dims if dim not in sampled]
    draws = values.transpose(*others, *sampled).values.reshape(-1, count)
    if not np.isfinite(draws).all():
        raise DataError(
            f"{(~np.isfinite(draws)).sum():,} of the draws are missing or infinite. Mend them first."
        )
    if len(others) > 1:
        return draws, pd.MultiIndex.from_product([values[dim].values for dim in others], names=others)
    if others:
        return draws, pd.Index(values[others[0]].values, name=others[0])
    return draws, pd.Index([values.name or "value"])
