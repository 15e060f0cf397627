from bayesmort.models.structures.lee_carter import MultiPopulation
from bayesmort.models.terms.age import Level
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import SharedLoading


class JointK(MultiPopulation):
    """The joint-k model, a[x,i] + b[x,i] k[t]: one index, and loadings for each population.

    References
    ----------
    Carter and Lee (1992), International Journal of Forecasting 8, 393-411.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "joint-k", method="laplace")
    """

    name = "joint-k"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": SharedLoading(), "kt": Period()}
