"""One forecast from several models, each fitted to all the years."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.fitting.api import fit_with
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.options import check_options
from bayesmort.models import Model
from bayesmort.validation.plan import Plan


def stacked_forecast(
    data: xr.Dataset,
    models: Mapping[str, Model],
    weights: pd.Series,
    plan: Plan,
    horizon: int,
    draws: int,
    exposure: Any,
    progress: bool,
    caveats: list[str],
) -> Forecast:
    counts = dict(zip(weights.index, share_draws(weights.to_numpy(), draws).tolist(), strict=True))
    options = {**plan.forecast, "exposure": exposure}
    for model in (models[label] for label, count in counts.items() if count):
        check_options(model, model.prepare_data(data), plan.sampler.method, horizon, **options)
    sampler, parts, warnings = replace(plan.sampler, progress=progress), {}, list(caveats)
    seeds = np.random.SeedSequence(plan.seed).generate_state(len(counts)).tolist()
    for (label, count), seed in zip(counts.items(), seeds, strict=True):
        if count:
            fit = fit_with(data, models[label], sampler, seed, plan.shock_years)
            forecast = fit.forecast(horizon, draws=count, **options)
            (parts[label],) = forecast._parts.values()
            warnings.extend(forecast.warnings)
    return Forecast(parts, plan.seed, warnings)


def share_draws(weights: np.ndarray, draws: int) -> np.ndarray:
    """Whole numbers of draws in proportion to the weights."""
    return np.diff(np.rint(np.cumsum([0, *weights]) * draws).astype(int))
