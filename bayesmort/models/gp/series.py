"""One table over age and year, reduced without loss to what the Kalman filter needs.

Each year splits into its coefficients z[t] on the age basis and a remainder. The remainder is free of every
period term, so p(data) = p(remainder) p(z | remainder), as in restricted maximum likelihood. It measures
the rough part of the age levels and the fine part of the cohort effect. The smooth part of the cohort effect
shows in both, and joins the filter's constants.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesmort.jit import compiled
from bayesmort.models.gp import constants, kalman, simulation
from bayesmort.models.gp.basis import UNINFORMATIVE, Basis
from bayesmort.models.gp.normals import normal_table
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
        design = np.concatenate([process.design, self._projected(self._net)], axis=2)
        self._model = kalman.Model(
            noise + UNINFORMATIVE * absorbed.T @ absorbed, design, process.transition[None]
        )
        self._prior_path = prior_mean[0] + process.design @ prior_mean[1]
        self._data = np.einsum("tba,at->tb", self._projection, values) - self._prior_path
        self._data -= self._projected(self._fine_mean[:, None])[..., 0]

    def _projected(self, effects: np.ndarray) -> np.ndarray:
        """What columns of effects add to z, over (year, function, column)."""
        by_age, by_cohort = np.split(effects, [self._projection.shape[2]])
        index = self.process.basis.cells.cohort_index.T
        return np.stack(
            [each @ (by_age + by_cohort[at]) for each, at in zip(self._projection, index, strict=True)]
        )

    def _system(self, variances: np.ndarray) -> tuple[kalman.System, np.ndarray]:
        """The filter's system for each row of variances, and the variances of ξ given the remainder."""
        system, size = self.process.system(variances), self.process.basis.size
        cohort = 1 / (self._counts + 1 / variances[:, COHORT, None])
        roots, xi = np.zeros((len(cohort), *[size + cohort.shape[1]] * 2)), size + np.arange(cohort.shape[1])
        roots[:, :size, :size], roots[:, xi, xi] = _root(system.constants), np.sqrt(cohort)
        return system._replace(constants=roots), cohort

    def log_likelihood(self, variances: np.ndarray, gradient: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log marginal likelihood of each row of variances, up to a constant.

        With `gradient` there is one row, and the second result is the derivative by each of its variances.
        """
        (system, cohort), size = self._system(variances), self.process.basis.size
        mean = np.hstack([np.zeros((len(cohort), size)), cohort * self._score])
        values, slopes = kalman.log_likelihood(self._model, system, mean, self._data, gradient)
        shares, twice = cohort / variances[:, COHORT, None], np.zeros(variances.shape[1])
        values += (cohort @ self._score**2 + np.log(shares).sum(1)) / 2
        if gradient:
            for units, slope in zip(self.process.covariances, slopes, strict=False):
                twice += units.reshape(len(units), -1) @ slope[: units.shape[1], : units.shape[1]].ravel()
            # The variance of ξ also sets its mean, and the likelihood of the remainder.
            by_mean = self._score * (self._score + 2 * slopes[-1][size:])
            by_cohort = slopes[-2].diagonal()[size:] + by_mean - self._counts / shares[0]
            twice[COHORT] = by_cohort @ shares[0] ** 2
        return values, twice / 2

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
        (period, effects), size = known, self.process.basis.size
        fine_gain, score_gain, fine_root, net, smooth = self._single
        effects = effects.astype(np.float32, copy=False)
        fine = -effects @ fine_gain
        cohort = 1 / (self._counts + 1 / (own[:, COHORT, None] + other[COHORT]))
        xi = cohort * (self._score - effects @ score_gain)
        if rng is not None:
            fine += rng.standard_normal((len(own), len(fine_root)), np.float32) @ fine_root
            xi += np.sqrt(cohort) * rng.standard_normal(xi.shape)
        data = ((effects + fine + xi.astype(np.float32) @ net) @ self._by_effect).reshape(period.shape)
        data += period
        np.subtract(self._data.astype(np.float32), data, out=data)
        ends, slopes = self._simulate(own, other, data, rng)
        data += self._prior_path.astype(np.float32)
        ends[:, :size] += self._prior_mean[0]
        ends[:, -2 * size : -size] += self._prior_mean[1]
        xi += cohort * slopes[:, size:]

        # The fine effects were measured with all of ξ. The process gets its share of ξ.
        fine += self._fine_mean + xi.astype(np.float32) @ (net - smooth)
        share = own[:, COHORT, None] / (own[:, COHORT, None] + other[COHORT])
        xi *= share
        if rng is not None:
            xi += np.sqrt(share * other[COHORT]) * rng.standard_normal(xi.shape)
        return SeriesDraws(data, fine + xi.astype(np.float32) @ smooth, ends[:, :-size], ends[:, -size:])

    @cached_property
    def _single(self) -> list[np.ndarray]:
        """What multiplies each draw's effects, in the single precision in which draws are kept."""
        every = (self._fine_gain.T, self._score_gain, self._fine_root.T, self._net.T, self._smooth.T)
        return [each.astype(np.float32) for each in every]

    @cached_property
    def _by_effect(self) -> np.ndarray:
        """What each effect adds to z, over (effect, year × function)."""
        years, size, ages = self._projection.shape
        added = np.zeros((len(self._net), years, size), np.float32)
        by_age = self._projection.transpose(2, 0, 1)
        added[:ages] = added[ages + self.process.basis.cells.cohort_index, np.arange(years)] = by_age
        return added.reshape(len(added), -1)

    def _simulate(
        self, own: np.ndarray, other: np.ndarray, data: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        distinct, group = np.unique(own, axis=0, return_inverse=True)
        order, bounds = np.argsort(group, kind="stable"), np.append(0, np.bincount(group).cumsum())
        system, others = self.process.system(distinct), self.process.system(other[None][: int(other.any())])
        random = simulation.Randomness(
            kalman.System(*map(_root, system)),
            kalman.System(*map(_root, others)),
            np.linalg.cholesky(self._model.noise),
            np.empty((0, 3), np.uint64) if rng is None else rng.bit_generator.random_raw((len(own), 3)),
            normal_table(),
        )
        total, rows = self._system(distinct + other)[0], kalman.rows_for(self._model, True)
        return simulation.draw(self._model, system, total, random, order, bounds, data, rows)


def _remainder(
    basis: Basis, values: np.ndarray, precision: np.ndarray, projections: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information matrix and the score that the remainder gives on the effects."""
    ages, weights = len(basis.ages), np.ascontiguousarray(precision.T)
    size, cohorts = ages + len(basis.cells.cohorts), np.ascontiguousarray(ages + basis.cells.cohort_index.T)
    # Each year's precision matrix of the remainder, W − W Φ (Φ'W Φ)⁻¹ Φ'W.
    blocks = (-weights[..., None] * basis.functions) @ projections
    blocks[:, np.arange(ages), np.arange(ages)] += weights
    scores = (blocks @ values.T[..., None])[..., 0]
    information, score = np.zeros((size, size)), np.bincount(cohorts.ravel(), scores.ravel(), size)
    _add_by_cohort(information, blocks, cohorts)
    information[:ages, :ages], score[:ages] = blocks.sum(0), scores.sum(0)
    information[:ages, ages:] = information[ages:, :ages].T
    return information, score


@compiled
def _add_by_cohort(information: np.ndarray, blocks: np.ndarray, cohorts: np.ndarray) -> None:
    for year in range(len(blocks)):
        for age, cohort in enumerate(cohorts[year]):
            for other in range(blocks.shape[2]):
                information[cohort, other] += blocks[year, age, other]
                information[cohort, cohorts[year, other]] += blocks[year, age, other]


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
