"""Priors that can be overridden by name and written to JSON."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from bayesmort.errors import check_choice

# Each distribution's parameters, under PyMC's names.
_PARAMETERS = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Uniform": ("lower", "upper"),
    "Beta": ("alpha", "beta"),
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "HalfCauchy": ("beta",),
    "LogNormal": ("mu", "sigma"),
    "Gamma": ("alpha", "beta"),
    "InverseGamma": ("alpha", "beta"),
    "Exponential": ("lam",),
    "ZeroSumNormal": ("sigma",),
}
_UNBOUNDED = ("Normal", "StudentT", "Cauchy", "Laplace", "ZeroSumNormal")


class Prior:
    """A prior distribution, named and parameterised as in PyMC.

    Parameters
    ----------
    distribution
        Normal, StudentT, Cauchy, Laplace, Uniform, Beta, HalfNormal, HalfStudentT, HalfCauchy,
        LogNormal, Gamma, InverseGamma, Exponential, or ZeroSumNormal for a constrained vector.
    **parameters
        Numbers, or lists with one number for each element of the parameter.

    Examples
    --------
    >>> Prior("Normal", mu=-0.4, sigma=0.1)
    Prior('Normal', mu=-0.4, sigma=0.1)
    """

    def __init__(self, distribution: str, **parameters: Any) -> None:
        check_choice("distribution", distribution, _PARAMETERS)
        expected = _PARAMETERS[distribution]
        if set(parameters) != set(expected):
            raise ValueError(
                f"A {distribution} prior takes {', '.join(expected)}; "
                f"got {', '.join(parameters) or 'nothing'}."
            )
        self.distribution = distribution
        self.parameters = {name: _checked(distribution, name, parameters[name]) for name in expected}
        if distribution == "Uniform" and not np.all(np.less(*self.parameters.values())):
            raise ValueError(f"A Uniform prior needs lower < upper; got {self!r}.")

    def _as_json(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.parameters}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._as_json() == other._as_json()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"Prior({self.distribution!r}, {arguments})"


def support(distribution: str, parameters: Mapping[str, Any]) -> tuple[Any, Any]:
    """The lower and upper bounds of a distribution's values."""
    if distribution == "Uniform":
        return parameters["lower"], parameters["upper"]
    return -np.inf if distribution in _UNBOUNDED else 0.0, 1.0 if distribution == "Beta" else np.inf


def check_prior_bounds(name: str, prior: Prior, within: tuple[float, float]) -> None:
    """Refuse a prior that reaches outside the values that its parameter can take."""
    lower, upper = support(prior.distribution, prior.parameters)
    if np.min(lower) < within[0] or np.max(upper) > within[1]:
        raise ValueError(
            f"The prior of {name!r} must stay between {within[0]:g} and {within[1]:g}; got {prior!r}."
        )


def check_prior_shape(name: str, prior: Prior, shape: tuple[int, ...]) -> None:
    for key, value in prior.parameters.items():
        if prior.distribution == "ZeroSumNormal" and np.ndim(value):
            raise ValueError(f"{key} in the prior of {name!r} must be one number; got {value}.")
        if np.shape(value) != shape[len(shape) - np.ndim(value) :]:
            raise ValueError(
                f"{key} in the prior of {name!r} must be one number or have shape {shape}; "
                f"got {np.shape(value)}."
            )


def check_prior_names(given: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"This model has no prior named {unknown[0]!r}. Its priors are {', '.join(known)}.")


def _checked(distribution: str, name: str, value: Any) -> Any:
    location = name in ("mu", "lower", "upper") or (distribution, name) == ("Cauchy", "alpha")
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all() or not (location or (numbers > 0).all()):
        kind = "a finite number" if location else "a positive number"
        raise ValueError(f"{name} of a {distribution} prior must be {kind}; got {value!r}.")
    return numbers.tolist()
