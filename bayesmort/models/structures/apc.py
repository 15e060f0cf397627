from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Level
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class APC(Structure):
    """The age-period-cohort model, a[x] + k[t] + g[t − x].

    References
    ----------
    Cairns and others (2009), North American Actuarial Journal 13, 1-35. Their model M3.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "apc", method="mle")
    """

    name = "apc"
    predictor = "ax + kt + gc"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "kt": Period(), "gc": Cohort(degree=1)}
