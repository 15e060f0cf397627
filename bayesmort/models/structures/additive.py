from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import Offset


class Additive(MultiPopulation):
    """The additive model, a[x] + b[x] k[t] + I[i]: the populations differ by a constant.

    References
    ----------
    Debón, Montes and Martínez-Ruiz (2011), European Actuarial Journal 1, 291-308.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "additive", method="mle")
    """

    name = "additive"
    predictor = "ax + bx * kt + Ii"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "Ii": Offset(), "bx": Loading(), "kt": Period()}
