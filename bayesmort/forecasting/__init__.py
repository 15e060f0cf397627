"""Index paths, persistent misfit and sampling noise, joined in a Forecast."""

from bayesmort.forecasting.forecast import Forecast

__all__ = ["Forecast"]
