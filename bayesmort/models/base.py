"""The options that all models share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import xarray as xr

from bayesmort.data.dataset import rate_name
from bayesmort.errors import (
    DataError,
    DataWarning,
    Message,
    Option,
    OptionError,
    check_choice,
    check_count,
    warn,
)
from bayesmort.models.observation.likelihoods import LIKELIHOODS, Likelihood
from bayesmort.models.priors import Prior
from bayesmort.models.protocol import ModelProtocol

CLASSES: dict[str, type["Model"]] = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ModelProtocol):
    """The options that all models share.

    Parameters
    ----------
    likelihood
        "quasi-poisson" or "quasi-binomial", which learn the dispersion, or the exact "poisson",
        "binomial" or "negative-binomial". The default is the quasi-likelihood of the link.
    link
        "log" or "logit". The default is the likelihood's; else logit for probabilities, and the
        model's customary link for counts and central rates.
    priors
        A `Prior` for each parameter name whose default is to be replaced.
    innovations
        "normal", or "student" for heavy-tailed steps of the period indices (4 degrees of freedom).
    clip
        The number of oldest and of youngest cohorts that get no weight.
    """

    _customary_link: ClassVar[str] = "log"

    likelihood: str | None = None
    link: str | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    innovations: str = "normal"
    clip: int = 0

    def __init_subclass__(cls) -> None:
        # Saved fits name their model, and a structure declared by the user must be found again too.
        if "name" in vars(cls):
            taken = CLASSES.get(cls.name.lower())
            if taken is not None and taken.__module__.startswith("bayesmort."):
                raise ValueError(f"The model name {cls.name!r} is taken. Choose another.")
            CLASSES[cls.name.lower()] = cls

    def __post_init__(self) -> None:
        if isinstance(self.likelihood, str):
            object.__setattr__(
                self, "likelihood", self.likelihood.lower().replace("_", "-").replace(" ", "-")
            )
        check_choice("likelihood", self.likelihood, (None, *LIKELIHOODS))
        check_choice("link", self.link, (None, "log", "logit"))
        check_choice("innovations", self.innovations, ("normal", "student"))
        object.__setattr__(self, "clip", check_count("clip", self.clip, least=0))
        if self.likelihood and self.link not in (None, link := LIKELIHOODS[self.likelihood].link):
            raise OptionError(
                "link", f"must be {link!r} for the {self.likelihood} likelihood; got {self.link!r}."
            )
        if not isinstance(self.priors, Mapping) or not all(
            isinstance(p, Prior) for p in self.priors.values()
        ):
            raise ValueError(
                "priors must map names to Prior objects, as in "
                f"{{'drift': Prior('Normal', mu=0, sigma=1)}}; got {self.priors!r}."
            )
        object.__setattr__(self, "priors", dict(self.priors))

    def __repr__(self) -> str:
        default = type(self)().options()
        changed = (f"{name}={value!r}" for name, value in self.options().items() if value != default[name])
        return f"{type(self).__name__}({', '.join(changed)})"

    def options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def warn_unused(self, names: Iterable[str], reason: str) -> None:
        """Warn of those among these options that the user has set, though they can have no effect."""
        default = type(self)()
        for name in names:
            if (value := getattr(self, name)) != getattr(default, name):
                warn(
                    Message(Option(name, value), f" has no effect on the {self.name} model {reason}."),
                    DataWarning,
                )

    def likelihood_for(self, data: xr.Dataset) -> Likelihood:
        if self.likelihood is None:
            link = self.link or ("logit" if rate_name(data) == "qx" else self._customary_link)
            return LIKELIHOODS["quasi-binomial" if link == "logit" else "quasi-poisson"]
        chosen = LIKELIHOODS[self.likelihood]
        if chosen.kind != "quasi" and "exposure" not in data and "weight" not in data:
            raise DataError(
                f"The {chosen.name} likelihood needs 'exposure' or 'weight' in the data. "
                "Add one, or keep the default likelihood."
            )
        return chosen

    def describe(self, data: xr.Dataset) -> str:
        return self.likelihood_for(data).name
