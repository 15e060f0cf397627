from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, check_choice
from bayesmort.models.base import Model
from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.pooling import POOLED, with_pooled_total
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import OwnIndex, OwnLoading
from bayesmort.models.terms.predictor import Products


@dataclass(frozen=True, kw_only=True, repr=False)
class ACFM(MultiPopulation):
    """The augmented common factor, or Li-Lee, model: a[x,i] + B[x] K[t] + b[x,i] k[t,i].

    The posterior holds B and K as `bx` and `kt`, and the populations' own factors as `bxi` and `kti`.

    Parameters
    ----------
    reference
        The population that has no factor of its own. The default is the one that the data name as
        their total, else the pooled total of all populations.
    deviations
        "ar1", under which the populations never drift apart, or "random-walk" (with drift).

    References
    ----------
    Li and Lee (2005), Demography 42, 575-594.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark").sel(age=slice(60, 89)), "acfm", method="mle")
    """

    name = "acfm"
    predictor = "ax + bx * kt + bxi * kti"

    reference: str | None = None
    deviations: str = "ar1"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("deviations", self.deviations, ("ar1", "random-walk"))

    def components(self) -> dict[str, Component]:
        reference = self.reference or POOLED
        return {
            "ax": Level(by_population=True),
            "bx": Loading(),
            "kt": Period(),
            "bxi": OwnLoading(reference=reference),
            "kti": OwnIndex(reference=reference, reverts=self.deviations == "ar1"),
        }

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        labels, total = list(data["population"].values), data.attrs.get("total")
        if self.reference is not None and self.reference not in labels:
            raise DataError(
                f"The reference {self.reference!r} is not among the populations: {', '.join(labels)}."
            )
        chosen = super().resolve(data, method)
        return (
            replace(self, reference=self.reference or (total if total in labels else None))
            if chosen is self
            else chosen
        )

    def extend_cells(self, cells: Cells) -> Cells:
        return cells if self.reference else with_pooled_total(cells)

    def stages(self, cells: Cells) -> list[tuple[np.ndarray, Products]]:
        level, common, own = self.products()
        leads = cells.populations == (self.reference or POOLED)
        followers = [(group, (level, own)) for group in np.flatnonzero(~leads)[:, None]]
        return [(np.flatnonzero(leads), (level, common)), *followers]
