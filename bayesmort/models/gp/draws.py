"""Joint draws of the Gaussian terms, given the scales.

The layers are drawn from the top down. Each is drawn given the populations' weighted average, less the draws
of the layers above, with the layers below as further noise. Where the populations are measured equally well
that average is sufficient and the draws are exact. The work grows in step with the populations.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.limits import check_limit
from bayesmort.models.gp.layers import Hierarchy
from bayesmort.models.gp.process import TERMS
from bayesmort.models.gp.scales import NAMES
from bayesmort.models.gp.series import SeriesDraws
from bayesmort.models.observation.cells import Cells
from bayesmort.models.protocol import Surface

# A member's draws are made in so many parts, each with its own random stream, so that cores can share them.
_PARTS = 4


def draw_terms(
    hierarchy: Hierarchy,
    scales: Sequence[np.ndarray],
    rng: np.random.Generator | None,
    known: np.ndarray | None = None,
    spread: Callable[..., Any] = map,
) -> xr.Dataset:
    """Draws over "draw", for each layer's scales over (draw, term). With no `rng`, the conditional means.

    `known` holds basis coefficients over (draw, population, year, function) that each draw takes off the data
    first. It is overwritten.
    """
    basis, layers, count = hierarchy.basis, hierarchy.layers, len(scales[0])
    populations, ages, years = basis.cells.shape
    shape = (count, populations, years, basis.size)
    check_limit(
        "VALUES", int(np.prod(shape)), "Draws × populations × years × age functions", "Ask for fewer draws"
    )
    period = np.zeros(shape, np.float32) if known is None else known
    loadings = np.vstack([layer.loadings for layer in layers])
    effects = np.zeros((count, len(loadings), ages + len(basis.cells.cohorts)), np.float32)
    variances = [layer.variances(each) for layer, each in zip(layers, scales, strict=True)]
    states: list[np.ndarray] = []
    transitory, projectors = [], []
    for index, layer in enumerate(layers):
        parts = np.array_split(np.argsort(scales[index][:, 0], kind="stable"), min(_PARTS, count))
        for member, average in enumerate(hierarchy.average(index)):
            used, done = np.flatnonzero(average), len(states)
            above = np.einsum("dmx,m->dx", effects[:, :done], loadings[:done] @ average)
            centre = above.mean(0)
            measure = hierarchy.measure(
                index, member, average, centre[:ages, None] + centre[ages + basis.cells.cohort_index]
            )
            other = np.zeros(len(TERMS))
            for at in range(index + 1, len(layers)):
                other += measure.factors[at] * variances[at].mean(0)
            taken: Any = sum(np.float32(average[at]) * period[:, at] for at in used)
            jobs = (
                partial(
                    measure.series.draw,
                    variances[index][at],
                    other,
                    (taken[at], above[at] - centre),
                    stream,
                )
                for at, stream in zip(
                    parts, [None] * len(parts) if rng is None else rng.spawn(len(parts)), strict=True
                )
            )
            drawn = _joined(list(spread(lambda job: job(), jobs)), np.concatenate(parts))
            projectors.append(_absorption(hierarchy, index, member))
            if projectors[-1].any():
                _project_out(drawn, projectors[-1], hierarchy)
            for at in np.flatnonzero(layer.loadings[member]).tolist():
                period[:, at] += np.float32(layer.loadings[member, at]) * drawn.period
            effects[:, done] = drawn.effects
            states.append(drawn.state)
            transitory.append(drawn.transitory)
            if not done:
                common = drawn.period
    state, size = np.stack(states, axis=1), basis.size
    decay = np.concatenate([[layer.decay] * len(layer.members) for layer in layers])
    by_member = ("draw", "member", "function")
    terms = xr.Dataset(
        {
            **{
                name: (("draw", "layer"), each)
                for name, each in zip(NAMES, np.stack(scales, -1).swapaxes(0, 1), strict=True)
            },
            "age_level": (("draw", "population", "age"), loadings.T.astype(np.float32) @ effects[..., :ages]),
            "period": (("draw", "population", "year", "function"), period),
            "gc": (("draw", "member", "cohort"), np.ascontiguousarray(effects[..., ages:])),
            "last_level": (by_member, state[..., :size]),
            "last_slope": (by_member, state[..., size : 2 * size]),
            "last_slow_slope": (("draw", "member"), state[..., 2 * size]),
            "last_noise": (by_member, np.stack(transitory, axis=1)),
            "member_drift": (by_member, state[..., 2 * size + 1 :] * (decay == 1)[:, None]),
            "basis": (("age", "function"), basis.functions),
            "loading": (("member", "population"), loadings),
            "member_layer": (
                "member",
                np.repeat(np.arange(len(layers)), [len(each.members) for each in layers]),
            ),
            "level_decay": ("member", decay),
        },
        {
            "layer": [layer.name for layer in layers],
            "member": [name for layer in layers for name in layer.members],
        },
    )
    # k[t] is the least-squares multiple of its loading in the common layer.
    index = common @ (basis.common / (basis.common @ basis.common))
    drift = terms["member_drift"].values[:, 0] @ basis.common / (basis.common @ basis.common)
    terms = terms.assign(kt=(("draw", "year"), index - index.mean(1, keepdims=True)), drift=("draw", drift))
    if hierarchy.absorbed is not None:
        terms["absorption"] = ("member", "function", "age"), np.stack(projectors)
    return terms


def _joined(parts: list[SeriesDraws], order: np.ndarray) -> SeriesDraws:
    back = np.argsort(order)
    return SeriesDraws(
        *(np.concatenate(each)[back] for each in zip(*(vars(part).values() for part in parts), strict=True))
    )


def _absorption(hierarchy: Hierarchy, layer: int, member: int) -> np.ndarray:
    """The (function, age) matrix that gives the part of a profile that the absorbed patterns fit."""
    patterns = hierarchy.patterns(layer, member)
    weights = hierarchy.precision(hierarchy.average(layer)[member]).mean(1)
    curves = patterns @ hierarchy.basis.functions.T
    return patterns.T @ np.linalg.pinv((curves * weights) @ curves.T) @ (curves * weights)


def _project_out(drawn: SeriesDraws, absorption: np.ndarray, hierarchy: Hierarchy) -> None:
    """Leave to the other model what it has fitted itself, so that nothing counts twice."""
    basis = hierarchy.basis
    by_age, by_cohort = np.split(drawn.effects, [len(basis.ages)], axis=1)
    for year, cohorts in enumerate(basis.cells.cohort_index.T):
        profile = drawn.period[:, year] @ basis.functions.T + by_age + by_cohort[:, cohorts]
        drawn.period[:, year] -= profile @ absorption.T


def surface_of(terms: xr.Dataset, cells: Cells) -> Surface:
    """The sum of the terms in any year of the data."""
    period, level, cohorts = (terms[name].values for name in ("period", "age_level", "gc"))
    functions, loadings = terms["basis"].values, terms["loading"].values

    def surface(year: int, populations: np.ndarray) -> np.ndarray:
        members = np.flatnonzero(loadings[:, populations].any(1))
        by_cohort = cohorts[:, members[:, None], cells.cohort_index[:, year - cells.years[0]]]
        smooth = period[:, populations, year - cells.years[0]].reshape(-1, functions.shape[1]) @ functions.T
        total = smooth.reshape(len(period), len(populations), -1) + level[:, populations]
        return total + loadings[np.ix_(members, populations)].T @ by_cohort

    return surface


def mean_surface(terms: xr.Dataset, cells: Cells) -> np.ndarray:
    """The mean of the draws, over (population, age, year)."""
    drawn = ["period", "age_level", "gc"]
    surface = surface_of(
        terms[["basis", "loading"]].assign(terms[drawn].mean("draw", keepdims=True, skipna=False)), cells
    )
    return np.stack([surface(year, np.arange(cells.shape[0]))[0] for year in cells.years], axis=-1)
