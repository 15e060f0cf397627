"""The sum of the terms: as columns to regress on, and as each draw's predictor."""

import numpy as np
import xarray as xr

from bayesmort.models.gamm.grouping import Grouping
from bayesmort.models.gamm.terms import SHARED, Term
from bayesmort.models.observation.cells import Cells
from bayesmort.models.protocol import Surface


def design(terms: list[Term], kct: np.ndarray, cells: Cells, grouping: Grouping) -> np.ndarray:
    """The terms' columns side by side, over (population, age, year, column)."""
    covariates = {
        "kct": grouping.broadcast(kct),
        "kt": np.tensordot(grouping.shares(cells), kct, 2),
        "cohort": cells.years - cells.ages[:, None],
        "year": cells.years,
    }
    columns = (
        term.weights(covariates[term.covariate], grouping.band[:, None]) @ term.basis
        if term.covariate
        else term.basis[0]
        for term in terms
    )
    return np.concatenate([np.broadcast_to(part, (*cells.shape, part.shape[-1])) for part in columns], -1)


def surface(
    terms: list[Term], values: xr.Dataset, cells: Cells, grouping: Grouping, fade: float | None
) -> Surface:
    """The sum of the terms, with each draw's curves read at that draw's covariates."""
    kct, shares = values["kct"].transpose("draw", "country", "band", "year").values, grouping.shares(cells)
    curves = {term.name: values[term.name].transpose("draw", *term.dims).values for term in terms}
    edges = np.flatnonzero(np.diff(grouping.band, prepend=-1, append=-1))

    def predictor(year: int, populations: np.ndarray) -> np.ndarray:
        now = kct[..., year - cells.years[0]]
        common = {"kt": np.tensordot(now, shares, 2), "year": np.full(len(now), year)}
        total = np.zeros((len(now), len(populations), len(cells.ages)))
        for term in terms:
            curve = curves[term.name]
            if term.covariate == "cohort":
                total += (curve @ _cohort_weights(term, cells, year, fade).T)[:, None]
                continue
            for column, population in enumerate(populations):
                own = curve[:, (population, grouping.sex[population], None)[term.tier]]
                if term.covariate is None:
                    total[:, column] += own
                elif term.covariate in common:
                    total[:, column] += _read(own, term.weights(common[term.covariate], 0))
                else:
                    for band, ages in enumerate(map(slice, edges, edges[1:])):
                        weights = term.weights(now[:, grouping.country[population], band], band)
                        total[:, column, ages] += _read(own if term.tier == SHARED else own[:, ages], weights)
        return total

    return predictor


def lasting_cohort_trend(
    terms: list[Term], values: xr.Dataset, cells: Cells, fade: float | None
) -> np.ndarray:
    """The yearly change that the cohort smooth brings in the long run, over (draw, 1, age)."""
    term = next(term for term in terms if term.covariate == "cohort")
    if fade is None:
        slope = np.diff(term.weights(term.grid()[-1] + np.arange(2), 0), axis=0)
    else:
        slope = _past_cohort_step(term, cells)
    return (values[term.name].transpose("draw", *term.dims).values @ slope.T)[:, None]


def _past_cohort_step(term: Term, cells: Cells) -> np.ndarray:
    first, last = term.weights(cells.years[[0, -1], None] - cells.ages, 0)
    return (last - first) / (len(cells.years) - 1)


def _cohort_weights(term: Term, cells: Cells, year: int, fade: float | None) -> np.ndarray:
    """Over (age, grid). After the data, each year's step is drawn towards the past average at that age."""
    if fade is None or year <= cells.years[-1]:
        return term.weights(year - cells.ages, 0)
    path = term.weights(np.arange(cells.years[-1], year + 1)[:, None] - cells.ages, 0)
    kept = np.exp(-np.arange(1, len(path)) / fade)
    return (
        path[0]
        + np.tensordot(kept, np.diff(path, axis=0), 1)
        + (1 - kept).sum() * _past_cohort_step(term, cells)
    )


def _read(curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("dak,dk->da", curves, weights)
