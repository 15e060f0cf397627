"""Continuing the Gaussian terms a year at a time, by the equations under which they were estimated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count as counting
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis, cohort_kernel, eigenfunctions
from bayesmort.models.gp.draws import low_rank
from bayesmort.models.gp.normals import TabulatedGenerator
from bayesmort.models.gp.process import TERMS
from bayesmort.models.time_series import STUDENT_DEGREES

# Directions that hold less than this share of a kernel's variance get no random numbers.
_NEGLIGIBLE = 1e-4
# The variance of each time kernel's yearly innovation, for a scale of 1.
_INNOVATIONS = {
    "noise": 1.0,
    "walk": 1.0,
    "slope": 1 - constants.SLOPE_DECAY**2,
    "slow": 1 - constants.SLOW_SLOPE_DECAY**2,
}


class Change(NamedTuple):
    """A population's change since the data end: `smooth + ring[places] - start`, over (age, draw)."""

    smooth: np.ndarray
    ring: np.ndarray
    places: np.ndarray
    start: np.ndarray


@dataclass(frozen=True, eq=False)
class Future:
    """The future of draws from `draw_terms`.

    `random(trending, time kernel)` says whether such terms get new innovations. `streams(member)` gives each
    member's random numbers. In a trending member, `lasting` makes the one-year noise stay, and `heavy_tails`
    draws the noise and the steps from a t distribution of the same variance.
    """

    terms: xr.Dataset
    basis: Basis
    random: Callable[[bool, str], bool]
    streams: Callable[[int], np.random.Generator]
    lasting: bool = False
    heavy_tails: bool = False

    def changes(self, populations: np.ndarray) -> Iterator[Change]:
        """That of each population in turn, year after year. Each overwrites the one before."""
        loadings = self.terms["loading"].values[:, populations].astype(np.float32)
        used, functions = np.flatnonzero(loadings.any(1)), self.terms["basis"].values.astype(np.float32)
        # Each population's members are added up first, since that is cheaper before they are spread over age.
        weights = [[(at, each) for at, each in enumerate(column) if each] for column in loadings[used].T]
        rings = [self._latest_cohorts(member) for member in used.tolist()]
        cohorts: list[Any] = [sum(weight * rings[at] for at, weight in each) for each in weights]
        starts = [ring[self._places(0)] for ring in cohorts]
        members = (self._member(member, ring) for member, ring in zip(used.tolist(), rings, strict=True))
        smooth = np.empty((len(functions), self.terms.sizes["draw"]), np.float32)
        for ahead, coefficients in enumerate(zip(*members, strict=True), 1):
            newest, places = (ahead - 1) % self._ring_size, self._places(ahead)
            for each, ring, start in zip(weights, cohorts, starts, strict=True):
                ring[newest] = sum(weight * rings[at][newest] for at, weight in each)
                np.matmul(functions, sum(weight * coefficients[at] for at, weight in each), out=smooth)
                yield Change(smooth, ring, places, start)

    def index_changes(self) -> Iterator[np.ndarray]:
        """The change in k[t] in each year, over draws."""
        common = self.basis.common
        return (common @ change / (common @ common) for change in self._coefficients(0))

    def _member(self, member: int, ring: np.ndarray) -> Iterator[np.ndarray]:
        """The change in a member's coefficients, over (function, draw). Each year adds a cohort to `ring`."""
        years = zip(counting(1), self._coefficients(member), self._new_cohorts(member, ring))
        if "absorption" not in self.terms or not self.terms["absorption"].values[member].any():
            yield from (coefficients for _, coefficients, _ in years)
            return
        patterns, by_age = (
            each.astype(np.float32) for each in low_rank(self.terms["absorption"].values[member])
        )
        by_function = by_age @ self.terms["basis"].values.astype(np.float32)
        start = by_age @ ring[self._places(0)]
        last_noise = by_function @ self.terms["last_noise"].values[:, member].mean(0)[:, None].astype(
            np.float32
        )
        for ahead, coefficients, _ in years:
            by_cohort = np.zeros((len(by_age), len(ring)), np.float32)
            by_cohort[:, self._places(ahead)] = by_age
            absorbed = by_function @ coefficients + (by_cohort @ ring - start)
            # An index carries the uncertainty along its own pattern, but cannot foresee what the other ages
            # and the cohorts imply for it. So that mean stays, but for the passing of the last year's noise,
            # which the index lets pass itself.
            yield coefficients - patterns @ (absorbed - absorbed.mean(1, keepdims=True) - last_noise)

    @cached_property
    def _roots(self) -> dict[str, np.ndarray]:
        """For each age kernel, rows whose random sum has it as its covariance."""
        roots = {}
        for name, kernel in self.basis.kernels.items():
            values, vectors = eigenfunctions(kernel)
            roots[name] = (
                (vectors * np.sqrt(values)).T[values >= _NEGLIGIBLE * values.sum()].astype(np.float32)
            )
        return roots

    def _decay(self, member: int) -> float:
        return float(self.terms["level_decay"].values[member])

    def _scale(self, term: str, member: int) -> np.ndarray:
        layer, multiplier = (self.terms[name].values[member] for name in ("member_layer", "multiplier"))
        return multiplier * self.terms[f"sigma_{term}"].values[:, layer]

    def _innovations(self, member: int, time: str, rng: np.random.Generator) -> Iterator[np.ndarray | float]:
        """The sum of the new innovations of the terms with one time kernel, over (function, draw)."""
        trending = self._decay(member) == 1
        if not self.random(trending, time):
            while True:
                yield 0.0
        roots = {term: self._roots[age] for term, (kind, age) in TERMS.items() if kind == time}
        scales = np.vstack(
            [np.tile(self._scale(term, member), (len(root), 1)) for term, root in roots.items()]
        )
        scales = (scales * np.sqrt(_INNOVATIONS[time])).astype(np.float32)
        root, normals = np.vstack(list(roots.values())).T, TabulatedGenerator.of(rng)
        heavy = self.heavy_tails and trending and time in ("noise", "walk")
        while True:
            drawn = normals.standard_normal(scales.shape, np.float32)
            drawn *= scales
            if heavy:
                drawn *= np.sqrt((STUDENT_DEGREES - 2) / rng.chisquare(STUDENT_DEGREES, drawn.shape[1]))
            yield np.dot(root, drawn)

    def _coefficients(self, member: int) -> Iterator[np.ndarray]:
        """The change in a member's period terms, over (function, draw)."""
        level, slope, slow, noise, drift = (
            self.terms[name].values[:, member].T
            for name in ("last_level", "last_slope", "last_slow_slope", "last_noise", "member_drift")
        )
        decay = self._decay(member)
        lasting = self.lasting and decay == 1
        # `change` is the level less its start with the last noise, which keeps it small enough for float32.
        change, slope, slow, steady = (
            np.array(each, np.float32, order="C")
            for each in (
                -noise * (not lasting),
                slope,
                np.outer(self.basis.common, slow),
                drift + (decay - 1) * (level + noise),
            )
        )
        streams = self.streams(member).spawn(len(_INNOVATIONS))
        innovations = (self._innovations(member, *each) for each in zip(_INNOVATIONS, streams, strict=True))
        for new_noise, step, new_slope, new_slow in zip(*innovations, strict=True):
            change *= decay
            for term in (steady, slope, slow, step):
                change += term
            slope *= constants.SLOPE_DECAY
            slope += new_slope
            slow *= constants.SLOW_SLOPE_DECAY
            slow += new_slow
            yield change + new_noise
            if lasting:
                change += new_noise

    @cached_property
    def _ring_size(self) -> int:
        """The latest cohorts lie in a ring buffer, where each new one takes the place of the oldest."""
        return max(self._cohort_order, int(np.ptp(self.basis.cells.cohort_index[:, -1])) + 1)

    @property
    def _cohort_order(self) -> int:
        return min(self.terms.sizes["cohort"], int(3 * constants.COHORT_LENGTH))

    def _places(self, ahead: int) -> np.ndarray:
        """Each age's place in the ring, so many years after the data."""
        return (self.basis.cells.cohort_index[:, -1] - self.terms.sizes["cohort"] + ahead) % self._ring_size

    def _latest_cohorts(self, member: int) -> np.ndarray:
        """A member's ring in the last year of the data, over (cohort, draw)."""
        return np.array(self.terms["gc"].values[:, member, -self._ring_size :].T, np.float32, order="C")

    def _new_cohorts(self, member: int, ring: np.ndarray) -> Iterator[None]:
        """Put each year's new cohort in the ring, drawn given the latest ones."""
        kernel = cohort_kernel(self._cohort_order + 1)
        weights = np.linalg.solve(kernel[:-1, :-1], kernel[:-1, -1])
        sd = self._scale("cohort", member) * np.sqrt(kernel[-1, -1] - weights @ kernel[:-1, -1])
        rng = self.streams(member).spawn(len(_INNOVATIONS) + 1)[-1]
        random, lags = self.random(self._decay(member) == 1, "cohort"), np.arange(-len(weights), 0)
        for year in counting():
            mean = np.bincount((year + lags) % len(ring), weights, len(ring)).astype(np.float32) @ ring
            ring[year % len(ring)] = mean + (sd * rng.standard_normal(len(sd)) if random else 0)
            yield None
