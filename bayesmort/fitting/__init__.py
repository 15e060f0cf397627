"""`fit` and `Fit`, which join the models, the inference and the forecasts."""

from bayesmort.fitting.api import build, fit, prior_predictive
from bayesmort.fitting.result import Fit, estimate_of, fit_from_record

__all__ = ["Fit", "build", "estimate_of", "fit", "fit_from_record", "prior_predictive"]
