"""Bayesian mortality forecasting for several populations: data, fit, forecast, validate, value."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesmort.errors import ConvergenceWarning, DataError, DataWarning, ForecastWarning

if TYPE_CHECKING:
    from bayesmort import datasets, hedges, models, plot, tables
    from bayesmort.actuarial import LifeTable, compare_bases, risk_summary, value_book
    from bayesmort.data import group_ages
    from bayesmort.experience import Scheme, experience_data, fit_experience
    from bayesmort.fitting import Fit, build, fit, from_posterior, prior_predictive
    from bayesmort.forecasting import Forecast
    from bayesmort.loading import load
    from bayesmort.models import Prior
    from bayesmort.readers import read, read_hmd
    from bayesmort.validation import CrossValidation, accuracy, cross_validate, folds

__version__ = "0.2.0"

__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "DataWarning",
    "Fit",
    "Forecast",
    "ForecastWarning",
    "LifeTable",
    "Prior",
    "Scheme",
    "accuracy",
    "build",
    "compare_bases",
    "cross_validate",
    "datasets",
    "experience_data",
    "fit",
    "fit_experience",
    "folds",
    "from_posterior",
    "group_ages",
    "hedges",
    "load",
    "models",
    "plot",
    "prior_predictive",
    "read",
    "read_hmd",
    "risk_summary",
    "tables",
    "value_book",
]

# Names are imported on first use, so that `import bayesmort` and `--help` stay instant.
_NAMESPACES = ("datasets", "hedges", "models", "plot", "tables")
_HOMES = {
    "actuarial": ("LifeTable", "compare_bases", "risk_summary", "value_book"),
    "data": ("group_ages",),
    "experience": ("Scheme", "experience_data", "fit_experience"),
    "fitting": ("Fit", "build", "fit", "from_posterior", "prior_predictive"),
    "forecasting": ("Forecast",),
    "loading": ("load",),
    "models": ("Prior",),
    "readers": ("read", "read_hmd"),
    "validation": ("CrossValidation", "accuracy", "cross_validate", "folds"),
}


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"bayesmort.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayesmort.{home}"), name)
    raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
