"""One table over age and year, reduced without loss to what the Kalman filter needs.

Each year splits into its coefficients z[t] on the age basis and a remainder. The remainder is free of every
period term, so p(data) = p(remainder) p(z | remainder), as in restricted maximum likelihood. It measures
the rough part of the age levels and the fine part of the cohort effect. The smooth part of the cohort effect
shows in both, and joins the filter's constants.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesmort.models.gp import constants, kalman
from bayesmort.models.gp.basis import UNINFORMATIVE, Basis
from bayesmort.models.gp.process import COHORT, Process

_EMPIRICAL_BAYES_STEPS = 4


@dataclass(frozen=True)
class SeriesDraws:
    """`period` is over (draw, year, function) and `effects` (draw, age or cohort). The rest end the data."""

    period: np.ndarray
    effects: np.ndarray
    state: np.ndarray
    transitory: np.ndarray


class Series:
    """Values and their precisions over (age, year), under a process.

    `cohort_sd` is the prior guess of the cohort scale. The age patterns in the rows of `absorbed` are taken
    to be free in each year, so that the data say nothing about the process along them.
    """

    def __init__(
        self,
        process: Process,
        prior_mean: tuple[np.ndarray, np.ndarray],
        values: np.ndarray,
        precision: np.ndarray,
        cohort_sd: float,
        absorbed: np.ndarray,
    ) -> None:
        self.process, self._prior_mean, basis = process, prior_mean, process.basis
        noise, self._projection = basis.projection(precision)
        self.noise = noise + UNINFORMATIVE * absorbed.T @ absorbed
        information, score = _remainder(basis, values, precision, self._projection)

        # The effects, by age and then by cohort, are fine @ u + smooth @ ξ, where u has a unit prior.
        smooth, fine = basis.cohort_functions
        smooth = np.vstack([np.zeros((len(basis.ages), smooth.shape[1])), smooth])
        fine = linalg.block_diag(np.diag(basis.roughness), cohort_sd * fine)
        self.fine_prior = _rescaled(fine, cohort_sd * smooth, information, score, len(basis.ages))
        whitened = self.fine_prior.T @ information @ self.fine_prior
        self._fine_root = self.fine_prior @ _inverse_root(whitened + np.eye(len(whitened)))
        fine_covariance = self._fine_root @ self._fine_root.T
        self._fine_mean, self._fine_gain = fine_covariance @ score, fine_covariance @ information

        # The remainder sees only a trace of ξ, and would mistake each age's lasting misfit for a huge cohort
        # effect. So here that misfit counts as noise, with its long-run variance.
        lasting = constants.OWN_SD**2 * (1 + constants.OWN_DECAY) / (1 - constants.OWN_DECAY)
        precision = precision / (1 + lasting * precision)
        information, score = _remainder(basis, values, precision, basis.projection(precision)[1])
        # Rotate ξ so that the remainder measures each element on its own.
        net = smooth - self._fine_gain @ smooth
        counts, rotation = np.linalg.eigh(net.T @ information @ net)
        self._counts, self._smooth, self._net = np.maximum(counts, 0), smooth @ rotation, net @ rotation
        self._score = (score - information @ self._fine_mean) @ self._net
        self._score_gain = (np.eye(len(score)) - self._fine_gain).T @ information @ self._net
        self.design = np.concatenate([process.design, self._projected(self._net)], axis=2)
        self.data = np.einsum("tba,at->tb", self._projection, values)
        self.data -= self._projected(self._fine_mean[:, None])[..., 0]

    def _projected(self, effects: np.ndarray) -> np.ndarray:
        """What columns of effects add to z, over (year, function, column)."""
        by_age, by_cohort = np.split(effects, [self._projection.shape[2]])
        index = self.process.basis.cells.cohort_index.T
        return np.stack(
            [each @ (by_age + by_cohort[at]) for each, at in zip(self._projection, index, strict=True)]
        )

    def _filter(self, data: np.ndarray, system: Sequence[np.ndarray], cohort: np.ndarray) -> kalman.Filtered:
        """`cohort` holds the variances of ξ given the remainder."""
        noise, first, steps, constant = system
        size = len(constant)
        prior = np.diag(np.concatenate([np.zeros(size), cohort]))
        prior[:size, :size] = constant
        whole = (self.noise + noise, first, steps, prior)
        return kalman.Filtered.of(data, self.design, whole, self.process.transition)

    def log_likelihood(
        self, variances: np.ndarray, gradient: bool = False
    ) -> tuple[float, np.ndarray | None]:
        """The log marginal likelihood, up to a constant, and if asked its derivative by each variance."""
        cohort, (level, constant) = 1 / (self._counts + 1 / variances[COHORT]), self._prior_mean
        data = self.data - level - self.design @ np.concatenate([constant, cohort * self._score])
        filtered = self._filter(data[..., None], self.process.system(variances), cohort)
        remainder = cohort @ self._score**2 + np.log(cohort / variances[COHORT]).sum()
        value = float((remainder - filtered.squares[0]) / 2 - filtered.log_root)
        if not gradient:
            return value, None
        slopes, xi = filtered.gradient(), slice(len(constant), None)
        twice = np.zeros(len(variances))
        for units, slope in zip(self.process.covariances, slopes, strict=True):
            twice += units.reshape(len(units), -1) @ slope[: units.shape[1], : units.shape[1]].ravel()
        # The variance of ξ also sets its mean, and the likelihood of the remainder.
        by_mean = self._score * (self._score + 2 * filtered.by_constants[xi, 0])
        by_cohort = slopes[-1].diagonal()[xi] + by_mean - self._counts / (1 - cohort * self._counts)
        twice[COHORT] = by_cohort @ (cohort / variances[COHORT]) ** 2
        return value, twice / 2

    def draw(
        self,
        own: np.ndarray,
        other: np.ndarray,
        known: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator | None,
    ) -> SeriesDraws:
        """Posterior draws of the process whose variances are the rows of `own`, or means if `rng` is None.

        The series also holds a process with the variances `other`, and for each draw the `known` period
        coefficients and effects.
        """
        period, effects = known
        fine = -effects @ self._fine_gain.T
        if rng is not None:
            fine += rng.standard_normal((len(own), self._fine_root.shape[1])) @ self._fine_root.T
        data = self.data[..., None] - np.moveaxis(period, 0, -1) - self._projected((effects + fine).T)
        score = self._score - effects @ self._score_gain
        period, state, transitory, xi = self._smoothed(own, other, data, score, rng)

        # The fine effects were measured with all of ξ. The process gets its share of ξ.
        fine += self._fine_mean + xi @ (self._net - self._smooth).T
        share = own[:, COHORT, None] / (own[:, COHORT, None] + other[COHORT])
        xi *= share
        if rng is not None:
            xi += np.sqrt(share * other[COHORT]) * rng.standard_normal(xi.shape)
        return SeriesDraws(period, fine + xi @ self._smooth.T, state, transitory)

    def _smoothed(
        self,
        own: np.ndarray,
        other: np.ndarray,
        data: np.ndarray,
        score: np.ndarray,
        rng: np.random.Generator | None,
    ) -> tuple[np.ndarray, ...]:
        """The simulation smoother of Durbin and Koopman (2002): a prior draw plus its smoothed misfit.

        `data` is over (year, function, draw), and is overwritten. The results have the draws first: the
        period coefficients, the last state with the constants, the last one-year noise, and ξ.
        """
        process, (years, size, count) = self.process, data.shape
        cohort = 1 / (self._counts + 1 / (own[:, COHORT, None] + other[COHORT]))
        xi = cohort * score
        # The sampling noise and the other process are the same for all draws, and come off at once.
        if rng is not None:
            xi += np.sqrt(cohort) * rng.standard_normal(xi.shape)
            data -= np.linalg.cholesky(self.noise) @ rng.standard_normal(data.shape)
            if other.any():
                data -= self._path(self._prior_draw(list(map(_root, process.system(other))), count, rng))[0]
        data -= self.design[..., size:] @ xi.T

        period, transitory = np.empty((count, years, size), np.float32), np.empty((count, size))
        state = np.empty((count, process.states + size))
        distinct, group = np.unique(own, axis=0, return_inverse=True)
        systems, totals = process.system(distinct), process.system(distinct + other)
        roots = systems if rng is None else list(map(_root, systems))
        for number in range(len(distinct)):
            at = np.flatnonzero(group == number)
            system, total, root = ([each[number] for each in parts] for parts in (systems, totals, roots))
            noise, first, _, constant = terms = self._prior_draw(root, len(at), rng)
            first[:size] += self._prior_mean[0][:, None]
            constant += self._prior_mean[1][:, None]
            filtered = self._filter(data[..., at] - self._path(terms)[0], total, cohort[at[0]])
            (u, r), b = filtered.smooth(), filtered.by_constants
            for term, covariance, slope in zip(terms, system, (u, r[0], r[1:], b[:size]), strict=True):
                term += covariance @ slope
            xi[at] += cohort[at] * b[size:].T
            path, last = self._path(terms)
            period[at], transitory[at] = path.transpose(2, 0, 1), noise[-1].T
            state[at] = np.concatenate([last, constant]).T
        return period, state, transitory, xi

    def _prior_draw(
        self, roots: Sequence[np.ndarray], count: int, rng: np.random.Generator | None
    ) -> list[np.ndarray]:
        """Columns of ε, α[0], η and the constants, from the roots of their covariances."""
        years = len(self.data)
        shapes = [
            (*rows, len(root), count)
            for rows, root in zip(((years,), (), (years - 1,), ()), roots, strict=True)
        ]
        if rng is None:
            return list(map(np.zeros, shapes))
        return [root @ rng.standard_normal(shape) for root, shape in zip(roots, shapes, strict=True)]

    def _path(self, terms: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The period coefficients that ε, α[0], η and the constants add up to, and the last state."""
        noise, first, steps, constant = terms
        states = kalman.states(first, steps, self.process.transition)
        return states[:, : len(constant)] + noise + self.process.design @ constant, states[-1]


def _remainder(
    basis: Basis, values: np.ndarray, precision: np.ndarray, projections: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information matrix and the score that the remainder gives on the effects."""
    ages, size = len(basis.ages), len(basis.ages) + len(basis.cells.cohorts)
    information, score = np.zeros((size, size)), np.zeros(size)
    for weights, projection, column, cohorts in zip(
        precision.T, projections, values.T, ages + basis.cells.cohort_index.T, strict=True
    ):
        block = np.diag(weights) - (weights[:, None] * basis.functions) @ projection
        information[:ages, :ages] += block
        information[cohorts, :ages] += block
        information[cohorts[:, None], cohorts] += block
        score[np.r_[:ages, cohorts]] += np.tile(block @ column, 2)
    information[:ages, ages:] = information[ages:, :ages].T
    return information, score


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky factors of matrices that may be singular."""
    return np.linalg.cholesky(covariance + np.eye(covariance.shape[-1]) * (1e-9 * covariance + 1e-16))


def _rescaled(
    fine: np.ndarray, smooth: np.ndarray, information: np.ndarray, score: np.ndarray, ages: int
) -> np.ndarray:
    """The root of the fine effects' prior covariance, fitted to the remainder.

    The factors on the prior variances of the ages and of the cohorts are empirical Bayes estimates, found by
    the fixed-point iteration of MacKay (1992): the sum of squares over the effective number of parameters.
    """
    root, count = np.hstack([fine, smooth]), fine.shape[1]
    whitened, score, variances = root.T @ information @ root, score @ root, np.ones(root.shape[1])
    for _ in range(_EMPIRICAL_BAYES_STEPS):
        inverse = _inverse_root(whitened + np.diag(1 / variances))
        squares, effective = (score @ inverse @ inverse.T) ** 2, 1 - (inverse**2).sum(1) / variances
        for part in (slice(ages), slice(ages, count)):
            variances[part] = (squares[part].sum() + constants.PRIOR_COUNT) / (
                effective[part].sum() + constants.PRIOR_COUNT
            )
    return fine * np.sqrt(variances[:count])


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """R such that R R' is the inverse."""
    return linalg.lapack.dtrtri(linalg.cholesky(precision, check_finite=False))[0]
