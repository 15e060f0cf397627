"""One layer's terms, each an age kernel times a time kernel, as a linear Gaussian state-space model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.kalman import System

# Each term's time kernel and age kernel. Those of constants.SCALES come first, and the cohort effect last of
# them.
TERMS = {
    "noise_old": ("noise", "old"),
    "noise_smooth": ("noise", "smooth"),
    "walk_common": ("walk", "common"),
    "walk_smooth": ("walk", "smooth"),
    "walk_young": ("walk", "young"),
    "slope_common": ("slope", "common"),
    "slope_smooth": ("slope", "smooth"),
    "slope_young": ("slope", "young"),
    "slow_slope": ("slow", "common"),
    "drift_smooth": ("drift", "smooth"),
    "drift_young": ("drift", "young"),
    "cohort": ("cohort", "common"),
    "drift": ("drift", "common"),
    "level": ("constant", "level"),
    "gap": ("constant", "gap"),
}
COHORT = list(TERMS).index("cohort")


@dataclass(frozen=True, eq=False)
class Process:
    """The covariances that each term adds for a unit of its variance.

    The state is (level, slope, slow slope), the first two being vectors of basis coefficients. A trending
    layer is level + t × constant, and its level is a random walk. Any other is level + constant, and its
    level reverts to zero by `decay` a year, so that the gaps between populations stay bounded.
    """

    basis: Basis
    decay: float

    @property
    def trending(self) -> bool:
        return self.decay == 1

    @property
    def states(self) -> int:
        return 2 * self.basis.size + 1

    @cached_property
    def transition(self) -> np.ndarray:
        return np.array([self.decay, constants.SLOPE_DECAY, constants.SLOW_SLOPE_DECAY, *self.basis.common])

    @cached_property
    def design(self) -> np.ndarray:
        """What the constants add, over (year, function, constant)."""
        time = np.arange(len(self.basis.cells.years), dtype=float) ** self.trending
        return time[:, None, None] * np.eye(self.basis.size)

    @cached_property
    def covariances(self) -> tuple[np.ndarray, ...]:
        """H, P, Q and V of `kalman`, each with the terms along a first axis."""
        count = self.basis.size
        level, slope = slice(count), slice(count, 2 * count)
        noise, constant = np.zeros((2, len(TERMS), count, count))
        first, steps = np.zeros((2, len(TERMS), self.states, self.states))
        for term, (time, age) in enumerate(TERMS.values()):
            kernel = self.basis.kernels[age]
            if time == "noise":
                noise[term] = kernel
            elif time == "walk":
                steps[term, level, level] = kernel
            elif time == "slope":
                steps[term, slope, slope] = kernel * (1 - constants.SLOPE_DECAY**2)
            elif time == "slow":
                steps[term, -1, -1] = 1 - constants.SLOW_SLOPE_DECAY**2
            elif time == "constant" and self.trending:
                first[term, level, level] = kernel
            elif time == ("drift" if self.trending else "constant"):
                constant[term] = kernel
            first[term] += self._stationary(steps[term])
        return noise, first, steps, constant

    def _stationary(self, steps: np.ndarray) -> np.ndarray:
        """The P that solves P = T P T' + Q, but for a level that walks, which has no such variance."""
        count, (level, slope, slow) = self.basis.size, self.transition[:3]
        decay = np.repeat([0 if self.trending else level, slope, slow], [count, count, 1])
        # In these coordinates T is diagonal: a level is its own part plus what the slopes have added up to.
        modes = np.eye(self.states)
        if self.trending:
            steps = linalg.block_diag(np.zeros((count, count)), steps[count:, count:])
        else:
            modes[:count, count:] = np.column_stack(
                [np.eye(count) / (slope - level), self.basis.common / (slow - level)]
            )
        inverse = 2 * np.eye(self.states) - modes
        return modes @ (inverse @ steps @ inverse.T / (1 - np.outer(decay, decay))) @ modes.T

    def system(self, variances: np.ndarray) -> System:
        """H, P, Q and V for each row of the terms' variances."""
        return System(
            *(
                (variances @ each.reshape(len(each), -1)).reshape(-1, *each.shape[1:])
                for each in self.covariances
            )
        )
