"""The choices that shape a forecast, checked before any work is done."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, Message, Option, OptionError, check_choice, check_count, check_seed
from bayesmort.forecasting.assumptions import Assumptions
from bayesmort.models.base import Model

SOURCES = ("parameters", "drift", "shocks", "misfit", "noise")
LONGEST_HORIZON = 300

Rule = str | tuple[int, ...]


class Stream(IntEnum):
    """The uses of random numbers."""

    INDEX, MEMBER, OWN, NOISE, DISCREPANCY, SHOCK = 0, 1, 2, 3, 5, 6


@dataclass(frozen=True, eq=False)
class Options:
    horizon: int
    seed: int
    draws: int | None
    sources: tuple[str, ...]
    transient_shocks: bool
    jump_off: str
    dynamics: Rule | dict[str, Rule]
    exposure: xr.DataArray | None = field(default=None, repr=False)
    assumptions: Assumptions = field(default_factory=Assumptions)

    def rng(self, *key: int) -> np.random.Generator:
        """A stream of its own for each use, so that no draw depends on which others were asked for."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def rule(self, index: str, label: str, reverting: bool) -> Rule:
        """The dynamics of one index, or of one population's index."""
        if isinstance(self.dynamics, dict):
            return self.dynamics.get(label, self.dynamics.get(index, "random-walk"))
        return "random-walk" if reverting and self.dynamics != "auto" else self.dynamics

    def changed(self, method: str) -> list[str]:
        """Those of the options about indices, the start and the noise that are not at their defaults."""
        usual = {"dynamics": "random-walk", **_defaults(method)}
        names = [name for name, value in usual.items() if name != "sources" and getattr(self, name) != value]
        return names + ["exposure"] * (self.exposure is not None)

    def as_json(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name != "exposure"}
        return plain | {"assumptions": self.assumptions.as_json()}

    @classmethod
    def from_json(cls, saved: dict[str, Any], exposure: xr.DataArray | None = None) -> "Options":
        read: dict[str, Any] = {
            "sources": tuple(saved["sources"]),
            "dynamics": _rules(saved["dynamics"]),
            "assumptions": Assumptions.from_json(saved.get("assumptions")),
        }
        return cls(**(saved | read), exposure=exposure)


def _defaults(method: str) -> dict[str, Any]:
    """A point estimate gives the classical forecast, and a posterior the whole one."""
    if method == "mle":
        return {"sources": ("drift", "shocks"), "jump_off": "fitted", "transient_shocks": False}
    return {"sources": SOURCES, "jump_off": "filtered", "transient_shocks": True}


def check_options(
    model: Model,
    data: xr.Dataset,
    method: str,
    horizon: int,
    *,
    seed: int | None = None,
    draws: int | None = None,
    sources: Any = None,
    transient_shocks: bool | None = None,
    jump_off: str | None = None,
    dynamics: Any = "random-walk",
    exposure: Any = None,
    **assumptions: Any,
) -> Options:
    """The arguments of `Fit.forecast`, with their defaults filled in."""
    horizon, method = check_count("horizon", horizon), model.fitting_method(method)
    if horizon > LONGEST_HORIZON:
        raise OptionError("horizon", f"is a number of years ahead, at most {LONGEST_HORIZON}; got {horizon}.")
    defaults = _defaults(method)
    sources = defaults["sources"] if sources is None else sources
    sources = (sources,) if isinstance(sources, str) else tuple(sources)
    for source in sources:
        check_choice(Message("Each of ", Option("sources")), source, SOURCES)
    jump_off = jump_off or defaults["jump_off"]
    check_choice("jump_off", jump_off, ("filtered", "fitted", "observed"))
    check_choice("transient_shocks", transient_shocks, (None, True, False))
    rules = _rules(dynamics)
    if isinstance(rules, dict):
        indices = [
            name
            for trend in model.trends()
            if trend.kind in ("walk", "reverting", "process")
            for name in trend.names
        ]
        for key in rules:
            check_choice(
                Message("Each key of ", Option("dynamics")), key, (*indices, *data["population"].values)
            )
    years = data["year"].values[-1] + 1 + np.arange(horizon)
    return Options(
        horizon=horizon,
        seed=check_seed(seed),
        draws=None if draws is None else check_count("draws", draws),
        sources=tuple(source for source in SOURCES if source in sources),
        transient_shocks=defaults["transient_shocks"] if transient_shocks is None else bool(transient_shocks),
        jump_off=jump_off,
        dynamics=rules,
        exposure=None if exposure is None else _future_exposure(exposure, data, years),
        assumptions=Assumptions.checked(**assumptions),
    )


def _rules(dynamics: Any) -> Rule | dict[str, Rule]:
    if isinstance(dynamics, Mapping):
        return {str(key): _rule(rule) for key, rule in dynamics.items()}
    return _rule(dynamics)


def _rule(rule: Any) -> Rule:
    if isinstance(rule, str) and rule in ("random-walk", "auto"):
        return rule
    whole = isinstance(rule, tuple | list) and all(isinstance(part, numbers.Integral) for part in rule)
    if whole and len(rule) == 3 and min(rule) >= 0 and max(rule) <= 5 and rule[1] <= 2:
        return tuple(int(part) for part in rule)
    raise OptionError(
        "dynamics",
        "must be 'random-walk', 'auto', an ARIMA order (p, d, q) with p and q up to 5 and d up "
        f"to 2, or a dict of these by index; got {rule!r}.",
    )


def _future_exposure(exposure: Any, data: xr.Dataset, years: np.ndarray) -> xr.DataArray:
    if "exposure" not in data and "weight" not in data:
        raise DataError(
            "The data hold no exposure or weight, so a future exposure has nothing to compare with."
        )
    labels = {"population": data["population"].values, "age": data["age"].values, "year": years}
    if isinstance(exposure, numbers.Real):
        exposure = xr.DataArray(float(exposure))
    if not isinstance(exposure, xr.DataArray) or not set(exposure.dims) <= set(labels) & set(exposure.coords):
        raise DataError("exposure must be a number, or a DataArray labelled by population, age or year.")
    exposure = exposure.reset_coords(drop=True).reindex({dim: labels[str(dim)] for dim in exposure.dims})
    full = xr.DataArray(
        exposure.variable.set_dims({dim: len(at) for dim, at in labels.items()}), coords=labels
    )
    if not (np.isfinite(full) & (full > 0)).all():
        raise DataError(
            f"exposure must be positive for every population and age of the data, in {years[0]}-{years[-1]}."
        )
    return full.astype(float).rename("exposure")
