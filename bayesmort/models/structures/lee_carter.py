"""Lee-Carter, and the base of the structures that become it for one population."""

from dataclasses import dataclass, fields

import xarray as xr

from bayesmort.models.base import Model
from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class LC(Structure):
    """The Lee-Carter model, a[x] + b[x] k[t], fitted to each population on its own.

    References
    ----------
    Lee and Carter (1992), Journal of the American Statistical Association 87, 659-671.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "lc", method="laplace")
    """

    name = "lc"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "bx": Loading(), "kt": Period()}


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiPopulation(Structure):
    """A structure whose populations share a trend."""

    _pools_populations = True

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        if data.sizes["population"] == 1:
            return LC(**{option.name: getattr(self, option.name) for option in fields(LC)})
        return self
