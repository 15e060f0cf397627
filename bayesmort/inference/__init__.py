"""From a model and its data to a posterior.

`engine` chooses the solver: `nuts`, `laplace`, `mle` or the model's own. The first two work on the log
density from `logp`. `diagnostics` checks convergence, and `estimate` holds the result for forecasts to use.
"""
