from bayesmort.models.structures.lee_carter import MultiPopulation
from bayesmort.models.terms.age import Level
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import SharedLoading


class JointK(MultiPopulation):
    """a[x,i] + b[x,i] k[t]: one index, with loadings of each population's own (Carter and Lee, 1992)."""

    name = "joint-k"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(by_population=True), "bx": SharedLoading(), "kt": Period()}
