"""How much of a forecast's uncertainty each source accounts for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.errors import noting_warnings
from bayesmort.forecasting.options import SOURCES
from bayesmort.forecasting.projection import Projection

_DRAWS = 1000


def variance_by_source(projection: Projection, populations: np.ndarray, ages: np.ndarray) -> pd.DataFrame:
    """The mean squared coefficient of variation in each year, split among the sources.

    Each source is simulated alone. What they add or cancel together is shared out in proportion to that.
    """
    options, years = projection.options, projection.years

    def variances(sources: tuple[str, ...], noise: bool = False) -> np.ndarray:
        """Of the rates, and if asked of the sampling noise, over (kind, year)."""
        simulated = replace(projection, options=replace(options, draws=_DRAWS, sources=sources))
        observed, found = simulated.sweep(years, populations, predictive=True), []
        for rates in simulated.sweep(years, populations):
            varying = [rates, next(observed) - rates] if noise else [rates]
            found.append([(each.var(0) / rates.mean(0) ** 2)[:, ages].mean() for each in varying])
        return np.transpose(found)

    table = pd.DataFrame(0.0, pd.Index(years, name="year"), list(SOURCES))
    with noting_warnings(hold=True):
        for source in options.sources:
            if source != "noise":
                table[source] = variances((source,))[0]
        whole, *noise = variances(options.sources, "noise" in options.sources)
    table = table.mul(whole / table.sum(axis=1).clip(lower=1e-300), axis=0)
    return table.assign(noise=noise[0]) if noise else table
