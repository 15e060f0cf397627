from dataclasses import dataclass, replace

import xarray as xr

from bayesmort.errors import Message, Option, check_choice
from bayesmort.models.base import Model
from bayesmort.models.structure import Fallback, Structure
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
        Bayesian methods leave it out by default (Hunt and Villegas, 2015). Maximum likelihood keeps it, as
        the classical fit does, unless the likelihood then has no maximum.

    References
    ----------
    Renshaw and Haberman (2006), Insurance: Mathematics and Economics 38, 556-570.
    Hunt and Villegas (2015), Insurance: Mathematics and Economics 64, 186-202.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, bm.models.RH(cohort_trend=False), method="mle")
    """

    name = "rh"
    predictor = "ax + bx * kt + gc"

    cohort_trend: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("cohort_trend", self.cohort_trend, (None, True, False))

    def components(self) -> dict[str, Component]:
        cohort = Cohort(degree=0 if self.cohort_trend in (None, True) else 1)
        return {"ax": Level(), "bx": Loading(), "kt": Period(), "gc": cohort}

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        super().resolve(data, method)
        return self if method == "mle" else replace(self, cohort_trend=bool(self.cohort_trend))

    def fallback(self) -> Fallback | None:
        # Where b[x] is near exp(βx), k[t] = exp(−βt) makes their product a function of t − x alone. Then k
        # and g can grow without bound while they cancel in the fit, but not in a forecast.
        message = Message(
            "the trends of k and g grow without bound as they cancel each other, so g is fitted without a "
            "linear trend. Choose that with ",
            Option("cohort_trend", False),
            ".",
        )
        return Fallback({"gc": Cohort(degree=1)}, message) if self.cohort_trend is None else None
