"""Finding a model by name, and writing one to JSON and back."""

from typing import Any

from bayesmort.errors import DataError
from bayesmort.models.base import CLASSES, Model
from bayesmort.models.priors import Prior

_ALIASES = {"li-lee": "acfm", "lee-carter": "lc", "jointk": "joint-k"}


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        return model()
    name = model.strip().lower() if isinstance(model, str) else ""
    for spelling in (name, name.replace("_", "-")):
        if (known := _ALIASES.get(spelling, spelling)) in CLASSES:
            return CLASSES[known]()
    raise ValueError(f"Unknown model {model!r}. Choose one of {', '.join(sorted(CLASSES))}.")


def to_json(model: Model) -> dict[str, Any]:
    if "name" not in vars(type(model)):
        raise DataError(
            f"{type(model).__name__} cannot be saved without a name of its own, by which to find it again. "
            "Give the class one, as in name = 'mine'."
        )
    priors = {name: prior._as_json() for name, prior in model.priors.items()}
    return {"name": model.name, "options": {**model.options(), "priors": priors}}


def from_json(specification: dict[str, Any]) -> Model:
    name, options = specification["name"], specification["options"]
    if name.lower() not in CLASSES:
        raise DataError(f"The file uses the model {name!r}. Define or import its class before loading.")
    priors = {label: Prior(**prior) for label, prior in options["priors"].items()}
    return CLASSES[name.lower()](**{**options, "priors": priors})
