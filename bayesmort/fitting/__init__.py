"""`fit` (in `api`) and `Fit` (in `result`), which join the models, the inference and the forecasts.

`unusual_years` finds the years to warn of, and `shocks` estimates the effects of those that were declared.
`checks` and `summary` compute what a fit shows. `pymc_model` hands the model to users of PyMC and takes their
draws back, which it knows by their `fingerprint`.
"""

from bayesmort.fitting.api import fit
from bayesmort.fitting.pymc_model import build, from_posterior, prior_predictive
from bayesmort.fitting.result import Fit, estimate_of, fit_from_record

__all__ = ["Fit", "build", "estimate_of", "fit", "fit_from_record", "from_posterior", "prior_predictive"]
