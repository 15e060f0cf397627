from bayesmort.models.components import Component, Level, SharedLoading
from bayesmort.models.lee_carter import MultiPopulation
from bayesmort.models.trends import Period


class JointK(MultiPopulation):
    """a[x,i] + b[x,i] k[t]: one index, with loadings of each population's own (Carter and Lee, 1992)."""

    name = "joint-k"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": SharedLoading(), "kt": Period()}
