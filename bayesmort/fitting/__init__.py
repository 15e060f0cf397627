"""`fit` and `Fit`, which join the models, the inference and the forecasts."""

from bayesmort.fitting.api import build, fit, prior_predictive
from bayesmort.fitting.result import Fit

__all__ = ["Fit", "build", "fit", "prior_predictive"]
