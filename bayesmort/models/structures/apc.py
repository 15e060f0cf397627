from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Level
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class APC(Structure):
    """a[x] + k[t] + g[t − x]: the age-period-cohort model (Currie, 2006)."""

    name = "apc"
    predictor = "ax + kt + gc"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "kt": Period(), "gc": Cohort(degree=1)}
