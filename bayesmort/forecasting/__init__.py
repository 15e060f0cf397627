"""Index paths, persistent misfit and sampling noise, joined in a Forecast."""

from bayesmort.forecasting.forecast import Forecast, forecast_from_record, projections_of

__all__ = ["Forecast", "forecast_from_record", "projections_of"]
