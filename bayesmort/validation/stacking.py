"""Weights for a mixture of models that would have had the lowest CRPS."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import optimize

from bayesmort.validation.ledger import Ledger
from bayesmort.validation.splits import Fold

# Weights are drawn towards equal ones as if by this many test years in which all models did equally well.
_EQUAL_YEARS = 5.0
# The quantiles at 2%, 6%, ..., 98%, each of which stands for an equal share.
_EVERY = slice(3, None, 8)


@dataclass(frozen=True)
class Weights:
    """In the order of the ledger's models: from all the folds, and for each fold from earlier years only."""

    final: list[float]
    by_fold: list[list[float]]


def learn_weights(ledger: Ledger, folds: Sequence[Fold], shock_years: Sequence[int]) -> Weights:
    count = len(ledger.models)
    scored = ledger.folds if count > 1 else []
    # A declared shock says nothing about which model forecasts ordinary years well.
    evidence = [
        e for fold in scored for e in gather_evidence(ledger.predictions(fold)) if e.year not in shock_years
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
        pull = between @ weights
        return weights @ (to_outcome - pull / 2) / scale, (to_outcome - pull) / scale

    total = optimize.LinearConstraint(np.ones(models), 1, 1)
    best = optimize.minimize(
        crps, equal, jac=True, method="SLSQP", bounds=[(0, 1)] * models, constraints=total, tol=1e-12
    ).x
    best = np.maximum(best, 0) / np.maximum(best, 0).sum()
    years = len({e.year for e in evidence})
    return (years * best + _EQUAL_YEARS * equal) / (years + _EQUAL_YEARS)
