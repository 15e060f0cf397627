"""The Hessian of a log posterior as a block arrowhead matrix, factored through its Schur complement.

A population's own parameters meet only the shared ones, so the work grows in step with the populations.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.inference.logp import Density


class Blocks:
    """The parameters as `shared` ones and a padded (population, place) table of `own` ones.

    Padding points one past the last parameter.
    """

    def __init__(self, owner: np.ndarray) -> None:
        self.count = len(owner)
        self.shared = np.flatnonzero(owner < 0)
        groups = [np.flatnonzero(owner == population) for population in np.unique(owner[owner >= 0])]
        self.own = np.full((len(groups), max(map(len, groups), default=0)), self.count)
        for row, group in zip(self.own, groups, strict=True):
            row[: len(group)] = group

    def split(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns over all parameters, as their shared rows and their own rows."""
        padded = np.concatenate([vectors, np.zeros((1, *vectors.shape[1:]), vectors.dtype)])
        return padded[self.shared], padded[self.own]

    def join(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        vectors = np.empty((self.count + 1, *shared.shape[1:]))
        vectors[self.shared], vectors[self.own] = shared, own
        return vectors[:-1]


@dataclass(frozen=True)
class CholeskyFactor:
    """L, where L Lᵀ is the covariance: shared = S z, and each population's own = O z + C shared."""

    blocks: Blocks
    shared: np.ndarray
    own: np.ndarray
    cross: np.ndarray

    def times(self, standard: np.ndarray) -> np.ndarray:
        shared, own = self.blocks.split(standard)
        shared = self.shared @ shared
        return self.blocks.join(shared, self.own @ own + self.cross @ shared)

    def transposed_times(self, gradients: np.ndarray) -> np.ndarray:
        shared, own = self.blocks.split(gradients)
        shared = self.shared.T @ (shared + (self.cross.mT @ own).sum(0))
        return self.blocks.join(shared, self.own.mT @ own)


@dataclass(frozen=True)
class Curvature:
    """Minus the Hessian: its shared block, each population's own block, and the blocks between them."""

    blocks: Blocks
    shared: np.ndarray
    own: np.ndarray
    cross: np.ndarray

    @classmethod
    def measure(cls, density: Density, blocks: Blocks, point: np.ndarray, among: np.ndarray) -> "Curvature":
        """Finite differences of the gradient, moving all populations' own parameters at once."""
        step, base = 1e-6, density(point)[1]
        moves = [*blocks.shared[:, None], *blocks.own.T]
        columns = np.zeros((blocks.count, len(moves)))
        for column, move in enumerate(moves):
            move = move[move < blocks.count]
            if (move := move[among[move]]).size:
                moved = point.copy()
                moved[move] += step
                columns[:, column] = (base - density(moved)[1]) / step
        shared, own = blocks.split(columns * among[:, None])
        first_own = len(blocks.shared)
        shared, cross, own = shared[:, :first_own], own[..., :first_own], own[..., first_own:]
        return cls(blocks, (shared + shared.T) / 2, (own + own.mT) / 2, cross)

    def __add__(self, other: "Curvature") -> "Curvature":
        return Curvature(
            self.blocks, self.shared + other.shared, self.own + other.own, self.cross + other.cross
        )

    def inverse_factor(self) -> CholeskyFactor:
        """The Cholesky factor of the inverse. A negative eigenvalue counts with its absolute value."""
        padding = (self.blocks.own == self.blocks.count)[..., None] * np.eye(self.own.shape[-1])
        own = _inverse_factor(self.own + padding)
        reduced = own.mT @ self.cross
        flat = reduced.reshape(own.shape[0] * own.shape[1], len(self.shared))
        return CholeskyFactor(self.blocks, _inverse_factor(self.shared - flat.T @ flat), own, -own @ reduced)


def _inverse_factor(matrices: np.ndarray) -> np.ndarray:
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        scale = np.sqrt(abs(np.diagonal(matrices, axis1=-2, axis2=-1)) + 1e-8)
        scales = scale[..., None] * scale[..., None, :]
        values, vectors = np.linalg.eigh(matrices / scales)
        lower = np.linalg.cholesky(
            (vectors * np.maximum(abs(values), 1e-7)[..., None, :]) @ vectors.mT * scales
        )
    return np.triu(np.linalg.inv(lower).mT)
