"""The Cairns-Blake-Dowd family, in which old-age mortality is a line or a parabola in age."""

import numpy as np

from bayesmort.models.structure import Structure
from bayesmort.models.terms.age import Fixed
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period


def _centred(age: np.ndarray) -> np.ndarray:
    return age - age.mean()


class CBD(Structure):
    """The Cairns-Blake-Dowd model, logit q = k1[t] + (x − x̄) k2[t].

    References
    ----------
    Cairns, Blake and Dowd (2006), Journal of Risk and Insurance 73, 687-718.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "cbd", method="mle")
    """

    name = "cbd"
    predictor = "k1 + slope * k2"
    _customary_link = "logit"
    _youngest_age = 40

    def components(self) -> dict[str, Component]:
        return {"k1": Period(origin="free"), "slope": Fixed(_centred), "k2": Period(origin="free")}


class M6(CBD):
    """CBD with a cohort effect, logit q = k1[t] + (x − x̄) k2[t] + g[t − x].

    References
    ----------
    Cairns and others (2009), North American Actuarial Journal 13, 1-35.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "m6", method="mle")
    """

    name = "m6"
    predictor = "k1 + slope * k2 + gc"

    def components(self) -> dict[str, Component]:
        return {**super().components(), "gc": Cohort(degree=1)}


class M7(CBD):
    """M6 with a quadratic term in age, ((x − x̄)² − its mean) k3[t].

    References
    ----------
    Cairns and others (2009), North American Actuarial Journal 13, 1-35.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark", sex="female").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, "m7", method="mle")
    """

    name = "m7"
    predictor = "k1 + slope * k2 + curve * k3 + gc"

    def components(self) -> dict[str, Component]:
        curve = Fixed(lambda age: _centred(_centred(age) ** 2))
        return {**super().components(), "curve": curve, "k3": Period(origin="free"), "gc": Cohort(degree=2)}
