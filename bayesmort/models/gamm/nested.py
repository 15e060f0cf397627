"""Penalised least squares in which series lie within groups, and groups within the whole.

Given the shared coefficients the groups are independent, and given its group's so is each series. They
are eliminated in that order, so the work grows with the number of series and not with its cube.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class _Tier:
    """Each unit's coefficients are `offset + gain @ (those above it) + cholesky @ (standard normals)`."""

    offset: np.ndarray
    gain: np.ndarray
    cholesky: np.ndarray
    parent: np.ndarray


class NestedGaussian:
    """The posterior of the coefficients under independent normal priors.

    Parameters
    ----------
    products
        Weighted cross-products over (series, column, column). The columns are the series' own, the
        group's, the shared ones, and last the response.
    group
        Each series' group.
    scales
        The prior standard deviations of the columns of each of those three tiers.
    """

    def __init__(self, products: np.ndarray, group: np.ndarray, scales: list[np.ndarray]) -> None:
        self._tiers: list[_Tier] = []
        self.log_evidence = 0.0
        parents = (group, np.zeros(group.max() + 1, int), np.zeros(1, int))
        for scale, parent in zip(scales, parents, strict=True):
            own = len(scale)
            lower = np.linalg.cholesky(products[:, :own, :own] + np.diag(scale**-2.0))
            inverse = np.linalg.inv(lower)
            cross = inverse @ products[:, :own, own:]
            solved = inverse.mT @ cross
            self._tiers.append(_Tier(solved[..., -1:], -solved[..., :-1], inverse.mT, parent))
            self.log_evidence -= np.log(lower.diagonal(axis1=1, axis2=2) * scale).sum()
            order = np.argsort(parent, kind="stable")
            left = (products[:, own:, own:] - cross.mT @ cross)[order]
            products = np.add.reduceat(left, np.flatnonzero(np.diff(parent[order], prepend=-1)))
        self.log_evidence -= products.item() / 2

    def draw(self, count: int, rng: np.random.Generator | None) -> list[np.ndarray]:
        """Each tier's coefficients over (unit, column, draw); their means if there is no `rng`."""
        above, drawn = np.zeros((1, 0, count)), []
        for tier in reversed(self._tiers):
            above = above[tier.parent]
            own = tier.offset + tier.gain @ above
            if rng is not None:
                own += tier.cholesky @ rng.standard_normal(own.shape)
            drawn.append(own)
            above = np.concatenate([own, above], axis=1)
        return drawn[::-1]

    def covariances(self) -> list[np.ndarray]:
        """For each tier, the covariance of a unit's own coefficients and all those above it."""
        above, found = np.zeros((1, 0, 0)), []
        for tier in reversed(self._tiers):
            above = above[tier.parent]
            cross = tier.gain @ above
            above = np.block(
                [[tier.cholesky @ tier.cholesky.mT + cross @ tier.gain.mT, cross], [cross.mT, above]]
            )
            found.append(above)
        return found[::-1]
