"""Joint draws of the Gaussian terms, given the scales.

The layers are drawn from the top down. Each is drawn given the populations' weighted average, less the draws
of the layers above, with the layers below as further noise. Where the populations are measured equally well
that average is sufficient and the draws are exact. The work grows in step with the populations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from bayesmort.limits import check_limit
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.layers import Hierarchy
from bayesmort.models.gp.normals import TabulatedGenerator
from bayesmort.models.gp.process import TERMS
from bayesmort.models.gp.scales import NAMES
from bayesmort.models.gp.series import Series, SeriesDraws
from bayesmort.models.observation.cells import Cells
from bayesmort.models.protocol import Surface
from bayesmort.progress import progress_bar
from bayesmort.threads import shared_map

# A member's draws are made in parts of at most so many, each with its own random stream, so that cores can
# share them. Smaller parts would repeat the filter for scales that neighbouring parts share.
_DRAWS_A_PART = 500


@dataclass(frozen=True, eq=False)
class _Member:
    """What a member is drawn from: the `average` of the populations that makes up its series.

    The members of earlier layers enter that with `shares`, and their effects' mean `centre` is already taken
    off. `other` holds the variances that the later layers add.
    """

    row: int
    series: Series
    average: np.ndarray
    shares: np.ndarray
    centre: np.ndarray
    other: np.ndarray
    absorption: np.ndarray


def draw_terms(
    hierarchy: Hierarchy,
    scales: Sequence[np.ndarray],
    rng: np.random.Generator | None,
    known: np.ndarray | None = None,
) -> xr.Dataset:
    """Draws over "draw", for each layer's scales over (draw, term). With no `rng`, the conditional means.

    `known` holds basis coefficients over (draw, population, year, function) that each draw takes off the data
    first. The period terms are added to it in place, and the result's `period` is that sum.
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
    multipliers = np.concatenate([np.broadcast_to(layer.multipliers, len(layer.members)) for layer in layers])
    size = basis.size
    state, transitory = np.empty((count, len(loadings), 3 * size + 1)), np.empty((count, len(loadings), size))
    common, firsts = np.empty((count, years)), np.cumsum([0, *(len(layer.members) for layer in layers)])
    # k[t] is the least-squares multiple of its loading in the common layer.
    to_index = basis.common / (basis.common @ basis.common)

    def prepared(index: int, member: int) -> _Member:
        average = hierarchy.average(index)[member]
        shares = (loadings[: firsts[index]] @ average).astype(np.float32)
        centre = _weighted_sum(shares, effects, slice(None)).mean(0, dtype=float)
        measure = hierarchy.measure(
            index, member, average, centre[:ages, None] + centre[ages + basis.cells.cohort_index]
        )
        other, factors = np.zeros(len(TERMS)), hierarchy.factors(average)
        for later in range(index + 1, len(layers)):
            other += factors[later] * variances[later].mean(0)
        absorption = _absorption(hierarchy, index, member)
        return _Member(firsts[index] + member, measure.series, average, shares, centre, other, absorption)

    def draw_part(index: int, member: _Member, at: np.ndarray, stream: np.random.Generator | None) -> None:
        row, above = member.row, _weighted_sum(member.shares, effects, at) - member.centre
        taken = _weighted_sum(member.average, period, at)
        own = variances[index][at] * multipliers[row] ** 2
        drawn = member.series.draw(own, member.other, (taken, above), stream)
        if member.absorption.any():
            _project_out(drawn, member.absorption, basis)
        for each in np.flatnonzero(loadings[row]):
            period[at, each] += np.float32(loadings[row, each]) * drawn.period
        effects[at, row], state[at, row], transitory[at, row] = drawn.effects, drawn.state, drawn.transitory
        if not row:
            common[at] = drawn.period @ to_index

    projectors, parts = [], -(-count // _DRAWS_A_PART)
    with progress_bar("Drawing the terms", len(loadings) * parts) as advance:
        for index, layer in enumerate(layers):
            # The members of a layer have no population in common, so they can be drawn at the same time.
            members = list(shared_map(partial(prepared, index), range(len(layer.members))))
            projectors += [member.absorption for member in members]
            jobs = list(
                product(members, np.array_split(np.argsort(scales[index][:, 0], kind="stable"), parts))
            )
            streams = [None] * len(jobs) if rng is None else TabulatedGenerator.of(rng).spawn(len(jobs))
            for _ in shared_map(partial(draw_part, index), *zip(*jobs, strict=True), streams):
                advance()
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
            "last_noise": (by_member, transitory),
            "member_drift": (by_member, state[..., 2 * size + 1 :] * (decay == 1)[:, None]),
            "basis": (("age", "function"), basis.functions),
            "loading": (("member", "population"), loadings),
            "member_layer": (
                "member",
                np.repeat(np.arange(len(layers)), [len(each.members) for each in layers]),
            ),
            "level_decay": ("member", decay),
            "multiplier": ("member", multipliers),
        },
        {
            "layer": [layer.name for layer in layers],
            "member": [name for layer in layers for name in layer.members],
        },
    )
    # What the prior adds for children is no part of k[t].
    children = layers[0].child_drift * basis.children @ to_index
    drift = terms["member_drift"].values[:, 0] @ to_index - children
    common -= children * np.arange(years)
    terms = terms.assign(kt=(("draw", "year"), common - common.mean(1, keepdims=True)), drift=("draw", drift))
    if hierarchy.absorbed is not None:
        terms["absorption"] = ("member", "function", "age"), np.stack(projectors)
    return terms


def _weighted_sum(weights: np.ndarray, values: np.ndarray, draws: np.ndarray | slice) -> np.ndarray:
    """Some draws' sums over the second axis, where few weights differ from 0."""
    total = np.zeros_like(values[draws, 0])
    for at in np.flatnonzero(weights):
        total += np.float32(weights[at]) * values[draws, at]
    return total


def _absorption(hierarchy: Hierarchy, layer: int, member: int) -> np.ndarray:
    """The (function, age) matrix that gives the part of a profile that the absorbed patterns fit."""
    patterns = hierarchy.patterns(layer, member)
    weights = hierarchy.precision(hierarchy.average(layer)[member]).mean(1)
    curves = patterns @ hierarchy.basis.functions.T
    return patterns.T @ np.linalg.pinv((curves * weights) @ curves.T) @ (curves * weights)


def low_rank(absorption: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors of an absorption, over (function, pattern) and (pattern, age). The patterns are few."""
    left, sizes, right = np.linalg.svd(absorption, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return left[:, kept] * sizes[kept], right[kept]


def _project_out(drawn: SeriesDraws, absorption: np.ndarray, basis: Basis) -> None:
    """Leave to the other model what it has fitted itself, so that nothing counts twice."""
    (patterns, by_age), (count, years, size) = low_rank(absorption), drawn.period.shape
    by_effect, ages = np.zeros((drawn.effects.shape[1], years, len(by_age))), len(basis.ages)
    by_effect[:ages] = by_age.T[:, None]
    by_effect[ages + basis.cells.cohort_index, np.arange(years)] = by_age.T[:, None]
    absorbed = (drawn.effects @ by_effect.reshape(len(by_effect), -1)).reshape(count * years, -1)
    absorbed += drawn.period.reshape(-1, size) @ (by_age @ basis.functions).T
    drawn.period[...] -= (absorbed @ patterns.T).reshape(count, years, size)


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
