"""Matplotlib plots of data, fits, forecasts, cross-validations, tables and values.

Each function draws on `ax`, or on a new figure, and returns its Axes: one for a single panel, otherwise a
flat array. None of them shows the figure or changes Matplotlib's settings.
"""

# `panels`, `fans`, `style` and `selection` are what the plots share. The other modules hold the plots.

from bayesmort.plot.books import bases, cash_flows
from bayesmort.plot.checks import predictive_check, residuals
from bayesmort.plot.comparison import tables
from bayesmort.plot.expectancy import life_expectancy
from bayesmort.plot.experience import experience
from bayesmort.plot.forecasts import cohort, forecast
from bayesmort.plot.maps import map
from bayesmort.plot.observed import data
from bayesmort.plot.posterior import indices, parameters
from bayesmort.plot.shocks import excess
from bayesmort.plot.trends import improvement
from bayesmort.plot.validation import calibration, folds, scores
from bayesmort.plot.values import value

__all__ = [
    "bases",
    "calibration",
    "cash_flows",
    "cohort",
    "data",
    "excess",
    "experience",
    "folds",
    "forecast",
    "improvement",
    "indices",
    "life_expectancy",
    "map",
    "parameters",
    "predictive_check",
    "residuals",
    "scores",
    "tables",
    "value",
]
