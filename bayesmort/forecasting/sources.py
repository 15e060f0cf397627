"""How much of a forecast's uncertainty each source accounts for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.errors import noting_warnings
from bayesmort.forecasting.options import SOURCES
from bayesmort.forecasting.projection import Projection

_DRAWS = 500


def variance_by_source(projection: Projection, populations: np.ndarray, ages: np.ndarray) -> pd.DataFrame:
    """The mean squared coefficient of variation in each year, with each source on alone."""
    options, years = projection.options, projection.years
    table = pd.DataFrame(0.0, pd.Index(years, name="year"), list(SOURCES))
    for source in options.sources:
        # The noise is what the misfit leaves, so it is measured in the whole forecast.
        sources = options.sources if source == "noise" else (source,)
        alone = Projection(projection.estimate, replace(options, draws=_DRAWS, sources=sources))
        with noting_warnings(hold=True):
            observed = alone.sweep(years, populations, predictive=True)
            for year, rates in zip(years, alone.sweep(years, populations), strict=True):
                varying = next(observed) - rates if source == "noise" else rates
                table.loc[year, source] = (varying.var(0) / rates.mean(0) ** 2)[:, ages].mean()
    return table
