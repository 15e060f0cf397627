from dataclasses import dataclass, replace

import xarray as xr

from bayesmort.models.base import Model
from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


@dataclass(frozen=True, kw_only=True, repr=False)
class RH(Structure):
    """The Renshaw-Haberman model, a[x] + b[x] k[t] + g[t − x].

    Parameters
    ----------
    cohort_trend
        Whether g may have a linear trend. The data can hardly tell one from the trend of k, so the
        Bayesian methods leave it out by default (Hunt and Villegas, 2015). Maximum likelihood keeps
        it, as the classical fit does.

    References
    ----------
    Renshaw and Haberman (2006), Insurance: Mathematics and Economics 38, 556-570.
    Hunt and Villegas (2015), Insurance: Mathematics and Economics 64, 186-202.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, bm.models.RH(clip=3), method="laplace")
    """

    name = "rh"
    predictor = "ax + bx * kt + gc"

    cohort_trend: bool | None = None

    def components(self) -> dict[str, Component]:
        cohort = Cohort(degree=0 if self.cohort_trend else 1)
        return {"ax": Level(), "bx": Loading(), "kt": Period(), "gc": cohort}

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        trend = method == "mle" if self.cohort_trend is None else self.cohort_trend
        return Structure.resolve(replace(self, cohort_trend=trend), data, method)
