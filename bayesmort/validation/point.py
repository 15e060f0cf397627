"""Measures of a point forecast's accuracy."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, DataWarning, check_choice, warn


def accuracy(observed: Any, predicted: Any, weights: Any = None, *, mape: str = "observed") -> pd.Series:
    """The sum of squared errors, and the mean squared, absolute and absolute relative errors.

    Parameters
    ----------
    observed, predicted
        Arrays of one shape. Labelled arrays are matched by their labels. A missing observation is left out.
    weights
        Weights of the cells in every sum and mean; 0 leaves a cell out.
    mape
        Whether a relative error divides by the "observed" or by the "predicted" rate.

    Returns
    -------
    pandas.Series
        sse, mse, mae, mape (a fraction), and mape_excluded: how many cells it left out for a zero divisor.

    Examples
    --------
    >>> float(accuracy([1.0, 2.0], [1.5, 2.0]).mse)
    0.125
    """
    check_choice("mape", mape, ("observed", "predicted"))
    actual, expected = _like(observed, observed, "observed"), _like(predicted, observed, "predicted")
    weight = np.ones(actual.shape) if weights is None else _like(weights, observed, "weights")
    if not (np.isfinite(weight) & (weight >= 0))[~np.isnan(actual)].all():
        raise DataError("weights must be finite and not negative.")
    if missing := int((np.isnan(actual) & (weight > 0)).sum()):
        warn(f"{missing} missing observations are left out of the accuracy.", DataWarning)
    if not (used := ~np.isnan(actual) & (weight > 0)).any():
        raise DataError("No cell has both an observation and a weight above 0.")
    actual, expected, weight = actual[used], expected[used], weight[used]
    if not (np.isfinite(expected) & np.isfinite(actual)).all():
        raise DataError(
            "Every observed cell needs a finite observation and prediction. Give the others weight 0."
        )
    error, divisor = abs(actual - expected), abs(actual if mape == "observed" else expected)
    kept = divisor > 0
    return pd.Series(
        {
            "sse": (weight * error**2).sum(),
            "mse": np.average(error**2, weights=weight),
            "mae": np.average(error, weights=weight),
            "mape": np.average(error[kept] / divisor[kept], weights=weight[kept]) if kept.any() else np.nan,
            "mape_excluded": (~kept).sum(),
        }
    )


def _like(values: Any, observed: Any, name: str) -> np.ndarray:
    """`values` as an array in the order of `observed`."""
    names = {getattr(part, "name", None) for part in (values, observed) if isinstance(part, xr.DataArray)}
    if names == {"mx", "qx"}:
        raise DataError(
            f"observed holds {observed.name} and {name} holds {values.name}. Convert one of them."
        )
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        elif isinstance(values, xr.DataArray) and isinstance(observed, xr.DataArray):
            values = values.sel(
                {dim: observed[dim].values for dim in values.indexes if dim in observed.indexes}
            )
            values = values.broadcast_like(observed).transpose(*observed.dims)
        elif isinstance(values, pd.Series | pd.DataFrame) and type(values) is type(observed):
            alike = all(own.equals(other) for own, other in zip(values.axes, observed.axes, strict=True))
            values = values if alike else values.loc[tuple(observed.axes)]
        array = np.asarray(values, dtype=float)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{name} must be numbers with the labels and dimensions of observed ({error})."
        ) from error
    if array.ndim and array.shape != np.shape(observed):
        raise DataError(
            f"{name} has shape {array.shape}, and observed {np.shape(observed)}. They must match."
        )
    return np.broadcast_to(array, np.shape(observed))
