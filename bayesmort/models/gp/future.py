"""Continuing the Gaussian terms a year at a time, by the equations under which they were estimated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count as counting

import numpy as np
import xarray as xr

from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis, cohort_kernel, eigenfunctions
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

    def changes(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        """The change since the last year of the data, over (draw, population, age), for each year in turn."""
        loadings = self.terms["loading"].values[:, populations].astype(np.float32)
        members = {member: self._profiles(member) for member in np.flatnonzero(loadings.any(1)).tolist()}
        while True:
            total = np.zeros((self.terms.sizes["draw"], len(populations), len(self.basis.ages)), np.float32)
            for member, profiles in members.items():
                profile = next(profiles)
                for at in np.flatnonzero(loadings[member]):
                    total[:, at] += loadings[member, at] * profile
            yield total

    def index_changes(self) -> Iterator[np.ndarray]:
        """The same for k[t], over draws."""
        common = self.basis.common
        return (change @ common / (common @ common) for change in self._coefficients(0))

    def _profiles(self, member: int) -> Iterator[np.ndarray]:
        functions = self.terms["basis"].values
        absorbed = functions @ self.terms["absorption"].values[member] if "absorption" in self.terms else 0
        functions, absorbed = functions.T.astype(np.float32), np.float32(np.transpose(absorbed))
        for coefficients, cohorts in zip(self._coefficients(member), self._cohorts(member), strict=True):
            profile = coefficients.astype(np.float32) @ functions + cohorts
            # An index carries the uncertainty along its own pattern, but cannot foresee what the other ages
            # and the cohorts imply for it. So only the scatter is taken out.
            yield profile - (profile - profile.mean(0)) @ absorbed if absorbed.any() else profile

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
        return self.terms[f"sigma_{term}"].values[:, self.terms["member_layer"].values[member], None]

    def _innovations(self, member: int, time: str, rng: np.random.Generator) -> Iterator[np.ndarray | float]:
        """The sum of the new innovations of the terms with one time kernel, over (draw, function)."""
        trending = self._decay(member) == 1
        if not self.random(trending, time):
            while True:
                yield 0.0
        roots = {term: self._roots[age] for term, (kind, age) in TERMS.items() if kind == time}
        scales = np.hstack(
            [np.repeat(self._scale(term, member), len(root), 1) for term, root in roots.items()]
        )
        scales, root = (
            (scales * np.sqrt(_INNOVATIONS[time])).astype(np.float32),
            np.vstack(list(roots.values())),
        )
        heavy = self.heavy_tails and trending and time in ("noise", "walk")
        while True:
            drawn = (scales * rng.standard_normal(scales.shape, np.float32)) @ root
            if heavy:
                drawn *= np.sqrt((STUDENT_DEGREES - 2) / rng.chisquare(STUDENT_DEGREES, (len(drawn), 1)))
            yield drawn

    def _coefficients(self, member: int) -> Iterator[np.ndarray]:
        """The change in a member's period terms, over (draw, function)."""
        level, slope, slow, noise, drift = (
            self.terms[name].values[:, member]
            for name in ("last_level", "last_slope", "last_slow_slope", "last_noise", "member_drift")
        )
        trending, start = self._decay(member) == 1, level + noise
        lasting, slow = self.lasting and trending, slow[:, None] * self.basis.common
        level = start if lasting else level
        streams = self.streams(member).spawn(len(_INNOVATIONS))
        innovations = (self._innovations(member, *each) for each in zip(_INNOVATIONS, streams, strict=True))
        for new_noise, step, new_slope, new_slow in zip(*innovations, strict=True):
            level = self._decay(member) * level + drift + slope + slow + step
            slope, slow = (
                constants.SLOPE_DECAY * slope + new_slope,
                constants.SLOW_SLOPE_DECAY * slow + new_slow,
            )
            yield level + new_noise - start
            if lasting:
                level = level + new_noise

    def _cohorts(self, member: int) -> Iterator[np.ndarray]:
        """The change in a member's cohort effects. Each new cohort is drawn given the latest ones."""
        effects, index = self.terms["gc"].values[:, member], self.basis.cells.cohort_index[:, -1]
        order = min(effects.shape[1], int(3 * constants.COHORT_LENGTH))
        kernel = cohort_kernel(order + 1)
        weights = np.linalg.solve(kernel[:-1, :-1], kernel[:-1, -1])
        sd = self._scale("cohort", member)[:, 0] * np.sqrt(kernel[-1, -1] - weights @ kernel[:-1, -1])
        # Cohorts run along the first axis, so that each age's draws lie together.
        window = np.ascontiguousarray(effects.T[-max(order, np.ptp(index) + 1) :], dtype=np.float32)
        places, rng = index - effects.shape[1], self.streams(member).spawn(len(_INNOVATIONS) + 1)[-1]
        start, random = window[places], self.random(self._decay(member) == 1, "cohort")
        for _ in counting():
            new = weights @ window[-order:] + (sd * rng.standard_normal(len(sd)) if random else 0)
            window[:-1], window[-1] = window[1:], new
            yield (window[places] - start).T
