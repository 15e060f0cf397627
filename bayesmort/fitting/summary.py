"""A posterior as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.diagnostics import convergence
from bayesmort.summaries import describe


def summarise_posterior(posterior: xr.Dataset, levels: tuple[float, ...], chained: bool) -> pd.DataFrame:
    """A row for each element of each parameter, labelled like ``ax[Madrid, 65]``."""
    rhat, ess = convergence(posterior) if chained else (None, None)
    tables = []
    for name, variable in posterior.data_vars.items():
        if "draw" not in variable.dims:
            continue
        draws = np.asarray(variable, float).reshape(variable.shape[0] * variable.shape[1], -1)
        statistics = describe(draws, levels)
        columns = {"mean": statistics.pop("mean")}
        if len(draws) > 1:
            columns |= {"sd": draws.std(0, ddof=1), **statistics}
        if rhat is not None and ess is not None:
            columns |= {"r_hat": rhat[name].values.ravel(), "ess": ess[name].values.ravel()}
        axes = [variable[dim].values for dim in variable.dims[2:]]
        places = (
            ", ".join(str(axis[at]) for axis, at in zip(axes, place, strict=True))
            for place in np.ndindex(variable.shape[2:])
        )
        tables.append(pd.DataFrame(columns, [f"{name}[{place}]" if axes else name for place in places]))
    return pd.concat(tables).rename_axis("parameter") if tables else pd.DataFrame()
