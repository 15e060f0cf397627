"""Populations, models and methods as a lay reader would name them."""

import re
from collections.abc import Iterable

_PEOPLE = {"female": "women", "male": "men", "total": "both sexes"}
_MODELS = {
    "acfm": "augmented common factor",
    "apc": "age-period-cohort",
    "cbd": "Cairns-Blake-Dowd",
    "cfm": "common factor",
    "classical-lc": "classical Lee-Carter",
    "gamm": "additive mixed",
    "gp": "Gaussian process",
    "lc": "Lee-Carter",
    "naive": "random walk baseline",
    "rh": "Renshaw-Haberman",
}
_METHODS = {"laplace": "an approximate Bayesian method", "mle": "maximum likelihood"}


def population(label: str) -> str:
    """A label such as Denmark_male becomes "Denmark (men)". Any other stays as it is."""
    place, _, sex = label.rpartition("_")
    return f"{place} ({_PEOPLE[sex]})" if place and sex in _PEOPLE else label


def in_text(text: str, labels: Iterable[str]) -> str:
    """The text with each of these populations' labels replaced by its name."""
    changed = sorted((label for label in labels if population(label) != label), key=len, reverse=True)
    return (
        re.sub("|".join(map(re.escape, changed)), lambda found: population(found[0]), text)
        if changed
        else text
    )


def model(name: str) -> str:
    return _MODELS.get(name, name)


def model_with_flag(name: str) -> str:
    """With the short name that `--model` takes."""
    return f"{_MODELS[name]} ({name})" if name in _MODELS else name


def method(name: str) -> str:
    return _METHODS.get(name, "Bayesian simulation")
