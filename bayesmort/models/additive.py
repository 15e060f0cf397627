from bayesmort.models.components import Component, Level, Loading, Offset
from bayesmort.models.lee_carter import MultiPopulation
from bayesmort.models.trends import Period


class Additive(MultiPopulation):
    """a[x] + b[x] k[t] + I[i]: the populations differ by a constant (Debón and others, 2011)."""

    name = "additive"
    predictor = "ax + bx * kt + Ii"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "Ii": Offset(), "bx": Loading(), "kt": Period()}
