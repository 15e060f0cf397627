"""Curves that are held as their values on an even grid, and the priors that make them smooth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy


@dataclass(frozen=True)
class Curve:
    """A curve over [0, 1], known at `points` even places.

    A "spline" is a natural cubic one. It and a "polynomial" continue along their tangents outside the
    range. A "walk" is piecewise linear and stays level outside, as a penalty on first differences implies.
    """

    kind: Literal["spline", "polynomial", "walk"]
    points: int

    @cached_property
    def grid(self) -> np.ndarray:
        return np.linspace(0, 1, self.points)

    @cached_property
    def _cubic(self) -> "scipy.interpolate.CubicSpline":
        ends = "natural" if self.kind == "spline" else "not-a-knot"
        return scipy.interpolate.CubicSpline(self.grid, np.eye(self.points), bc_type=ends)

    def weights(self, place: np.ndarray) -> np.ndarray:
        """What multiplies the values on the grid to give the curve at each place, along a new last axis."""
        inside = np.clip(place, 0, 1)
        if self.kind == "walk":
            return np.maximum(1 - abs(inside[..., None] - self.grid) * (self.points - 1), 0)
        return self._cubic(inside) + (place - inside)[..., None] * self._cubic(inside, 1)

    def line(self) -> np.ndarray:
        """The basis, over (grid, 1), of a straight line that rises by 1."""
        return self.grid[:, None] - 0.5

    def bends(self, knots: int) -> np.ndarray:
        """The basis, over (grid, coefficient), of all but the line, for standard normal coefficients."""
        if self.kind == "polynomial":
            return _without(self.line() ** 2, self.grid, 1)
        coarse = Curve(self.kind, knots)
        order = 1 if self.kind == "walk" else 2
        # The inverse of the differences gives the covariance of a random walk, or of its integral.
        basis = np.linalg.pinv(np.diff(np.eye(knots), order, axis=0)) * (knots - 1) ** (0.5 - order)
        return _without(coarse.weights(self.grid) @ basis, self.grid, order - 1)


def _without(basis: np.ndarray, grid: np.ndarray, degree: int) -> np.ndarray:
    powers = np.vander(grid, degree + 1)
    return basis - powers @ np.linalg.lstsq(powers, basis)[0]
