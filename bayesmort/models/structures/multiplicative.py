from dataclasses import dataclass, replace

import xarray as xr

from bayesmort.errors import check_choice
from bayesmort.models.base import Model
from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import Speed


@dataclass(frozen=True, kw_only=True, repr=False)
class Multiplicative(MultiPopulation):
    """The multiplicative model, a[x] + b[x] k[t] I[i]: the populations differ in speed.

    All populations coincide where k is zero, so here the origin of k is part of the model.

    Parameters
    ----------
    origin
        "mean" makes k sum to zero, and is the default for the Bayesian methods. "first" makes it
        start at zero, as the classical fit does, and is the default for maximum likelihood.

    References
    ----------
    Russolillo, Giordano and Haberman (2011), Scandinavian Actuarial Journal 2011(2), 96-117.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "multiplicative", method="mle")
    """

    name = "multiplicative"
    predictor = "ax + bx * kt * Ii"

    origin: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("origin", self.origin, (None, "mean", "first"))

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "bx": Loading(), "kt": Period(origin=self.origin or "mean"), "Ii": Speed()}

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        chosen = super().resolve(data, method)
        return (
            replace(self, origin=self.origin or ("first" if method == "mle" else "mean"))
            if chosen is self
            else chosen
        )
