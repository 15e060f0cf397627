"""The hierarchical Gaussian process: the model `gp`, and the discrepancy of the other models' forecasts.

`constants`, `basis` and `process` state one layer, and `layers` the hierarchy. `counts` and `noise` turn
deaths into normal observations, and `series` hands them to the filter and smoothers of `kalman` and
`simulation`. `scales`, `surrogate` and `draws` give the posterior, and `future` continues it. `model` and
`graph` join these to `fit` and to PyMC.
"""

from bayesmort.models.gp.model import GP

__all__ = ["GP"]
