"""What a solver is given, and what it hands back."""

import math
import numbers
import os
from dataclasses import asdict, dataclass, field
from typing import Any

import xarray as xr

from bayesmort.errors import OptionError, check_choice, check_count

# Each method, and the settings that it reads.
METHODS: dict[str, tuple[str, ...]] = {
    "nuts": ("draws", "chains", "tune", "thin", "target_accept"),
    "importance": ("draws", "chains", "thin"),
    "laplace": ("draws", "chains"),
    "mle": (),
}
# The effective sample size that a converged fit needs for each chain (Vehtari and others, 2021).
MIN_ESS_PER_CHAIN = 100


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """The arguments of `bayesmort.fit` that say how a model is to be fitted.

    `kept` is the number of draws that the caller will thin the posterior to, if it does.
    """

    method: str = "nuts"
    draws: int = 1000
    chains: int = 4
    tune: int = 200
    thin: int | None = None
    target_accept: float = 0.7
    cores: int | None = None
    progress: bool = False
    kept: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        for name in ("draws", "chains", "tune", "thin", "cores"):
            if (value := getattr(self, name)) is not None or name not in ("thin", "cores"):
                object.__setattr__(self, name, check_count(name, value))
        if not isinstance(self.target_accept, numbers.Real) or not 0 < self.target_accept < 1:
            raise OptionError("target_accept", f"must lie between 0 and 1; got {self.target_accept!r}.")

    @property
    def independent_count(self) -> int:
        """How many draws to make if they are independent, so that thinning would gain nothing."""
        enough = math.ceil(self.kept / self.chains) if self.kept else self.draws
        return self.chains * min(self.draws, enough)

    def as_json(self) -> dict[str, Any]:
        """The user's settings on which a result can depend."""
        left_out = ("cores", "progress", "kept")
        return {name: value for name, value in asdict(self).items() if name not in left_out}


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's result.

    Attributes
    ----------
    posterior
        The reported variables, over (chain, draw, ...).
    sample_stats
        The sampler's statistics over (chain, draw), under PyMC's names. Markov chains have them, even if
        empty, and are then checked for convergence. Independent draws and point estimates have None.
    failure
        Why the solver has not converged, and a remedy. Empty if it has.
    latent
        Draws of the PyMC model's free variables that are not reported. PyMC needs them to use the posterior.
    effective_sizes
        The effective sample size of each group of parameters that was drawn by importance sampling.
    """

    posterior: xr.Dataset
    sample_stats: xr.Dataset | None = None
    failure: str = ""
    latent: xr.Dataset | None = None
    effective_sizes: dict[str, float] = field(default_factory=dict)
