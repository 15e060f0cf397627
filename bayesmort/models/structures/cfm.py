from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class CFM(MultiPopulation):
    """The common factor model, a[x,i] + b[x] k[t].

    References
    ----------
    Li and Lee (2005), Demography 42, 575-594.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "cfm", method="mle")
    """

    name = "cfm"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": Loading(), "kt": Period()}
