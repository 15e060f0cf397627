from bayesmort.models.structures.lee_carter import MultiPopulation
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class CFM(MultiPopulation):
    """a[x,i] + b[x] k[t]: the common factor model (Li and Lee, 2005)."""

    name = "cfm"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": Loading(), "kt": Period()}
