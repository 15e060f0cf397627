"""Stacking: the mixture of models that would have had the lowest CRPS, and its forecast.

The CRPS of a mixture with weights w is a quadratic in w (Gneiting and Raftery, 2007):
sum_i w_i E|X_i - y| - sum_ij w_i w_j E|X_i - X_j| / 2. It is minimised over the simplex, which is stacking of
predictive distributions (Yao, Vehtari, Simpson and Gelman, 2018) with the CRPS as the score.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from bayesmort.errors import Message, category_of, noting_warnings, warn
from bayesmort.fitting.api import fit_with
from bayesmort.forecasting import Forecast, projections_of
from bayesmort.forecasting.options import check_options
from bayesmort.models import Model
from bayesmort.validation.fold_results import FoldResults
from bayesmort.validation.splits import Fold
from bayesmort.validation.task import Plan

# Weights are shrunk towards equal ones as if by this many test years in which all models did equally well.
_EQUAL_YEARS = 5.0
# The quantiles at 2%, 6%, ..., 98%, each of which stands for an equal share.
_EVERY = slice(3, None, 8)


@dataclass(frozen=True)
class Weights:
    """In the order of the scored models: from all the folds, and for each fold from earlier years only."""

    final: list[float]
    by_fold: list[list[float]]


def learn_weights(results: FoldResults, folds: Sequence[Fold], shock_years: Sequence[int]) -> Weights:
    count = len(results.models)
    scored = results.folds if count > 1 else []
    # A declared shock says nothing about which model forecasts ordinary years well.
    evidence = [
        e for fold in scored for e in gather_evidence(results.predictions(fold)) if e.year not in shock_years
    ]
    earlier = ([e for e in evidence if e.year <= fold.train[-1]] for fold in folds)
    return Weights(
        stacking_weights(evidence, count).tolist(), [stacking_weights(e, count).tolist() for e in earlier]
    )


@dataclass(frozen=True)
class Evidence:
    """One test year's sums over cells: each model's distance to the outcome, and to each other model."""

    year: int
    to_outcome: np.ndarray
    between: np.ndarray


def gather_evidence(members: Sequence[xr.Dataset]) -> list[Evidence]:
    """The evidence of each year in one fold."""
    evidence = []
    for at, year in enumerate(members[0]["year"].values):
        observed = members[0]["observed"].values[..., at]
        if (seen := ~np.isnan(observed)).any():
            atoms = [member["quantiles"].values[:, :, at][seen][:, _EVERY] for member in members]
            to_outcome = np.array([abs(part - observed[seen, None]).mean(1).sum() for part in atoms])
            between = np.zeros((len(atoms), len(atoms)))
            for i, j in zip(*np.triu_indices(len(atoms)), strict=True):
                between[i, j] = between[j, i] = (
                    abs(atoms[i][:, :, None] - atoms[j][:, None]).mean((1, 2)).sum()
                )
            evidence.append(Evidence(int(year), to_outcome, between))
    return evidence


def stacking_weights(evidence: Sequence[Evidence], models: int) -> np.ndarray:
    equal = np.full(models, 1 / models)
    if not evidence or models == 1:
        return equal
    to_outcome, between = sum(e.to_outcome for e in evidence), sum(e.between for e in evidence)
    scale = np.mean(to_outcome) or 1.0

    def crps(weights: np.ndarray) -> tuple[float, np.ndarray]:
        distances = between @ weights
        return weights @ (to_outcome - distances / 2) / scale, (to_outcome - distances) / scale

    total = optimize.LinearConstraint(np.ones(models), 1, 1)
    best = optimize.minimize(
        crps, equal, jac=True, method="SLSQP", bounds=[(0, 1)] * models, constraints=total, tol=1e-12
    ).x
    best = np.maximum(best, 0) / np.maximum(best, 0).sum()
    years = len({e.year for e in evidence})
    return (years * best + _EQUAL_YEARS * equal) / (years + _EQUAL_YEARS)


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
    sources: dict[Message, list[str]] = {}
    for (label, count), seed in zip(counts.items(), seeds, strict=True):
        if count:
            fit = fit_with(data, models[label], sampler, seed, plan.shock_years)
            with noting_warnings(hold=True) as held:
                forecast = fit.forecast(horizon, draws=count, **options)
            (parts[label],) = projections_of(forecast).values()
            warnings.extend(fit.warnings)
            for message in dict.fromkeys(held):
                sources.setdefault(message, []).append(label)
    # What holds for only some of the models need not hold for their mixture.
    for message, labels in sources.items():
        lead = "" if len(labels) == len(parts) else f"In the draws of {', '.join(labels)}: "
        warnings.append(named := Message(lead, message, category=category_of(message)))
        warn(named, category_of(message))
    return Forecast(parts, plan.seed, warnings)


def share_draws(weights: np.ndarray, draws: int) -> np.ndarray:
    """Whole numbers of draws in proportion to the weights."""
    return np.diff(np.rint(np.cumsum([0, *weights]) * draws).astype(int))
