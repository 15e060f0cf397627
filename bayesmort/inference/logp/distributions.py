"""The priors' log densities up to a constant, and the transforms with which PyMC frees their variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.inference.logp.tensor import concatenate, exp, log, log1p, sigmoid, softplus


def _normal(x: Any, mu: Any, sigma: Any) -> Any:
    return -(((x - mu) / sigma) ** 2) / 2 - log(sigma)


def _student(x: Any, nu: Any, mu: Any, sigma: Any) -> Any:
    return -(nu + 1) / 2 * log1p(((x - mu) / sigma) ** 2 / nu) - log(sigma)


# Under PyMC's names and parameters. Only a normal's or a t's location and scale may themselves be variables.
LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "Normal": _normal,
    "StudentT": _student,
    "Cauchy": lambda x, alpha, beta: _student(x, 1, alpha, beta),
    "Laplace": lambda x, mu, b: -abs(x - mu) / b,
    "Uniform": lambda x, lower, upper: 0.0,
    "Beta": lambda x, alpha, beta: (alpha - 1) * log(x) + (beta - 1) * log1p(-x),
    "HalfNormal": lambda x, sigma: _normal(x, 0, sigma),
    "HalfStudentT": lambda x, nu, sigma: _student(x, nu, 0, sigma),
    "HalfCauchy": lambda x, beta: _student(x, 1, 0, beta),
    "LogNormal": lambda x, mu, sigma: _normal(log(x), mu, sigma) - log(x),
    "Gamma": lambda x, alpha, beta: (alpha - 1) * log(x) - beta * x,
    "InverseGamma": lambda x, alpha, beta: -(alpha + 1) * log(x) - beta / x,
    "Exponential": lambda x, lam: -lam * x,
    "ZeroSumNormal": lambda x, sigma: _normal(x, 0, sigma),
}


@dataclass(frozen=True)
class Transform:
    """`free` maps a value to the real line, and `value` maps it back, with this log Jacobian."""

    free: Callable[[np.ndarray], np.ndarray] = lambda x: x
    value: Callable[[Any], Any] = lambda y: y
    log_jacobian: Callable[[Any], Any] = lambda y: 0.0


def within(lower: Any, upper: Any) -> Transform:
    """For a variable on the whole line, on the positive half, or between finite bounds."""
    if np.isinf(lower).all():
        return Transform()
    if np.isinf(upper).all():
        return Transform(np.log, exp, lambda y: y)
    return Transform(
        lambda x: np.log(x - lower) - np.log(upper - x),
        lambda y: lower + (upper - lower) * sigmoid(y),
        lambda y: y - 2 * softplus(y),
    )


def zero_sum(count: int) -> Transform:
    """A Householder reflection between `count` − 1 numbers and `count` that sum to 0. It keeps lengths."""
    root = np.sqrt(count)

    def value(y: Any) -> Any:
        total = y.sum(-1)[..., None]
        return concatenate([y - total / (root + count), -total / root], axis=-1)

    return Transform(lambda x: x[..., :-1] - x[..., -1:] * root / (root + count), value)
