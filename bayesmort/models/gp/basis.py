"""The kernels over age and over year of birth, and the finite bases in which they are computed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesmort.models.gp import constants
from bayesmort.models.observation.cells import Cells

# A variance so large that it says nothing.
UNINFORMATIVE = 1e5


def matern(places: np.ndarray, length: float) -> np.ndarray:
    """The Matérn-3/2 correlation, (1 + r) exp(−r) with r = √3 distance / length."""
    r = np.sqrt(3) * abs(places[:, None] - places) / length
    return (1 + r) * np.exp(-r)


def cohort_kernel(count: int) -> np.ndarray:
    return matern(np.arange(count), constants.COHORT_LENGTH) + constants.COHORT_NUGGET * np.eye(count)


def eigenfunctions(kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues from the largest down, and eigenvectors whose signs do not depend on the machine."""
    values, vectors = np.linalg.eigh(kernel)
    signs = np.where(np.exp(-np.arange(len(kernel))) @ vectors < 0, -1, 1)
    return np.maximum(values[::-1], 0), (vectors * signs)[:, ::-1]


@dataclass(frozen=True, eq=False)
class Basis:
    """The bases for one grid of cells."""

    cells: Cells

    @cached_property
    def ages(self) -> np.ndarray:
        """The age at which each group acts."""
        widths = self.cells.widths
        return self.cells.ages + np.where(np.isfinite(widths), (widths - 1) / 2, constants.OPEN_AGE_OFFSET)

    @cached_property
    def _warped(self) -> np.ndarray:
        return self.ages + constants.AGE_WARP * np.log1p(self.ages)

    @cached_property
    def functions(self) -> np.ndarray:
        """Φ, over (age, function): the leading eigenfunctions of the age kernels' sum. They are orthonormal.

        A straight line and the loading of k[t] are far larger than the rest, and must be matched closely.
        """
        wanted = np.ceil(np.ptp(self._warped) / constants.BASIS_SPACING) + 1
        # With fewer than two functions, the rise of mortality with age would count as roughness.
        count = max(int(min(wanted, len(self.ages) * (1 - constants.NOISE_SHARE))), 2)
        large = np.array(
            [
                np.ones(len(self.ages)),
                self._below(constants.FADING_AGES),
                (self.ages - self.ages.mean()) / 100,
            ]
        )
        kernel = matern(self._warped, constants.AGE_LENGTH) + UNINFORMATIVE * large.T @ large
        vectors = eigenfunctions(kernel)[1]
        return np.ascontiguousarray(vectors[:, :count])

    @property
    def size(self) -> int:
        return self.functions.shape[1]

    def _below(self, curve: tuple[float, float]) -> np.ndarray:
        return special.expit((curve[0] - self.ages) / curve[1])

    @cached_property
    def common(self) -> np.ndarray:
        """The coefficients of the loading of k[t], which is 1 until it fades at the oldest ages."""
        return self._below(constants.FADING_AGES) @ self.functions

    @cached_property
    def children(self) -> np.ndarray:
        """The coefficients of a curve that is 1 in childhood and 0 in adult life."""
        return self._below(constants.CHILD_AGES) @ self.functions

    @cached_property
    def kernels(self) -> dict[str, np.ndarray]:
        """The covariance of the coefficients under each age pattern."""
        smooth = matern(self._warped, constants.AGE_LENGTH)
        fading, young = self._below(constants.FADING_AGES), self._below(constants.YOUNG_AGES)
        flat = np.ones_like(smooth)

        def scaled(kernel: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
            weighted = self.functions.T * sd
            return weighted @ kernel @ weighted.T

        curve = constants.CURVE_SD + (constants.YOUNG_CURVE_SD - constants.CURVE_SD) * young
        line = scaled(flat, constants.LEVEL_SD) + scaled(flat, constants.AGE_SLOPE_SD * (self.ages - 60))
        return {
            "common": scaled(flat, fading),
            "old": scaled(flat, 1 - self._below(constants.OLD_AGES)),
            "smooth": scaled(smooth, fading),
            "young": scaled((flat + 2 * smooth) / 3, young),
            "level": line + scaled(smooth, curve),
            "excess": scaled(flat, constants.EXCESS_SD) + scaled(smooth, constants.EXCESS_CURVE_SD),
            "gap": scaled(flat + smooth, constants.GAP_SD),
        }

    @cached_property
    def roughness(self) -> np.ndarray:
        """The prior sd of each age's level around the smooth curve. Infants and an open age stand apart."""
        young = self._below(constants.YOUNG_AGES)
        sd = constants.ROUGHNESS + (constants.YOUNG_ROUGHNESS - constants.ROUGHNESS) * young
        return np.where((self.cells.ages == 0) | np.isinf(self.cells.widths), constants.YOUNG_CURVE_SD, sd)

    @cached_property
    def cohort_functions(self) -> tuple[np.ndarray, np.ndarray]:
        """A root of the cohort kernel, over (cohort, function), as its smooth and its fine columns.

        Age groups average the fine ones away, and have none.
        """
        values, vectors = eigenfunctions(cohort_kernel(len(self.cells.cohorts)))
        smooth = int(np.ceil(len(values) / constants.COHORT_SPACING))
        root = vectors * np.sqrt(values)
        return root[:, :smooth], root[:, smooth : None if np.median(self.cells.widths) == 1 else smooth]

    def projection(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted least squares on the basis in each year, given precisions over (age, year).

        Returns the coefficients' covariances, and the (year, function, age) matrices that give them.
        """
        weighted = self.functions.T * precision.T[:, None, :]
        # What a year does not measure gets a variance so large that it counts as missing.
        covariance = np.linalg.inv(weighted @ self.functions + np.eye(self.size) / UNINFORMATIVE)
        return (covariance + covariance.mT) / 2, covariance @ weighted
