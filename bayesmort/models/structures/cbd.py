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
    """k1[t] + (x − x̄) k2[t] (Cairns, Blake and Dowd, 2006)."""

    name = "cbd"
    predictor = "k1 + slope * k2"
    _customary_link = "logit"
    _youngest_age = 40

    def components(self) -> dict[str, Component]:
        return {"k1": Period(origin="free"), "slope": Fixed(_centred), "k2": Period(origin="free")}


class M6(CBD):
    """CBD + g[t − x] (Cairns and others, 2009)."""

    name = "m6"
    predictor = "k1 + slope * k2 + gc"

    def components(self) -> dict[str, Component]:
        return {**super().components(), "gc": Cohort(degree=1)}


class M7(CBD):
    """M6 + ((x − x̄)² − its mean) k3[t] (Cairns and others, 2009)."""

    name = "m7"
    predictor = "k1 + slope * k2 + curve * k3 + gc"

    def components(self) -> dict[str, Component]:
        curve = Fixed(lambda age: _centred(_centred(age) ** 2))
        return {**super().components(), "curve": curve, "k3": Period(origin="free"), "gc": Cohort(degree=2)}
