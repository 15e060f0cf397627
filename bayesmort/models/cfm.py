from bayesmort.models.components import Component, Level, Loading
from bayesmort.models.lee_carter import MultiPopulation
from bayesmort.models.trends import Period


class CFM(MultiPopulation):
    """a[x,i] + b[x] k[t]: the common factor model (Li and Lee, 2005)."""

    name = "cfm"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": Loading(), "kt": Period()}
