from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


class LC(Structure):
    """The Lee-Carter model, a[x] + b[x] k[t], fitted to each population on its own.

    References
    ----------
    Lee and Carter (1992), Journal of the American Statistical Association 87, 659-671.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit(bm.datasets.load("denmark"), "lc", method="mle")
    """

    name = "lc"
    predictor = "ax + bx * kt"

    def components(self) -> dict[str, Component]:
        return {"ax": Level(), "bx": Loading(), "kt": Period()}
