from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Fixed, Level
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class Plat(Structure):
    """Plat's model for older ages, a[x] + k1[t] + (x̄ − x) k2[t] + g[t − x].

    References
    ----------
    Plat (2009), Insurance: Mathematics and Economics 45, 393-404.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "plat", method="mle")
    """

    name = "plat"
    predictor = "ax + k1 + slope * k2 + gc"

    def components(self) -> dict[str, Component]:
        slope = Fixed(lambda age: age.mean() - age)
        return {"ax": Level(), "k1": Period(), "slope": slope, "k2": Period(), "gc": Cohort(degree=2)}
