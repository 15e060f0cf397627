from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class JointK(MultiPopulation):
    """The joint-k model, a[x,i] + b[x,i] k[t]: one index, and loadings for each population.

    References
    ----------
    Carter and Lee (1992), International Journal of Forecasting 8, 393-411.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "joint-k", method="mle")
    """

    name = "joint-k"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": Loading(by_population=True), "kt": Period()}
